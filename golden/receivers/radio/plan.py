"""What the whole receiver assumes of channel and clock, and the filters and gains that follow from it."""

from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product
from typing import Self

import numpy as np

from derotate.common.arrays import BoolArray, ComplexArray, FloatArray
from derotate.common.errors import InputError
from derotate.design.schema import Design
from derotate.golden.blocks.smoothing import diffuse
from derotate.golden.receivers.refine.plan import Refinement
from derotate.link.batch import Batch
from derotate.link.channels import delay_profile, delay_response
from derotate.link.grid import Role
from derotate.link.keys import Channel, Link
from derotate.link.layout import Layout
from derotate.link.qam import spacing
from derotate.link.transmission import noise_variance

MOST_SHIFT = 3
"""The gain control moves the level by at most this many octaves of amplitude, either way."""
CLOCK_LAG = 2
"""The clock loop acts on a symbol's error this many symbols later, which leaves a pipeline the time."""
GEARS = 64
"""The clock loop's gains change for this many symbols after training, and then stay."""
TRAINING_WORTH = 0.3
"""What the tracker takes the estimate from training to be worth, in wholly known symbols."""

# Where a code works, the noise on an axis is about this part of the levels' spacing.
_USUAL_NOISE = 0.3
_MOST_ROUNDS = 3
_LONGEST_MEMORY = 5
_LEAST_TEACHING = 0.1
_FASTEST_GEAR = 0.3
# Synchronisation leaves frames early or late by about this part of a symbol.
_TIMING_DOUBT = 1 / 256
_SHORT_SYMBOL = 128


@dataclass(frozen=True)
class Whole:
    """All that decides the whole receiver."""

    link: Link
    channel: Channel
    """The one that it is designed for."""
    refinement: Refinement
    """With no passes, unless they are adaptive and so run inside this receiver."""

    @classmethod
    def of(cls, design: Design) -> Self:
        assumed, refinement = design.assumed, Refinement.of(design)
        wanted = {"doppler": assumed.doppler, "clock_offset_ppm": assumed.clock_offset_ppm}
        channel = design.channel.model_copy(update={key: x for key, x in wanted.items() if x is not None})
        if not design.adapts:
            refinement = replace(refinement, settings=design.refine.model_copy(update={"passes": 0}))
        return cls(design.link, channel, refinement)

    @property
    def estimates(self) -> bool:
        return not self.channel.known

    @property
    def passes(self) -> int:
        return self.refinement.settings.passes

    @property
    def waits(self) -> bool:
        """Whether training lies among the data, which then waits for the estimate and leaves no gap."""
        return not self.link.grid.preamble_symbols

    @property
    def tracker_lag(self) -> int:
        """Symbols before one's decisions count. Short ones leave no time to wait for their own."""
        return 2 if self.link.fft_size <= _SHORT_SYMBOL else 0

    def layout(self, batch: Batch) -> Layout:
        """Return the layout of a batch's frames. Without grids of its own, they are the link's, unturned."""
        frames, spare = divmod(len(batch), self.link.frame_length)
        if batch.grids is None and spare:
            raise InputError(
                f"the whole receiver works on whole frames of {self.link.frame_length} symbols, and {spare} "
                "are left over. Pass whole frames."
            )
        layout = Layout.of(batch.grids or [self.link.grid] * frames, self.passes, self.channel.doppler > 0)
        return layout if batch.grids else replace(layout, turns=0 * layout.turns)


def start_of(design: Design) -> str | None:
    """Return the receiver that is handed the estimated channel, or None for the built-in common phase."""
    refines = design.adapts or (design.receiver == "refined" and not design.refine.passes)
    name = design.refine.start if refines else design.receiver
    return None if name == "cpe" else name


def usual_noise(order: int) -> float:
    """Return the noise that scales the soft bits of a symbol for which no pass has measured it."""
    return float(2 * (_USUAL_NOISE * spacing(order)) ** 2)


def usual_level(link: Link) -> float:
    """Return the mean of |re| + |im| that the gain control aims at: that of a channel of unit power."""
    return float(2 * np.sqrt(link.active_mask.mean() / np.pi))


@lru_cache(maxsize=16)
def centre_slope(plan: Whole) -> float:
    """Return the turns from one subcarrier to the next by which the channel's middle delay is undone."""
    profile = delay_profile(_without_offsets(plan.channel), plan.link)
    # A smoother's error grows with a high power of the distance, so weak late taps count for much.
    weights = np.sqrt(profile.powers)
    return float(profile.delays @ weights / weights.sum()) / plan.link.fft_size


@dataclass(frozen=True)
class Smoother:
    """Across subcarriers: `rounds` times, what is left of the input is diffused by `rates` and added."""

    rates: tuple[float, ...]
    rounds: int

    def __call__(self, values: ComplexArray, used: BoolArray) -> ComplexArray:
        """Smooth (M, N), lowest frequency first. Subcarriers that are not `used` take no part."""
        result = np.zeros_like(values)
        for _ in range(self.rounds):
            result += diffuse(values - result, np.array([self.rates]), used)
        return result


def between_training(values: ComplexArray, training: BoolArray) -> tuple[ComplexArray, BoolArray]:
    """Give each subcarrier beside training the mean of such neighbours. Also return which now have a value.

    Both arrays are (M, N), lowest frequency first.
    """
    sums, counts = (np.pad(x, ((0, 0), (1, 1))) for x in (values * training, training.astype(np.float32)))
    sums, counts = sums[:, :-2] + sums[:, 2:], counts[:, :-2] + counts[:, 2:]
    return np.where(training, values, sums / np.maximum(counts, 1)), training | (counts > 0)


@lru_cache(maxsize=16)
def smoother(plan: Whole) -> Smoother:
    """Return the smoother that leaves the least error in the estimate from the link's first training."""
    link, size = plan.link, plan.link.fft_size
    roles = np.fft.fftshift(link.grid.roles[np.argmax(link.grid.trains)])[None]
    profile = delay_profile(_without_offsets(plan.channel), link)
    doubt = max(size * _TIMING_DOUBT, abs(plan.channel.timing_offset))
    delays = (profile.delays - centre_slope(plan) * size + np.array([[-doubt], [doubt]])).ravel()
    taps = (
        np.fft.fftshift(delay_response(delays, size), axes=1)
        * np.sqrt(np.tile(profile.powers, 2) / 2)[:, None]
    )
    noise = np.exp(2j * np.pi * np.random.default_rng(0).random((8, size)))
    noise *= np.sqrt(_training_noise(plan) / len(noise))
    observed, covered = between_training(np.vstack([taps, noise]).astype(np.complex64), roles >= Role.PILOT)
    wanted = np.vstack([taps, 0 * noise])
    options = [
        Smoother((0.25,) * steps + last, rounds)
        for rounds, steps, last in product(
            range(1, _MOST_ROUNDS + 1), range(size.bit_length() - 4), ((), (0.125,))
        )
    ]
    errors = [np.linalg.norm((each(observed, covered) - wanted)[:, roles[0] > 0]) for each in options]
    # A further round is hardware, so it must earn its place.
    return next(each for each, error in zip(options, errors, strict=True) if error < 1.02 * min(errors))


def tracker_smoother(plan: Whole) -> Smoother:
    return replace(smoother(plan), rounds=min(smoother(plan).rounds, 2))


def tracker_memory(plan: Whole) -> int:
    """Return the octaves of symbols after which the tracker forgets, which Doppler shortens."""
    return int(np.clip(-np.log2(max(8 * plan.channel.doppler, 1e-9)), 1, _LONGEST_MEMORY))


def teaching(plan: Whole, slope: FloatArray) -> FloatArray:
    """Return the share of the channel's error that shows in a symbol whose decisions have this mean slope."""
    return np.maximum(1 - slope / plan.link.active_mask.mean(), _LEAST_TEACHING)


@lru_cache(maxsize=16)
def clock_gains(plan: Whole) -> FloatArray:
    """Return what a slope's error adds to the slope and to its drift, (2, GEARS), for symbols since training.

    They are Kalman's gains for a slope that starts at zero and drifts as the clock's offset allows.
    """
    link, grid = plan.link, plan.link.grid
    pilots = np.fft.fftfreq(link.fft_size, 1 / link.fft_size)[np.any(grid.roles == Role.PILOT, axis=0)]
    if len(pilots) < 2:
        return np.zeros((2, GEARS))
    drift = plan.channel.clock_offset_ppm * 1e-6 * grid.samples / len(grid) / link.fft_size
    scatter = _training_noise(plan) / (2 * (2 * np.pi) ** 2 * grid.pilot_count * pilots.var())
    symbols = np.arange(GEARS) + CLOCK_LAG
    rate_gains = drift**2 * symbols / (scatter + drift**2 * np.cumsum(symbols**2))
    return np.stack([symbols * rate_gains, rate_gains]) / max((symbols * rate_gains).max() / _FASTEST_GEAR, 1)


def _training_noise(plan: Whole) -> float:
    """Return the ICI, and the noise at which the link's code works: about 3 dB short of capacity."""
    bits = 1 / noise_variance(plan.link, 0.0)
    return float(2 ** (-1 - bits) + plan.refinement.oscillator.ici_power(plan.link))


def _without_offsets(channel: Channel) -> Channel:
    return channel.model_copy(update={"timing_offset": 0.0, "clock_offset_ppm": 0.0})
