"""From the input to each layer's spectrum and channel: AGC, FFT, estimator and equaliser."""

from dataclasses import dataclass, replace

import numpy as np

from derotate.fixedpoint.blocks import fft
from derotate.fixedpoint.numbers.splits import Formats
from derotate.fixedpoint.numbers.values import bits_to_count
from derotate.fixedpoint.receivers.chain import tables
from derotate.golden.receivers.chain.plan import Chain
from derotate.golden.receivers.estimator.plan import layer_signs
from derotate.link.grid import Role
from derotate.rtl.blocks.equaliser import transform
from derotate.rtl.blocks.fft import Fft
from derotate.rtl.pipeline.arithmetic import (
    cast,
    complex_product,
    constant,
    masked,
    multiply,
    read,
    select,
    subtract,
)
from derotate.rtl.pipeline.block import Block
from derotate.rtl.pipeline.holding import Holding
from derotate.rtl.pipeline.modules import own_module
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire
from derotate.rtl.receivers.chain import descriptor as names
from derotate.rtl.receivers.chain.descriptor import Descriptor
from derotate.rtl.receivers.chain.equaliser import as_held, combined, from_equaliser
from derotate.rtl.receivers.estimator import training
from derotate.rtl.receivers.estimator.interpolation import interpolated, is_nonzero
from derotate.rtl.receivers.estimator.measuring import Measured, amplified, snr_step
from derotate.rtl.receivers.estimator.smoothing import with_signs
from derotate.rtl.receivers.estimator.training import Estimates


@dataclass(frozen=True)
class Layers:
    """Lists are by layer, or by antenna before the equaliser. Subcarriers are in bit-reversed order."""

    samples: list[Wire]
    spectra: list[Wire]
    held: list[Wire]
    """The channel without its slope."""
    known: list[Wire]
    used: Wire
    """The subcarriers that are ours."""
    clipped: Wire
    """An overflow up to the first FFT, which counts for a symbol without data too."""
    seen: list[Wire] | None = None
    """Y·conj(S), if the estimator's will do."""
    measured: Measured | None = None
    cfo: Wire | None = None
    training_gap: int = 0
    """The clocks that data must leave after training."""


class FirstTransform(Block):
    """What comes before a frame buffer: each antenna's FFT, at the input's own level.

    Ports: `i` has each `sample`, a descriptor and `manual`. `o` has each `grid` in bit-reversed order, and
    the rest as it came. The latency is the FFT's, or a few clocks for a `grid`.
    """

    def __init__(self, plan: Chain, formats: Formats, samples_per_clock: int, clock_hz: float | None) -> None:
        p = Holding(plan.link.fft_size, samples_per_clock, clock_hz)
        given = _declare_samples(p, plan, formats)
        outputs = names.declare_raw(p, plan, formats) | {
            "manual": p.steady(p.input("manual", names.whole(1), once=True))
        }
        wide = Formats(formats | {"fft": formats["grid"]}, formats.cordic)
        grids = [_spectrum(p, plan, wide, p.later(x), "grid") for x in given]
        outputs |= dict(zip(names.per_antenna("grid", len(grids)), grids, strict=True))
        super().__init__(p, outputs | {"overflow": p.timed(p.overflow())})


@own_module("front_end", "Turns the input into each layer's spectrum and channel.")
def layers_of(p: Pipeline, plan: Chain, formats: Formats, symbol: Descriptor) -> Layers:
    """Declare the input, and return what the start is given."""
    if plan.takes_equalised:
        return _after_equaliser(p, plan, formats, symbol)
    front, estimates = (_from_frame_buffer if plan.look_ahead else _from_banks)(p, plan, formats, symbol)
    estimates = [[masked(p, x, front.used) for x in layers] for layers in estimates]
    assert plan.front_end is not None
    if not plan.front_end.isolates:
        return replace(front, held=estimates[0])
    ours = front.used if plan.combines else is_nonzero(p, estimates[0][0])
    spectra = [masked(p, x, ours) for x in front.spectra]
    if plan.look_ahead:
        spectra = [cast(p, amplified(p, x, symbol.shift), formats["spectrum"]) for x in spectra]
    if not plan.combines:
        return _isolated(p, plan, formats, symbol, front, spectra, estimates[0])
    assert front.measured is not None
    channels = [
        [training.sloped(p, formats, x, front.measured.slope) for x in layers] for layers in estimates
    ]
    noise = read(p, tables.noises(formats["gain"]), snr_step(p, front.measured.snr))
    spectra, roots = zip(*combined(p, formats, spectra, channels, noise), strict=True)  # type: ignore[assignment]
    held = [as_held(p, formats, x, plan.turns_held) for x in roots]
    return _isolated(p, plan, formats, symbol, front, list(spectra), held)


def _declare_samples(p: Pipeline, plan: Chain, formats: Formats) -> list[Wire]:
    return [p.input(name, formats["sample"], is_complex=True) for name in names.sample_names(plan)]


def _spectrum(p: Pipeline, plan: Chain, formats: Formats, given: Wire, node: str) -> Wire:
    if plan.front_end and plan.front_end.input == "samples":
        return transform(p, p.beats, formats, given, node)
    return cast(p, multiply(p, given, constant(tables.fft_gain(p.beats))), formats[node])


def _from_banks(p: Pipeline, plan: Chain, formats: Formats, symbol: Descriptor) -> tuple[Layers, Estimates]:
    """Return the antennas' spectra, with the estimates of the latest training."""
    given, estimator = _declare_samples(p, plan, formats), plan.estimator
    assert estimator is not None
    for index, name in enumerate(names.offset_names(plan)):
        given[index] = subtract(p, given[index], p.input(name, formats["sample"], is_complex=True, once=True))
    samples = [cast(p, amplified(p, x, symbol.shift), formats["levelled"]) for x in given]
    spectra = [_spectrum(p, plan, formats, x, "spectrum") for x in samples]
    clipped = p.held_overflow()
    seen = [complex_product(p, x, symbol.known, conjugate=True) for x in spectra]
    estimates, measured = training.from_training(p, estimator, formats, symbol, seen)
    newest = [[training.latest(p, estimator, symbol, x, seen[0].start) for x in each] for each in estimates]
    estimates, gap = [[x for x, _ in each] for each in newest], max(gap for each in newest for _, gap in each)
    measured = measured and training.as_data_finds(p, estimator, measured, estimates[0][0])
    # Where the spectrum waits anyway, multiplying again takes less than memory for the product would.
    reused = None if estimator.waits else seen
    return Layers(
        samples, spectra, [], [symbol.known], symbol.used, clipped, reused, measured, None, gap
    ), estimates


def _from_frame_buffer(
    p: Pipeline, plan: Chain, formats: Formats, symbol: Descriptor
) -> tuple[Layers, Estimates]:
    """Return the antennas' spectra, with the estimates between their training."""
    spectra = [
        p.input(x, formats["grid"], is_complex=True) for x in names.per_antenna("grid", plan.link.antennas)
    ]
    estimates, measured, cfo, gain, clipped = interpolated(p, plan, formats, symbol)
    is_dc = p.schedule(np.arange(p.beats) == 0, 2)
    used = p.step("ours", lambda ours, dc, leaks: ours & ~(dc & leaks), symbol.used, is_dc, measured.leaks)
    rescaled = select(p, _is_training(p, symbol), multiply(p, symbol.known, gain), symbol.known)
    known = cast(p, rescaled, formats["known"])
    return Layers([], spectra, [], [known], used, clipped, None, measured, cfo), estimates


def _after_equaliser(p: Pipeline, plan: Chain, formats: Formats, symbol: Descriptor) -> Layers:
    spectra, held = [], []
    for given, name in zip(_declare_samples(p, plan, formats), names.weight_names(plan), strict=True):
        weights = masked(p, p.input(name, formats["input_weight"]), symbol.used)
        spectrum, root = from_equaliser(p, formats, _spectrum(p, plan, formats, given, "matched"), weights)
        spectra.append(spectrum)
        held.append(as_held(p, formats, root, plan.turns_held))
    front = Layers([], [], [], [symbol.known], symbol.used, Wire.constant(0))
    return _isolated(p, plan, formats, symbol, front, spectra, held)


def _isolated(
    p: Pipeline,
    plan: Chain,
    formats: Formats,
    symbol: Descriptor,
    front: Layers,
    spectra: list[Wire],
    held: list[Wire],
) -> Layers:
    """Return layers whose samples are their own subcarriers, transformed back."""
    samples, known = [_in_time(p, formats, x) for x in spectra if plan.uses_samples], front.known
    if plan.link.layers > 1:
        # The second has the first one's training under its own signs, and is silent on the pilots.
        signs = np.fft.ifftshift(layer_signs(plan.link)[1])[fft.bit_reversed(p.beats)]
        second = with_signs(p, masked(p, known[0], _is_training(p, symbol)), signs)
        known = [known[0], cast(p, second, formats["known"])]
    return replace(front, samples=samples, spectra=spectra, held=held, known=known, seen=None)


def _in_time(p: Pipeline, formats: Formats, spectrum: Wire) -> Wire:
    """Where log2 N is odd, each transform has a gain of √2."""
    halved = spectrum.scaled(-(bits_to_count(p.beats) % 2))
    nodes = halved.format, formats["twiddle"], formats["levelled"], formats["levelled"]
    block = Fft.shared(
        p.beats, *nodes, inverse=True, samples_per_clock=p.samples_per_clock, clock_hz=p.clock_hz
    )
    return block.within(p, "isolating_ifft", value=halved)["value"]


def _is_training(p: Pipeline, symbol: Descriptor) -> Wire:
    return p.step("is_training", lambda x: x == Role.TRAINING, symbol.role)
