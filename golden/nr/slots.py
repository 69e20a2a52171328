"""Handing a stream's slots to a receiver, and decoding what it returns, with HARQ."""

import math
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from derotate.common.arrays import ComplexArray, FloatArray
from derotate.common.errors import InputError
from derotate.golden.blocks.demapper import ordered_soft_bits
from derotate.golden.front_end import Frame
from derotate.golden.nr.tracking import SlotTracker, TrackedSlot
from derotate.link.batch import Batch, Receiver
from derotate.link.codes import encode_frames, frame_code
from derotate.link.keys import Link
from derotate.link.ofdm import power
from derotate.link.qam import constellation, evm_db
from derotate.link.standards.nr.keys import Nr
from derotate.link.standards.nr.transport import Received, slot_code
from derotate.link.waveform import SAMPLES_AT_ONCE, Piece, flat_batch, not_whole
from derotate.link.waveform_fit import reference_snr, waveform_misfit

# Seeking a cause takes up to a second, and a noisy recording has none.
_MOST_SEARCHES = 3
# A block decodes this far above the SNR whose capacity is its information in a point, in fading too.
_AMPLE_SNR = 16


@dataclass(frozen=True, kw_only=True)
class Slot(Frame):
    """An NR slot. `psdu` is its transport block with the first bit highest, and `fcs_ok` the block's CRC."""

    slot: int
    """Its number in the radio frame."""
    crc_ok: bool
    redundancy_version: int = 0
    combined: bool = False
    """It failed alone, so it was combined with the earlier transmissions of its block."""

    @property
    def fcs_ok(self) -> bool:
        return self.crc_ok


def decode_slots(
    link: Link,
    receiver: Receiver,
    blocks: Iterable[ComplexArray],
    *,
    name: str,
    start_of: Callable[[int], int],
    trial_receiver: Receiver,
) -> Iterator[Slot]:
    """Yield each whole slot of a stream that begins with one, and warn if it does not fit the design.

    In messages `name` stands for the stream, and `start_of` gives the `--start` of one of its samples.
    `trial_receiver` shows whether a correction would help.
    """
    tracker, searches, any_good = SlotTracker(link, blocks), _MOST_SEARCHES, False
    for tracked, slot in _decoded(link, receiver, iter(tracker)):
        any_good |= slot.crc_ok
        if searches and not (tracked.frame and slot.crc_ok):
            samples = _strongest(np.concatenate([tracked.samples, tracked.following]))
            cause = waveform_misfit(
                link,
                tracked.frame,
                samples,
                trial_receiver if link.antennas == 1 else None,
                decoded=slot.crc_ok,
                start_of=None if tracked.frame else _counted_from(tracked.start, start_of),
            )
            cause = cause or (None if any_good else _wrong_coding(link, tracked.frame, samples))
            searches = 0 if cause else searches - 1
            if cause:
                where = f"slot {tracked.frame} from the start" if tracked.frame else "the first slot"
                warnings.warn(f"{name}: {where} does not fit the design: {cause}.", stacklevel=2)
        yield slot
    left = len(tracker.rest)
    if not tracker.frames:
        cause = waveform_misfit(link, 0, _strongest(tracker.rest), start_of=start_of)
        raise InputError(
            f"{name}: {not_whole(link, 0, 0, left)}{f' Likely cause: {cause}.' if cause else ''}"
        )
    if left > link.cyclic_prefix // 2:
        warnings.warn(
            f"{name}: the last {left} samples are not a whole slot, and were left out.", stacklevel=2
        )


class BlockDecoder:
    """Receives successive slots from the first on, and keeps the LLRs of a HARQ round."""

    def __init__(self, link: Link, receiver: Receiver) -> None:
        assert isinstance(link.standard, Nr)
        self._link, self._nr, self._receiver = link, link.standard, receiver
        self._frame, self._earlier = 0, list[Received]()

    def slots(self, batch: Batch) -> Iterator[Slot]:
        """Yield the next whole slots. Their `start` counts symbols, and their CFO is NaN."""
        link, reception = self._link, self._receiver(batch)
        soft_bits = ordered_soft_bits(link, batch, reception)
        weights = np.broadcast_to(reception.weights, reception.symbols.shape)
        for first in range(0, len(batch), link.frame_length):
            rows = slice(first, first + link.frame_length)
            count = link.grid_of(self._frame).data_mask.sum() * link.layers * link.bits_per_symbol
            yield self._slot(reception.symbols[rows], weights[rows], soft_bits[None, :count])
            self._frame, soft_bits = self._frame + 1, soft_bits[count:]

    def _slot(self, symbols: ComplexArray, weights: FloatArray, soft_bits: FloatArray) -> Slot:
        link, nr, frame = self._link, self._nr, self._frame
        code, earlier = slot_code(nr, frame), self._earlier if frame % nr.transmissions else []
        block, crc_ok = code.decode_soft_bits(soft_bits)
        if combined := bool(earlier and not crc_ok[0]):
            block, crc_ok = code.decode_soft_bits(soft_bits, earlier)
        self._earlier = [*earlier, Received(code, soft_bits)]
        data = link.grid_of(frame).data_mask
        sent = constellation(link.qam)[encode_frames(link, block, frame)[0, data.ravel()]]
        return Slot(
            frame * link.frame_length,
            round(code.information_bits * 2**nr.numerology / 1000, 1),
            np.packbits(block).tobytes(),
            evm_db(symbols[data], sent, weights[data] if weights[data].any() else None),
            math.nan,
            nr.mcs,
            slot=nr.slot_of(frame),
            crc_ok=bool(crc_ok[0]),
            redundancy_version=nr.version_of(frame),
            combined=combined,
        )


def _decoded(
    link: Link, receiver: Receiver, slots: Iterator[TrackedSlot]
) -> Iterator[tuple[TrackedSlot, Slot]]:
    decoder = BlockDecoder(link, receiver)
    while some := list(islice(slots, -(-SAMPLES_AT_ONCE // link.grid.samples))):
        samples = np.concatenate([each.samples for each in some]).reshape(-1, *link.antenna_axis)
        batch = flat_batch(link, Piece(some[0].start, range(some[0].frame, some[-1].frame + 1), samples))
        for tracked, slot in zip(some, list(decoder.slots(batch)), strict=True):
            yield tracked, replace(slot, start=max(tracked.start, 0), frequency_offset_hz=tracked.cfo_hz)


def _strongest(samples: ComplexArray) -> ComplexArray:
    """Return one antenna of (samples, A)."""
    return samples[:, power(samples).sum(axis=0).argmax()]


def _counted_from(start: int, start_of: Callable[[int], int]) -> Callable[[int], int]:
    return lambda late: start_of(start + late)


def _wrong_coding(link: Link, frame: int, samples: ComplexArray) -> str | None:
    nr = link.standard
    assert isinstance(nr, Nr)
    if reference_snr(link, frame, samples) < _AMPLE_SNR * max(link.qam ** frame_code(link).rate, 4):
        return None
    so_far = nr.redundancy[: frame % nr.transmissions + 1]
    if 0 not in so_far and len(so_far) < nr.transmissions:
        return None
    return (
        "its DM-RS fits with little noise, and the block's CRC fails. "
        + "Without redundancy version 0, only a block of a low code rate can be decoded. " * (0 not in so_far)
        + "Check the keys that the DM-RS does not show: nr.rnti, mcs_table, mcs, overhead, redundancy, "
        "reserved, cdm_groups, the allocation, the PT-RS and link.carrier_hz"
    )
