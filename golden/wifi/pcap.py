"""Frames as a pcap file with radiotap headers, for Wireshark."""

import struct

from derotate.golden.wifi.decoder import Frame

_MAGIC_NANOSECONDS = 0xA1B23C4D
_LINK_RADIOTAP = 127
_HAS_FLAGS_AND_RATE = 0b110
_ENDS_WITH_FCS, _BAD_FCS = 0x10, 0x40
_RADIOTAP = struct.Struct("<BxHIBB")

PCAP_HEADER = struct.pack("<IHHiIII", _MAGIC_NANOSECONDS, 2, 4, 0, 0, 65535, _LINK_RADIOTAP)


def pcap_record(frame: Frame, sample_rate_hz: float) -> bytes:
    """Return a frame's record, timed from the recording's first sample."""
    flags = _ENDS_WITH_FCS | (0 if frame.fcs_ok else _BAD_FCS)
    packet = _RADIOTAP.pack(0, _RADIOTAP.size, _HAS_FLAGS_AND_RATE, flags, 2 * frame.rate_mbps) + frame.psdu
    seconds, nanoseconds = divmod(round(frame.start / sample_rate_hz * 1e9), 10**9)
    return struct.pack("<IIII", seconds, nanoseconds, len(packet), len(packet)) + packet
