"""What a stream core is put through: stimulus, stalls, and the beats that the bit-true model expects."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from derotate.cocotb_tests.benches.scenario import Beats, Scenario
from derotate.cocotb_tests.stimulus.thresholds import at_weight_thresholds
from derotate.cocotb_tests.stimulus.vectors import input_beats, output_beats
from derotate.common.arrays import BoolArray, IntArray
from derotate.fixedpoint.interface import Inputs
from derotate.fixedpoint.numbers.formats import Format
from derotate.fixedpoint.receiver import FixedReceiver
from derotate.rtl.core.ports import core_ports
from derotate.rtl.tools.export import ExportedCore

CORNER_SYMBOLS = 14
STANDARD_NAMES = ("streaming", "stalls", "reset", "full_scale", "framing", "fading")


def streaming(model: FixedReceiver, inputs: Inputs, name: str = "streaming") -> Scenario:
    """Return a scenario with no stalls."""
    ports = core_ports(model.design)
    return scenario_of(name, inputs, input_beats(ports, inputs), output_beats(ports, model.run(inputs)))


def scenario_of(name: str, inputs: Inputs, sent: Mapping[str, IntArray], expected: IntArray) -> Scenario:
    return Scenario(
        name, {x: Beats.of(rows) for x, rows in sent.items()}, {"symbols": expected}, source=inputs
    )


def framed(model: FixedReceiver, inputs: Inputs, lasts: Mapping[str, IntArray], name: str) -> Scenario:
    """Return a scenario with any `tlast` on each input: the symbols stay whole, and are marked."""
    ports = core_ports(model.design)
    sent = input_beats(ports, inputs)
    wrong = np.array([rows[:, -1] != lasts[port] for port, rows in sent.items()])
    for port, rows in sent.items():
        rows[:, -1] = lasts[port]
    expected = output_beats(
        ports, model.run(inputs), np.asarray(wrong.reshape(len(sent), len(inputs), -1).any(axis=(0, 2)))
    )
    return scenario_of(name, inputs, sent, expected)


def standard_scenarios(
    model: FixedReceiver, core: ExportedCore, inputs: Inputs, rng: np.random.Generator
) -> list[Scenario]:
    """Return `inputs` unstalled, and then the trials that every core must pass."""
    size = model.design.symbol_beats
    # The first reset comes in mid-symbol with the pipeline full, and the second with results waiting.
    resets = (core.latency - size - size // 3, core.latency + size + size // 3)
    return [
        streaming(model, inputs),
        replace(
            streaming(model, cycled(inputs, core.capacity + 8), "stalls"), willing=stalls(core, size, rng)
        ),
        replace(streaming(model, cycled(inputs, core.capacity), "reset"), resets=resets),
        streaming(model, extreme_inputs(model, inputs, rng), "full_scale"),
        _misframed(model, inputs),
        streaming(model, faded_inputs(model, inputs, rng), "fading"),
    ]


def stalls(core: ExportedCore, size: int, rng: np.random.Generator) -> BoolArray:
    """Block the output until the core is full, stall every port at random, and starve each input in turn."""

    def stretch(clocks: int, *chances: float) -> BoolArray:
        return rng.random((clocks, 3)) < chances

    starved = 2 * size + size // 3
    return np.concatenate(
        [
            stretch(size // 2, 1, 1, 1),
            stretch(starved, 0, 1, 1),
            stretch(starved + size, 1, 0, 1),
            stretch(6 * size, 0.5, 0.5, 0.5),
            stretch((core.capacity + 2) * core.period + core.latency, 0.95, 0.95, 0),
            stretch(4 * size, 0.8, 0.8, 0.2),
            stretch(8 * core.period, 0.9, 0.6, 0.9),
            stretch(core.capacity * core.period, 0.7, 0.9, 0.7),
        ]
    )


def cycled(inputs: Inputs, symbols: int) -> Inputs:
    """Return `symbols` symbols, going round `inputs` as often as it takes."""

    def take(array: np.ndarray) -> np.ndarray:
        return array.take(np.arange(symbols) % array.shape[-1], axis=-1)

    samples, channel, known = (
        v.with_raw(take(v.raw)) for v in (inputs.samples, inputs.channel, inputs.known)
    )
    return Inputs(
        samples, channel, known, take(inputs.known_mask), take(inputs.constellation), inputs.noise_variance
    )


def extreme_inputs(model: FixedReceiver, ordinary: Inputs, rng: np.random.Generator) -> Inputs:
    """Return silence, corners, full-scale tones, dead and faded channels, and random bits on every input."""
    size, count = model.design.link.fft_size, CORNER_SYMBOLS
    inputs = cycled(ordinary, count)
    samples, channel, known = inputs.samples.raw, inputs.channel.raw, inputs.known.raw
    for name, raw in (("sample", samples), ("channel", channel), ("known", known)):
        fmt = model.nodes[name].format
        raw[..., 0], raw[..., 1], raw[..., 2] = 0, fmt.lowest, fmt.highest
        raw[..., 3] = rng.choice([fmt.lowest, fmt.highest], (2, size))
        raw[..., 4] = _random(fmt, (2, size), rng)
        raw[..., 5] = _random(fmt, (2, size), rng) >> rng.integers(0, fmt.width, size)
    turns = 2 * np.pi * 3 * np.arange(size) / size
    samples[..., 6] = model.nodes["sample"].format.highest * np.stack([np.cos(turns), np.sin(turns)])
    samples[..., 7] = 0
    channel[:, ::3, 8] = 0
    # The last ones stay decodable: turned into other quadrants, faded, and louder.
    samples[..., 9] = ~samples[..., 9]
    samples[..., 10] = np.stack([~samples[1, :, 10], samples[0, :, 10]])
    for symbol, gain in ((11, 0.3), (12, 0.6), (13, 1.7)):
        for name, raw in (("sample", samples), ("channel", channel)):
            fmt = model.nodes[name].format
            raw[..., symbol] = np.clip(raw[..., symbol] * gain, fmt.lowest, fmt.highest)
    inputs.known_mask[:, 3:6] = rng.random((size, 3)) < 0.5
    inputs.constellation[:8] = rng.permutation(8)
    return inputs


def faded_inputs(model: FixedReceiver, ordinary: Inputs, rng: np.random.Generator) -> Inputs:
    """Return `ordinary` with a new gain and phase on each subcarrier of each symbol, and with more noise.

    A link's own symbols read few entries of the equaliser's and the decisions' tables, and rarely overflow.
    These read most, and some are loud enough to overflow at one node alone. Every sixth has its
    channel on the thresholds of |H|².
    """
    inputs = cycled(ordinary, len(ordinary))
    size, count = inputs.known_mask.shape
    level_db = rng.uniform(-12, 6, (size, count)) + rng.uniform(-3, 9, count)
    # Loud pilots among quiet data overflow the search, and nothing else that would hide its flag.
    loud = np.where(inputs.known_mask, rng.uniform(3, 12, count), rng.uniform(-12, 0, (size, count)))
    level_db[:, 1::3] = loud[:, 1::3]
    gains = 10 ** (level_db / 20) * np.exp(2j * np.pi * rng.random((size, count)))
    noise = rng.uniform(0, 0.4, count) * (rng.standard_normal((size, count, 2)) @ [1, 1j])
    samples, channel = (v.raw[0] + 1j * v.raw[1] for v in (inputs.samples, inputs.channel))
    edges = at_weight_thresholds(*(model.nodes[name].format for name in ("channel", "weight")))
    gains[:, ::6] = rng.choice(edges, gains[:, ::6].shape) / np.where(channel == 0, np.inf, channel)[:, ::6]
    spectrum = np.fft.fft(samples, axis=0, norm="ortho") + noise * 2**inputs.samples.fraction
    faded = {"sample": np.fft.ifft(spectrum * gains, axis=0, norm="ortho"), "channel": channel * gains}
    for (name, value), target in zip(faded.items(), (inputs.samples, inputs.channel), strict=True):
        fmt = model.nodes[name].format
        target.raw[:] = np.clip(np.rint([value.real, value.imag]), fmt.lowest, fmt.highest)
    return inputs


def ordinary_then_extreme(model: FixedReceiver, ordinary: Inputs, rng: np.random.Generator) -> Inputs:
    """Return `ordinary`, followed by its `extreme_inputs`."""
    count = len(ordinary)
    inputs, extreme = cycled(ordinary, count + CORNER_SYMBOLS), extreme_inputs(model, ordinary, rng)
    for name in ("samples", "channel", "known"):
        getattr(inputs, name).raw[..., count:] = getattr(extreme, name).raw
    inputs.known_mask[:, count:], inputs.constellation[count:] = extreme.known_mask, extreme.constellation
    return inputs


def _random(fmt: Format, shape: tuple[int, ...], rng: np.random.Generator) -> IntArray:
    return rng.integers(fmt.lowest, fmt.highest + 1, shape)


def _misframed(model: FixedReceiver, inputs: Inputs) -> Scenario:
    """Send `tlast` early on one input and late on the other."""
    inputs = cycled(inputs, 5)
    samples, channel = (rows[:, -1] for rows in input_beats(core_ports(model.design), inputs).values())
    beats = len(samples) // len(inputs)
    samples[beats // 2] ^= 1
    channel[[3 * beats - 1, 3 * beats + 1]] ^= 1
    return framed(model, inputs, {"samples": samples, "channel": channel}, "framing")
