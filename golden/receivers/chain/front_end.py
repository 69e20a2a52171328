"""From a batch to each layer's spectrum and channel: AGC, FFT, estimator and equaliser."""

from dataclasses import dataclass, replace

import numpy as np

from derotate.common.arrays import Array, BoolArray, ComplexArray, FloatArray
from derotate.golden.receivers.chain import plan as planned
from derotate.golden.receivers.chain.equaliser import as_layers, combined
from derotate.golden.receivers.chain.plan import Chain
from derotate.golden.receivers.estimator import training
from derotate.golden.receivers.estimator.interpolation import interpolated
from derotate.golden.receivers.estimator.plan import Estimator, noise_at
from derotate.golden.receivers.estimator.training import Measured
from derotate.link.batch import Batch
from derotate.link.grid import Role, is_known
from derotate.link.layout import Layout, count_since
from derotate.link.ofdm import to_samples, to_subcarriers


@dataclass(frozen=True)
class Layers:
    """The symbols that carry data. Arrays are (layers, symbols, subcarriers)."""

    samples: ComplexArray
    spectra: ComplexArray
    held: ComplexArray
    """The channel without `measured.slope`."""
    known: ComplexArray
    used: BoolArray
    """(symbols, subcarriers): those that are ours."""
    measured: Measured


def layers_of(plan: Chain, layout: Layout, batch: Batch) -> Layers:
    """`batch` has the symbols of `layout`, in its order."""
    front, data = plan.front_end, layout.carries_data
    assert front is not None
    known, used = _first_axis(batch.known) * is_known(layout.roles), layout.roles != Role.EMPTY
    measured = Measured.assumed(len(layout))
    if plan.takes_equalised:
        assert batch.equalised is not None and batch.weights is not None
        spectra, held = as_layers(_first_axis(batch.equalised), _first_axis(batch.weights) * used)
        spectra, held, known = spectra[:, data], held[:, data], known[:, data]
        return Layers(to_samples(spectra), spectra, held, known, used[data], measured.of(data))

    samples, gains = _levelled(plan, layout, _first_axis(batch.samples))
    spectra = to_subcarriers(samples)
    if plan.estimator:
        held, measured, known = _estimated(plan.estimator, layout, spectra, known)
        spectra *= measured.gain[:, None]
        used[:, 0] &= ~measured.leaks
        noise = noise_at(measured.snr)
    else:
        channel = batch.channel if plan.combines else batch.channel[..., None, None]
        held = channel.transpose(2, 3, 0, 1)
        noise = np.full(len(layout), batch.noise_variance or planned.usual_noise(plan.link.qam))
    held, spectra, used = (held * used)[:, :, data], spectra[:, data], used[data]
    measured = measured._replace(gain=measured.gain * gains).of(data)
    if plan.combines:
        spectra, held = combined(spectra, training.sloped(held, measured.slope), noise[data])
        measured = measured._replace(slope=0 * measured.slope)
    else:
        held = held[0]
    if not front.isolates:
        return Layers(samples[:, data], spectra, held, known[:, data], used, measured)
    spectra = spectra * (held != 0)
    return Layers(to_samples(spectra), spectra, held, known[:, data], used, measured)


def layer_batches(batch: Batch, layout: Layout, layers: Layers, channels: ComplexArray) -> list[Batch]:
    """Return each layer as a batch that any receiver of one antenna takes."""
    shared = replace(batch, known_mask=is_known(layout.roles), grids=None)
    return [
        replace(shared, samples=samples, channel=channel, known=known)
        for samples, channel, known in zip(layers.samples, channels, layers.known, strict=True)
    ]


def _first_axis(values: Array) -> Array:
    """Return (M, N) or (M, N, X) with the antennas or layers first."""
    return np.moveaxis(np.atleast_3d(values), 2, 0)  # type: ignore[return-value]


def _levelled(plan: Chain, layout: Layout, samples: ComplexArray) -> tuple[ComplexArray, FloatArray]:
    """Return the samples at about unit power, without DC where that subcarrier is empty; and their gain."""
    gains = np.ones(len(layout), dtype=samples.real.dtype)
    if plan.front_end and plan.front_end.agc:
        levels = training.level(samples).mean(axis=2).max(axis=0) / planned.usual_level(plan.link)
        shifts = np.rint(-np.log2(np.maximum(levels, 1e-9))).clip(-planned.MOST_SHIFT, planned.MOST_SHIFT)
        gains = (2**shifts)[np.arange(len(layout)) - count_since(layout.first)]
    offsets = samples.mean(axis=2) * (layout.roles[:, 0] == Role.EMPTY)
    return (samples - offsets[..., None]) * gains[:, None], gains


def _estimated(
    plan: Estimator, layout: Layout, spectra: ComplexArray, known: ComplexArray
) -> tuple[ComplexArray, Measured, ComplexArray]:
    """Return each symbol's estimate, what was measured, and the known values at their measured power."""
    trains = plan.training_rows(layout)
    estimates, measured = training.from_training(plan, layout[trains], spectra[:, trains], known[0, trains])
    if not plan.look_ahead:
        return *training.latest(layout, estimates, measured), known
    held, measured, gain = interpolated(layout, trains, spectra, estimates, measured)
    return held, measured, known * np.where(layout.roles == Role.TRAINING, gain[:, None], 1)
