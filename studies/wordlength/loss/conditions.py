"""The inputs on which formats are judged, and a smooth estimate of the loss on each.

Counted errors are too noisy to tell one bit's effect from another's. The estimate counts each decision by how
near it came to being wrong, and turns that into dB by how golden's own count falls with Eb/N0.
"""

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import NamedTuple, Self

import numpy as np

from derotate.common.arrays import FloatArray, IntArray
from derotate.common.errors import InputError
from derotate.design.schema import Design
from derotate.fixedpoint.receiver import FixedReceiver
from derotate.golden.receivers.chain.plan import Chain
from derotate.link.batch import Batch, Reception
from derotate.link.ofdm import power
from derotate.link.qam import axis_levels
from derotate.link.soft_bits import missing_in_frames
from derotate.link.transmission import Transmission, data_symbols, transmit
from derotate.studies.corners import gives_soft_bits, with_hardware
from derotate.studies.error_rates.counting import on_one_scale, scaled, sent_bits, soft_bits
from derotate.studies.models import make_receiver
from derotate.studies.recorded.score import RecordedScore

GROUPS = 32
"""Frames are dealt into at most this many groups, whose scatter gives the uncertainty."""
# The width of the soft threshold, over the noise's deviation: wider is quieter, and less like a count.
_SOFTNESS = 0.45
_SLOPE_STEP_DB = 0.5
_KEPT_YARDSTICKS = 24


@dataclass(frozen=True)
class Simulated:
    """A condition: `symbols` symbols of `design` at `ebn0_db`, drawn from `seed`. The loss is in Eb/N0.

    Unless `spread_db` is zero, each frame has a random phase, and a gain within that many dB of one.
    All are then `back_off_db` weaker. With `link.qam_per_symbol`, `qam` may name a smaller constellation,
    and Eb/N0 is then without a code. The full receiver meets the SFO and Doppler that it assumes.
    `built_for` is the receiver's design, where that is not `design`.
    """

    design: Design
    ebn0_db: float
    symbols: int
    seed: int
    spread_db: float = 0.0
    back_off_db: float = 0.0
    qam: int | None = None
    built_for: Design | None = None

    @property
    def core(self) -> Design:
        """The design that the receiver is built for."""
        return self.built_for or self.design


@dataclass(frozen=True)
class Recorded:
    """A condition: a `batch` of recorded symbols for a design, scored as `Bench` does. Make one with `of`."""

    design: Design
    batch: Batch = field(compare=False)
    digest: str
    """Stands for `batch` where conditions are compared."""

    @property
    def core(self) -> Design:
        """The design that the receiver is built for."""
        return self.design

    @classmethod
    def of(cls, design: Design, batch: Batch) -> Self:
        """Return the condition, with a `digest` of the batch by which workers know it."""
        arrays = (np.ascontiguousarray(part) for part in vars(batch).values() if part is not None)
        return cls(design, batch, hashlib.sha256(b"".join(part.tobytes() for part in arrays)).hexdigest())


Condition = Simulated | Recorded


class Yardstick(NamedTuple):
    batch: Batch
    golden: Reception
    shares_db: Callable[[Reception], FloatArray]
    """Gives independent shares of a reception's loss."""


@lru_cache(maxsize=_KEPT_YARDSTICKS)
def yardstick(condition: Condition) -> Yardstick:
    """Return the condition's yardstick. Each worker builds its own, once."""
    if isinstance(condition, Simulated):
        return _simulated(condition)
    golden = make_receiver(condition.design)(condition.batch)
    score = RecordedScore(condition.design.link, condition.batch, golden)
    return Yardstick(condition.batch, golden, lambda found: (each := score.losses_db(found)) / len(each))


def standard_error(shares: FloatArray) -> float:
    """Return the standard error of the sum of independent shares."""
    return float(np.std(shares, ddof=1) * len(shares) ** 0.5) if len(shares) > 1 else abs(float(shares[0]))


def loss_shares(task: tuple[Condition, Design]) -> FloatArray:
    """Return the shares of the loss that a design's formats have on a condition."""
    condition, candidate = task
    stick = yardstick(condition)
    return stick.shares_db(FixedReceiver(with_hardware(condition.core, candidate))(stick.batch))


def draw(condition: Simulated) -> tuple[Transmission, Callable[[float], Batch]]:
    """Return what is sent, and a function from an Eb/N0 to what the receiver is given."""
    design, rng = condition.design, np.random.default_rng(condition.seed)
    link, channel = design.link, design.channel
    if condition.qam:
        link = link.model_copy(update={"qam": condition.qam, "code": "none"})
    if estimator := Chain.of(design).estimator:
        # A clock may be fast or slow, so the weak condition takes the other sign.
        ppm, sign = estimator.channel.clock_offset_ppm, -1 if condition.back_off_db else 1
        moving = {"doppler": estimator.channel.doppler, "doppler_hz": 0.0}
        channel = channel.model_copy(update={"clock_offset_ppm": sign * ppm} | moving)
    sender = design.model_copy(update={"link": link, "channel": channel})
    sent, gain = transmit(sender, condition.symbols, rng, single=True), np.ones((1, 1), dtype=complex)
    if condition.spread_db:
        level, turn = rng.uniform(-1, 1, (2, len(sent.labels), 1))
        if gives_soft_bits(design):
            level[:2, 0] = 1, -1  # Even a few frames must reach both ends.
        gain = (10 ** (level * condition.spread_db / 20) * np.exp(1j * np.pi * turn)).repeat(
            link.frame_length, 0
        )
    gain *= 10 ** (-condition.back_off_db / 20)
    orders = (
        np.full(len(sent.symbols), link.qam) if condition.qam or link.qam != condition.core.link.qam else None
    )
    return sent, lambda ebn0_db: replace(
        scaled(sent.batch(ebn0_db, design.sees_phase_noise), gain), qam=orders
    )


def _simulated(condition: Simulated) -> Yardstick:
    design, (sent, batch_at) = condition.core, draw(condition)
    batch, noisier = batch_at(condition.ebn0_db), batch_at(condition.ebn0_db - _SLOPE_STEP_DB)
    link, decides = sent.link, sent.bits is None and not gives_soft_bits(design)
    penalties = _near_misses(sent, batch) if decides else partial(missing_bits, sent, batch, sent_bits(sent))
    receiver = make_receiver(design)
    golden = receiver(batch)
    own = penalties(golden)
    slope = math.log(penalties(receiver(noisier)).sum() / max(own.sum(), 1e-300) + 1e-300) / _SLOPE_STEP_DB
    if not slope > 1e-3:
        raise InputError(
            f"receiver {design.receiver} makes no more errors with more noise at Eb/N0 = "
            f"{condition.ebn0_db:.1f} dB, so a loss in dB means nothing. Raise --target-ber or --symbols."
        )
    if decides and link.qam <= 4:
        penalties = partial(_without_gain, penalties, golden, link.qam)

    def shares_db(reception: Reception) -> FloatArray:
        shares = np.bincount(np.arange(len(own)) % GROUPS, (penalties(reception) - own) / own.sum())
        ratio = max(shares.sum(), -0.999)
        return shares * (math.log1p(ratio) / ratio if ratio else 1.0) / slope

    return Yardstick(batch, golden, shares_db)


def _without_gain(
    penalties: Callable[[Reception], FloatArray], golden: Reception, qam: int, reception: Reception
) -> FloatArray:
    """Only signs count in BPSK and QPSK, but a soft threshold would take a mere gain for an improvement."""
    wanted, found = (power(one.symbols) for one in (golden, reception))
    if qam == 2:  # Its near misses lie near zero, where one subcarrier does not show the gain.
        wanted, found = ((part * golden.weights).sum(axis=1, keepdims=True) for part in (wanted, found))
    gain = np.sqrt(wanted / np.maximum(found, 1e-20))
    return penalties(replace(reception, symbols=reception.symbols * gain))


def _near_misses(sent: Transmission, batch: Batch) -> Callable[[Reception], FloatArray]:
    """Count each crossing of a threshold next to the sent level, with a logistic function for the step."""
    link, levels = sent.link, axis_levels(sent.link.qam)
    half = np.float32(levels[1] - levels[0]) / 2
    truth = data_symbols(link, sent.symbols).view(np.float32)
    strength = data_symbols(link, np.broadcast_to(np.abs(sent.channel), sent.symbols.shape)).repeat(2, axis=1)
    sharpness = strength / np.float32(_SOFTNESS * math.sqrt((batch.noise_variance or 0) / 2))
    on_level = np.abs(truth) > half / 2  # BPSK has no quadrature part.
    sides = [(side, (on_level & (side * truth < levels[-1] - half)).astype(np.float32)) for side in (1, -1)]

    def penalties(reception: Reception) -> FloatArray:
        error = data_symbols(link, reception.symbols).astype(np.complex64).view(np.float32) - truth
        counts = (
            has_neighbour / (1 + np.exp(np.minimum((half - side * error) * sharpness, 60)))
            for side, has_neighbour in sides
        )
        return np.sum([count.sum(axis=1, dtype=float) for count in counts], axis=0)

    return penalties


def missing_bits(sent: Transmission, batch: Batch, bits: IntArray, reception: Reception) -> FloatArray:
    """Return the information that a decoder lacks in each frame. `bits` are the `sent_bits`."""
    return missing_in_frames(on_one_scale(soft_bits(sent.link, batch, reception), bits, reception), bits)
