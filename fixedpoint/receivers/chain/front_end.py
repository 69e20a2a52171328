"""From the input to each layer's spectrum and channel: AGC, FFT, estimator and equaliser."""

from dataclasses import dataclass, replace

import numpy as np

from derotate.common.arrays import BoolArray, IntArray
from derotate.fixedpoint.blocks.fft import fft, ifft
from derotate.fixedpoint.interface import Inputs, split
from derotate.fixedpoint.numbers.quantiser import Quantiser
from derotate.fixedpoint.numbers.values import Fixed, bits_to_count, select
from derotate.fixedpoint.receivers.chain import tables
from derotate.fixedpoint.receivers.chain.equaliser import as_held, combined, from_equaliser
from derotate.fixedpoint.receivers.estimator import tables as estimator_tables
from derotate.fixedpoint.receivers.estimator import training
from derotate.fixedpoint.receivers.estimator.interpolation import interpolated
from derotate.fixedpoint.receivers.estimator.training import Estimates, Measured, amplified
from derotate.golden.receivers.chain import plan as planned
from derotate.golden.receivers.chain.plan import Chain
from derotate.golden.receivers.estimator.plan import Estimator, layer_signs
from derotate.link.grid import Role, is_known
from derotate.link.layout import Layout, Use, count_since


@dataclass(frozen=True)
class Layers:
    """The symbols that carry data. Lists are by layer, or by antenna before the equaliser."""

    samples: list[Fixed]
    spectra: list[Fixed]
    held: list[Fixed]
    """The channel without its slope; or as it is, if it was given for one antenna."""
    known: list[Fixed]
    used: BoolArray
    """(N, M): the subcarriers that are ours."""
    shifts: IntArray
    measured: Measured | None = None
    cfo: Fixed | None = None


def layers_of(plan: Chain, q: Quantiser, layout: Layout, inputs: Inputs) -> Layers:
    """`inputs` has the symbols of `layout`, in its order."""
    data, known = (
        np.flatnonzero(layout.carries_data),
        inputs.known.with_raw(inputs.known.raw * is_known(layout.roles).T),
    )
    samples, spectra, shifts = _transformed(plan, q, layout, inputs)
    front = Layers(samples, spectra, [], [known], layout.roles.T != Role.EMPTY, shifts)
    if plan.estimator:
        front, estimates = _estimated(plan.estimator, q, layout, front, inputs.shift)
    else:
        estimates = [split(each, 3) for each in split(inputs.channel, 3)]
    front = _of_rows(front, data)
    estimates = [[x.with_raw(x.raw.take(data, axis=-1) * front.used) for x in layers] for layers in estimates]
    weights = inputs.weights and inputs.weights.with_raw(inputs.weights.raw.take(data, axis=-1) * front.used)
    with q.restricted(data) as part:
        return _equalised(plan, part, layout[data], front, estimates, weights, inputs.noise_variance)


def _transformed(
    plan: Chain, q: Quantiser, layout: Layout, inputs: Inputs
) -> tuple[list[Fixed], list[Fixed], IntArray]:
    """Return each antenna's samples and spectrum, and the octaves by which they were amplified."""
    assert plan.front_end is not None
    given, has_samples = split(inputs.samples, 3), plan.front_end.input == "samples"
    shifts = np.full(len(layout), (inputs.shift or 0) * (not plan.look_ahead))
    on_scale = tables.fft_gain(plan.link.fft_size)
    if plan.takes_equalised:
        return [], [q.cast("matched", x * on_scale) for x in given], 0 * shifts
    if plan.levels_late:
        wide = q.standing_in({"fft": "grid"})
        return (
            [],
            [fft(wide, x, "grid") if has_samples else q.cast("grid", x * on_scale) for x in given],
            shifts,
        )
    if plan.front_end.agc and inputs.shift is None:
        levels = np.max([np.abs(x.raw).sum(axis=(0, 1), dtype=np.int64) for x in given], axis=0)
        louder = np.searchsorted(tables.level_thresholds(plan.link, q.format("sample")), levels, side="right")
        shifts = planned.MOST_SHIFT - louder[np.arange(len(layout)) - count_since(layout.first)]
    if plan.removes_dc:
        means = [x.sum(axis=1).raw[:, None] >> bits_to_count(plan.link.fft_size) for x in given]
        has_no_dc = layout.roles[:, 0] == Role.EMPTY
        given = [x - x.with_raw(mean * has_no_dc) for x, mean in zip(given, means, strict=True)]
    samples = [q.cast("levelled", amplified(x, shifts)) for x in given]
    return samples, [fft(q, x) if has_samples else q.cast("spectrum", x * on_scale) for x in samples], shifts


def _estimated(
    plan: Estimator, q: Quantiser, layout: Layout, front: Layers, manual: int | None
) -> tuple[Layers, Estimates]:
    trains, (known,) = plan.training_rows(layout), front.known
    rows = np.flatnonzero(trains)
    with q.restricted(rows) as part:
        seen = [each[..., rows] for each in front.spectra]
        estimates, measured = training.from_training(plan, part, layout[rows], seen, known[..., rows], manual)
    if not plan.look_ahead:
        latest = measured and measured.of(np.cumsum(layout.uses != Use.KEEP) - 1)
        return replace(front, measured=latest), [
            [training.latest(layout, x) for x in each] for each in estimates
        ]
    assert measured is not None
    estimates, measured, cfo, gain = interpolated(q, layout, trains, front.spectra, estimates, measured)
    used = front.used & ~np.outer(np.arange(len(front.used)) == 0, measured.leaks)
    rescaled = select(layout.roles.T == Role.TRAINING, known * gain, known)
    return Layers([], front.spectra, [], [rescaled], used, measured.shift, measured, cfo), estimates


def _of_rows(front: Layers, rows: IntArray) -> Layers:
    samples, spectra, known = (
        [x.with_raw(x.raw.take(rows, axis=-1)) for x in each]
        for each in (front.samples, front.spectra, front.known)
    )
    measured, cfo = front.measured and front.measured.of(rows), front.cfo and front.cfo[rows]
    return Layers(samples, spectra, [], known, front.used[:, rows], front.shifts[rows], measured, cfo)


def _equalised(
    plan: Chain,
    q: Quantiser,
    layout: Layout,
    front: Layers,
    estimates: Estimates,
    weights: Fixed | None,
    noise_variance: float | None,
) -> Layers:
    """Return the layers, from the spectra and estimates of the antennas."""
    assert plan.front_end is not None
    spectra, held, measured = front.spectra, estimates[0], front.measured
    known = q.cast("known", front.known[0]) if plan.look_ahead else front.known[0]
    if plan.front_end.isolates and not plan.takes_equalised:
        ours = front.used if plan.combines else held[0].raw.any(axis=0)
        spectra = [x.with_raw(x.raw * ours) for x in spectra]
    if plan.levels_late:
        spectra = [q.cast("spectrum", amplified(x, front.shifts)) for x in spectra]
    if weights is not None:
        pairs = zip(spectra, split(weights, 2), strict=True)
        spectra, held = map(list, zip(*(from_equaliser(q, *pair) for pair in pairs), strict=True))
    elif plan.combines:
        noise = Fixed.table(noise_variance or planned.usual_noise(plan.link.qam), q.format("gain"))
        if measured:
            estimates = [[training.sloped(q, x, measured.slope) for x in layers] for layers in estimates]
            noise = tables.noises(q.format("gain"))[estimator_tables.snr_steps(measured.snr.raw)]
        spectra, held = map(list, zip(*combined(q, spectra, estimates, noise), strict=True))
    held = [as_held(q, each, plan.turns_held) for each in held] if plan.makes_layers else held
    samples = (
        [_in_time(q, each) for each in spectra]
        if plan.front_end.isolates and plan.uses_samples
        else front.samples
    )
    return replace(
        front, samples=samples, spectra=spectra, held=held, known=_by_layer(plan, q, layout, known)
    )


def _in_time(q: Quantiser, spectrum: Fixed) -> Fixed:
    """Return the samples of our own subcarriers. Where log2 N is odd, each transform has a gain of √2."""
    halved = spectrum.scaled(-(bits_to_count(spectrum.shape[1]) % 2))
    return ifft(q.standing_in({"ifft_twiddle": "twiddle"}), halved, "levelled")


def _by_layer(plan: Chain, q: Quantiser, layout: Layout, known: Fixed) -> list[Fixed]:
    """A second layer has the first one's training under its own signs, and is silent on the pilots."""
    if plan.link.layers == 1:
        return [known]
    signs = np.fft.ifftshift(layer_signs(plan.link)[1])[:, None] * (layout.roles.T == Role.TRAINING)
    return [known, q.cast("known", known.with_raw(known.raw * signs, growth=1))]
