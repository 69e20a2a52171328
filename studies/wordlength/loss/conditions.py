"""The inputs on which formats are judged, and a smooth estimate of the loss on each.

Counted errors are too noisy to tell one bit's effect from another's. The estimate counts each decision by how
near it came to being wrong, and turns that into dB by how golden's own count falls with Eb/N0.
"""

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Self

import numpy as np

from derotate.common.arrays import ComplexArray, FloatArray
from derotate.common.errors import InputError
from derotate.design.schema import Design
from derotate.fixedpoint.receiver import FixedReceiver
from derotate.link.batch import Batch, Reception
from derotate.link.ofdm import power
from derotate.link.qam import axis_levels, bit_llrs, hard_decisions, labels_to_bits
from derotate.link.transmission import Transmission, data_symbols, transmit
from derotate.studies.error_rates.counting import llr_precision
from derotate.studies.models import make_receiver

GROUPS = 32
"""Frames are dealt into at most this many groups, whose scatter gives the uncertainty."""
# A noise-free recording would otherwise count any rounding at all as a large loss.
_EVM_FLOOR = 1e-4
# The width of the soft threshold, over the noise's deviation: wider is quieter, and less like a count.
_SOFTNESS = 0.45
_SLOPE_STEP_DB = 0.5


@dataclass(frozen=True)
class Simulated:
    """The design's link at one Eb/N0. The loss is in Eb/N0."""

    design: Design
    ebn0_db: float
    symbols: int
    seed: int
    spread_db: float = 0.0
    """Unless zero, each frame arrives with a random phase, and with a gain within this many dB of one."""


@dataclass(frozen=True)
class Recorded:
    """Given symbols. The loss is in EVM, weighted by |H|², against golden's decisions."""

    design: Design
    batch: Batch = field(compare=False)
    digest: str

    @classmethod
    def of(cls, design: Design, batch: Batch) -> Self:
        arrays = (np.ascontiguousarray(part) for part in vars(batch).values() if part is not None)
        return cls(design, batch, hashlib.sha256(b"".join(part.tobytes() for part in arrays)).hexdigest())


Condition = Simulated | Recorded


@dataclass(frozen=True)
class Yardstick:
    """A condition's input, and golden's result on it."""

    batch: Batch
    golden: Reception
    penalties: Callable[[Reception], FloatArray]
    """Each frame's."""
    golden_penalties: FloatArray
    total: float
    slope_per_db: float
    """Of the logarithm of golden's total penalty."""

    def shares_db(self, reception: Reception) -> FloatArray:
        """Return each group of frames' share of the loss."""
        excess = (self.penalties(reception) - self.golden_penalties) / self.total
        shares = np.bincount(np.arange(len(excess)) % GROUPS, excess)
        ratio = max(shares.sum(), -0.999)
        return shares * (math.log1p(ratio) / ratio if ratio else 1.0) / self.slope_per_db


@lru_cache(maxsize=8)
def yardstick(condition: Condition) -> Yardstick:
    """Return the condition's yardstick. Each worker builds its own, once."""
    return _recorded(condition) if isinstance(condition, Recorded) else _simulated(condition)


def with_hardware(design: Design, source: Design) -> Design:
    """Return `design` with the formats and the CORDIC settings of `source`."""
    return design.model_copy(update={"formats": source.formats, "cordic": source.cordic})


def loss_shares(task: tuple[Condition, Design]) -> FloatArray:
    """Return the shares of the loss that a design's formats have on a condition."""
    condition, candidate = task
    stick = yardstick(condition)
    return stick.shares_db(FixedReceiver(with_hardware(condition.design, candidate))(stick.batch))


def scaled(batch: Batch, gain: ComplexArray | float) -> Batch:
    """Return the batch after a `gain`, one number or (M, 1), that the channel estimate includes."""
    factor = np.asarray(gain, dtype=batch.samples.dtype)
    variance = batch.noise_variance and batch.noise_variance * float(np.mean(power(np.atleast_1d(factor))))
    return replace(
        batch, samples=batch.samples * factor, channel=batch.channel * factor, noise_variance=variance
    )


def _simulated(condition: Simulated) -> Yardstick:
    design = condition.design
    link, rng = design.link, np.random.default_rng(condition.seed)
    sent = transmit(design, condition.symbols, rng, single=True)
    gain = np.ones((1, 1), dtype=complex)
    if condition.spread_db:
        level, turn = rng.uniform(-1, 1, (2, len(sent.labels), 1)).repeat(link.frame_length, axis=1)
        gain = 10 ** (level * condition.spread_db / 20) * np.exp(1j * np.pi * turn)
    batch, noisier = (
        scaled(sent.batch(level, design.receiver != "ideal"), gain)
        for level in (condition.ebn0_db, condition.ebn0_db - _SLOPE_STEP_DB)
    )
    penalties = _near_misses(sent, batch) if sent.bits is None else partial(_bit_surprise, sent, batch)
    receiver = make_receiver(design)
    golden = receiver(batch)
    own = penalties(golden)
    slope = math.log(penalties(receiver(noisier)).sum() / max(own.sum(), 1e-300) + 1e-300) / _SLOPE_STEP_DB
    if not slope > 1e-3:
        raise InputError(
            f"receiver {design.receiver} makes no more errors with more noise at Eb/N0 = "
            f"{condition.ebn0_db:.1f} dB, so a loss in dB means nothing. Raise --target-ber or --symbols."
        )
    if sent.bits is None and link.qam <= 4:
        penalties = partial(_without_gain, penalties, golden, link.qam)
    return Yardstick(batch, golden, penalties, own, float(own.sum()), slope)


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


def _bit_surprise(sent: Transmission, batch: Batch, reception: Reception) -> FloatArray:
    """Return the information that a decoder lacks, which depends on the weights as well as on the symbols."""
    link = sent.link
    precision = data_symbols(link, llr_precision(link, batch, reception))
    llrs = bit_llrs(data_symbols(link, reception.symbols), link.qam, precision)
    wrongness = np.where(labels_to_bits(sent.labels, link.bits_per_symbol), llrs, -llrs)
    return np.log1p(np.exp(wrongness.clip(-40, 40))).sum(axis=(1, 2), dtype=float)


def _recorded(condition: Recorded) -> Yardstick:
    link, batch = condition.design.link, condition.batch
    golden = make_receiver(condition.design)(batch)
    decided = np.empty_like(golden.symbols)
    for order, rows in batch.by_constellation(link):
        decided[rows] = hard_decisions(golden.symbols[rows], order)
    weights = np.broadcast_to(golden.weights * (link.active_mask & ~batch.known_mask), decided.shape)
    if not weights.any():
        raise InputError("the recording's channel is zero on every data subcarrier, so it has no EVM.")
    starts = np.arange(0, len(batch), link.frame_length)

    def penalties(reception: Reception) -> FloatArray:
        return np.add.reduceat((power(reception.symbols - decided) * weights).sum(axis=1), starts)

    own = penalties(golden)
    total = float(max(own.sum(), _EVM_FLOOR * weights.sum()))
    return Yardstick(batch, golden, penalties, own, total, math.log(10) / 10)
