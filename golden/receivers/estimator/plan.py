"""What the channel estimator and the tracker assume, and the filters and gains that follow from it."""

from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product

import numpy as np

from derotate.common.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from derotate.golden.blocks.smoothing import diffuse
from derotate.link.channels import delay_profile, delay_response
from derotate.link.grid import Role, is_known
from derotate.link.keys import Channel, Link
from derotate.link.layout import Layout, Use

SFO_LAG = 2
"""The SFO loop acts on a symbol's error this many symbols later, which leaves a pipeline the time."""
SFO_SCHEDULE = 64
"""The SFO loop's gains change for this many symbols after training, and then stay."""
MOST_TRAINING = 4
"""The training symbols of a frame between which the estimate is interpolated. NR has no more."""
COMB = 2
"""The subcarriers after which the second layer's training changes its sign."""
LOOSE, TIGHT = 3, 5 / 4
"""By these factors, fourth differences exceed the noise's where a smoother begins to lose the channel."""
NOISE_GAIN = 70**0.5
"""What a fourth difference does to the amplitude of noise."""
LOWEST_SNR, SNR_STEPS = -4, 16
"""The training's SNR is measured as log2 of |H| over the fourth difference, and tabled in half octaves."""
MISFIT_SNR, TRUSTED_SNR = -2.625, -1.0
"""On that scale: below about -1 dB the training looks like noise, and from 12 dB its power is trusted."""
DC_LEAK, DC_SNR = -0.5, 3.0
"""Likewise, log2 of a leak on DC that is four times what noise leaves there, at an SNR of at most 36 dB."""
FEWEST_FOR_POWER = 48
"""The elements of data, and of training, that it takes to compare their powers."""
BOOSTED, WEAKENED = 13 / 16, 18 / 16
"""The data's mean amplitude over the training's, beyond which the training is 3 dB up or down."""
UNIT_LEVEL = 1.2
"""The mean of |re| + |im| over a channel of unit power, between that of fading and that of none."""

_MOST_ROUNDS = 3
_LONGEST_LOOK_AHEAD = 16
_WIDEST_STEP = 32
_FASTEST_SFO_GAIN = 0.3
_LEAST_TRACKER_WEIGHT = 0.1
# Synchronisation leaves frames early or late by about this part of a symbol.
_TIMING_UNCERTAINTY = 1 / 256
# Echoes trail the mean delay, so a smoother does best centred this part of a short prefix later.
_TRAILING = 1 / 12


@dataclass(frozen=True)
class Smoother:
    """Across subcarriers: `rounds` times, what is left of the input is diffused and added."""

    rates: tuple[tuple[float, ...], ...]
    """For each width that may be chosen, the rates of `diffuse`."""
    rounds: int

    def __call__(self, values: ComplexArray, used: BoolArray, widths: IntArray | int = 0) -> ComplexArray:
        """Smooth (M, N), lowest frequency first. Subcarriers that are not `used` take no part."""
        result = np.zeros_like(values)
        for _ in range(self.rounds):
            result += self.once(values - result, used, widths)
        return result

    def once(self, values: ComplexArray, used: BoolArray, widths: IntArray | int) -> ComplexArray:
        return diffuse(values, np.atleast_2d(np.array(self.rates)[widths]), used)


@dataclass(frozen=True)
class Estimator:
    link: Link
    channel: Channel
    """The one that it is designed for."""
    noise: float
    """On the training, where the link's code works."""
    adaptive: bool
    """Whether it measures each frame's delay and chooses its smoother, or takes both from `channel`."""

    @property
    def waits(self) -> bool:
        """Whether training lies among the data, so that a symbol waits for its own estimate."""
        return not self.link.grid.preamble_symbols

    @property
    def look_ahead(self) -> int:
        """The symbols that it may need to see before it can give the first one's channel."""
        length = self.link.frame_length
        return length if self.adaptive and self.waits and length <= _LONGEST_LOOK_AHEAD else 0

    @property
    def retrains(self) -> bool:
        """Whether a frame's later training among the data counts."""
        return bool(self.look_ahead) or self.channel.doppler > 0

    @property
    def spacing(self) -> int:
        """The subcarriers after which the training's pattern repeats."""
        grid = self.link.grid
        places = np.flatnonzero(np.fft.fftshift(grid.known_mask[np.argmax(grid.trains)]))
        return int(np.diff(places).min(initial=2)) * self.link.layers

    @property
    def delay_lag(self) -> int:
        """The subcarriers over which the mean delay is measured: the most that cover twice the prefix."""
        room = self.link.fft_size // max(2 * self.link.cyclic_prefix, 1)
        return max(min(1 << max(room, 1).bit_length() - 1, 4), self.spacing)

    @property
    def middle_turns(self) -> float:
        """The turns over `delay_lag` of a path in the middle of the prefix."""
        return min(self.link.cyclic_prefix * self.delay_lag / (2 * self.link.fft_size), 0.25)

    @property
    def trailing_slope(self) -> float:
        share = self.link.cyclic_prefix / self.link.fft_size
        return share * _TRAILING * (share <= 1 / 8)

    @property
    def probes(self) -> list[int]:
        """The distances of the fourth differences that are set against those at `spacing`."""
        widest = min(max(self.link.fft_size // 16, 2 * self.spacing), _WIDEST_STEP)
        return [self.spacing << n for n in range(1, (widest // self.spacing).bit_length())]

    def training_rows(self, layout: Layout) -> BoolArray:
        """Return the symbols that it takes its estimates from."""
        if not self.look_ahead:
            return np.asarray(layout.uses != Use.KEEP)
        trains = layout.first | (layout.uses != Use.KEEP) | np.any(layout.roles == Role.TRAINING, axis=1)
        count = np.cumsum(trains)
        return np.asarray(trains & (count - np.maximum.accumulate(count * layout.first) < MOST_TRAINING))


@dataclass(frozen=True)
class Tracker:
    """Improves the channel estimate from one pass's decisions, for the passes after it."""

    follows: int
    """That pass, from 0."""
    lag: int
    """Symbols before one's decisions count. Short ones leave no time to wait for their own."""
    memory: int
    """The octaves of symbols after which it forgets."""
    prior: float
    """What the estimate from training is worth, in wholly known symbols."""
    smoother: Smoother
    smooths_estimate: bool
    """Whether it smooths the corrected estimate, and so its noise too, in place of the corrections."""


def tracker_weight(slope: FloatArray, occupancy: float) -> FloatArray:
    """Return the share of the channel's error that shows in a symbol whose decisions have this mean slope."""
    return np.maximum(1 - slope / occupancy, _LEAST_TRACKER_WEIGHT)


def width_of(distance: int) -> int:
    """Return the adaptive smoother's width whose steps stop short of `distance`. The next has half of it."""
    return 2 * (distance.bit_length() - 1)


def beside(values: ComplexArray, training: BoolArray, step: int) -> tuple[ComplexArray, BoolArray]:
    """Return the mean of the training that lies `step` away, and where there is any.

    The last axis runs from the lowest frequency up.
    """

    def around(x: np.ndarray) -> np.ndarray:
        padded = np.pad(x, [(0, 0)] * (x.ndim - 1) + [(step, step)])
        return padded[..., : -2 * step] + padded[..., 2 * step :]

    sums, counts = around(values * training), around(training.astype(np.float32))
    return sums / np.maximum(counts, 1), counts > 0


def between_training(
    values: ComplexArray, training: BoolArray, step: int = 1
) -> tuple[ComplexArray, BoolArray]:
    """Give each other subcarrier the mean of the training `beside` it. Also return which now have a value."""
    means, covered = beside(values, training, step)
    return np.where(training, values, means), training | covered


def neighbours(layout: Layout, trains: BoolArray) -> tuple[IntArray, IntArray, IntArray, IntArray]:
    """Return the two training symbols of each symbol's line, the symbols since the first, and those between.

    They are counted among the `trains`. A frame with one gives it twice.
    """
    latest, frames = np.cumsum(trains) - 1, np.cumsum(layout.first) - 1
    first = latest[layout.first][frames]
    last = np.append(latest[layout.first][1:] - 1, latest[-1:])[frames]
    before = np.maximum(np.minimum(latest, last - 1), first)
    after, times = np.minimum(before + 1, last), layout.rows[trains]
    return before, after, layout.rows - times[before], times[after] - times[before]


def layer_signs(link: Link) -> IntArray:
    """Return what each layer's training is of the first one's, (L, N), lowest frequency first."""
    grid, size = link.grid, link.fft_size
    first = np.argmax(np.fft.fftshift(grid.known_mask[np.argmax(grid.trains)]))
    return np.array([np.ones(size, dtype=int), 1 - (np.arange(size) - first) // COMB % 2 * 2])[: link.layers]


@lru_cache(maxsize=16)
def centre_slope(plan: Estimator) -> float:
    """Return the turns from one subcarrier to the next that the assumed channel's middle delay makes."""
    profile = delay_profile(_without_offsets(plan.channel), plan.link)
    # A smoother's error grows with a high power of the distance, so weak late taps count for much.
    weights = np.sqrt(profile.powers)
    return float(profile.delays @ weights / weights.sum()) / plan.link.fft_size


@lru_cache(maxsize=16)
def smoother(plan: Estimator) -> Smoother:
    """Return all widths if the estimator chooses, and otherwise the best one for the assumed channel."""
    if not plan.adaptive:
        return _best_smoother(plan)
    steps = max(plan.probes, default=plan.spacing).bit_length()
    rates = [((0.25,) * (n // 2) + (0.125 * (n % 2),) + (0.0,) * steps)[:steps] for n in range(2 * steps)]
    return Smoother(tuple(rates), _MOST_ROUNDS)


def correction_smoother(plan: Estimator) -> Smoother:
    """Return the smoother for a tracker's corrections, which are small enough to need fewer rounds."""
    return replace(smoother(plan), rounds=min(smoother(plan).rounds, 2))


@lru_cache(maxsize=16)
def least_widths(plan: Estimator) -> IntArray:
    """Return for each SNR the width that is best if the channel fills the prefix. No less is ever taken."""
    least, link = width_of(plan.spacing), plan.link
    if not plan.look_ahead:
        # Among so few subcarriers the channel itself may be what was taken for noise.
        return np.full(SNR_STEPS, least)
    rates, band = np.array(smoother(plan).rates), np.linspace(0, 0.5, 1024)
    dips = 4 * np.sin(np.pi * np.outer(1 << np.arange(rates.shape[1]), band)) ** 2
    lost = (1 - np.prod(1 - rates[..., None] * dips, axis=1)) ** _MOST_ROUNDS
    bias = (lost[:, band <= 0.6 * link.cyclic_prefix / link.fft_size] ** 2).mean(axis=1)
    kept = np.minimum(((1 - lost) ** 2).mean(axis=1) * plan.spacing, 1)
    noise = 2.0 ** -(2 * LOWEST_SNR + np.arange(SNR_STEPS) + 0.5) / NOISE_GAIN**2
    return np.maximum(np.argmin(bias + noise[:, None] * kept, axis=1), least)


def noise_at(snr: FloatArray) -> FloatArray:
    """Return the noise's variance beside a channel of unit power, from the training's measured SNR."""
    return np.minimum(4.0**-snr / NOISE_GAIN**2, 1)


@lru_cache(maxsize=16)
def sfo_gains(plan: Estimator) -> FloatArray:
    """Return what a slope's error adds to the slope and to its drift, for each symbol since training.

    They are Kalman's gains for a slope that starts at zero and drifts as the SFO allows, (2, SFO_SCHEDULE).
    An estimate that is interpolated follows the drift by itself.
    """
    link, grid = plan.link, plan.link.grid
    pilots = np.fft.fftfreq(link.fft_size, 1 / link.fft_size)[np.any(grid.roles == Role.PILOT, axis=0)]
    if len(pilots) < 2 or plan.look_ahead:
        return np.zeros((2, SFO_SCHEDULE))
    drift = plan.channel.clock_offset_ppm * 1e-6 * grid.samples / len(grid) / link.fft_size
    scatter = plan.noise / (2 * (2 * np.pi) ** 2 * grid.pilot_count * pilots.var())
    symbols = np.arange(SFO_SCHEDULE) + SFO_LAG
    rate_gains = drift**2 * symbols / (scatter + drift**2 * np.cumsum(symbols**2))
    slowing = max((symbols * rate_gains).max() / _FASTEST_SFO_GAIN, 1)
    return np.stack([symbols * rate_gains, rate_gains]) / slowing


def _best_smoother(plan: Estimator) -> Smoother:
    """Return the smoother that leaves the least error in the estimate from the link's first training."""
    link, size = plan.link, plan.link.fft_size
    roles = np.fft.fftshift(link.grid.roles[np.argmax(link.grid.trains)])[None]
    profile = delay_profile(_without_offsets(plan.channel), link)
    unsure = max(size * _TIMING_UNCERTAINTY, abs(plan.channel.timing_offset))
    delays = (profile.delays - centre_slope(plan) * size + np.array([[-unsure], [unsure]])).ravel()
    taps = (
        np.fft.fftshift(delay_response(delays, size), axes=1)
        * np.sqrt(np.tile(profile.powers, 2) / 2)[:, None]
    )
    noise = np.exp(2j * np.pi * np.random.default_rng(0).random((8, size)))
    noise *= np.sqrt(plan.noise / len(noise))
    observed, covered = between_training(np.vstack([taps, noise]).astype(np.complex64), is_known(roles))
    wanted = np.vstack([taps, 0 * noise])
    options = [
        Smoother(((0.25,) * steps + last,), rounds)
        for rounds, steps, last in product(
            range(1, _MOST_ROUNDS + 1), range(size.bit_length() - 4), ((), (0.125,))
        )
    ]
    errors = [np.linalg.norm((each(observed, covered) - wanted)[:, roles[0] > 0]) for each in options]
    # A further round is hardware, so it must earn its place.
    return next(each for each, error in zip(options, errors, strict=True) if error < 1.02 * min(errors))


def _without_offsets(channel: Channel) -> Channel:
    return channel.model_copy(update={"timing_offset": 0.0, "clock_offset_ppm": 0.0})
