"""Handing frames to a receiver, and decoding what it returns."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from derotate.common.errors import InputError
from derotate.design.schema import Design
from derotate.golden.recordings import open_recording
from derotate.golden.wifi.burst import Burst
from derotate.golden.wifi.search import Tally, find_bursts
from derotate.link.batch import Batch, Receiver, Reception
from derotate.link.keys import Link
from derotate.link.qam import evm_db
from derotate.link.standards.wifi.coding import decode_data, fcs_ok
from derotate.link.standards.wifi.legacy import (
    ACTIVE,
    DATA,
    FFT_SIZE,
    PILOTS,
    SAMPLE_RATE_HZ,
    SIGNAL_RATE,
    Rate,
    pilot_values,
)

MAX_CAPTURE_SYMBOLS = 200_000
# Enough to hide the launch of a simulator, and few enough to keep memory small.
_SYMBOLS_AT_ONCE = 4096


@dataclass(frozen=True)
class Frame:
    """A decoded frame."""

    start: int
    """The first sample of the short training field."""
    rate_mbps: int
    psdu: bytes
    """With its frame check sequence."""
    evm_db: float
    """On the data subcarriers after SIGNAL, against the decoded bits modulated again."""
    frequency_offset_hz: float

    @property
    def length(self) -> int:
        return len(self.psdu)

    @property
    def fcs_ok(self) -> bool:
        return fcs_ok(self.psdu)

    @property
    def sha256(self) -> str:
        return hashlib.sha256(self.psdu).hexdigest()


def check_design(design: Design) -> None:
    """Refuse a design that cannot receive a capture."""
    if not design.channel.known:
        raise InputError("a capture's channel comes from its preamble, so channel.known must be true.")
    _check_link(design.link)


def _check_link(link: Link) -> None:
    """Refuse a link that is not laid out as 802.11a is."""
    agrees = {
        "fft_size": link.fft_size == FFT_SIZE,
        "active": set(link.active_bins) == set(ACTIVE % FFT_SIZE),
        "pilots": set(link.pilot_bins) == set(PILOTS % FFT_SIZE),
        "pilot_shift": link.pilot_shift == 0,
        "training_symbols": link.training_symbols == 0,
        "qam_per_symbol": link.qam_per_symbol,
    }
    if wrong := [key for key, same in agrees.items() if not same]:
        raise InputError(
            f"a capture is read as 802.11a, and link.{wrong[0]} does not fit it. "
            'Use the preset wifi, or a design file that begins with preset = "wifi".'
        )


def capture_batch(
    path: Path, design: Design, file_format: str | None = None, max_symbols: int | None = None
) -> Batch:
    """Return the OFDM symbols of a recording's frames, SIGNAL included, up to `max_symbols` of them."""
    return burst_batch(capture_bursts(path, design, file_format, max_symbols), design.link)[:max_symbols]


def capture_bursts(
    path: Path, design: Design, file_format: str | None = None, max_symbols: int | None = None
) -> list[Burst]:
    """Return a recording's first frames, up to the one that completes `max_symbols` symbols."""
    check_design(design)
    if max_symbols is not None and max_symbols < 1:
        raise InputError(f"{max_symbols} symbols were asked of {path}; ask for at least 1.")
    tally = Tally()
    bursts = find_bursts(open_recording(path, file_format).blocks(SAMPLE_RATE_HZ), tally)
    wanted = min(max_symbols or MAX_CAPTURE_SYMBOLS + 1, MAX_CAPTURE_SYMBOLS + 1)
    if not (group := next(_groups(bursts, wanted), None)):
        raise InputError(f"{path}: {tally.advice()}")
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
    counts = [len(burst.samples) for burst in bursts]
    known = np.zeros((sum(counts), FFT_SIZE), dtype=complex)
    known[:, PILOTS] = np.concatenate([pilot_values(count) for count in counts])
    qam = np.repeat([burst.rate.qam for burst in bursts], counts)
    qam[np.cumsum(counts) - counts] = SIGNAL_RATE.qam
    samples = np.concatenate([burst.samples for burst in bursts])
    return Batch(samples, np.concatenate([burst.channel for burst in bursts]), known, known[:1] != 0, qam)


def decode_bursts(bursts: Iterable[Burst], link: Link, receiver: Receiver) -> Iterator[Frame]:
    """Yield the frames in order, calling `receiver` on many at a time."""
    _check_link(link)
    for group in _groups(bursts, _SYMBOLS_AT_ONCE):
        yield from _decode_group(group, receiver(burst_batch(group, link)))


def _groups(bursts: Iterable[Burst], symbols: int) -> Iterator[list[Burst]]:
    """Yield lists of whole frames with at least `symbols` symbols, and then the rest."""
    group, count = [], 0
    for burst in bursts:
        group.append(burst)
        count += len(burst.samples)
        if count >= symbols:
            yield group
            group, count = [], 0
    if group:
        yield group


def _decode_group(bursts: list[Burst], reception: Reception) -> list[Frame]:
    points = reception.symbols[:, DATA]
    weights = np.broadcast_to(reception.weights[:, DATA], points.shape)
    first_rows = np.cumsum([0, *(len(burst.samples) for burst in bursts)])
    alike: dict[tuple[Rate, int], list[int]] = defaultdict(list)
    for index, burst in enumerate(bursts):
        alike[burst.rate, burst.length].append(index)
    frames = {}
    for (rate, length), indices in alike.items():
        rows = first_rows[indices, None] + 1 + np.arange(rate.data_symbols(length))
        psdus, sent = decode_data(points[rows], weights[rows], rate, length)
        for index, psdu, received, reference in zip(indices, psdus, points[rows], sent, strict=True):
            burst, error_db = bursts[index], evm_db(received, reference)
            frames[index] = Frame(burst.start, rate.mbps, psdu, error_db, burst.frequency_offset_hz)
    return [frames[index] for index in range(len(bursts))]
