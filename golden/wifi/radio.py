"""Frames through the whole receiver. Software only synchronises and decodes, as around a radio core."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from derotate.common.arrays import ComplexArray, IntArray
from derotate.common.errors import InputError
from derotate.design.schema import Design
from derotate.golden.front_end import Frame
from derotate.golden.receivers.radio.plan import Whole, centre_slope
from derotate.golden.wifi.burst import Arrival
from derotate.golden.wifi.channel import measure_channel
from derotate.golden.wifi.decoder import SYMBOLS_AT_ONCE, decoded_frames, groups, require_layout
from derotate.golden.wifi.header import Verdict, judge_header
from derotate.golden.wifi.preamble import Preamble
from derotate.golden.wifi.search import Tally, find_arrivals
from derotate.link.batch import Batch, Receiver
from derotate.link.grid import Grid
from derotate.link.standards.wifi.frame import HEADER_GRID, HT_LONG, SIGNAL
from derotate.link.standards.wifi.ht import HT_ACTIVE, HT_TRAINING
from derotate.link.standards.wifi.legacy import DATA, FFT_SIZE, PILOTS, PREFIX

# A radio's analogue gain has coarse steps. These are 24 dB, which leaves ±12 dB to the receiver.
_GAIN_STEP = 16.0


def check_radio_design(design: Design) -> None:
    """Refuse a design whose whole receiver cannot take 802.11a/g/n frames."""
    link = design.link
    if design.channel.known:
        raise InputError(
            "the whole receiver takes a capture's channel from its preamble, so channel.known must be false. "
            "Use the preset wifi-radio."
        )
    agrees = {
        "fft_size": link.fft_size == FFT_SIZE,
        "active": set(link.active_bins) == set(HT_ACTIVE % FFT_SIZE),
        "pilots": set(link.pilot_bins) == set(PILOTS % FFT_SIZE),
        "pilot_shift": link.pilot_shift == 0,
        "qam_per_symbol": link.qam_per_symbol,
        "qam": link.qam >= 4,
    }
    require_layout(agrees, "wifi-radio")


class RadioFrontEnd:
    """Finds frames, hands their samples to a design's whole receiver, and decodes its soft bits."""

    def __init__(self, design: Design, receiver: Receiver, tally: Tally | None = None) -> None:
        check_radio_design(design)
        self._link, self._receiver, self._tally = design.link, receiver, tally
        # Windows open so early that the channel's mean delay lies where the receiver's smoother expects it.
        self._lead = centre_slope(Whole.of(design)) * FFT_SIZE

    def arrivals(self, blocks: Iterable[ComplexArray]) -> Iterator[Arrival]:
        """Yield the frames in a stream at 20 MS/s, with the headers that the receiver's soft bits give."""
        return find_arrivals(blocks, self._tally, ht=True, read_headers=self._read_headers)

    def batch(self, arrivals: list[Arrival]) -> Batch:
        """Return whole frames as the receiver takes them, with their grids."""
        if (densest := max(each.header.rate.qam for each in arrivals)) > self._link.qam:
            raise InputError(f"a frame needs link.qam = {densest}, and the design has {self._link.qam}.")
        windows, grids = [], []
        for each in arrivals:
            grid, early = each.header.grid, self._early(each.delay)
            if each.header.is_ht:
                grid = _delayed(grid, early - self._early(_ht_delay(each)))
            windows.append(each.samples.take(_times(grid, early), mode="clip") * _level_left(each.gain))
            grids.append(grid)
        return _batch(windows, grids)

    def batches(self, blocks: Iterable[ComplexArray]) -> Iterator[tuple[list[Arrival], Batch]]:
        """Yield many frames at a time, each lot with its batch."""
        for group in groups(self.arrivals(blocks), SYMBOLS_AT_ONCE, lambda each: len(each.header.grid)):
            yield group, self.batch(group)

    def frames(self, blocks: Iterable[ComplexArray]) -> Iterator[Frame]:
        for group, batch in self.batches(blocks):
            yield from decoded_frames(group, [len(each.header.grid) for each in group], self._receiver(batch))

    def _early(self, delay: float) -> int:
        return round(self._lead - delay)

    def _read_headers(self, samples: ComplexArray, preambles: list[Preamble]) -> list[Verdict]:
        windows = [
            each.corrected(samples, _times(HEADER_GRID, self._early(each.delay))) * _level_left(each.gain)
            for each in preambles
        ]
        soft_bits = self._receiver(_batch(windows, [HEADER_GRID] * len(windows))).soft_bits
        assert soft_bits is not None
        axes = soft_bits.reshape(len(windows), len(HEADER_GRID), FFT_SIZE, -1)[:, SIGNAL:, DATA]
        # A soft bit is positive for 0, which is sent as -1.
        return [judge_header(points, np.ones(len(DATA))) for points in -axes[..., 0] - 1j * axes[..., 1]]


def _level_left(gain: float) -> float:
    return float(gain / _GAIN_STEP ** np.rint(np.log(gain) / np.log(_GAIN_STEP)))


def _batch(windows: list[ComplexArray], grids: list[Grid]) -> Batch:
    known, orders = (np.concatenate([vars(grid)[name] for grid in grids]) for name in ("values", "orders"))
    no_channel = np.zeros((1, FFT_SIZE), dtype=complex)
    return Batch(np.concatenate(windows), no_channel, known, known != 0, orders, grids=tuple(grids))


def _times(grid: Grid, early: int) -> IntArray:
    return (grid.starts - early)[:, None] + np.arange(FFT_SIZE)


def _ht_delay(arrival: Arrival) -> float:
    """An 802.11n sender's cyclic shifts move its second part, so the timing is taken again there."""
    training = arrival.samples[_times(arrival.header.grid, arrival.advance)[HT_LONG]]
    return measure_channel(training[None], HT_TRAINING, arrival.advance).delay


@lru_cache(maxsize=16)
def _delayed(grid: Grid, samples: int) -> Grid:
    """Return the grid with HT-LTF and all after it later by `samples`, which the symbol before absorbs."""
    change = min(max(samples, -PREFIX), PREFIX) * (np.arange(len(grid)) == HT_LONG - 1)
    return replace(grid, prefixes=grid.prefixes + change)
