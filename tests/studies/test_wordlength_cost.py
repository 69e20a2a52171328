import sys
from dataclasses import replace

import pytest

from derotate.fixedpoint import node_table
from derotate.golden import changed, load_design
from derotate.rtl.synthesis import synthesise
from derotate.studies.wordlength import estimate_cost
from derotate.studies.wordlength.cost.operations import operations_cost

SMALL = {"link.fft_size": 16, "link.pilots": [0, 4, 8, 12]}


@pytest.mark.parametrize("target", ["ecp5", "xilinx7"])
def test_the_cost_model_is_within_15_percent_of_yosys(target):
    """A 22-bit operand takes two multipliers of an ECP5, and one of a Xilinx 7."""
    design = load_design(overrides=SMALL | {"formats.rotated": "fxp-s19/15"})
    model, actual = estimate_cost(design, target, "fft"), synthesise(design, target, "fft", route=False)
    assert (model.luts, model.ffs) == pytest.approx((actual.luts, actual.ffs), rel=0.15)
    assert model.dsps == actual.dsps == {"ecp5": 6, "xilinx7": 3}[target]


@pytest.mark.parametrize(
    ("preset", "overrides"),
    [
        ("best-match", SMALL),
        ("best-match", SMALL | {"receiver": "joint", "link.code": "conv"}),
        ("best-match", {"receiver": "li-te", "ici.estimator": "least-squares"}),
        ("blind-cpe", {"link.fft_size": 16}),
        ("cpec", {"link.frame_symbols": 4}),
    ],
)
def test_every_node_s_bits_cost_something_in_every_stage(preset, overrides):
    design = load_design(preset, overrides)
    before, hook = operations_cost(design, "ecp5").cost, sys.getprofile()
    for name, node in node_table(design).items():
        fmt = node.format
        # Not every step saves: one may add a rounding, or move a table from a block RAM into logic.
        narrower = (
            replace(fmt, width=n, fraction=n - fmt.integer_bits) for n in range(node.min_width, fmt.width)
        )
        variants = (changed(design, {f"formats.{name}": other.dtype}) for other in narrower)
        assert any(operations_cost(variant, "ecp5").cost < before for variant in variants), name
    assert sys.getprofile() is hook


def test_a_receiver_with_no_rtl_says_where_its_cost_comes_from():
    cost = estimate_cost(load_design(overrides={"receiver": "li-te", "ici.estimator": "least-squares"}))
    assert cost.basis == "operations" and cost.dsps > 0
