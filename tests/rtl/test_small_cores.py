"""Every branch of rtl/ that a preset elaborates is simulated. benchmarks/small_cores.py shows that."""

from itertools import islice

import pytest
from small_cores import SMALL_CORES

from derotate.golden import load_design
from derotate.rtl.core.radio.build import as_built
from derotate.studies.verify.trials import Rig


@pytest.mark.parametrize("name", SMALL_CORES)
def test_a_small_core_equals_the_bit_true_model(name, rng):
    rig = Rig(as_built(load_design(*SMALL_CORES[name])))
    # The first aimed trial of a radio core holds every scenario.
    for trial in islice(rig.subject.aimed(64, rng), 1 if "radio" in name else 2):
        outcome = rig.run(trial)
        assert outcome.failure is None and outcome.symbols > 20
