import pytest

from derotate.golden import load_design

SMALL = {
    "link.fft_size": 16,
    "link.cyclic_prefix": 4,
    "link.pilots": [0, 4, 8, 12],
    "hardware.clock_hz": 25e6,
}


@pytest.fixture(scope="session")
def small():
    """Returns a 16-point design with one fixed pass, for Wiener noise of some βT."""
    keys = SMALL | {"refine.start": "cpe", "refine.passes": 1}
    return lambda beta_t, more=None: load_design(
        overrides=keys | {"oscillator.beta_t": beta_t} | (more or {})
    )
