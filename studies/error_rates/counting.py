"""A worker's job: draw blocks of frames, receive them, and count the errors."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from derotate.common.arrays import BoolArray, ComplexArray, FloatArray, IntArray, keep_freed_memory
from derotate.design.schema import Design
from derotate.link.batch import Batch, Reception, along_subcarriers
from derotate.link.codes import frame_code
from derotate.link.codes.standard import StandardCode
from derotate.link.grid import Role
from derotate.link.keys import Link
from derotate.link.ofdm import power
from derotate.link.qam import bit_llrs, hard_decisions, labels_to_bits, nearest_labels
from derotate.link.simulator import ChannelFunction, needs_waveform
from derotate.link.soft_bits import calibrated
from derotate.link.transmission import Transmission, data_symbols, transmit
from derotate.studies.error_rates.curves import Curve
from derotate.studies.error_rates.information import Missing
from derotate.studies.error_rates.points import Point, Tally

_BLOCK_SAMPLES = 1 << 16
_BLOCK_ROUNDS = 2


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
    """Summed over the data subcarriers of all frames, each times its weight."""
    weight: float
    """The sum of those weights."""
    blocks: BoolArray
    """Frames with a wrong information bit, or with a checksum that fails."""
    llrs: FloatArray | None
    """The `soft_bits`, where the count needed them."""


def block_frames(link: Link) -> int:
    """Return the frames that are drawn at once. Each block has its own generator, whoever runs it."""
    transmissions = link.standard.transmissions if link.standard else 1
    rounds = max(_BLOCK_SAMPLES // (link.frame_length * link.fft_size * transmissions), 1)
    # Slow fading hardly changes within a block, so many short ones say more than a few long ones.
    return rounds if transmissions == 1 else min(rounds, _BLOCK_ROUNDS) * transmissions


def related_frames(curve: Curve) -> int:
    """Return how many successive frames depend on each other. Moving fading and HARQ run through a block."""
    design = curve.design
    moves = needs_waveform(design) and design.channel.normalised_doppler(design.link)
    repeats = design.nr and design.nr.transmissions > 1
    return block_frames(design.link) if moves or repeats or curve.channel else 1


def draw_block(
    design: Design,
    seed: int,
    block: int,
    frames: int,
    single: bool = True,
    channel: ChannelFunction | None = None,
) -> Transmission:
    """Draw block number `block` of a seed's frames. Only the last may have fewer than `block_frames`."""
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(block,)))
    if design.nr and design.nr.roles_vary:  # Every slot of the reserved elements' period must have its turn.
        nr = design.nr.from_frame(block * block_frames(design.link))
        design = design.model_copy(update={"nr": nr, "link": design.link.model_copy(update={"standard": nr})})
    return transmit(design, frames * design.link.frame_length, rng, single, channel=channel)


def frame_errors(sent: Transmission, batch: Batch, reception: Reception) -> FrameErrors:
    """Return the errors in the reception of a batch, which is decoded unless its receiver has done that."""
    link = sent.link
    data = data_symbols(link, reception.symbols)
    wrong = (nearest_labels(data, link.qam) ^ sent.labels).reshape(len(data), -1)
    needed = reception.bits is None and (sent.bits is not None or reception.soft_bits is not None)
    llrs, intact = soft_bits(link, batch, reception) if needed else None, np.ones(len(data), dtype=bool)
    if llrs is None and sent.bits is None:
        bit_errors = np.bitwise_count(wrong).sum(axis=1, dtype=np.int32)
    elif llrs is None:
        bit_errors = np.count_nonzero(reception.bits != sent.bits, axis=1)
    elif sent.bits is None:
        bit_errors = ((llrs < 0) != sent_bits(sent)).sum(axis=(1, 2))
    elif link.standard and link.standard.coding_varies:
        from derotate.studies.error_rates.harq import decode_with_harq  # It loads Numba, which is slow.

        bit_errors, intact = decode_with_harq(sent, _grid_llrs(link, batch, reception))
    else:
        if isinstance(code := frame_code(link), StandardCode):
            bits, intact = code.decode_soft_bits(code.soft_bits(llrs))
        else:
            bits = code.decode(llrs.reshape(len(data), -1))
        bit_errors = np.count_nonzero(bits != sent.bits, axis=1)
    sums = _weighted_error(link, data - data_symbols(link, sent.symbols), reception.weights)
    return FrameErrors(bit_errors, np.count_nonzero(wrong, axis=1), *sums, (bit_errors > 0) | ~intact, llrs)


def _weighted_error(link: Link, errors: ComplexArray, weights: FloatArray) -> tuple[float, float]:
    """Return the sums behind the EVM. Unweighted, it has no mean in fading: the deepest fade sets it."""
    if len(weights) == 1:
        weights = np.broadcast_to(weights, (link.frame_length, *weights.shape[1:]))
    weights = data_symbols(link, weights)
    total = float(weights.sum(dtype=float)) * len(errors) / len(weights)
    if (weights == weights.flat[0]).all():
        return float(np.vdot(errors, errors).real * weights.flat[0]), total
    return float(np.vdot(errors, errors * weights).real), total


def empty_point(curve: Curve, ebn0_db: float) -> Point:
    link = curve.design.link
    symbols, run = int(link.frame_data_mask().sum()) * link.layers, related_frames(curve)
    coded = curve.decodes and link.code != "none"
    bits = frame_code(link).information_bits if coded else symbols * link.bits_per_symbol
    return Point(
        curve, ebn0_db, Tally(bits, run=run), Tally(symbols, run=run), block_errors=Tally(1, run=run)
    )


def run_task(task: Task) -> list[dict[str, Any]]:
    """Return each trial's counts, in the form that `add_counts` takes."""
    keep_freed_memory()
    design, channel = task.trials[0][0].design, task.trials[0][0].channel
    points = [empty_point(*trial) for trial in task.trials]
    block = block_frames(design.link)
    for first in range(task.start, task.stop, block):
        sent = draw_block(
            design, task.seed, first // block, min(block, task.stop - first), task.single, channel
        )
        for point in points:
            _count(point, sent, first)
    return [
        {
            "bits": vars(point.bit_errors),
            "symbols": vars(point.symbol_errors),
            "blocks": vars(point.block_errors),
            "missing": vars(point.missing),
            "squared_error": point.squared_error,
            "weight": point.weight,
            "overflows": point.overflows,
        }
        for point in points
    ]


def add_counts(point: Point, counts: dict[str, Any]) -> None:
    point.bit_errors.merge(Tally(**counts["bits"]))
    point.symbol_errors.merge(Tally(**counts["symbols"]))
    point.block_errors.merge(Tally(**counts["blocks"]))
    point.missing.merge(Missing(**counts["missing"]))
    point.squared_error += counts["squared_error"]
    point.weight += counts["weight"]
    point.overflows += counts["overflows"]


def soft_bits(link: Link, batch: Batch, reception: Reception) -> FloatArray:
    """Return (frames, data of all layers, bits): the receiver's own soft bits, or else its symbols'."""
    if (own := reception.soft_bits) is not None:
        frames = own.reshape(-1, link.frame_length * link.fft_size, *own.shape[2:])
        data = frames.take(np.flatnonzero(link.grid.data_mask), axis=1)[..., : link.bits_per_symbol]
        return data.reshape(len(data), -1, data.shape[-1])
    precision = data_symbols(link, llr_precision(link, batch, reception))
    llrs = bit_llrs(data_symbols(link, reception.symbols), link.qam, precision)
    return llrs.reshape(len(llrs), -1, llrs.shape[-1])


def _grid_llrs(link: Link, batch: Batch, reception: Reception) -> FloatArray:
    """Return the same for every element, with the elements' own axes."""
    if reception.soft_bits is not None:
        return reception.soft_bits[..., : link.bits_per_symbol]
    return bit_llrs(reception.symbols, link.qam, llr_precision(link, batch, reception))


def sent_bits(sent: Transmission) -> IntArray:
    """Return the bits that the `soft_bits` stand for, in their shape."""
    return labels_to_bits(sent.labels.reshape(len(sent.labels), -1), sent.link.bits_per_symbol)


def on_one_scale(llrs: FloatArray, bits: IntArray, reception: Reception) -> FloatArray:
    """Return a reception's LLRs so that its frames can be scored together. `bits` were sent.

    A receiver that does not measure the noise scales each frame's LLRs by its AGC's step, which is no loss to
    a decoder. One that does measure it is held to one scale, since HARQ adds the LLRs of several frames.
    """
    measured = reception.noise_variance is not None and reception.noise_variance.any()
    return llrs if measured or reception.soft_bits is None else calibrated(llrs, bits)


def llr_precision(link: Link, batch: Batch, reception: Reception) -> FloatArray:
    """Return one over each subcarrier's noise variance, (M, N): its weight over N0 and the residual ICI.

    The residual is what a symbol's distance from its known and decided points shows beyond N0 and two
    standard errors. So it is about zero for `ideal`, and for a receiver that has lowered its own weights.
    """
    assert batch.noise_variance is not None
    known = along_subcarriers(batch.known_mask, reception.symbols)
    decided = np.where(known, batch.known, hard_decisions(reception.symbols, link.qam))
    errors = power(reception.symbols - decided) * reception.weights
    if link.standard:
        roles = link.roles_of(range(-(-len(batch) // link.frame_length)))[: len(batch)]
        ours = along_subcarriers(roles != Role.EMPTY, errors)
        measured = (errors * ours).sum(axis=1) / np.maximum(ours.sum(axis=1, dtype=errors.dtype), 1)
    else:
        measured = errors[:, link.active_bins].mean(axis=1)
    explained = batch.noise_variance * (1 + 2 / len(link.active_bins) ** 0.5)
    return reception.weights / (batch.noise_variance + np.maximum(measured - explained, 0))[:, None]


def scaled(batch: Batch, gain: ComplexArray | float) -> Batch:
    """Return the batch after a `gain`, one number or (M, 1), that the channel estimate includes."""
    factor = np.asarray(gain, dtype=batch.samples.dtype)
    variance = batch.noise_variance and batch.noise_variance * float(np.mean(power(np.atleast_1d(factor))))
    samples, channel = (
        part * factor.reshape(-1, *[1] * (part.ndim - 1)) for part in (batch.samples, batch.channel)
    )
    return replace(batch, samples=samples, channel=channel, noise_variance=variance)


def _count(point: Point, sent: Transmission, first_frame: int) -> None:
    batch = sent.batch(point.ebn0_db, point.curve.sees_phase_noise)
    if point.curve.back_off_db:
        batch = scaled(batch, 10 ** (-point.curve.back_off_db / 20))
    reception = point.curve.receive(batch)
    errors = frame_errors(sent if point.curve.decodes else replace(sent, bits=None), batch, reception)
    point.bit_errors.count(first_frame, errors.bits)
    point.symbol_errors.count(first_frame, errors.symbols)
    point.block_errors.count(first_frame, errors.blocks.astype(int))
    # Soft bits would take most of the time on a plain link, so there the first block stands for all.
    if not first_frame or sent.link.standard or reception.soft_bits is not None:
        llrs = soft_bits(sent.link, batch, reception) if errors.llrs is None else errors.llrs
        bits = sent_bits(sent)
        point.missing.count(first_frame, on_one_scale(llrs, bits, reception), bits)
    point.squared_error += errors.squared_error
    point.weight += errors.weight
    if reception.overflow is not None:
        point.overflows += int(np.count_nonzero(reception.overflow))
