"""802.11n's A-MPDU: several MAC frames in one PSDU, each after a delimiter of four bytes."""

import numpy as np

from derotate.link.standards.wifi.coding import crc8

_WORD = 4
_SIGNATURE = b"N"
_RESERVED_BITS = 4


def delimiter(head: bytes) -> bytes:
    """Return the delimiter that begins with two given bytes, whose upper twelve bits are a length.

    >>> delimiter(bytes(2)).hex()
    '0000144e'
    """
    bits = np.unpackbits(np.frombuffer(head, dtype=np.uint8), bitorder="little")
    return head + np.packbits(crc8(bits.tolist()), bitorder="little").tobytes() + _SIGNATURE


def split_ampdu(psdu: bytes) -> list[bytes]:
    """Return the MAC frames in order. What lies after a damaged delimiter is kept, as one bad frame."""
    parts, position, unread = [], 0, 0
    while position < len(psdu):
        word = psdu[position : position + _WORD]
        position += _WORD
        if word.endswith(_SIGNATURE) and word == delimiter(word[:2]):
            length = int.from_bytes(word[:2], "little") >> _RESERVED_BITS
            parts += [psdu[unread : position - _WORD], psdu[position : position + length]]
            unread = position = position + length + -length % _WORD
    return [part for part in (*parts, psdu[unread:]) if part] or [psdu]
