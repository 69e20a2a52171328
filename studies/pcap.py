"""Frames as a pcap file with radiotap headers, for Wireshark."""

import struct

from derotate.golden.wifi import Frame
from derotate.link.standards.wifi.coding import fcs_ok

_MAGIC_NANOSECONDS = 0xA1B23C4D
_LINK_RADIOTAP = 127
_HAS_FLAGS, _HAS_RATE, _HAS_MCS = 1 << 1, 1 << 2, 1 << 19
_ENDS_WITH_FCS, _BAD_FCS = 0x10, 0x40
# Bandwidth, index, guard, format, code and STBC are known. Zero is 20 MHz, mixed format, BCC and no STBC.
_MCS_KNOWN, _SHORT_GUARD = 0x3F, 0x04
_RADIOTAP = struct.Struct("<BxHIB")

PCAP_HEADER = struct.pack("<IHHiIII", _MAGIC_NANOSECONDS, 2, 4, 0, 0, 65535, _LINK_RADIOTAP)


def pcap_records(frame: Frame, sample_rate_hz: float) -> bytes:
    """Return a record for each of a frame's MAC frames, timed from the recording's first sample."""
    if frame.mcs is None:
        present, rate = _HAS_FLAGS | _HAS_RATE, bytes([round(2 * frame.rate_mbps)])
    else:
        present, rate = (
            _HAS_FLAGS | _HAS_MCS,
            bytes([_MCS_KNOWN, _SHORT_GUARD * frame.short_guard, frame.mcs]),
        )
    seconds, nanoseconds = divmod(round(frame.start / sample_rate_hz * 1e9), 10**9)
    records = []
    for mpdu in frame.mpdus:
        flags = _ENDS_WITH_FCS | (0 if fcs_ok(mpdu) else _BAD_FCS)
        packet = _RADIOTAP.pack(0, _RADIOTAP.size + len(rate), present, flags) + rate + mpdu
        records.append(struct.pack("<IIII", seconds, nanoseconds, len(packet), len(packet)) + packet)
    return b"".join(records)
