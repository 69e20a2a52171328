"""The estimator's and the tracker's ROMs and constants."""

from functools import lru_cache

import numpy as np

from derotate.common.arrays import IntArray
from derotate.fixedpoint.blocks import cordic, fft
from derotate.fixedpoint.blocks.octaves import OCTAVES
from derotate.fixedpoint.numbers.formats import Format
from derotate.fixedpoint.numbers.splits import Formats
from derotate.fixedpoint.numbers.values import Fixed
from derotate.fixedpoint.receivers.chain.tables import CONSTANT
from derotate.golden.receivers.estimator import plan as planned
from derotate.golden.receivers.estimator.plan import Estimator, Smoother, Tracker

# The sum of the tracker's weights is kept this finely, so that its leak does not stall.
TRACKER_WEIGHT = Format(15, 8, signed=False)
SPAN = Format(4, 0, signed=False)
"""Of the symbols between two training symbols."""
LEAST_BOOST_ERROR = -2
"""The training's measured power less its stated one, in octaves, is from this to 1."""
AS_PILOT_SUM = -4
"""The octaves by which a sum over the training shrinks, so that the pilots' CORDIC can take its angle."""
_SNR_STEP_BITS = OCTAVES.fraction - 1


def in_octaves(value: float) -> int:
    return round(value / OCTAVES.step)


def snr_steps(snr: IntArray) -> IntArray:
    """Return the address of a table that goes by the raw SNR."""
    return np.asarray((snr >> _SNR_STEP_BITS) - 2 * planned.LOWEST_SNR).clip(0, planned.SNR_STEPS - 1)


def snr_offset() -> Fixed:
    """Return what turns twice the measured SNR into log2 of the ratio of powers."""
    return Fixed.table(2 * np.log2(planned.NOISE_GAIN), OCTAVES)


def level_goal(size: int) -> int:
    """Return the raw octaves that the AGC aims at, with a half for rounding."""
    return in_octaves(np.log2(planned.UNIT_LEVEL * fft.gain(size)) + 0.5)


def dc_limit(antennas: int) -> int:
    """Return the raw octaves of a leak, summed over the antennas, and of the SNR, beyond which DC is lost."""
    return in_octaves(planned.DC_LEAK + np.log2(antennas))


def subcarriers(size: int) -> Fixed:
    """Return each bin's signed number, (N, 1)."""
    return Fixed(np.fft.fftfreq(size, 1 / size).astype(np.int32)[:, None], 0, size.bit_length())


@lru_cache(maxsize=16)
def _centring(plan: Estimator, iterations: int, entry: Format) -> Fixed:
    size = plan.link.fft_size
    phasors = np.exp(2j * np.pi * planned.centre_slope(plan) * subcarriers(size).raw[:, 0])
    return Fixed.table(phasors / (cordic.rotate_gain(iterations) * fft.gain(size)), entry)


def centring(plan: Estimator, formats: Formats) -> Fixed:
    """Return what undoes the mean delay, the FFT's gain, and that of the CORDIC that puts the delay back."""
    return _centring(plan, formats.cordic.rotate_iterations, formats["centre"])


def without_gains(plan: Estimator, formats: Formats) -> Fixed:
    """Return what undoes the FFT's gain, and those of the CORDICs that take the delay out and put it back."""
    gain = cordic.rotate_gain(formats.cordic.rotate_iterations) ** 2 * fft.gain(plan.link.fft_size)
    return Fixed.table(1 / gain, CONSTANT)


def centre_slope(plan: Estimator, state: Format) -> Fixed:
    return Fixed.table(planned.centre_slope(plan), state)


def delay_offsets(plan: Estimator, formats: Formats) -> tuple[Fixed, Fixed]:
    """Return the turns about which the delay is unwrapped, and the slope that is then added."""
    slope = plan.middle_turns / plan.delay_lag + plan.trailing_slope
    return Fixed.table(plan.middle_turns, formats["angle"]), Fixed.table(slope, formats["sfo_slope"])


def sfo_gains(plan: Estimator, entry: Format) -> Fixed:
    """Return the gains of the slope and of its drift, (2, symbols since training)."""
    return Fixed.table(planned.sfo_gains(plan), entry)[..., 0]


def smoother_shifts(smoother: Smoother) -> IntArray:
    """Return `diffuse`'s shifts, (steps, widths)."""
    rates = np.array(smoother.rates).T
    return -np.log2(np.where(rates > 0, rates, 1)).astype(int)


def reciprocal_spans() -> Fixed:
    """Return one over each span, and zero for none."""
    return Fixed.table(np.append(0, 1 / np.arange(1, SPAN.highest + 1)), Format(14, 13, signed=False))[:, 0]


def training_gains() -> tuple[Fixed, Fixed]:
    """Return the training's amplitude over its stated one, and the inverse, from `LEAST_BOOST_ERROR` up."""
    gains = 2 ** (np.arange(LEAST_BOOST_ERROR, 2) / 2)
    return Fixed.table(gains, Format(14, 11))[:, 0], Fixed.table(1 / gains, Format(14, 11))[:, 0]


def tracker_weights(occupancy: float, formats: Formats) -> Fixed:
    """Return for each mean slope of the decisions the share of the channel's error that a symbol shows."""
    weights = planned.tracker_weight(formats["mean_slope"].addressed_values(), occupancy)
    return Fixed.table(weights, TRACKER_WEIGHT)[:, 0]


def tracker_shares(plan: Tracker, formats: Formats) -> Fixed:
    return Fixed.table(
        1 / (formats["tracker_weight"].addressed_values() + plan.prior), formats["tracker_share"]
    )[:, 0]
