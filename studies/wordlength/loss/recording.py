"""The loss on a recording: the rise in EVM, plus what the weights cost a decoder."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from derotate.common.errors import InputError
from derotate.design.schema import Design
from derotate.fixedpoint.receiver import FixedReceiver
from derotate.golden.recordings import read_symbols
from derotate.link.batch import Batch
from derotate.link.symbol_files import holds_symbols
from derotate.studies.error_rates.counting import scaled
from derotate.studies.models import make_receiver
from derotate.studies.recorded.packets import Capture, as_packets, read_capture
from derotate.studies.recorded.score import half_width
from derotate.studies.wordlength.loss.conditions import Condition, Recorded, yardstick
from derotate.studies.wordlength.loss.meter import Loss, Meter

MAX_SAMPLES = 1 << 23

_FEWEST_PACKETS = 4
# A frame this near to failing in golden may fail by the luck of any rounding.
_MARGINAL_DB = 1.0


def is_capture(path: Path | None, file_format: str | None) -> bool:
    """Whether a recording is a stream of samples, and not arrays of symbols."""
    return path is not None and (file_format is not None or not holds_symbols(path))


def read_recording(path: Path, design: Design, file_format: str | None = None) -> Batch:
    """Return the (M, N) symbols in `path`: a .npz or .mat file as `receive` reads it, or a capture.

    A capture, in `decode`'s `file_format`, keeps its frames and the checksums that `design` finds in golden.
    """
    if not is_capture(path, file_format):
        return read_symbols(path, design.link)
    return read_capture(path, design, file_format, MAX_SAMPLES // design.link.fft_size)


class RecordingMeter(Meter):
    """Half of the packets are searched on, up to `symbols` symbols, and the others confirm."""

    def __init__(self, design: Design, recording: Batch, symbols: int) -> None:
        self._design, self._recording, self._symbols = design, recording, symbols
        self._packets = as_packets(design.link, recording)

    @property
    def measure(self) -> str:
        return f"rise in EVM over golden plus what the weights cost a decoder, on {self._packets.summary}"

    @property
    def operating_point(self) -> str:
        return f"the recording's own: {self._packets.summary}"

    @cached_property
    def own(self) -> Condition:
        return self._part(slice(None), MAX_SAMPLES // self._design.link.fft_size)

    @cached_property
    def conditions(self) -> Sequence[Condition]:
        if len(self._packets.scored_rows()) < _FEWEST_PACKETS:
            raise InputError(f"a search needs {_FEWEST_PACKETS} packets, not {self._packets.summary}.")
        return [self._part(slice(0, None, 2), self._symbols)]

    def loss(self, design: Design, resolution_db: float, back_off_db: float, attempt: int) -> Loss:
        stick = yardstick(self._part(slice(1, None, 2), len(self._recording)) if attempt else self.own)
        receiver = FixedReceiver(design)
        shares = stick.shares_db(receiver(scaled(stick.batch, 10 ** (-back_off_db / 20))))
        value, margin = float(shares.sum()), half_width(shares)
        if not (attempt and isinstance(capture := self._recording, Capture) and capture.intact.any()):
            return Loss(value, value - margin, value + margin)
        golden = make_receiver(self._design)(capture)
        lost = capture.lost_frames(design.link, golden, receiver(capture), max(value, 0) + _MARGINAL_DB)
        return Loss(value, value - margin, value + margin, len(lost), not any(lost))

    def _part(self, part: slice, most: int) -> Recorded:
        """Return a part of the packets, thinned evenly to about `most` symbols."""
        # By length, or frames and their acknowledgements would fall into different halves.
        packets = sorted(self._packets.scored_rows(), key=len)[part]
        if not (stride := -(-sum(map(len, packets)) // most)):
            raise InputError(f"there is too little to measure in {self._packets.summary}.")
        return Recorded.of(self._design, self._packets[np.sort(np.concatenate(packets[::stride]))])
