"""The links and receivers of Negusse, Zetterberg and Händel, as designs.

The paper is 'Phase-Noise Mitigation in OFDM by Best Match Trajectories'.
"""

from typing import Any

from derotate.golden import Design, changed, load_design
from derotate.studies.error_rates import Curve
from derotate.studies.reproduce.experiment import Paper

PAPER = Paper("best-match")

FRAME_SYMBOLS = 20
# Table II: 7 km/h at 5 GHz, times a symbol of 80 samples at 25 MHz.
_DOPPLER = 7 / 3.6 * 5e9 / 299_792_458 * 80 / 25e6
_CODED_BETA_T = {16: 0.01, 64: 0.005}
# The paper does not say where its pilots are. Eight that stay in place cannot resolve its ten taps.
_PILOT_SHIFT = 3


def uncoded_link(qam: int) -> Design:
    """Return the link of section V-A."""
    return load_design("best-match", {"link.qam": qam})


def coded_link(qam: int, staggered: bool = True) -> Design:
    """Return the link of section V-B, with the channel known."""
    keys = {
        "link.code": "conv",
        "link.pilot_shift": _PILOT_SHIFT * staggered,
        "oscillator.beta_t": _CODED_BETA_T[qam],
    }
    return changed(uncoded_link(qam), keys | {"channel.model": "rayleigh", "channel.doppler": _DOPPLER})


def unknown_channel(design: Design) -> Design:
    return changed(design, {"channel.known": False})


def variant(design: Design, receiver: str, keys: dict[str, Any], model: str = "golden") -> Curve:
    return Curve(changed(design, keys), receiver, model)


def as_printed(design: Design, iterations: int) -> Curve:
    """Return Algorithm 2, which with no iterations and a known channel is Algorithm 1."""
    return variant(design, "joint", {"joint.form": "paper", "joint.iterations": iterations})


def best_form(design: Design, iterations: int, model: str = "golden") -> Curve:
    return variant(design, "joint", {"joint.iterations": iterations}, model)


def power_series(design: Design, iterations: int) -> Curve:
    """Return the paper's reference 13."""
    return variant(design, "power-series", {"baselines.iterations": iterations})
