"""The stimulus that is aimed at thresholds of the weight."""

import numpy as np
import pytest

from derotate.cocotb_tests.stimulus.thresholds import at_weight_thresholds
from derotate.fixedpoint.numbers.formats import Format
from derotate.fixedpoint.receivers.refine.tables import weight_thresholds


@pytest.mark.parametrize("fraction", [-2, 0, 1, 6])
def test_channels_lie_on_both_sides_of_each_threshold_however_coarse_the_weight(fraction):
    channel, weight = Format(13, 10), Format(5 + fraction, fraction, signed=False)
    weights = np.abs(at_weight_thresholds(channel, weight) / 2**channel.fraction) ** 2 * 2.0**fraction
    assert np.isfinite(weights).all() and weights.min() == 0
    for threshold in set(weight_thresholds(weight).tolist()) - {0}:
        offsets = weights / threshold - 1
        assert offsets[offsets < -1e-12].max() > -0.001 and offsets[offsets > -1e-12].min() < 0.001
