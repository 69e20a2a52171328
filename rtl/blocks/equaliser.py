"""The one-tap equaliser, and the chain that rotates, transforms and equalises."""

import operator
from collections.abc import Callable, Mapping

from amaranth import Shape, signed

from derotate.fixedpoint.blocks.equaliser import chain_gain, reciprocals
from derotate.fixedpoint.numbers.formats import Format
from derotate.fixedpoint.numbers.splits import Formats
from derotate.rtl.blocks.cordic import turned_back
from derotate.rtl.blocks.fft import Fft
from derotate.rtl.blocks.octaves import normalised, shifted_if
from derotate.rtl.folding.regions import reusable
from derotate.rtl.pipeline.arithmetic import add, cast, complex_product, multiply
from derotate.rtl.pipeline.block import Block
from derotate.rtl.pipeline.modules import own_module
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire


class ChannelInverse(Block):
    """Gives `inverse` = 1/(gain·H), which is zero where H is, and `weight` = |H|², for any `channel` H.

    Ports: `i` has the complex `channel`; `o` has the complex `inverse`, `weight` and `overflow`. It takes a
    value on every clock. The latency grows with the logarithm of the channel's width, and is 23 clocks with
    the default formats and no `clock_hz`.
    """

    @classmethod
    def of(
        cls, formats: Mapping[str, Format], gain: float, clock_hz: float | None = None
    ) -> "ChannelInverse":
        nodes = ("channel", "mantissa", "reciprocal", "inverse", "weight")
        return cls.shared(gain, clock_hz, **{name: formats[name] for name in nodes})

    def __init__(self, gain: float, clock_hz: float | None, **formats: Format) -> None:
        p = Pipeline(clock_hz=clock_hz)
        channel = p.step("channel", lambda h: h, p.input("channel", formats["channel"], is_complex=True))
        power_bits, mantissa_bits = 2 * channel.width, formats["mantissa"].width
        squares = multiply(p, channel, channel)
        power = add(p, squares.re, squares.im, Shape(power_bits))

        padded = power.aligned(power.fraction + max(mantissa_bits + 1 - power_bits, 0))
        normal, shifts = normalised(p, padded, power_bits)
        table = reciprocals(mantissa_bits, gain, formats["reciprocal"])
        reciprocal = p.look_up(
            table.raw[:, 0], normal.map(lambda x: x[-1 - mantissa_bits : -1]), table.fraction
        )

        ready = reciprocal.time or normal.start
        negated = p.step("negated", operator.neg, p.at(channel.im, max(ready - 1, channel.start)))
        conjugate = Wire.complex(*p.align(p.at(channel.re, ready), negated))
        inverse = multiply(p, conjugate, reciprocal)
        widest = power_bits + table.width
        for distance, empty in reversed(shifts):
            inverse = shifted_if(p, inverse, empty, distance, signed(min(inverse.width + distance, widest)))
        inverse = inverse.scaled(2 * channel.fraction + 1 - power_bits)
        super().__init__(
            p, {"inverse": cast(p, inverse, formats["inverse"]), "weight": cast(p, power, formats["weight"])}
        )


def invert_channel(p: Pipeline, formats: Formats, channel: Wire) -> tuple[Wire, Wire]:
    """Return the taps that undo the channel and the gain of `demodulate`, and the weights."""
    block = ChannelInverse.of(formats, chain_gain(formats, p.beats), p.clock_hz)
    result = block.within(p, "inverse", channel=channel)
    return result["inverse"], result["weight"]


@reusable
def rounded_product(p: Pipeline, a: Wire, b: Wire, fmt: Format, conjugate: bool = False) -> Wire:
    """Return a·b, or a·conj(b), in `fmt`."""
    return cast(p, complex_product(p, a, b, conjugate), fmt)


@own_module("equaliser", "Multiplies each subcarrier by its channel's inverse.", "symbol")
def equalise(p: Pipeline, formats: Formats, spectrum: Wire, inverse: Wire) -> Wire:
    return rounded_product(p, spectrum, inverse, formats["symbol"])


def transform(p: Pipeline, size: int, formats: Formats, samples: Wire, output: str = "spectrum") -> Wire:
    """Return the spectrum in bit-reversed order, at node `output`."""
    if p.period and p.widest:
        # A transform that can take either serves both.
        both = (samples.format, *p.widest["fft"])
        fraction = max(fmt.fraction for fmt in both)
        samples = cast(p, samples, Format(max(fmt.integer_bits for fmt in both) + fraction, fraction))
    nodes = (formats[name] for name in ("twiddle", "fft", output))
    block = Fft.shared(
        size, samples.format, *nodes, samples_per_clock=p.samples_per_clock, clock_hz=p.clock_hz
    )
    return block.within(p, "fft", value=samples)["value"]


def demodulate(p: Pipeline, size: int, formats: Formats, samples: Wire, phase: Wire, inverse: Wire) -> Wire:
    """Take `phase`, in turns, out of the samples; transform them; equalise."""
    return equalise(
        p, formats, transform(p, size, formats, turned_back(p, formats, samples, phase, "rotated")), inverse
    )


def inverse_fft(p: Pipeline, formats: Formats, make: Callable[..., Fft] = Fft.shared) -> Fft:
    """Its result only ever serves an estimate, so it has the same twiddle factors in every pass."""
    return make(
        p.beats,
        formats["rebuilt"],
        formats.inverse_twiddle,
        formats["ifft"],
        formats["ifft"],
        inverse=True,
        samples_per_clock=p.samples_per_clock,
        clock_hz=p.clock_hz,
    )
