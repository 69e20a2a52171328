# amaranth: UnusedElaboratable=no
"""Regenerate the radio cores' tables in docs/results/hardware.md.

Usage: python benchmarks/folding.py [radio] [wifi-radio] [nr-fr2]
"""

import sys

from figures import record
from hardware import AREA, area

from derotate.design.devices import ECP5, XILINX7
from derotate.golden import Design, changed, load_design
from derotate.rtl import Core, synthesise
from derotate.rtl.tools.area import core_area

WIFI = load_design("wifi-radio")


def folded(design: Design, clocks: int) -> Design:
    """Return the design with so many clocks for each sample. For one, it names no clock."""
    clock_hz = clocks * design.link.sample_rate_hz if clocks > 1 else None
    return design.model_copy(update={"hardware": design.hardware.model_copy(update={"clock_hz": clock_hz})})


def counted(core: Core) -> list[int]:
    used = core_area(core, ECP5)
    return [*map(round, (used.luts, used.ffs, used.dsps, used.brams, used.cost))]


def radio() -> None:
    def row(passes: int, clocks: int) -> list[object]:
        core = Core(folded(changed(WIFI, {"refine.passes": passes}), clocks))
        latencies = ", ".join(map(str, core.latencies))
        return [passes, clocks, *counted(core), round(core_area(core, XILINX7).luts), latencies]

    headings = ["Passes", "Clocks a sample", *AREA, "Cost", "Xilinx 7 LUTs", "Latency by passes, clocks"]
    record("folding/radio", headings, (row(passes, n) for passes in (0, 1, 2) for n in (1, 3, 5, 8, 16)))


ROUTED = {"wifi-radio": (WIFI, "lfe5u-25f"), "nr-fr2": (load_design("nr-fr2"), "lfe5u-85f")}


def routed(name: str) -> None:
    design, device = ROUTED[name]
    result = synthesise(design, device=device)
    print(*result.critical_path, sep="\n")
    row = [
        device.upper(),
        *area(result),
        result.fmax_mhz or result.shortage,
        f"{design.hardware.clock_hz / 1e6:g}",
    ]
    record(f"folding/{name}", ["Part", *AREA, "MHz", "MHz needed"], [row])


if __name__ == "__main__":
    for name in sys.argv[1:] or ["radio", *ROUTED]:
        routed(name) if name in ROUTED else {"radio": radio}[name]()
