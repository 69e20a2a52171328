"""Changing a stream's sample rate."""

from collections.abc import Iterable, Iterator
from fractions import Fraction

import numpy as np

from derotate.common.arrays import ComplexArray
from derotate.common.errors import InputError

# An OFDM signal fills about five sixths of its nominal rate.
LEAST_RATIO, _GREATEST_RATIO = 0.83, 100
# Any ratio is then met within 10 ppm, which clock tracking takes up.
_MAX_FACTOR = 50_000
# Flat to 0.42 of the lower rate, and 70 dB down from 0.58.
_HALF_LENGTH, _KAISER_BETA = 14, 7.0
# A signal that leaves less of that rate free gets a longer filter, down to the second share.
_USUAL_GUARD, _LEAST_GUARD = 0.16, 0.01


def rate_ratio(from_hz: float, to_hz: float, bandwidth_hz: float | None = None) -> Fraction:
    """Return the output samples for each input sample, as `resample` makes them.

    `bandwidth_hz` is the signal's width, which `from_hz` must hold.

    >>> rate_ratio(30.72e6, 20e6)
    Fraction(125, 192)
    """
    least_hz = bandwidth_hz or LEAST_RATIO * to_hz
    if not least_hz <= from_hz <= _GREATEST_RATIO * to_hz:
        raise InputError(
            f"the sample rate is {from_hz:g} Hz; this signal needs {least_hz / 1e6:g}e6 to "
            f"{_GREATEST_RATIO * to_hz / 1e6:g}e6. Give the true rate in hertz with --sample-rate."
        )
    return Fraction(to_hz / from_hz).limit_denominator(_MAX_FACTOR)


def resample(
    blocks: Iterable[ComplexArray], from_hz: float, to_hz: float, bandwidth_hz: float | None = None
) -> Iterator[ComplexArray]:
    """Yield the stream at another rate with no delay, just as if it had been filtered in one piece."""
    # Imported here because it takes most of a second, and most recordings do not need it.
    from scipy.signal import firwin, resample_poly

    up, down = rate_ratio(from_hz, to_hz, bandwidth_hz).as_integer_ratio()
    if up == down:
        yield from blocks
        return
    guard = np.clip(1 - (bandwidth_hz or 0) / min(from_hz, to_hz), _LEAST_GUARD, _USUAL_GUARD)
    half_taps = round(_HALF_LENGTH * _USUAL_GUARD / guard) * max(up, down)
    taps = firwin(2 * half_taps + 1, 1 / max(up, down), window=("kaiser", _KAISER_BETA))
    # Pieces are cut at multiples of `down`, where input and output samples coincide.
    context = (half_taps // (up * down) + 1) * down
    skip = context * up // down
    held = np.zeros(context, dtype=complex)
    for block in blocks:
        held = np.concatenate([held, block])
        if (ready := (len(held) - 2 * context) // down * down) > 0:
            piece = resample_poly(held[: ready + 2 * context], up, down, window=taps)
            yield piece[skip : skip + ready * up // down]
            held = held[ready:]
    yield resample_poly(held, up, down, window=taps)[skip:]
