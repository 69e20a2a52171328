"""Symbols that reach what a link's own rarely do: every table entry, and both sides of every limit."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from derotate.cocotb_tests.stimulus.thresholds import at_octaves, at_weight_thresholds
from derotate.common.arrays import ComplexArray, FloatArray
from derotate.fixedpoint.interface import Inputs, Outputs
from derotate.fixedpoint.numbers.values import Fixed
from derotate.fixedpoint.receiver import FixedReceiver
from derotate.link.transmission import transmit

_QUIET_EBN0_DB = 60
_PORT_NODES = {"samples": "sample", "channel": "channel", "known": "known"}
# The longest stretch of symbols of one kind. An adaptive core needs several alike to reach its tables' ends.
_STRETCH = 8
_HALVINGS = 14


class _Draw:
    """Random values for (subcarriers, symbols), or one for each stretch of symbols."""

    def __init__(self, size: int, count: int, rng: np.random.Generator) -> None:
        self.shape, self.rng = (size, count), rng
        self._stretch = np.repeat(np.arange(count), rng.integers(1, _STRETCH + 1, count))[:count]

    def level(self, low_db: float, high_db: float) -> FloatArray:
        return 10 ** (self.rng.uniform(low_db, high_db, self.shape[1])[self._stretch] / 20)

    def fades(self, low_db: float, high_db: float) -> ComplexArray:
        turns = self.rng.random(self.shape)
        return 10 ** (self.rng.uniform(low_db, high_db, self.shape) / 20) * np.exp(2j * np.pi * turns)

    def square(self) -> ComplexArray:
        return self.rng.uniform(-1, 1, (*self.shape, 2)) @ np.array([1, 1j])

    def among(self, points: ComplexArray) -> ComplexArray:
        return self.rng.choice(points, self.shape) * self.rng.choice([1, 1j, -1, -1j], self.shape)

    def one_of(self, *choices: tuple[float, np.ndarray | complex]) -> np.ndarray:
        """Return one choice for each stretch, by their odds."""
        odds = np.array([odd for odd, _ in choices])
        chosen = self.rng.choice(len(odds), self.shape[1], p=odds / odds.sum())[self._stretch]
        return np.choose(chosen, [values for _, values in choices])


def varied_inputs(model: FixedReceiver, count: int, rng: np.random.Generator) -> Inputs:
    """Return fresh symbols of the design's link, in stretches with their own channel, data and level."""
    design, size = model.design, model.design.link.fft_size
    own = model.quantise(transmit(design, count, rng).batch(_QUIET_EBN0_DB)[:count])[np.arange(count)]
    draw, formats = _Draw(size, count, rng), [model.nodes[name].format for name in ("channel", "weight")]
    step, loudest_db = 2.0 ** -formats[0].fraction, 6.02 * (formats[0].width - formats[0].fraction)
    link_channel = _values(own.channel)
    spectrum = np.fft.fft(_values(own.samples), axis=0, norm="ortho")
    sent = spectrum / np.where(link_channel == 0, np.inf, link_channel)

    channel = draw.one_of(
        (2, link_channel * draw.level(-12, 6)),
        (3, draw.fades(-18, 3)),
        (1, draw.fades(0, 0) * draw.level(-30, loudest_db)),
        (1, draw.fades(20 * np.log10(step), loudest_db)),
        (1, draw.level(-6, loudest_db) * np.exp(2j * np.pi * rng.random(count))),
        (1.5, draw.among(at_weight_thresholds(*formats)) * step),
        (0.5, draw.among(at_octaves(*formats)) * step),
    )
    # A few subcarriers overflow the forward transforms, and a ramp of phase the inverse ones.
    tones = draw.fades(0, 0) * (rng.random(draw.shape) < 2 / size) * draw.level(0, 30)
    impulse = np.exp(
        2j * np.pi * (np.outer(np.arange(size), rng.integers(0, size, count)) / size + rng.random(count))
    )
    data = draw.one_of(
        (4, sent + draw.square() * draw.level(-50, 0)),
        (3, np.where(own.known_mask, sent, draw.square() * draw.level(0, 8))),
        (1, sent * np.where(own.known_mask, draw.level(-12, 24), draw.level(-24, 0))),
        (1, draw.square() * draw.level(-40, 20)),
        (0.5, tones),
        (0.5, impulse * draw.level(-20, 6)),
    )
    known = draw.one_of((7, _values(own.known)), (2, data), (1, draw.square() * draw.level(-12, 12)))
    known_mask = own.known_mask | (
        rng.random(draw.shape) < draw.one_of((8, 0), (1, rng.random(count)), (0.3, 1))
    )
    wander = np.cumsum(rng.standard_normal(draw.shape), axis=0) / np.sqrt(size) * draw.level(-30, 6)
    phase = wander + 2 * np.pi * rng.random(count)
    samples = np.fft.ifft(channel * data, axis=0, norm="ortho") * np.exp(1j * draw.one_of((1, 0), (3, phase)))
    samples *= draw.one_of((5, 1), (1, draw.level(-60, 24)))
    constellation = draw.one_of((1, own.constellation), (1, rng.integers(0, 8, count)))
    values = {"samples": samples, "channel": channel, "known": known}
    return _with_values(model, replace(own, known_mask=known_mask, constellation=constellation), values)


def either_side(
    model: FixedReceiver, pairs: int, feature: Callable[[Outputs], np.ndarray], rng: np.random.Generator
) -> Inputs:
    """Return up to `pairs` pairs of symbols that hardly differ, and between which `feature` changes.

    They are found by halving the line from one symbol to another. For the overflow flag that gives a symbol
    in which a single value is just out of range, so that no other flag hides it, and one where it fits.
    """
    pool = varied_inputs(model, 4 * pairs, rng)
    found, order = feature(model.run(pool)), rng.permutation(len(pool))
    differ = np.flatnonzero(found != found[order])[:pairs]
    if not len(differ):
        return pool[np.arange(2)]
    # An adaptive core's flags depend a little on the symbols before, so for it the pairs are only near.
    lower = found[differ] < found[order[differ]]
    start, end = pool[np.where(lower, differ, order[differ])], pool[np.where(lower, order[differ], differ)]
    start = replace(start, known_mask=end.known_mask, constellation=end.constellation)
    ends = {name: [_values(getattr(side, name)) for side in (start, end)] for name in _PORT_NODES}

    def between(share: FloatArray) -> Inputs:
        columns = np.arange(len(share)) % len(differ)
        mixed = {name: a[:, columns] + (b - a)[:, columns] * share for name, (a, b) in ends.items()}
        return _with_values(model, start[columns], mixed)

    share, first = np.zeros(len(differ)), feature(model.run(start))
    for step in 0.5 ** np.arange(1, _HALVINGS + 1):
        share += step * (feature(model.run(between(share + step))) == first)
    return between(np.concatenate([share, share + 0.5**_HALVINGS]))


def _values(fixed: Fixed) -> ComplexArray:
    return (fixed.raw[0] + 1j * fixed.raw[1]) / 2**fixed.fraction


def _with_values(model: FixedReceiver, inputs: Inputs, values: Mapping[str, ComplexArray]) -> Inputs:
    def rounded(name: str) -> Fixed:
        fmt, old = model.nodes[_PORT_NODES[name]].format, getattr(inputs, name)
        raw = np.rint(np.stack([values[name].real, values[name].imag]) * 2**fmt.fraction)
        return old.with_raw(np.ascontiguousarray(raw.clip(fmt.lowest, fmt.highest), dtype=old.raw.dtype))

    return replace(inputs, samples=rounded("samples"), channel=rounded("channel"), known=rounded("known"))
