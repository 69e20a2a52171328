"""An oscillator locked by a charge-pump PLL, as an Ornstein-Uhlenbeck process."""

from typing import Literal

import numpy as np
from numpy.typing import DTypeLike
from pydantic import Field

from derotate.common.arrays import FloatArray, IntArray
from derotate.link.keys import Link
from derotate.link.oscillators.base import Oscillator
from derotate.link.oscillators.wiener import Wiener


class ChargePump(Oscillator):
    """The loop pulls the VCO's random walk towards the reference's: dθ = -2π·B·(θ - θ_ref)·dt + dW.

    Only the closed loop's dominant pole is modelled, not those of its filter and phase detector.
    """

    model: Literal["charge-pump"] = "charge-pump"
    beta_t: float = Field(0.01, ge=0, le=10)
    """βT of the VCO when it runs free."""
    loop_bandwidth_hz: float = Field(100e3, ge=1.0, le=1e12)
    """The closed loop's 3 dB bandwidth, B."""
    reference_beta_t: float = Field(0.0, ge=0, le=10)
    """βT of the reference, once multiplied up to the carrier."""

    def phase(self, link: Link, frames: int, rng: np.random.Generator, dtype: DTypeLike) -> FloatArray:
        from scipy.signal import lfilter  # Slow to import, and reading a design does not need it.

        period = link.fft_size + link.cyclic_prefix
        shape = (frames, link.frame_length * period)
        rate = self._rate(link)
        vco, reference = self._step_variances(link)
        # The error e = θ - θ_ref is stationary, and a step of the reference moves it the opposite way.
        # These are the exact moments of one sample's worth of the continuous process.
        error_variance = (vco + reference) / (2 * rate)
        shared = np.full(shape[1], np.expm1(-rate) / rate)
        innovation = np.full(shape[1], -np.expm1(-2 * rate) * error_variance)
        shared[0], innovation[0] = 0, error_variance
        own = np.sqrt(np.maximum(innovation - shared**2 * reference, 0)) * rng.standard_normal(shape)
        steps = reference**0.5 * rng.standard_normal(shape)
        phase = lfilter([1], [1, -np.exp(-rate)], own + shared * steps) + steps.cumsum(axis=1)
        return phase.reshape(frames, link.frame_length, period)[..., link.cyclic_prefix :].astype(dtype)

    def structure(self, link: Link, lags: IntArray) -> FloatArray:
        vco, reference = self._step_variances(link)
        rate = self._rate(link)
        return reference * lags - (vco - reference) * np.expm1(-rate * lags) / rate

    def _rate(self, link: Link) -> float:
        return 2 * np.pi * self.loop_bandwidth_hz / link.sample_rate_hz

    def _step_variances(self, link: Link) -> list[float]:
        betas = self.beta_t, self.reference_beta_t
        return [Wiener(beta_t=beta).sample_variance(link) * self.gain for beta in betas]
