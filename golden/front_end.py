"""What every standard's front end makes of a stream of samples."""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from derotate.common.arrays import ComplexArray
from derotate.link.standards.wifi.ampdu import split_ampdu
from derotate.link.standards.wifi.coding import fcs_ok


@dataclass(frozen=True)
class Frame:
    """A decoded frame, whether or not its checksum holds."""

    start: int
    """The first sample of the short training field, or of an NR slot."""
    rate_mbps: float
    """A whole number in 802.11a."""
    psdu: bytes
    """With its frame check sequence."""
    evm_db: float
    """On the data symbols' data subcarriers, against the decoded bits modulated again."""
    frequency_offset_hz: float
    """The carrier's offset from the recording's centre."""
    mcs: int | None = None
    """From 0 to 7 in 802.11n, the design's in NR, and None in 802.11a."""
    short_guard: bool = False
    """The data symbols' prefix lasted 400 ns, not 800."""
    aggregated: bool = False
    """The PSDU is an A-MPDU."""

    @property
    def length(self) -> int:
        """Bytes in the PSDU."""
        return len(self.psdu)

    @property
    def mpdus(self) -> list[bytes]:
        """The MAC frames, each with its frame check sequence: the PSDU itself, or the parts of an A-MPDU."""
        return split_ampdu(self.psdu) if self.aggregated else [self.psdu]

    @property
    def fcs_ok(self) -> bool:
        """Whether the frame check sequence of every MAC frame holds."""
        return all(map(fcs_ok, self.mpdus))

    @property
    def sha256(self) -> str:
        """The PSDU's hash, in hexadecimal."""
        return hashlib.sha256(self.psdu).hexdigest()


FrontEnd = Callable[[Iterable[ComplexArray]], Iterator[Frame]]
"""From consecutive samples at the signal's own rate, through a receiver, to decoded frames."""
