"""A worker's job: draw blocks of frames, receive them, and count the errors."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from derotate.common.arrays import ComplexArray, FloatArray, IntArray, keep_freed_memory
from derotate.design.schema import Design
from derotate.link.batch import Batch, Receiver, Reception
from derotate.link.codes import frame_code
from derotate.link.keys import Link
from derotate.link.ofdm import power
from derotate.link.qam import bit_llrs, hard_decisions, nearest_labels
from derotate.link.transmission import Transmission, data_symbols, transmit
from derotate.studies.error_rates.points import Curve, Point, Tally
from derotate.studies.models import make_receiver

_BLOCK_SAMPLES = 1 << 16


@dataclass(frozen=True)
class Task:
    """Frames `start` to `stop` of some trials, which share their link, channel and oscillator."""

    trials: tuple[tuple[Curve, float], ...]
    start: int
    stop: int
    seed: int
    single: bool


class FrameErrors(NamedTuple):
    bits: IntArray
    """Wrong information bits in each frame."""
    symbols: IntArray
    """Wrong data subcarriers in each frame, before any decoder."""
    squared_error: float
    """Summed over the data subcarriers of all frames."""


def block_frames(link: Link) -> int:
    """Return the frames that are drawn at once. Each block has its own generator, whoever runs it."""
    return max(_BLOCK_SAMPLES // (link.frame_length * link.fft_size), 1)


def draw_block(design: Design, seed: int, block: int, frames: int, single: bool = True) -> Transmission:
    """Draw block number `block` of a seed's frames. Only the last may have fewer than `block_frames`."""
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(block,)))
    return transmit(design, frames * design.link.frame_length, rng, single)


def frame_errors(sent: Transmission, batch: Batch, reception: Reception) -> FrameErrors:
    """Return the errors in the reception of a batch, which is decoded unless its receiver has done that."""
    link = sent.link
    data = data_symbols(link, reception.symbols)
    wrong = nearest_labels(data, link.qam) ^ sent.labels
    if sent.bits is None:
        bit_errors = np.bitwise_count(wrong).sum(axis=1, dtype=np.int32)
    else:
        bits = reception.bits
        if bits is None:
            llrs = bit_llrs(data, link.qam, data_symbols(link, llr_precision(link, batch, reception)))
            bits = frame_code(link).decode(llrs.reshape(len(data), -1))
        bit_errors = np.count_nonzero(bits != sent.bits, axis=1)
    error = data - data_symbols(link, sent.symbols)
    return FrameErrors(bit_errors, np.count_nonzero(wrong, axis=1), float(np.vdot(error, error).real))


def empty_point(curve: Curve, ebn0_db: float) -> Point:
    link = curve.design.link
    symbols = int(link.frame_data_mask().sum())
    bits = symbols * link.bits_per_symbol if link.code == "none" else frame_code(link).information_bits
    return Point(curve, ebn0_db, Tally(bits), Tally(symbols))


def run_task(task: Task) -> list[dict[str, Any]]:
    """Return each trial's counts, in the form that `add_counts` takes."""
    keep_freed_memory()
    design = task.trials[0][0].design
    points = [empty_point(*trial) for trial in task.trials]
    block = block_frames(design.link)
    for first in range(task.start, task.stop, block):
        sent = draw_block(design, task.seed, first // block, min(block, task.stop - first), task.single)
        for point in points:
            _count(point, sent, first)
    return [
        {
            "bits": vars(point.bit_errors),
            "symbols": vars(point.symbol_errors),
            "squared_error": point.squared_error,
            "overflows": point.overflows,
        }
        for point in points
    ]


def add_counts(point: Point, counts: dict[str, Any]) -> None:
    point.bit_errors.merge(Tally(**counts["bits"]))
    point.symbol_errors.merge(Tally(**counts["symbols"]))
    point.squared_error += counts["squared_error"]
    point.overflows += counts["overflows"]


def llr_precision(link: Link, batch: Batch, reception: Reception) -> FloatArray:
    """Return one over each subcarrier's noise variance, (M, N): its weight over N0 and the residual ICI.

    The residual is what a symbol's distance from its known and decided points shows beyond N0 and two
    standard errors. So it is about zero for `ideal`, and for a receiver that has lowered its own weights.
    """
    assert batch.noise_variance is not None
    decided = np.where(batch.known_mask, batch.known, hard_decisions(reception.symbols, link.qam))
    measured = (power(reception.symbols - decided) * reception.weights)[:, link.active_bins].mean(axis=1)
    explained = batch.noise_variance * (1 + 2 / len(link.active_bins) ** 0.5)
    return reception.weights / (batch.noise_variance + np.maximum(measured - explained, 0))[:, None]


def scaled(batch: Batch, gain: ComplexArray | float) -> Batch:
    """Return the batch after a `gain`, one number or (M, 1), that the channel estimate includes."""
    factor = np.asarray(gain, dtype=batch.samples.dtype)
    variance = batch.noise_variance and batch.noise_variance * float(np.mean(power(np.atleast_1d(factor))))
    return replace(
        batch, samples=batch.samples * factor, channel=batch.channel * factor, noise_variance=variance
    )


@lru_cache(maxsize=32)
def _receiver(curve: Curve) -> Receiver:
    return make_receiver(curve.design, curve.model)


def _count(point: Point, sent: Transmission, first_frame: int) -> None:
    batch = sent.batch(point.ebn0_db, point.curve.design.sees_phase_noise)
    if point.curve.back_off_db:
        batch = scaled(batch, 10 ** (-point.curve.back_off_db / 20))
    reception = _receiver(point.curve)(batch)
    errors = frame_errors(sent, batch, reception)
    point.bit_errors.count(first_frame, errors.bits)
    point.symbol_errors.count(first_frame, errors.symbols)
    point.squared_error += errors.squared_error
    if reception.overflow is not None:
        point.overflows += int(np.count_nonzero(reception.overflow))
