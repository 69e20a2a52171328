# amaranth: UnusedElaboratable=no
"""Regenerate the tables of docs/results/folding.md.

Usage: python benchmarks/folding.py [stream] [radio] [yosys] [wifi-radio] [nr-fr2]
"""

import sys

from figures import record
from hardware import AREA, area

from derotate.design.devices import ECP5, XILINX7, Family
from derotate.golden import Design, changed, load_design
from derotate.rtl import Core, synthesise
from derotate.rtl.tools.area import core_area
from derotate.studies.wordlength.cost import Cost

BEST_MATCH, WIFI = load_design("best-match"), load_design("wifi-radio")


def folded(design: Design, clocks: int) -> Design:
    """Return the design with so many clocks for each sample. For one, it names no clock."""
    clock_hz = clocks * design.link.sample_rate_hz if clocks > 1 else None
    return design.model_copy(update={"hardware": design.hardware.model_copy(update={"clock_hz": clock_hz})})


def counted(core: Core) -> list[int]:
    used = core_area(core, ECP5)
    return [*map(round, (used.luts, used.ffs, used.dsps, used.brams, used.cost))]


def stream() -> None:
    def row(receiver: str, clocks: int) -> list[object]:
        core = Core(folded(BEST_MATCH.with_receiver(receiver), clocks))
        return [f"`{receiver}`", clocks, *counted(core), core.latency]

    rows = (row(receiver, clocks) for receiver in ("cpe", "refined") for clocks in (1, 2, 3, 5, 8, 16))
    record("folding/stream", ["Receiver", "Clocks a sample", *AREA, "Cost", "Latency, clocks"], rows)


def radio() -> None:
    def row(passes: int, clocks: int) -> list[object]:
        core = Core(folded(changed(WIFI, {"refine.passes": passes}), clocks))
        latencies = ", ".join(map(str, core.latencies))
        return [passes, clocks, *counted(core), round(core_area(core, XILINX7).luts), latencies]

    headings = ["Passes", "Clocks a sample", *AREA, "Cost", "Xilinx 7 LUTs", "Latency by passes, clocks"]
    record("folding/radio", headings, (row(passes, n) for passes in (0, 1, 2) for n in (1, 3, 5, 8, 16)))


def yosys() -> None:
    def row(name: str, design: Design, family: Family) -> list[object]:
        result = synthesise(design, family.name, route=False)
        return [name, family.name, *area(result), Cost(family.name, "netlist", *area(result)).total]

    ample = changed(WIFI, {"hardware.most_dsps": None})
    cores = [
        ("`best-match`, 1 clock a sample", BEST_MATCH, ECP5),
        ("`best-match`, 5 clocks a sample", folded(BEST_MATCH, 5), ECP5),
        ("`wifi-radio`, any number of DSPs", ample, XILINX7),
        ("`wifi-radio`, no pass", changed(ample, {"refine.passes": 0}), XILINX7),
    ]
    record("folding/yosys", ["Core", "Family", *AREA, "Cost"], (row(*core) for core in cores))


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
    for name in sys.argv[1:] or ["stream", "radio", "yosys", *ROUTED]:
        routed(name) if name in ROUTED else {"stream": stream, "radio": radio, "yosys": yosys}[name]()
