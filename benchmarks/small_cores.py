# amaranth: UnusedElaboratable=no
"""The cores that CI simulates, and a check that they reach all of `rtl/` that the presets do.

Usage: python benchmarks/small_cores.py

It elaborates each design, and lists the expressions that only a preset evaluates. If there are any, change or
add a small core. tests/rtl/test_small_cores.py simulates them.
"""

import dis
import linecache
import sys
from collections import defaultdict
from functools import cache
from inspect import CO_OPTIMIZED
from pathlib import Path

from amaranth.hdl import Fragment

from derotate import rtl
from derotate.design.loading import PRESETS
from derotate.golden import InputError, load_design

RELEASED = {"version": 1}
TINY = {"link.fft_size": 16, "link.cyclic_prefix": 4, "link.pilots": [-5, -2, 2, 5]}
GUARDED = TINY | {"link.active": "-7..-1,1..7"}
SHORT_FRAMES = {"link.frame_symbols": 5}
TINY_RADIO = GUARDED | SHORT_FRAMES | {"link.window_advance": 1, "channel.model": "awgn"}
SMALL_NR = {"nr.grid_blocks": 6, "nr.mcs_table": 1, "nr.mcs": 4, "hardware.clock_hz": 15.36e6}
# Each is a preset, and the keys that make it small.
SMALL_CORES = {
    "folded radio with an SFO loop and two passes": ("wifi-radio", RELEASED | TINY_RADIO),
    "folded radio with the adaptive estimator": ("wifi-radio", TINY_RADIO),
    "seeded radio with no tracker lag and no back pressure": (
        "nr-fr2",
        RELEASED | SMALL_NR | {"nr.grid_blocks": 10, "hardware.clock_hz": 30.72e6, "refine.passes": 1},
    ),
    "look-ahead on two layers": ("nr-fr2-2x2", SMALL_NR | {"refine.passes": 1}),
    "look-ahead on a grid": ("nr-fr2", SMALL_NR | {"hardware.input": "grid", "refine.passes": 1}),
    "equalised symbols and three passes": (
        "wifi-radio",
        TINY_RADIO | {"hardware.input": "equalised", "link.qam": 16, "refine.passes": 3},
    ),
    "wide radio": ("wifi7", {"wifi.bandwidth_mhz": 20, "hardware.clock_hz": 10e6, "refine.passes": 0}),
    "wide adaptive pass": (
        "best-match",
        {"link.qam": 4, "hardware.clock_hz": 6.25e6}
        | {"refine.start": "none", "refine.adaptive": True, "refine.passes": 1},
    ),
    "wide and long": ("best-match", {"link.fft_size": 2048, "receiver": "none", "hardware.clock_hz": 12.5e6}),
    "evenly spaced pilots": ("best-match", TINY | {"link.pilots": [0, 4, 8, 12], "refine.passes": 0}),
    "any constellation": ("wifi", GUARDED),
    "blind": ("blind-cpe", {"link.fft_size": 16}),
    "cpec": ("cpec", SHORT_FRAMES),
}
RTL = str(Path(rtl.__file__).parent)


@cache
def branches(code):
    return any("_IF_" in step.opname or step.opname == "FOR_ITER" for step in dis.get_instructions(code))


def reached(design):
    """Return the file, lines and columns of each expression in `rtl/` that elaborating a design evaluates."""
    offsets = defaultdict(set)

    def on_step(frame, event, argument):
        offsets[frame.f_code].add(frame.f_lasti)

    def on_call(frame, event, argument):
        code = frame.f_code
        if not (code.co_filename.startswith(RTL) and code.co_flags & CO_OPTIMIZED):
            return None
        offsets[code].add(0)
        frame.f_trace_lines, frame.f_trace_opcodes = False, True
        return on_step if branches(code) else None

    # What an earlier design left in a cache would hide a branch from this one.
    for name, module in list(sys.modules.items()):
        for value in vars(module).values() if name.startswith(rtl.__name__) else ():
            getattr(value, "cache_clear", lambda: None)()
    sys.settrace(on_call)
    try:
        Fragment.get(rtl.Core(design), None)
    finally:
        sys.settrace(None)
    positions = {code: list(code.co_positions()) for code in offsets}
    return {(code.co_filename, *positions[code][offset // 2]) for code in offsets for offset in offsets[code]}


def main():
    simulated = set().union(*(reached(load_design(*each)) for each in SMALL_CORES.values()))
    missed = defaultdict(set)
    for preset in PRESETS:
        try:
            for path, line, *_ in reached(load_design(preset)) - simulated:
                missed[path, line or 0].add(preset)
        except InputError as error:
            print(f"{preset} has no core: {error}")
    for (path, line), presets in sorted(missed.items()):
        source = linecache.getline(path, line).strip()
        print(f"rtl{path.removeprefix(RTL)}:{line} ({', '.join(sorted(presets))}): {source}")
    print(f"The small cores reach {len(simulated):,} expressions, and miss {len(missed)} lines.")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
