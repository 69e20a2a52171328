"""The scenarios that every radio core must pass."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.fft import ifftshift

from derotate.cocotb_tests.benches.scenario import ACCESSES, STATUSES, Action, Beats, Run, Scenario, access
from derotate.cocotb_tests.radio.frames import Frame, as_received
from derotate.cocotb_tests.radio.injected_faults import INJECTED_FAULTS, short_frame, with_injected_faults
from derotate.cocotb_tests.radio.sending import streaming
from derotate.common.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from derotate.fixedpoint.receiver import FixedReceiver
from derotate.link.grid import Grid, Role
from derotate.link.keys import QAM_ORDERS
from derotate.link.layout import Layout, Use
from derotate.link.ofdm import complex_noise, phasor, power, to_samples, to_subcarriers
from derotate.link.qam import constellation
from derotate.rtl.core.radio.build import Build
from derotate.rtl.core.radio.registers import COUNTERS
from derotate.rtl.core.radio.sequence import gold_terms
from derotate.rtl.folding.timetable import Timetable
from derotate.rtl.receivers.chain.descriptor import sample_names, weight_names
from derotate.rtl.tools.export import ExportedCore

RADIO_NAMES = ("streaming", "stalls", "reset", "full_scale", "layouts", "gain", *INJECTED_FAULTS, "spacing")
_RANDOM_SYMBOLS = 9
_CLOCKS_IN_A_READ = 4


def radio_scenarios(
    model: FixedReceiver, core: ExportedCore, frames: Sequence[Frame], rng: np.random.Generator
) -> list[Scenario]:
    """Return `frames` unstalled, and then the others, in the order of `RADIO_NAMES`."""
    build = Build.of(model.design)
    short = short_frame(build, frames[0])
    full = [short] * (core.capacity // len(short) + 2)
    stalled, again = streaming(model, full, "stalls"), streaming(model, [short] * 2, "reset")
    by_hand = streaming(model, [short], "gain", int(rng.choice([-2, -1, 1])), int(rng.choice([-5, 3, 6])))
    loading = 8 * len(again.sent["accesses"])
    # The first reset comes in a write, the second in mid-symbol, and the third with results under way.
    resets = (11, loading + 2 * build.beats, loading + 3 * core.period + core.latency)
    return [
        streaming(model, frames),
        replace(stalled, willing=stalls(core, build.beats, loading, rng)),
        replace(again, resets=resets),
        streaming(model, extreme_frames(build, short, rng), "full_scale"),
        streaming(model, [random_frame(build, rng) for _ in range(4)], "layouts"),
        replace(by_hand, resets=(loading,)),
        *(with_injected_faults(model, frames, name) for name in INJECTED_FAULTS),
        _spacing(model, core, short),
    ]


def stalls(core: ExportedCore, size: int, loading: int, rng: np.random.Generator) -> BoolArray:
    """Stall every port at random, block each output until the core is full, and starve each input.

    The columns are those of the samples, descriptors, accesses, results and status.
    """

    def stretch(clocks: int, *chances: float) -> BoolArray:
        return rng.random((clocks, len(chances))) < chances

    filling = core.capacity * core.period + core.latency
    return np.concatenate(
        [
            stretch(2 * loading + 2 * size, 0.5, 0.5, 0.5, 0.5, 0.5),
            stretch(2 * size, 1, 0, 1, 1, 1),
            stretch(filling, 0.95, 0.5, 1, 0, 1),
            stretch(core.latency + 4 * core.period, 0.9, 0.5, 1, 0.9, 0),
            stretch(2 * size, 0, 1, 1, 0.2, 0.5),
            stretch(2 * filling, 0.7, 0.1, 0.5, 0.7, 0.1),
        ]
    )


def extreme_frames(build: Build, frame: Frame, rng: np.random.Generator) -> list[Frame]:
    """Return a frame as silence, louder and quieter, on DC, and with corners, a tone and random bits."""
    fmt, given = build.formats["sample"], frame.windows
    turns = 2 * np.pi * 3 * np.arange(build.size)[:, None] / build.size
    kinds = [
        rng.choice([fmt.lowest, fmt.highest], given.shape),
        rng.integers(fmt.lowest, fmt.highest + 1, given.shape),
        np.full(given.shape, fmt.lowest),
        np.broadcast_to(
            fmt.highest * np.cos(turns - np.arange(len(given))[:, None, None] * np.pi / 2), given.shape
        ),
        0 * given,
    ]
    trains = np.arange(len(frame)) == frame.layout.rows[0]
    mixed = np.stack([kinds[n][..., n] for n in range(len(frame))], axis=-1)
    variants = [mixed, np.roll(mixed, 2, axis=-1), kinds[-1], np.where(trains, given, np.roll(mixed, 1, -1))]
    variants += [given * 40, given / 12, np.where(trains, given / 3, given * 2), given + fmt.highest // 2]
    return [replace(frame, windows=as_received(build, x)) for x in variants]


def random_frame(build: Build, rng: np.random.Generator) -> Frame:
    """Return a frame with any layout, constellations, passes, prefixes and level, through some fading."""
    link, size, count = build.design.link, build.size, _RANDOM_SYMBOLS
    used = rng.random(size) < rng.uniform(0.5, 1)
    plain = np.where(rng.random((2, size)) < [[0.15], [rng.choice([0, 0.3])]], Role.PILOT, Role.DATA)
    comb = np.where(np.arange(size) % 2, Role.DATA if build.plan.mixes else Role.EMPTY, Role.TRAINING)
    kinds = np.vstack([plain, comb, np.full(size, Role.TRAINING), np.zeros(size)]).astype(np.uint8) * used
    chosen, held = rng.choice(5, count, p=[0.5, 0.2, 0.1, 0.1, 0.1]), rng.integers(build.most_held + 1)
    chosen[:held], chosen[held] = rng.choice([0, 1, 4], held), rng.integers(2, 4)
    roles, orders = kinds[chosen], rng.choice(link.orders, count)
    values = _known_values(build, kinds, chosen, rng) * (roles >= Role.PILOT)
    prefixes = rng.choice(
        [0, build.samples_per_clock, link.cyclic_prefix, size + 3 * build.samples_per_clock], count
    ) + link.advance * (np.arange(count) == 0)
    grid = Grid(ifftshift(roles, 1), prefixes, ifftshift(values, 1), rng.random(count))
    layout = Layout.of([grid], build.plan.passes, bool(rng.integers(2)), build.plan.estimator is not None)
    layout.passes[:] = rng.integers(0, build.plan.passes + 1, len(layout))

    assert grid.values is not None
    data = np.array([rng.choice(constellation(order), size) for order in orders.tolist()])
    sent = np.where(grid.data_mask, data, grid.values)
    if build.plan.look_ahead:
        # The training's power is not always what it is said to be, and something may leak on DC.
        sent = sent * np.where(grid.data_mask, rng.choice([1, 1, 0.5, 2**-0.5, 2**0.5]), 1)
        sent[:, 0] += rng.choice([0, 3])
    received = [_received(build, sent, rng) for _ in sample_names(build.plan)]
    planes = [build.formats["sample"].round(part.T) for x, _ in received for part in (x.real, x.imag)]
    planes += [build.formats["input_weight"].round(w.T) for _, w in received[: len(weight_names(build.plan))]]
    windows, known = np.array(planes), build.formats["known"].round([grid.values.T.real, grid.values.T.imag])
    # Some codes lie beyond the core's constellations, and are held to them.
    codes = np.where(rng.random(count) < 0.2, rng.integers(0, 8, count), np.searchsorted(QAM_ORDERS, orders))
    return Frame(layout, windows, known, codes, prefixes)


def _received(build: Build, sent: ComplexArray, rng: np.random.Generator) -> tuple[ComplexArray, FloatArray]:
    """Return symbols through a channel, as the core's input has them, and their weights."""
    count, size = sent.shape
    channel = np.fft.fft(complex_noise(rng, (3,)) * [0.8, 0.5, 0.3], size) * 2 ** rng.uniform(-4, 4)
    samples = to_samples(sent * channel)
    samples *= phasor(rng.normal(0, 0.2 / size**0.5, count * size).cumsum().reshape(count, size))
    samples += complex_noise(rng, samples.shape) * samples.std() * 10 ** rng.uniform(-2, -0.5, (count, 1))
    weights = np.broadcast_to(power(channel) / power(channel).mean(), sent.shape)
    if not build.carrier:
        return samples, weights
    return to_subcarriers(samples) / (channel if build.plan.takes_equalised else 1), weights


def _known_values(build: Build, kinds: IntArray, chosen: IntArray, rng: np.random.Generator) -> ComplexArray:
    """Return values that the core can make for each symbol, from the lowest frequency up."""
    boosts = np.where(kinds[chosen] == Role.TRAINING, rng.choice([1, 2**0.5]), build.design.link.layers**0.5)
    if build.sequence_origin is None:
        quarters = 1j ** (rng.integers(0, 4, (len(chosen), 1)) * (kinds[chosen] == Role.PILOT))
        return np.asarray(phasor(2 * np.pi * rng.random(kinds.shape))[chosen] * quarters * boosts)
    constants, masks = (x[: build.size + 1] for x in gold_terms(build.sequence_origin, build.size))
    signs = 1 - 2.0 * (np.bitwise_count(masks & rng.integers(1 << 31, size=(len(chosen), 1))) & 1 ^ constants)
    return np.asarray((signs[:, :-1] + 1j * signs[:, 1:]) * 0.5**0.5 * boosts)


def spacing_frames(build: Build, short: Frame) -> list[Frame]:
    """Training, a data symbol for each number of passes, and three more. None has a prefix.

    Where a symbol waits for its frame's end, each is a frame, and is its own training.
    """
    most = build.plan.passes
    passes = np.minimum(np.arange(most + 5) - 1, most).clip(0)
    if build.plan.look_ahead:
        frames = [short.picked([1], [0]) for _ in passes]
        trains = {"first": np.ones(1, dtype=bool), "uses": np.array([Use.REPLACE])}
        layouts = [replace(frames[0].layout, passes=np.array([n]), **trains) for n in passes]
    else:
        frames = [short.picked([0, *[1] * (most + 4)], range(most + 5))]
        layouts = [replace(frames[0].layout, passes=passes)]
    prefixes = build.design.link.advance * (np.arange(len(frames[0])) == 0)
    return [replace(frames[0], layout=layout, prefixes=prefixes) for layout in layouts]


def _spacing_ends(build: Build) -> IntArray:
    """Return how many beats have been sent when each window of `spacing` is complete."""
    tail = build.advance // build.samples_per_clock * bool(build.plan.look_ahead)
    return np.arange(1, build.plan.passes + 6) * (len(build.carrier or range(build.beats)) + tail) - tail


def _spacing(model: FixedReceiver, core: ExportedCore, short: Frame) -> Scenario:
    """Send symbols one by one into an empty core, and the last three as fast as it takes them."""
    build = Build.of(model.design)
    scenario = streaming(model, spacing_frames(build, short), "spacing")
    # After its status a symbol may still be in a folded core's blocks. Reading a register passes the time.
    reads = (core.latency + 2 * core.period) // _CLOCKS_IN_A_READ if Timetable.of(build.design) else 0
    closing = len(COUNTERS) + 1
    accesses = [scenario.sent["accesses"][:-closing]]
    for symbol in range(1, build.plan.passes + 3):
        read = access(Action.READ, 0)
        read.gates[0, STATUSES] = symbol
        accesses += [read] * reads
        scenario.sent["samples"].gates[_spacing_ends(build)[symbol - 1], [STATUSES, ACCESSES]] = (
            symbol,
            sum(map(len, accesses)),
        )
    joined = Beats.joined([*accesses, scenario.sent["accesses"][-closing:]])
    return replace(scenario, sent=scenario.sent | {"accesses": joined}, source=None)


def measured_timing(build: Build, run: Run) -> tuple[list[int], int]:
    """Return the latency with each number of passes, and the period, from a whole run of `spacing`."""
    symbols = 1 + np.arange(build.plan.passes + 1)
    latencies = run.clocks["status"][symbols] - run.clocks["samples"][_spacing_ends(build)[symbols] - 1]
    return latencies.tolist(), int(np.diff(run.clocks["status"][-3:]).max())
