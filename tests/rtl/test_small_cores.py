"""Every branch of rtl/ that a preset elaborates is simulated. benchmarks/small_cores.py shows that."""

import pytest
from small_cores import SMALL_CORES

from derotate.cocotb_tests.simulators.receiver import SimulatedReceiver
from derotate.golden import load_design, transmit

# Icarus is done with these before Verilator has compiled them. Other tests stall and reset their kind.
TINY = ("evenly spaced pilots", "any constellation", "blind", "cpec")


@pytest.mark.filterwarnings("ignore:the radio core always estimates")
@pytest.mark.parametrize("name", SMALL_CORES)
def test_a_small_core_has_the_bit_true_model_s_bits_and_the_stated_timing(name, rng):
    receiver = SimulatedReceiver(load_design(*SMALL_CORES[name]), "icarus" if name in TINY else "verilator")
    subject, batch = receiver.subject, transmit(receiver.design, 5, rng).batch(17)
    timings = set()
    for scenario in subject.scenarios(subject.model.quantise(batch), batch.grids, rng):
        if name not in TINY or scenario.name in ("streaming", "full_scale"):
            outcome = receiver.play(scenario)
            assert outcome.failure is None, scenario.name
            timings.add(str(subject.timing(scenario, outcome.last)))
    assert timings - {"None"} == {str(subject.stated_timing)}
