"""Finding every frame in a stream of samples, in constant memory."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from derotate.common.arrays import ComplexArray
from derotate.golden.wifi.burst import Burst, cut_burst, has_later_format, read_signal
from derotate.golden.wifi.preamble import MARGIN, detect, synchronise
from derotate.link.standards.wifi.legacy import (
    LONGEST_FRAME,
    PREAMBLE,
    PREFIX,
    SAMPLE_RATE_HZ,
    SHORT_PERIOD,
    SIGNAL_RATE,
    SYMBOL,
)

_LOOK_AHEAD = LONGEST_FRAME + 2 * MARGIN
# Whole detector periods, so that the result does not depend on how the stream was cut into blocks.
_STRIDE = 8192 * SHORT_PERIOD


@dataclass
class Tally:
    """What a search has met so far."""

    samples: int = 0
    frames: int = 0
    bad_signal: int = 0
    """Preambles with no valid SIGNAL field."""
    later_format: int = 0
    """802.11n, ac, ax and be frames."""
    cut_off: int = 0
    """Frames that run past the recording's end."""

    def skipped(self) -> str:
        """Return a sentence on the preambles that gave no frame, or nothing."""
        counts = {
            "802.11n, ac, ax or be": self.later_format,
            "with an unreadable SIGNAL field": self.bad_signal,
            "cut off by the end of the recording": self.cut_off,
        }
        parts = [f"{count} {cause}" for cause, count in counts.items() if count]
        return f"Frames skipped: {', '.join(parts)}." if parts else ""

    def advice(self) -> str:
        """Return what to check when there were no frames."""
        found = f"no 802.11a/g frame in {self.samples / SAMPLE_RATE_HZ * 1e3:.3g} ms of signal."
        checks = (
            "Check the sample format (--format), the sample rate (decode's --sample-rate), that I comes "
            "before Q, that the recording is centred on the channel to within 500 kHz, and that the "
            "traffic is 20 MHz OFDM and not 802.11b, n, ac or ax."
        )
        return " ".join(filter(None, [found, self.skipped(), checks]))


def find_bursts(blocks: Iterable[ComplexArray], tally: Tally | None = None) -> Iterator[Burst]:
    """Yield the frames in consecutive blocks of samples at 20 MS/s.

    Each preamble is judged alone, so a frame that lies about its length never hides the next one.
    """
    tally = Tally() if tally is None else tally
    previous_start = -PREAMBLE
    for origin, samples, end in _stretches(blocks, tally):
        detections = detect(samples[: _STRIDE + 2 * MARGIN])
        for detection in detections[(detections >= MARGIN) & (detections < MARGIN + _STRIDE)].tolist():
            preamble = synchronise(samples, detection)
            if preamble is None or origin + preamble.start < previous_start + SYMBOL:
                continue
            previous_start = origin + preamble.start
            # The last FFT window closes early, so a few samples may be missing.
            symbols_left = (end - preamble.start - PREAMBLE + PREFIX // 2) // SYMBOL
            signal = read_signal(samples, preamble)
            if signal is None and symbols_left > 0:
                tally.bad_signal += 1
            elif signal is None or symbols_left <= signal[0].data_symbols(signal[1]):
                tally.cut_off += 1
            elif signal[0] == SIGNAL_RATE and has_later_format(samples, preamble):
                tally.later_format += 1
            else:
                tally.frames += 1
                yield replace(cut_burst(samples, preamble, *signal), start=max(previous_start, 0))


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
