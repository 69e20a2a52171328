"""Cutting slots out of a synchronised stream, handing them to a receiver, and decoding what it returns."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from derotate.common.arrays import ComplexArray, FloatArray, IntArray
from derotate.common.errors import InputError
from derotate.golden.blocks.demapper import ordered_soft_bits
from derotate.golden.front_end import Frame
from derotate.link.batch import Receiver, Reception
from derotate.link.codes import frame_code
from derotate.link.codes.standard import StandardCode
from derotate.link.keys import Link
from derotate.link.qam import bits_to_labels, constellation, evm_db
from derotate.link.standards.nr.keys import Nr
from derotate.link.transmission import data_symbols
from derotate.link.waveform import FrameStream, Piece, flat_batch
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

    @property
    def fcs_ok(self) -> bool:
        return self.crc_ok


def decode_slots(
    link: Link, receiver: Receiver, blocks: Iterable[ComplexArray], *, name: str, slack: int = 0
) -> Iterator[Slot]:
    """Yield each whole slot of a stream that begins with one. `name` stands for the stream in messages."""
    stream, searches, any_good = FrameStream(link, blocks, slack=slack), _MOST_SEARCHES, False
    for piece in stream:
        batch = flat_batch(link, piece)
        reception = receiver(batch)
        slots = list(_decoded(link, piece, reception, ordered_soft_bits(link, batch, reception)))
        for frame, slot in zip(piece.frames, slots, strict=True):
            any_good |= slot.crc_ok
            if searches and not (frame and slot.crc_ok):
                samples = piece.samples[slot.start - piece.start :]
                cause = waveform_misfit(link, frame, samples)
                cause = cause or (None if any_good else _wrong_coding(link, frame, samples))
                searches = 0 if cause else searches - 1
                if cause:
                    where = f"slot {frame} from the start" if frame else "the first slot"
                    warnings.warn(f"{name}: {where} does not fit the design: {cause}.", stacklevel=2)
            yield slot
    if not stream.frames:
        cause = waveform_misfit(link, 0, stream.rest)
        raise InputError(f"{name}: {stream.not_whole()}{f' Likely cause: {cause}.' if cause else ''}")
    if len(stream.rest):
        warnings.warn(
            f"{name}: the last {len(stream.rest)} samples are not a whole slot, and were left out.",
            stacklevel=2,
        )


def _decoded(link: Link, piece: Piece, reception: Reception, soft_bits: FloatArray) -> Iterator[Slot]:
    code, nr, count = frame_code(link), link.standard, len(piece.frames)
    assert isinstance(code, StandardCode) and isinstance(nr, Nr)
    blocks, crc_ok = code.decode_soft_bits(soft_bits.reshape(count, -1))
    sent = constellation(link.qam)[
        bits_to_labels(code.encode(blocks).reshape(count, -1, link.bits_per_symbol))
    ]
    received, phases = data_symbols(link, reception.symbols), reception.common_phase.reshape(count, -1)
    rate_mbps, start = round(code.information_bits * 2**nr.numerology / 1000, 1), piece.start
    for row, frame in enumerate(piece.frames):
        grid = link.grid_of(frame)
        block, error_db = np.packbits(blocks[row]).tobytes(), evm_db(received[row], sent[row])
        measured = grid.data_mask.any(axis=1) & grid.known_mask.any(axis=1)
        offset_hz = _drift(grid.starts[measured], phases[row, measured]) * link.sample_rate_hz
        yield Slot(
            start,
            rate_mbps,
            block,
            error_db,
            offset_hz,
            nr.mcs,
            slot=nr.slot_of(frame),
            crc_ok=bool(crc_ok[row]),
        )
        start += grid.samples


def _drift(times: IntArray, phases: FloatArray) -> float:
    """Return the turns in each sample by which the phase moves, or 0 if one symbol alone shows it."""
    return float(np.polyfit(times, np.unwrap(phases), 1)[0]) / (2 * np.pi) if len(times) > 1 else 0.0


def _wrong_coding(link: Link, frame: int, samples: ComplexArray) -> str | None:
    if reference_snr(link, frame, samples) < _AMPLE_SNR * max(link.qam ** frame_code(link).rate, 4):
        return None
    return (
        "its DM-RS fits with little noise, and the block's CRC fails. Check the keys that the DM-RS does not "
        "show: nr.rnti, mcs_table, mcs, overhead, cdm_groups, the allocation, the PT-RS and link.carrier_hz"
    )
