import numpy as np
import pytest

from derotate.cocotb_tests.cores import core_under_test
from derotate.cocotb_tests.cores.stream import stream_timing
from derotate.cocotb_tests.stimulus.scenarios import standard_scenarios
from derotate.fixedpoint.receiver import FixedReceiver
from derotate.golden import InputError, load_design, transmit
from derotate.rtl.tools.export import export_core
from derotate.studies.models import make_receiver

SMALL = {"link.fft_size": 16, "oscillator.std_deg": 6}
EVERYTHING = {
    "receiver": "refined",
    "refine.passes": 1,
    "link.qam_per_symbol": True,
    "link.pilots": [-3, 3],
    "link.active": [-6, -5, -4, -3, -2, -1, 1, 2, 3, 4, 5, 6],
    "blind.phases": 13,
}
# Tables that round to nothing or to one value turn whole branches into constants.
COARSE = {
    "link.qam": 4,
    "blind.phases": 3,
    "oscillator.std_deg": 0,
    "formats.grid_distance": "fxp-u2/-4",
    "formats.blind_sum": {"dtype": "fxp-s8/4", "overflow": "wrap", "rounding": "truncate"},
}


@pytest.mark.parametrize(
    ("simulator", "settings", "lanes_won"),
    [
        ("verilator", EVERYTHING, 5),
        ("icarus", {}, 5),
        ("icarus", {"link.qam": 2, "blind.phases": 1}, 1),
        ("icarus", COARSE, 1),
    ],
    ids=["everything", "nine lanes", "one lane", "coarse"],
)
def test_core_is_bit_exact_at_one_sample_for_each_clock(rng, simulator, settings, lanes_won):
    design = load_design("blind-cpe", SMALL | settings)
    model, core = FixedReceiver(design), export_core(design)
    inputs = model.quantise(transmit(design, 40, rng).batch(25))
    assert len(np.unique(model.run(inputs).trajectory)) >= lanes_won
    outcomes = core_under_test(design).simulate(standard_scenarios(model, core, inputs, rng), simulator)
    assert [outcome.failure for outcome in outcomes] == [None] * len(outcomes)
    assert stream_timing(outcomes[0].last) == ([core.latency], 16)


@pytest.mark.parametrize(
    ("settings", "advice"),
    [
        ({"blind.search": "ascent"}, "--set blind.search=grid"),
        ({"blind.search": "ascent", "receiver": "refined"}, "--set blind.search=grid"),
        ({"hardware.lanes": 3}, "set blind.phases"),
        ({"receiver": "dd-map"}, "it has: golden, fixed"),
    ],
)
def test_what_has_no_core_is_refused_with_the_way_out(settings, advice):
    with pytest.raises(InputError, match=advice):
        make_receiver(load_design("blind-cpe", settings), "rtl")
