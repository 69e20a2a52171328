"""How well received symbols agree with their pilots and channel, and the likely cause if they do not.

Each symbol's common phase is fitted first, so the figure is the same for every receiver and model.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy.special import stdtrit

from derotate.common.arrays import ComplexArray, FloatArray, IntArray
from derotate.link.batch import Batch
from derotate.link.keys import Link
from derotate.link.ofdm import inverse_channel, phasor, power, to_subcarriers

_MOST_SYMBOLS = 256
_FALSE_ALARM = 1e-5
# Phase noise of βT = 0.5 still leaves a pilot 0.63 of its own power.
_LEAST_COHERENT = 0.45
_LASTING_ERROR = 10 ** (-15 / 10)
_LEVEL_TOLERANCE = 10 ** (1.5 / 10)
_NO_CHANNEL = 1e-10
_CHANNEL_SHIFTED = "the channel is shifted, with DC in the middle, and must be in FFT order: use ifftshift"

Readings = Iterator[tuple[str, ComplexArray]]
"""Ways to read an array, each with the mistake that it undoes. The first is the array as given."""


def pilot_evm_db(batch: Batch) -> float | None:
    """Return the error on pilots and training over their power, or None if no symbol has two of them."""
    received, expected = _known_values(batch)
    if not len(received):
        return None
    # Each fitted phase takes up half a value's noise.
    kept = 1 - len(expected) / (2 * np.count_nonzero(expected))
    error = power(_turned_back(received, expected) - expected).sum() / kept
    return float(10 * np.log10(max(error / power(expected).sum(), 1e-30)))


def misfit(link: Link, batch: Batch, evm_db: float | None) -> str | None:
    """Return the likely cause if the arrays do not belong together. Noise, of either kind, is no cause."""
    if batch.samples.any() and not batch.samples.imag.any() and (evm_db is None or evm_db > -10):
        return "the samples are real: their imaginary part was lost"
    if not batch.samples.any():
        return "the samples are all zero"
    strengths = power(batch.channel[:, link.active_mask]).max(axis=0)
    guard = np.fft.fftshift(~link.active_mask) & link.active_mask
    if guard.any() and strengths.any() and not batch.channel[:, guard].any():
        return _CHANNEL_SHIFTED
    if (empty := int((strengths <= _NO_CHANNEL * strengths.max()).sum())) > len(strengths) / 2:
        return (
            f"the channel is zero on {empty} of the {len(strengths)} active subcarriers. It must be the "
            "frequency response in FFT order: of an impulse response, give the FFT"
        )
    if evm_db is None:
        return None
    if len(batch) != link.fft_size:  # A square may be transposed.
        batch = batch[:_MOST_SYMBOLS]
    received, expected = _known_values(batch)
    if not len(received):
        return None
    other_channel = _other_channel(received, expected)
    if other_channel and not batch.channel.imag.any() and len(np.unique(batch.channel)) > 3:
        return "the channel is real: its imaginary part or its phase was lost"
    return (
        _better_reading(link, batch)
        or _wrong_level(received, expected)
        or _unrelated(received, expected)
        or other_channel
        or _wrong_polarity(received, expected)
    )


def _known_values(batch: Batch) -> tuple[ComplexArray, ComplexArray]:
    """Return what was received and what was expected, zero off the known values, for symbols with two."""
    expected = np.broadcast_to(batch.channel * batch.known, batch.samples.shape)
    rows = np.count_nonzero(power(expected) > 1e-60, axis=1) > 1
    return to_subcarriers(batch.samples[rows]) * (expected[rows] != 0), expected[rows]


def _turned_back(received: ComplexArray, expected: ComplexArray) -> ComplexArray:
    return received * phasor(-np.angle(np.vecdot(expected, received)))[:, None]


def _better_reading(link: Link, batch: Batch) -> str | None:
    """Return the mistakes whose undoing makes the pilots fit better than chance could."""
    mask = np.broadcast_to(batch.known_mask, batch.samples.shape)
    rows, bins = np.nonzero(mask)
    starts = np.flatnonzero(np.diff(rows, prepend=-1))
    freedom = np.diff(starts, append=len(rows)) - 1

    def evidence(received: ComplexArray, expected: ComplexArray) -> float:
        """The log-likelihood of a gain in each symbol against none. By chance, each symbol adds 1 ± 1."""
        sums = [
            np.add.reduceat(x, starts) for x in (received * expected.conj(), power(received), power(expected))
        ]
        coherence = power(sums[0]) / np.maximum(sums[1] * sums[2], 1e-300)
        return float(freedom @ -np.log(1 - np.minimum(coherence, 0.99)))

    spectra, channels, pilots = (
        [(cause, np.broadcast_to(array, mask.shape)[rows, bins]) for cause, array in readings]
        for readings in (_spectra(batch), _channels(batch.channel), _pilots(link, batch))
    )
    margin = 10 + 6 * len(starts) ** 0.5
    best = (-np.inf, "")
    for (first, spectrum), (second, channel), (third, known) in product(spectra, channels, pilots):
        causes = list(filter(None, (first, second, third)))
        cost = margin + 3 * len(causes) if causes else 0
        if (score := evidence(spectrum, channel * known) - cost) > best[0] + 1e-6:
            best = (score, "; and ".join(causes))
    return best[1] or None


def _spectra(batch: Batch) -> Readings:
    samples, size = batch.samples, batch.samples.shape[1]
    spectrum = to_subcarriers(samples)
    yield "", spectrum
    yield "the samples are conjugated, or I and Q are swapped", to_subcarriers(samples.conj())
    yield "the samples are subcarriers, and must be in the time domain", samples
    yield (
        "the samples are subcarriers with DC in the middle, and must be in the time domain",
        np.fft.ifftshift(samples, 1),
    )
    yield (
        "the samples' spectrum, or channel and pilots, are shifted out of FFT order",
        np.fft.ifftshift(spectrum, 1),
    )
    yield (
        "the samples are reversed in time, as from an FFT in place of an inverse one",
        np.roll(spectrum[:, ::-1], 1, 1),
    )
    for step in (-1, 1):
        yield f"the samples' spectrum is shifted by {step:+} subcarrier", np.roll(spectrum, -step, 1)
    if len(samples) == size:
        yield "the samples are transposed: each symbol must be a row", to_subcarriers(samples.T)
        yield "the samples are transposed and conjugated, as by MATLAB's '", to_subcarriers(samples.T.conj())
    lags = np.fft.fftfreq(size, 1 / size)
    strength = power(np.fft.ifft(spectrum * (batch.channel * batch.known).conj())).sum(axis=0)
    # Evenly spaced pilots cannot tell some delays apart; the shortest is the likeliest.
    if delay := round(lags[np.argmax(strength * (1 - 1e-6 * np.abs(lags)))]):
        cause = (
            f"the samples are shifted by about {delay:+} against the channel: check where the prefix is cut"
        )
        yield cause, to_subcarriers(np.roll(samples, -delay, 1))


def _channels(channel: ComplexArray) -> Readings:
    yield "", channel
    yield _CHANNEL_SHIFTED, np.fft.ifftshift(channel, 1)
    yield "the channel is conjugated", channel.conj()
    yield "the channel is an impulse response, and must be its FFT", np.fft.fft(channel)
    yield "the channel is inverted, as an equaliser's taps are", inverse_channel(channel)
    if channel.shape[0] == channel.shape[1]:
        yield "the channel is transposed: each symbol must be a row", channel.T


def _pilots(link: Link, batch: Batch) -> Readings:
    known, size = np.broadcast_to(batch.known, batch.samples.shape), link.fft_size
    yield "", known
    yield "the pilots are conjugated", known.conj()
    if len(known) > 1:
        for step in (-1, 1):
            yield f"the pilots' rows are shifted by {step:+} symbol", np.roll(known, -step, 0)
    if link.training_symbols:
        yield "the training has DC in the middle, and must be in FFT order", np.fft.ifftshift(known, 1)
    bins = link.frame_pilot_bins()[np.arange(len(known)) % link.frame_length]
    if not bins.size:
        return
    values = np.take_along_axis(known, bins, 1)

    def placed(values: ComplexArray, bins: IntArray) -> ComplexArray:
        result = known.copy()
        np.put_along_axis(result, bins, values, 1)
        return result

    rising = (np.sort((bins + size // 2) % size) - size // 2) % size
    for name, order in (
        ("from the lowest frequency up", rising),
        ("in FFT order", np.sort(bins)),
        ("in reverse", bins[:, ::-1]),
        ("from the highest frequency down", rising[:, ::-1]),
    ):
        yield f"the pilots are given {name}, and must be in the order of link.pilots", placed(values, order)
    if values.shape[0] == values.shape[1]:
        yield "the pilots are transposed: each symbol must be a row", placed(values.T, bins)
    products = np.take_along_axis(to_subcarriers(batch.samples) * (batch.channel * known).conj(), bins, 1)
    odd = np.argmin((products * (products.sum(1, keepdims=True) - products).conj()).real.sum(0))
    signs = np.where(np.arange(bins.shape[1]) == odd, -1, 1)
    yield f"the pilot in column {odd}, counted from 0, has the wrong sign", placed(values * signs, bins)


def _wrong_level(received: ComplexArray, expected: ComplexArray) -> str | None:
    """Noise adds power and phase noise exchanges it. Neither raises the part that follows the pilots."""
    symbols, energies = len(expected), power(expected).sum(axis=1)
    freedom = np.count_nonzero(expected) - symbols
    along = (power(np.vecdot(expected, received)) / energies).sum()
    total, energy = power(received).sum(), energies.sum()
    noise = max(total - along, 0) / freedom
    level, gain = total / energy, (along - symbols * noise) / energy
    spread = (2 * max(gain, 0) * noise * energy + 2 * symbols * noise**2) ** 0.5 / energy
    uncertainty = -stdtrit(2 * freedom, _FALSE_ALARM) * spread
    if gain - uncertainty > _LEVEL_TOLERANCE or (
        level + uncertainty < 1 / _LEVEL_TOLERANCE and gain > level / 2
    ):
        return (
            f"the samples are {abs(10 * np.log10(gain)):.1f} dB {'above' if gain > 1 else 'below'} the "
            "channel times the pilots. They differ in scale: the samples' unitary FFT must equal that product"
        )
    return None


def _unrelated(received: ComplexArray, expected: ComplexArray) -> str | None:
    """Products of two pilots are free of the common phase, and noise adds nothing to their mean."""

    def pairs(values: ComplexArray | FloatArray) -> float:
        return float(power(values.sum(axis=1)).sum() - power(values).sum())

    products = received * expected.conj()
    coherent = pairs(products) + 3.5 * max(pairs(power(products)), 0) ** 0.5
    # Phase noise may take most of one symbol's pilots, so less is asked of few symbols.
    weights = power(expected).sum(axis=1) ** 2
    symbols = weights.sum() ** 2 / (weights @ weights)
    least = _LEAST_COHERENT * symbols / (symbols + 3) * pairs(power(expected))
    if coherent < least or power(received).sum() > 1e3 * power(expected).sum():
        return (
            "the samples hardly follow the channel times the pilots. Check their scale, the order of the "
            "subcarriers and of the pilots, link.pilots, and that all the arrays are of the same symbols"
        )
    return None


def _other_channel(received: ComplexArray, expected: ComplexArray) -> str | None:
    """Noise differs from symbol to symbol, and an error in the channel stays."""
    received, energies = _turned_back(received, expected), power(expected).sum(axis=0)
    gains = np.vecdot(expected.T, received.T) / np.maximum(energies, 1e-300)
    if (freedom := np.count_nonzero(expected) - np.count_nonzero(energies)) < 8 * np.count_nonzero(energies):
        return None
    lasting = energies @ power(gains - energies @ gains / energies.sum())
    passing = power(received - gains * expected).sum() * np.count_nonzero(expected) / freedom
    if lasting > max(3 * passing, _LASTING_ERROR * energies.sum()):
        return "the same error stays on the pilots in every symbol: the channel or the pilots are not theirs"
    return None


def _wrong_polarity(received: ComplexArray, expected: ComplexArray) -> str | None:
    """A sign that all of a symbol's pilots share passes for its common phase, but for the jumps."""
    steps = np.diff(np.angle(np.vecdot(expected, received)))
    steady = len(steps) > 10 and np.cos(2 * steps).mean() > max(0.6, 3.2 / len(steps) ** 0.5)
    if steady and 0.2 < (np.cos(steps) < 0).mean() < 0.8:
        return "the common phase jumps by half turns: the pilots lack each symbol's own sign"
    return None
