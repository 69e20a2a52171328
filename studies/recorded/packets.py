"""A recording's packets, which are its independent samples, and a capture's checksums."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from derotate.common.arrays import BoolArray, ComplexArray, IntArray
from derotate.design.schema import Design
from derotate.golden.wifi.decoder import burst_batch, capture_bursts
from derotate.link.batch import Batch, Reception
from derotate.link.keys import Link
from derotate.link.standards.wifi.coding import decode_data, fcs_ok
from derotate.link.standards.wifi.legacy import DATA, RATES
from derotate.studies.models import make_receiver

# Without packets of its own, a recording is cut into pieces of this many samples, or into this many pieces.
_PIECE_SAMPLES = 1024
_FEWEST_PIECES = 16
# |H| has moved by this part of itself. One packet's differs only by rounding.
_NEW_CHANNEL = 0.05


@dataclass(frozen=True, kw_only=True)
class Packets(Batch):
    """M recorded symbols, each of a known packet."""

    packet: IntArray
    """(M,): its number. A packet's symbols follow one another."""

    def rows(self) -> list[IntArray]:
        """Return each packet's rows."""
        return np.split(np.arange(len(self)), np.flatnonzero(np.diff(self.packet)) + 1)

    def scored_rows(self) -> list[IntArray]:
        """Return the rows of each packet that a score counts."""
        return self.rows()

    def sent(self, link: Link, golden: Reception) -> ComplexArray:
        """Return what was sent on the data subcarriers, (M, N), as far as golden can tell."""
        return self.nearest_points(link, golden.symbols)

    @property
    def summary(self) -> str:
        """What a score counts, in words."""
        rows = self.scored_rows()
        return f"{sum(map(len, rows)):,} recorded symbols in {len(rows):,} packet{'s' * (len(rows) != 1)}"


@dataclass(frozen=True, kw_only=True)
class Capture(Packets):
    """802.11a frames. Only those with a good checksum are scored, unless there are none."""

    headers: IntArray
    """(M, 2): the frame's rate in Mb/s and its length in bytes."""
    intact: BoolArray
    """(M,): golden decodes the frame with a good checksum."""

    def scored_rows(self) -> list[IntArray]:
        return [rows for rows in self.rows() if self.intact[rows[0]]] or self.rows()

    def sent(self, link: Link, golden: Reception) -> ComplexArray:
        sent = super().sent(link, golden)
        for rows in self.rows():
            if (points := self.decoded(golden, rows)) is not None:
                sent[np.ix_(rows[1:], DATA)] = points
        return sent

    @property
    def summary(self) -> str:
        if not self.intact.any():
            return f"{super().summary}, none of which has a good checksum"
        bad = len(self.rows()) - len(self.scored_rows())
        return super().summary + f", leaving out {bad:,} with a bad checksum" * (bad > 0)

    def decoded(self, reception: Reception, rows: IntArray) -> ComplexArray | None:
        """Return the data points of the frame at `rows`, or None if it is cut short or its checksum fails."""
        mbps, length = self.headers[rows[0]].tolist()
        if len(rows) <= RATES[mbps].data_symbols(length):
            return None
        data = np.ix_(rows[1:], DATA)
        weights = np.broadcast_to(reception.weights, reception.symbols.shape)
        [psdu], [points] = decode_data(
            reception.symbols[data][None], weights[data][None], RATES[mbps], length
        )
        return points if fcs_ok(psdu) else None

    def lost_frames(
        self, link: Link, golden: Reception, reception: Reception, margin_db: float
    ) -> list[bool]:
        """For each frame that only golden decodes, tell whether it would with `margin_db` more error too."""
        sent = self.sent(link, golden)
        noisier = replace(golden, symbols=sent + (golden.symbols - sent) * 10 ** (margin_db / 20))
        lost = (rows for rows in self.rows() if self.decoded(reception, rows) is None)
        return [self.decoded(noisier, r) is not None for r in lost if self.decoded(golden, r) is not None]


def read_capture(path: Path, design: Design, file_format: str | None, max_symbols: int) -> Capture:
    """Return the first `max_symbols` symbols of an 802.11a recording."""
    bursts = capture_bursts(path, design, file_format, max_symbols)
    batch = burst_batch(bursts, design.link)
    counts = [len(burst.samples) for burst in bursts]
    capture = Capture(
        **vars(batch),
        packet=np.repeat(np.arange(len(bursts)), counts),
        headers=np.repeat([(burst.rate.mbps, burst.length) for burst in bursts], counts, axis=0),
        intact=np.zeros(len(batch), dtype=bool),
    )
    golden = make_receiver(design)(batch)
    for rows in capture.rows():
        capture.intact[rows] = capture.decoded(golden, rows) is not None
    return capture[:max_symbols]


def as_packets(link: Link, batch: Batch) -> Packets:
    """Cut a recording that has no packets of its own where its channel changes, or else evenly."""
    if isinstance(batch, Packets):
        return batch
    starts = np.arange(0, len(batch), link.frame_length)
    gains = np.abs(np.broadcast_to(batch.channel, batch.samples.shape)[starts])
    moved = np.linalg.norm(np.diff(gains, axis=0), axis=1) > _NEW_CHANNEL * np.linalg.norm(gains[1:], axis=1)
    if moved.sum() >= _FEWEST_PIECES / 2 - 1:
        starts = starts[np.append(True, moved)]
    least = max(min(_PIECE_SAMPLES // link.fft_size, len(batch) // _FEWEST_PIECES), 1)
    cuts = starts[1:][np.diff(starts // least) > 0]
    return Packets(**vars(batch), packet=np.searchsorted(cuts, np.arange(len(batch)), side="right"))
