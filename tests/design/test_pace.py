import re

import pytest

from derotate.common.errors import InputError
from derotate.design.loading import changed, load_design
from derotate.rtl.core.stream import hardware_formats


def clocked(preset, clock_hz, keys=None):
    return changed(load_design(preset), {"hardware.clock_hz": clock_hz} | (keys or {}))


@pytest.mark.parametrize(
    ("preset", "clock_hz", "clocks", "samples"),
    [
        ("best-match", 125e6, 400, 1),
        ("best-match", 25e6, 80, 1),
        ("best-match", 24.9e6, 79, 2),
        ("best-match", 3.125e6, 10, 8),
        ("nr-fr2", 122.88e6, 1096, 1),
        ("nr-60ghz", 122.88e6, 1096, 4),
    ],
)
def test_pace_follows_from_the_clock_and_the_shortest_prefix(preset, clock_hz, clocks, samples):
    pace = clocked(preset, clock_hz).pace
    assert (pace.symbol_clocks, pace.samples_per_clock) == (clocks, samples)


def test_a_rate_beyond_any_core_is_refused_with_the_clock_that_would_do():
    with pytest.raises(InputError, match="3125000 Hz would do"):
        hardware_formats(clocked("best-match", 3e6))


def test_the_clock_that_a_refusal_names_is_the_lowest_that_does():
    keys = {"hardware.lanes": 1, "codebook.segments": 6}
    with pytest.raises(InputError, match="243 clocks for a symbol") as refusal:
        hardware_formats(clocked("best-match", 50e6, keys))
    enough = int(re.search(r"(\d+) Hz would do", str(refusal.value))[1])
    assert hardware_formats(clocked("best-match", enough, keys))
    with pytest.raises(InputError):
        hardware_formats(clocked("best-match", enough - 1, keys))
