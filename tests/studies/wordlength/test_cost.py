import json
from dataclasses import replace
from pathlib import Path

import pytest

from derotate.fixedpoint import node_table
from derotate.golden import changed, load_design
from derotate.rtl.tools.synthesis import synthesise
from derotate.studies.wordlength import estimate_cost

BENCHMARKS = Path(__file__).parents[3] / "benchmarks"
SMALL = {"link.fft_size": 16, "link.pilots": [0, 4, 8, 12]}


@pytest.mark.parametrize("target", ["ecp5", "xilinx7"])
def test_the_cost_is_within_15_percent_of_yosys(target):
    """A 22-bit operand takes two multipliers of an ECP5, and one of a Xilinx 7."""
    design = load_design(overrides=SMALL | {"formats.rotated": "fxp-s19/15"})
    model, actual = estimate_cost(design, target, "fft"), synthesise(design, target, "fft", route=False)
    assert (model.luts, model.ffs) == pytest.approx((actual.luts, actual.ffs), rel=0.15)
    assert model.dsps == actual.dsps == {"ecp5": 6, "xilinx7": 3}[target]


def test_the_cost_is_within_15_percent_of_each_stored_synthesis(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    from cost_model import CASES

    rows = json.loads((BENCHMARKS / "measured" / "wordlength.json").read_text())["cost-model"]["rows"]
    assert len(rows) == 2 * len(CASES)
    for name, target, *cells in rows:
        block, overrides = CASES[name]
        cost = estimate_cost(load_design(overrides=overrides), target, block)
        counts = [int(cell.split()[0]) for cell in cells]
        assert [cost.luts, cost.ffs, cost.dsps, cost.brams, cost.total] == pytest.approx(counts, rel=0.15), (
            name
        )


@pytest.mark.parametrize(
    ("preset", "overrides", "basis"),
    [
        # Quarter turns and powers of two are exact in any format, so these designs avoid them.
        ("best-match", SMALL | {"link.pilots": [1, 5, 11, 15]}, "netlist"),
        ("blind-cpe", {"link.fft_size": 16}, "netlist"),
        ("cpec", {"link.frame_symbols": 4, "cpec.gain": 0.3, "cpec.leak": 0.1}, "netlist"),
        ("best-match", SMALL | {"receiver": "joint", "link.code": "conv"}, "operations"),
        ("best-match", {"receiver": "li-te", "ici.estimator": "least-squares"}, "operations"),
        ("blind-cpe", {"link.fft_size": 16, "blind.search": "ascent"}, "operations"),
    ],
)
def test_every_node_s_bits_cost_something_in_every_stage(preset, overrides, basis):
    design = load_design(preset, overrides)
    before = estimate_cost(design)
    assert before.basis == basis and before.dsps > 0
    for name, node in node_table(design).items():
        fmt = node.format
        # Not every step saves: one may add a rounding, or move a table from a block RAM into logic.
        narrower = (
            replace(fmt, width=n, fraction=n - fmt.integer_bits) for n in range(node.min_width, fmt.width)
        )
        variants = (changed(design, {f"formats.{name}": other.dtype}) for other in narrower)
        assert any(estimate_cost(variant).total < before.total for variant in variants), name


@pytest.mark.parametrize("passes", [1, 2])
def test_adaptive_passes_cost_at_most_a_quarter_more(passes):
    start, fixed, adaptive = (
        estimate_cost(load_design(overrides={"refine.passes": count, "refine.adaptive": adapts})).total
        for count, adapts in ((0, False), (passes, False), (passes, True))
    )
    assert adaptive - start <= 1.25 * (fixed - start)
