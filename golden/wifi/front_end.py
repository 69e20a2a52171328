"""The 802.11a/g/n front end for any design: it finds frames, cuts them for the receiver, and decodes them."""

from collections.abc import Iterable, Iterator

import numpy as np

from derotate.common.arrays import ComplexArray
from derotate.design.schema import Design
from derotate.golden.front_end import Frame
from derotate.golden.receivers.chain.plan import Chain
from derotate.golden.wifi.burst import Arrival, cut_burst
from derotate.golden.wifi.decoder import SYMBOLS_AT_ONCE, burst_batch, check_design, decode_groups, groups
from derotate.golden.wifi.header import HeaderReading, judge_header, read_headers
from derotate.golden.wifi.preamble import Preamble
from derotate.golden.wifi.search import Tally, find_arrivals
from derotate.golden.wifi.windows import Windows
from derotate.link.batch import Batch, Receiver
from derotate.link.standards.wifi.frame import HEADER_GRID, SIGNAL
from derotate.link.standards.wifi.legacy import DATA, FFT_SIZE


class WifiFrontEnd:
    """A full receiver gets each frame's samples, and gives the headers' soft bits too.

    For any other receiver, software reads the headers and corrects the channel, the level and the SFO.
    """

    def __init__(
        self,
        design: Design,
        receiver: Receiver,
        tally: Tally | None = None,
        ht_receiver: Receiver | None = None,
    ) -> None:
        """`ht_receiver` takes the 802.11n frames, if the design has only 802.11a's subcarriers."""
        check_design(design, Chain.of(design).demaps)
        self._link, self._receiver, self._ht_receiver, self._tally = design.link, receiver, ht_receiver, tally
        self._windows = Windows(design) if Chain.of(design).demaps else None
        self._cut = self._windows.of_frame if self._windows else cut_burst

    def arrivals(self, blocks: Iterable[ComplexArray]) -> Iterator[Arrival]:
        """Yield the frames in a stream at 20 MS/s."""
        return find_arrivals(blocks, self._tally, ht=True, read_headers=self._read_headers)

    def batch(self, arrivals: list[Arrival]) -> Batch:
        """Return frames as the receiver takes them."""
        return burst_batch(list(map(self._cut, arrivals)), self._link)

    def batches(self, blocks: Iterable[ComplexArray]) -> Iterator[Batch]:
        """Yield many frames at a time."""
        return map(
            self.batch, groups(self.arrivals(blocks), SYMBOLS_AT_ONCE, lambda each: len(each.header.grid))
        )

    def frames(self, blocks: Iterable[ComplexArray]) -> Iterator[Frame]:
        bursts = map(self._cut, self.arrivals(blocks))
        return decode_groups(bursts, self._link, self._receiver, self._ht_receiver)

    def _read_headers(self, samples: ComplexArray, preambles: list[Preamble]) -> list[HeaderReading]:
        if not self._windows:
            return read_headers(samples, preambles)
        bursts = [self._windows.of_header(samples, each) for each in preambles]
        soft_bits = self._receiver(burst_batch(bursts, self._link)).soft_bits
        assert soft_bits is not None
        axes = soft_bits.reshape(len(bursts), len(HEADER_GRID), FFT_SIZE, -1)[:, SIGNAL:, DATA]
        # A soft bit is positive for 0, which is sent as -1.
        return [judge_header(points, np.ones(len(DATA))) for points in -axes[..., 0] - 1j * axes[..., 1]]
