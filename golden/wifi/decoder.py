"""Handing frames to a receiver, and decoding what it returns."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import compress
from pathlib import Path
from typing import TypeVar

import numpy as np

from derotate.common.arrays import ComplexArray
from derotate.common.errors import InputError
from derotate.design.loading import changed
from derotate.design.schema import Design
from derotate.golden.front_end import Frame
from derotate.golden.recordings import open_recording
from derotate.golden.wifi.burst import Arrival, Burst
from derotate.golden.wifi.sampling import channel_bandwidth_hz, how_it_was_read
from derotate.golden.wifi.search import Tally, find_bursts
from derotate.link.batch import Batch, Receiver, Reception
from derotate.link.keys import Link
from derotate.link.qam import evm_db
from derotate.link.standards.wifi.coding import decode_data, decode_soft_bits
from derotate.link.standards.wifi.frame import Header
from derotate.link.standards.wifi.ht import HT_ACTIVE
from derotate.link.standards.wifi.legacy import ACTIVE, FFT_SIZE, PILOTS

MAX_CAPTURE_SYMBOLS = 200_000
# Enough to hide the launch of a simulator, and few enough to keep memory small.
SYMBOLS_AT_ONCE = 4096

Found = TypeVar("Found", Arrival, Burst)


def check_design(design: Design, full: bool = False) -> None:
    """Refuse a design that cannot receive a capture. A `full` receiver estimates the channel itself."""
    if full and design.channel.known:
        raise InputError(
            "the full receiver takes a capture's channel from its preamble, so channel.known must be false. "
            "Use the preset wifi-radio."
        )
    if not (full or design.channel.known):
        raise InputError("a capture's channel comes from its preamble, so channel.known must be true.")
    _check_link(design.link, full)


def ht_design(design: Design) -> Design:
    """Return `design` with 802.11n's 56 subcarriers and at least 64-QAM, for `decode_bursts`."""
    return changed(design, {"link.active": HT_ACTIVE.tolist(), "link.qam": max(design.link.qam, 64)})


def _holds_ht(link: Link) -> bool:
    return set(link.active_bins) == set(HT_ACTIVE % FFT_SIZE)


def _check_link(link: Link, full: bool = False) -> None:
    """Refuse a link that is not laid out as 802.11a or 802.11n is."""
    agrees = {
        "fft_size": link.fft_size == FFT_SIZE,
        "active": _holds_ht(link) or (not full and set(link.active_bins) == set(ACTIVE % FFT_SIZE)),
        "pilots": set(link.pilot_bins) == set(PILOTS % FFT_SIZE),
        "pilot_shift": link.pilot_shift == 0,
        "training_symbols": full or link.training_symbols == 0,
        "qam_per_symbol": link.qam_per_symbol,
        "qam": link.qam >= 4 or not full,
    }
    preset = "wifi-radio" if full else "wifi"
    if wrong := [key for key, same in agrees.items() if not same]:
        raise InputError(
            f"a capture is read as 802.11a, and link.{wrong[0]} does not fit it. "
            f'Use the preset {preset}, or a design file that begins with preset = "{preset}".'
        )


def capture_batch(
    path: Path, design: Design, file_format: str | None = None, max_symbols: int | None = None
) -> Batch:
    """Return the OFDM symbols of a recording's 802.11a frames, SIGNAL included, as any receiver takes them.

    Args:
        path: The recording.
        design: The preset `wifi`, or a design with its subcarriers.
        file_format: As `--format`. Unless given, the file's ending tells it.
        max_symbols: Stop after so many symbols. Unless given, all, which may be at most 200,000.

    Returns:
        A batch of (symbols, 64), with each symbol's channel, pilots and constellation.
    """
    return burst_batch(capture_bursts(path, design, file_format, max_symbols), design.link)[:max_symbols]


def capture_bursts(
    path: Path, design: Design, file_format: str | None = None, max_symbols: int | None = None
) -> list[Burst]:
    """Return a recording's first frames, up to the one that completes `max_symbols` symbols."""
    check_design(design)
    if max_symbols is not None and max_symbols < 1:
        raise InputError(f"{max_symbols} symbols were asked of {path}; ask for at least 1.")
    tally = Tally()
    recording = open_recording(path, file_format)
    bandwidth_hz = channel_bandwidth_hz(recording)
    bursts = find_bursts(recording.blocks(bandwidth_hz), tally)
    wanted = min(max_symbols or MAX_CAPTURE_SYMBOLS + 1, MAX_CAPTURE_SYMBOLS + 1)
    if not (group := next(groups(bursts, wanted, _symbols), None)):
        raise InputError(f"{path}: {tally.advice(bandwidth_hz, how_it_was_read(recording, bandwidth_hz))}")
    if min(wanted, sum(len(burst.samples) for burst in group)) > MAX_CAPTURE_SYMBOLS:
        raise InputError(
            f"{path}: holds more than {MAX_CAPTURE_SYMBOLS:,} OFDM symbols, the limit for one batch. "
            "Ask for fewer with --symbols."
        )
    return group


def burst_batch(bursts: list[Burst], link: Link) -> Batch:
    """Return the symbols of several frames as one batch."""
    if (densest := max((burst.rate for burst in bursts), key=lambda rate: rate.qam)).qam > link.qam:
        raise InputError(
            f"a frame at {densest.mbps} Mb/s needs link.qam = {densest.qam}, and the design has {link.qam}."
        )
    return _as_batch(bursts)


def _as_batch(bursts: list[Burst]) -> Batch:
    parts = []
    for burst in bursts:
        grid, rows = burst.grid or burst.header.grid, slice(-len(burst.samples), None)
        assert grid.values is not None and grid.orders is not None
        parts.append((burst.samples, burst.channel, grid.values[rows], grid.orders[rows]))
    samples, channel, known, qam = map(np.concatenate, zip(*parts, strict=True))
    if grids := tuple(burst.grid for burst in bursts if burst.grid):
        return Batch(samples, channel[:1], known, known != 0, qam, grids=grids)
    return Batch(samples, channel, known, known[:1] != 0, qam)


def decode_bursts(
    bursts: Iterable[Burst], link: Link, receiver: Receiver, ht_receiver: Receiver | None = None
) -> Iterator[Frame]:
    """Yield the frames in order, calling a receiver on many at a time.

    Args:
        bursts: From `find_bursts`.
        link: The link of `receiver`'s design: 802.11a's 52 subcarriers, or 802.11n's 56, which serve both.
        receiver: From `make_receiver`.
        ht_receiver: With 52 subcarriers, the receiver for 802.11n frames, made from `ht_design(design)`.
    """
    _check_link(link)
    yield from decode_groups(bursts, link, receiver, ht_receiver)


def decode_groups(
    bursts: Iterable[Burst], link: Link, receiver: Receiver, ht_receiver: Receiver | None
) -> Iterator[Frame]:
    """Do as `decode_bursts`, for a link that has been checked."""
    for group in groups(bursts, SYMBOLS_AT_ONCE, _symbols):
        is_other = [burst.header.is_ht and not _holds_ht(link) for burst in group]
        frames = {}
        if own := [burst for burst, other in zip(group, is_other, strict=True) if not other]:
            frames[False] = iter(_decode_group(own, receiver(burst_batch(own, link))))
        if others := list(compress(group, is_other)):
            if ht_receiver is None:
                raise InputError("an 802.11n frame needs 56 subcarriers in link.active, or an ht_receiver.")
            frames[True] = iter(_decode_group(others, ht_receiver(_as_batch(others))))
        yield from (next(frames[other]) for other in is_other)


def _symbols(burst: Burst) -> int:
    return len(burst.samples)


def groups(frames: Iterable[Found], symbols: int, size: Callable[[Found], int]) -> Iterator[list[Found]]:
    """Yield lists of whole frames with at least `symbols` symbols, and then the rest."""
    group, count = [], 0
    for frame in frames:
        group.append(frame)
        count += size(frame)
        if count >= symbols:
            yield group
            group, count = [], 0
    if group:
        yield group


def _decode_group(bursts: list[Burst], reception: Reception) -> list[Frame]:
    return frames_and_points(bursts, list(map(_symbols, bursts)), reception)[0]


def frames_and_points(
    found: Sequence[Found], sizes: list[int], reception: Reception
) -> tuple[list[Frame], ComplexArray]:
    """Decode frames of `sizes` symbols each: from the receiver's soft bits, if it gives any.

    Also return the data points that each frame with a good checksum sent, and NaN elsewhere: (M, N).
    """
    proven = np.full_like(reception.symbols, np.nan)
    weights = np.broadcast_to(reception.weights, reception.symbols.shape)
    ends = np.cumsum(sizes)
    alike: dict[Header, list[int]] = defaultdict(list)
    for index, burst in enumerate(found):
        alike[burst.header].append(index)
    frames = {}
    for header, indices in alike.items():
        rows = ends[indices, None] + np.arange(-header.data_symbols, 0)
        data = rows[..., None], np.array(header.rate.subcarriers)
        points = reception.symbols[data]
        if reception.soft_bits is None:
            psdus, sent = decode_data(points, weights[data], header.rate, header.length)
        else:
            soft_bits = reception.soft_bits[data][..., : header.rate.qam.bit_length() - 1]
            psdus, sent = decode_soft_bits(soft_bits.reshape(len(points), -1), header.rate, header.length)
        kind = header.rate.mcs, header.short_guard, header.aggregated
        for index, psdu, received, reference in zip(indices, psdus, points, sent, strict=True):
            burst, error_db = found[index], evm_db(received, reference)
            frames[index] = Frame(
                burst.start, header.rate_mbps, psdu, error_db, burst.frequency_offset_hz, *kind
            )
        good = [frames[index].fcs_ok for index in indices]
        proven[data[0][good], data[1]] = sent[good]
    return [frames[index] for index in range(len(found))], proven
