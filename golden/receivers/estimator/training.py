"""The channel from each training symbol.

Arrays are (antennas, symbols, subcarriers), or (antennas, layers, symbols, subcarriers). Estimates are held
with the channel's mean delay undone, which is what lets a real filter smooth them.
"""

from typing import NamedTuple

import numpy as np
from numpy.fft import fftfreq, fftshift, ifftshift

from derotate.common.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from derotate.golden.receivers.chain.plan import MOST_SHIFT
from derotate.golden.receivers.estimator import plan as planned
from derotate.golden.receivers.estimator.plan import Estimator
from derotate.link.grid import is_known
from derotate.link.layout import Layout, Use, count_since
from derotate.link.ofdm import phasor


class Measured(NamedTuple):
    """What the estimator found, for each symbol."""

    slope: FloatArray
    """The mean delay, in turns from one subcarrier to the next."""
    width: IntArray
    """The smoother that was chosen."""
    snr: FloatArray
    """On the scale of `plan.LOWEST_SNR`."""
    gain: FloatArray
    """By which the estimate was amplified, as the spectra must be."""
    phase: FloatArray
    """In turns, against the frame's first training. It was taken out of the estimate."""
    leaks: BoolArray
    """Something that was not sent lies on DC."""

    def of(self, rows: IntArray | BoolArray) -> "Measured":
        return Measured(*(each[rows] for each in self))  # type: ignore[arg-type]

    @classmethod
    def assumed(cls, count: int, slope: float = 0.0) -> "Measured":
        zeros = np.zeros(count, dtype=np.float32)
        return cls(np.full(count, slope), zeros.astype(int), zeros, zeros + 1, zeros, zeros.astype(bool))


def sloped(values: ComplexArray, slopes: FloatArray) -> ComplexArray:
    """Delay each symbol by its slope, in turns from one subcarrier to the next."""
    size = values.shape[-1]
    return values * phasor((-2 * np.pi * np.outer(slopes, fftfreq(size, 1 / size))).astype(values.real.dtype))


def from_training(
    plan: Estimator, layout: Layout, spectra: ComplexArray, known: ComplexArray
) -> tuple[ComplexArray, Measured]:
    """Return the estimate from each symbol, all of which are training. `known` is the first layer's."""
    ratios = spectra * known.conj()
    ratios /= 2 ** layout.boosts[:, None]
    marks = fftshift(is_known(layout.roles), -1)
    if plan.adaptive:
        centred, measured = _measure(plan, layout, ratios, marks)
        estimates = _separated(plan, centred, marks, measured.width)
    else:
        measured = Measured.assumed(len(layout), planned.centre_slope(plan))
        centred = fftshift(sloped(ratios[0], -measured.slope[:1]), -1)
        estimates = planned.smoother(plan)(*planned.between_training(centred, marks))[None, None]
    return ifftshift(estimates, -1), measured


def latest(layout: Layout, estimates: ComplexArray, measured: Measured) -> tuple[ComplexArray, Measured]:
    """Give each symbol the estimate of the latest training, or zero before any."""
    trains = layout.uses != Use.KEEP
    estimates = np.pad(estimates, ((0, 0), (0, 0), (1, 0), (0, 0)))
    for index in np.flatnonzero(layout.uses[trains] == Use.AVERAGE):
        estimates[:, :, index + 1] = (estimates[:, :, index] + estimates[:, :, index + 1]) / 2
    return estimates[:, :, np.cumsum(trains)], measured.of(np.cumsum(trains) - 1)


def level(values: ComplexArray) -> FloatArray:
    return np.abs(values.real) + np.abs(values.imag)


def _measure(
    plan: Estimator, layout: Layout, ratios: ComplexArray, marks: BoolArray
) -> tuple[ComplexArray, Measured]:
    """Return the ratios from the lowest frequency up, without their delay, phase and level; and those."""
    leads = layout.first if plan.look_ahead else layout.uses != Use.AVERAGE
    leader, dc = np.arange(len(layout)) - count_since(leads), marks.shape[1] // 2
    clean = fftshift(ratios, -1) * (np.arange(2 * dc) != dc)
    lag, middle = plan.delay_lag, plan.middle_turns
    turns = -np.angle((clean[..., lag:] * clean[..., :-lag].conj()).sum(axis=(0, 2))) / (2 * np.pi)
    slope = (((turns - middle + 0.5) % 1 - 0.5 + middle) / lag + plan.trailing_slope)[leader]

    gain, phase = np.ones(len(layout), ratios.real.dtype), np.zeros(len(layout), ratios.real.dtype)
    if plan.look_ahead:
        phase = np.angle((clean * clean[:, leader].conj()).sum(axis=(0, 2))) / (2 * np.pi)
        loudest = level(clean).sum(axis=2).max(axis=0) / np.maximum(marks.sum(axis=1), 1)
        shifts = np.rint(np.log2(planned.UNIT_LEVEL / np.maximum(loudest, 1e-9)))
        gain = (2 ** shifts.clip(-MOST_SHIFT, MOST_SHIFT))[leader].astype(gain.dtype)
    centred = fftshift(sloped(ratios, -slope), -1) * (gain * phasor(-2 * np.pi * phase))[:, None]

    # A leak on DC would spread over its neighbours, so they speak for it.
    expected, _ = planned.between_training(centred, marks & (np.arange(2 * dc) != dc), plan.spacing)
    leak = level(centred - expected)[..., dc].mean(axis=0) * marks[:, dc]
    centred[..., dc] = expected[..., dc] * marks[:, dc]
    width, snr = _smoothness(plan, centred, marks)
    leaks = (leak > 2 ** (planned.DC_LEAK - np.minimum(snr, planned.DC_SNR))) & bool(plan.look_ahead)
    return centred, Measured(slope, width[leader], snr[leader], gain, phase, leaks[leader])


def _smoothness(plan: Estimator, values: ComplexArray, marks: BoolArray) -> tuple[IntArray, FloatArray]:
    """Return the widest smoother that keeps the channel, and the SNR.

    Fourth differences of noise are alike at every distance. Those of a channel grow fast with it.
    """
    noise, everywhere = _fourth_difference(values, marks, plan.spacing)
    signal = (level(values).sum(axis=0) * everywhere).sum(axis=1)
    snr = np.log2(np.maximum(signal, 1e-9) / np.maximum((noise * everywhere).sum(axis=1), 1e-9))
    steps = (2 * (snr - planned.LOWEST_SNR)).clip(0, planned.SNR_STEPS - 1).astype(int)
    width, smooth = planned.least_widths(plan)[steps], np.ones(len(marks), dtype=bool)
    for distance in plan.probes:
        rough, inside = _fourth_difference(values, marks, distance)
        rough, expected = ((each * (inside & everywhere)).sum(axis=1) for each in (rough, noise))
        fits, smooth = (smooth & (rough < limit * expected) for limit in (planned.LOOSE, planned.TIGHT))
        width = np.maximum(width, fits * (planned.width_of(distance) + smooth))
    return width, snr


def _fourth_difference(values: ComplexArray, marks: BoolArray, step: int) -> tuple[FloatArray, BoolArray]:
    """Return its size, summed over the antennas, and where all five of its terms are training."""
    for _ in range(2):
        padded = np.pad(marks, ((0, 0), (step, step)))
        values = np.roll(values, step, -1) + np.roll(values, -step, -1) - 2 * values
        marks = marks & padded[:, : -2 * step] & padded[:, 2 * step :]
    return level(values).sum(axis=0), marks


def _separated(plan: Estimator, ratios: ComplexArray, marks: BoolArray, widths: IntArray) -> ComplexArray:
    """Return each layer's channel. In each round, what all of them leave unexplained is smoothed."""
    smoother, signs = planned.smoother(plan), planned.layer_signs(plan.link)[:, None].astype(np.int8)
    estimates = np.zeros((len(ratios), len(signs), *marks.shape), ratios.dtype)
    for antenna, layers in zip(ratios, estimates, strict=True):
        for _ in range(smoother.rounds):
            left = antenna - (layers * signs).sum(axis=0)
            for layer, sign in zip(layers, signs, strict=True):
                own = _despread(left * sign, marks) if len(signs) > 1 else left
                layer += smoother.once(*planned.between_training(own, marks), widths)
    return estimates


def _despread(values: ComplexArray, marks: BoolArray) -> ComplexArray:
    """Cancel the other layer, whose sign alternates. At an edge a smoother alone would let it through."""
    return (values + planned.beside(values, marks, planned.COMB)[0]) / 2
