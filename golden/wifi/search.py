"""Finding every frame in a stream of samples, in constant memory."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from derotate.common.arrays import ComplexArray
from derotate.golden.wifi.burst import SPARE_SAMPLES, Arrival, Burst, cut_burst
from derotate.golden.wifi.header import HeaderReading, read_headers
from derotate.golden.wifi.preamble import MARGIN, Preamble, detect, synchronise
from derotate.golden.wifi.timing import data_timing
from derotate.link.standards.wifi.legacy import (
    LONGEST_FRAME,
    PREAMBLE,
    PREFIX,
    SAMPLE_RATE_HZ,
    SHORT_PERIOD,
    SYMBOL,
)

_LOOK_AHEAD = LONGEST_FRAME + 2 * MARGIN
# Whole detector periods, so that the result does not depend on how the stream was cut into blocks.
_STRIDE = 8192 * SHORT_PERIOD
# Later formats send a second short and long training, which can pass for a frame that starts before this.
_SECOND_TRAINING_END = 8 * SYMBOL


@dataclass
class Tally:
    """What a search has met so far. Hand an empty one to `find_bursts` or `decode`, which count in it."""

    samples: int = 0
    """Read so far, at 20 MS/s."""
    frames: int = 0
    """Handed on to be decoded."""
    bad_signal: int = 0
    """Preambles with no valid SIGNAL or HT-SIG field."""
    later_format: int = 0
    """Frames of 802.11n, ac, ax and be that were skipped."""
    cut_off: int = 0
    """Frames that run past the recording's end."""
    later_kinds: Counter[str] = field(default_factory=Counter)
    """`later_format`, by the name of each kind."""

    def skipped(self) -> str:
        """Return a sentence on the preambles that gave no frame, or nothing."""
        counts = {
            **{f"of {kind}": count for kind, count in self.later_kinds.items()},
            "with an unreadable SIGNAL field": self.bad_signal,
            "cut off by the end of the recording": self.cut_off,
        }
        parts = [f"{count} {cause}" for cause, count in counts.items() if count]
        return f"Frames skipped: {'; '.join(parts)}." if parts else ""

    def advice(self, sample_rate_hz: float = SAMPLE_RATE_HZ, reading: str = "") -> str:
        """Return what to check when there were no frames.

        Args:
            sample_rate_hz: The rate at which the samples were searched.
            reading: Sentences on how the recording was read.
        """
        found = f"no 802.11a/g frame in {self.samples / sample_rate_hz * 1e3:.3g} ms of signal."
        checks = (
            "Check the sample format (--format), the sample rate (decode's --sample-rate), the channel's "
            "width (its --bandwidth), that I comes before Q, that the recording is centred on the channel to "
            "within a fortieth of that width, and that the traffic is not 802.11b, ac, ax or be."
        )
        return " ".join(filter(None, [found, reading, self.skipped(), checks]))


def find_bursts(
    blocks: Iterable[ComplexArray], tally: Tally | None = None, *, ht: bool = False
) -> Iterator[Burst]:
    """Yield a stream's frames, each cut into symbols with their channel, for `decode_bursts`.

    Args:
        blocks: Consecutive complex samples at 20 MS/s, at any level, in vectors of any length.
        tally: Counts the samples, the frames, and the frames skipped.
        ht: Yield 802.11n frames too, for which `decode_bursts` needs a receiver with 56 subcarriers.
    """
    yield from map(cut_burst, find_arrivals(blocks, tally, ht=ht))


def find_arrivals(
    blocks: Iterable[ComplexArray],
    tally: Tally | None = None,
    *,
    ht: bool = False,
    read_headers: Callable[[ComplexArray, list[Preamble]], list[HeaderReading]] = read_headers,
) -> Iterator[Arrival]:
    """Yield a stream's frames whole, synchronised and with their headers. See `find_bursts`.

    Each preamble is judged alone, so a frame that lies about its length never hides the next one.
    """
    tally = Tally() if tally is None else tally
    previous_start = hidden_until = -PREAMBLE
    for origin, samples, end in _stretches(blocks, tally):
        detections = detect(samples[: _STRIDE + 2 * MARGIN])
        found = []
        for detection in detections[(detections >= MARGIN) & (detections < MARGIN + _STRIDE)].tolist():
            preamble = synchronise(samples, detection)
            if preamble is None or origin + preamble.start < previous_start + SYMBOL:
                continue
            previous_start = origin + preamble.start
            found.append(preamble)
        for preamble, header in zip(found, read_headers(samples, found) if found else [], strict=True):
            if origin + preamble.start < hidden_until:
                continue
            if isinstance(header, str) or (header and header.is_ht):
                hidden_until = origin + preamble.start + _SECOND_TRAINING_END
            # The last FFT window closes early, so a few samples may be missing.
            available = end - preamble.start + PREFIX // 2
            if isinstance(header, str) or (header and header.is_ht and not ht):
                tally.later_format += 1
                tally.later_kinds[header if isinstance(header, str) else "802.11n"] += 1
            elif available < (header.grid.samples if header else PREAMBLE + SYMBOL):
                tally.cut_off += 1
            elif header is None:
                tally.bad_signal += 1
            else:
                tally.frames += 1
                frame = preamble.corrected(samples, np.arange(header.grid.samples + SPARE_SAMPLES))
                offset_hz = preamble.radians_per_sample * SAMPLE_RATE_HZ / (2 * np.pi)
                start = max(origin + preamble.start, 0)
                measured = preamble.advance, preamble.gain, preamble.delay
                yield Arrival(
                    start, header, frame, offset_hz, *measured, data_timing(header, frame, preamble.advance)
                )


def _stretches(blocks: Iterable[ComplexArray], tally: Tally) -> Iterator[tuple[int, ComplexArray, int]]:
    """Yield overlapping stretches: the first sample's index, the samples, and where the real ones end."""
    origin, held, count = -2 * MARGIN, [np.zeros(2 * MARGIN, dtype=complex)], 2 * MARGIN
    needed = MARGIN + _STRIDE + _LOOK_AHEAD
    for block in blocks:
        tally.samples += len(block)
        held.append(block)
        count += len(block)
        while count >= needed:
            samples = np.concatenate(held) if len(held) > 1 else held[0]
            yield origin, samples, count
            origin, held, count = origin + _STRIDE, [samples[_STRIDE:]], count - _STRIDE
    samples = np.concatenate([*held, np.zeros(4 * MARGIN)])
    for first in range(0, count, _STRIDE):
        yield origin + first, samples[first:], count - first
