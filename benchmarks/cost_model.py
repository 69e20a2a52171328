"""The cost model beside Yosys, on blocks and small cores in several formats.

python benchmarks/cost_model.py [--target ecp5|xilinx7] [DESIGN.toml ...]

Given design files, it checks their whole cores instead. Needs Yosys or the `synth` extra, and takes a few
minutes. Exits with status 1 if LUTs, flip-flops, DSP blocks or the total cost are more than 15 % out.
"""

import argparse
import sys

from figures import record

from derotate.design.devices import FAMILIES
from derotate.golden import Design, load_design
from derotate.rtl.tools.synthesis import synthesise
from derotate.scripts.output import tell
from derotate.studies.wordlength import estimate_cost
from derotate.studies.wordlength.cost import Cost

TOLERANCE = 0.15
CHECKED = ("luts", "ffs", "dsps", "total")
SMALL = {"link.fft_size": 16, "link.pilots": [0, 4, 8, 12]}


def formats(**dtypes: str) -> dict[str, str]:
    return {f"formats.{node}": f"fxp-{dtype}" for node, dtype in dtypes.items()}


NARROW = formats(sample="s9/6", rotated="s9/6", fft="s9/6", spectrum="s9/6", twiddle="s7/5", angle="s8/8")
WIDE = formats(rotated="s20/16", fft="s20/16", spectrum="s20/16", twiddle="s18/16")
TRUNCATING = {f"formats.{node}.rounding": "truncate" for node in ("rotated", "fft", "spectrum", "symbol")}
CASES = {
    "rotation, 9 bits": ("cordic-rotate", NARROW | {"cordic.rotate_iterations": 6}),
    "vectoring": ("cordic-vector", {}),
    "FFT-64, 20 bits": ("fft", WIDE),
    "FFT-256, 9 bits": ("fft", NARROW | {"link.fft_size": 256}),
    "inverse FFT-32": ("ifft", {"link.fft_size": 32}),
    "equaliser": ("equaliser", {}),
    "segment transforms": ("segments", {}),
    "one lane": ("lanes", {}),
    "refinement, N = 16, 9 bits": ("refine", SMALL | NARROW),
    "core `cpe`, N = 16, truncating": (None, SMALL | NARROW | TRUNCATING | {"receiver": "cpe"}),
}


def compare(design: Design, target: str, block: str | None) -> tuple[list[str], float]:
    """Return a row of Yosys's counts with the model's errors, and the largest error that is checked."""
    model, found = estimate_cost(design, target, block), synthesise(design, target, block, route=False)
    actual = Cost(target, "netlist", found.luts, found.ffs, found.dsps, found.brams)
    errors = {
        name: (getattr(model, name) - getattr(actual, name)) / max(getattr(actual, name), 1)
        for name in ("luts", "ffs", "dsps", "brams", "total")
    }
    cells = [f"{getattr(actual, name)} ({100 * error:+z.0f} %)" for name, error in errors.items()]
    return cells, max(abs(errors[name]) for name in CHECKED)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*")
    parser.add_argument("--target", choices=FAMILIES)
    arguments = parser.parse_args()
    cases = {path: (None, load_design(path)) for path in arguments.designs} or {
        name: (block, load_design(overrides=overrides)) for name, (block, overrides) in CASES.items()
    }
    rows, worst = [], 0.0
    for target in [arguments.target] if arguments.target else FAMILIES:
        for name, (block, design) in cases.items():
            cells, error = compare(design, target, block)
            rows.append([name, target, *cells])
            worst = max(worst, error)
            tell("  ".join(rows[-1]))
    headings = ["Design", "Target", "LUTs", "Flip-flops", "DSPs", "Block RAMs", "Cost"]
    record("wordlength/cost-model", headings, rows, keep=not sys.argv[1:])
    print(f"\nThe largest error is {worst:.1%}, and {TOLERANCE:.0%} is allowed.")
    sys.exit(worst > TOLERANCE)


if __name__ == "__main__":
    main()
