"""What software does before a full receiver, as around a radio core: it only places the windows."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from derotate.common.arrays import ComplexArray, IntArray
from derotate.design.schema import Design
from derotate.golden.receivers.chain.plan import Chain
from derotate.golden.receivers.estimator.plan import centre_slope
from derotate.golden.wifi.burst import Arrival, Burst
from derotate.golden.wifi.preamble import Preamble
from derotate.link.grid import Grid
from derotate.link.standards.wifi.frame import HEADER_GRID, HT_LONG, Header
from derotate.link.standards.wifi.legacy import FFT_SIZE, PREFIX, SIGNAL_RATE

# A radio's analogue AGC has coarse steps. These are 24 dB, which leaves ±12 dB to the receiver.
_GAIN_STEP = 16.0
_NO_CHANNEL = np.zeros((1, FFT_SIZE), dtype=complex)


class Windows:
    """Cuts frames for a design's full receiver."""

    def __init__(self, design: Design) -> None:
        estimator = Chain.of(design).estimator
        self._mean_delay = (
            centre_slope(estimator) * FFT_SIZE if estimator and not estimator.adaptive else None
        )
        """Where in its window the receiver needs the channel's mean delay. None if anywhere will do."""

    def of_frame(self, arrival: Arrival) -> Burst:
        """Return all of a frame's symbols."""
        grid = arrival.header.grid
        timing, width = arrival.timing, arrival.timing.channel.width
        # Real frames in strong phase noise fare better in a late window, so a short channel is not centred.
        spare = int(PREFIX - width) // 3 * (width <= PREFIX // 2 and not arrival.header.is_ht)
        early = self._advance(timing.advance - spare, timing.channel.delay)
        if arrival.header.is_ht:
            # A sender's cyclic shifts and the short guard move the second part's windows.
            early, data = self._advance(arrival.advance, arrival.delay), early
            grid = _delayed(grid, early - data)
        samples = arrival.samples.take(_times(grid, early), mode="clip") * _level_left(arrival.gain)
        return Burst(
            arrival.start, arrival.header, samples, _NO_CHANNEL, arrival.frequency_offset_hz, 0, grid
        )

    def of_header(self, samples: ComplexArray, preamble: Preamble) -> Burst:
        """Return the symbols that any frame begins with, before its header is read."""
        times = _times(HEADER_GRID, self._advance(preamble.advance, preamble.delay))
        windows = preamble.corrected(samples, times) * _level_left(preamble.gain)
        return Burst(preamble.start, Header(SIGNAL_RATE, 1), windows, _NO_CHANNEL, 0, 0, HEADER_GRID)

    def _advance(self, best: int, delay: float) -> int:
        return best if self._mean_delay is None else round(self._mean_delay - delay)


def _level_left(gain: float) -> float:
    return float(gain / _GAIN_STEP ** np.rint(np.log(gain) / np.log(_GAIN_STEP)))


def _times(grid: Grid, early: int) -> IntArray:
    return (grid.starts - early)[:, None] + np.arange(FFT_SIZE)


@lru_cache(maxsize=16)
def _delayed(grid: Grid, samples: int) -> Grid:
    """Return the grid with HT-LTF and all after it later by `samples`, which the symbol before absorbs."""
    change = min(max(samples, -PREFIX), PREFIX) * (np.arange(len(grid)) == HT_LONG - 1)
    return replace(grid, prefixes=grid.prefixes + change)
