"""A frame's header as symbols: SIGNAL, and 802.11n's HT-SIG."""

import numpy as np

from derotate.common.arrays import ComplexArray, FloatArray, IntArray
from derotate.link.codes.viterbi import convolve, viterbi
from derotate.link.qam import bit_llrs
from derotate.link.standards.wifi.coding import crc8, depuncture, to_points
from derotate.link.standards.wifi.frame import Header
from derotate.link.standards.wifi.ht import HT_RATES
from derotate.link.standards.wifi.legacy import PREAMBLE, RATES, SIGNAL_RATE, SYMBOL, TAIL_BITS

_RATE_CODES = {6: 0b1011, 9: 0b1111, 12: 0b1010, 18: 0b1110, 24: 0b1001, 36: 0b1101, 48: 0b1000, 54: 0b1100}
_RATE_OF_CODE = {code: RATES[mbps] for mbps, code in _RATE_CODES.items()}
# Each field's width, in the order sent. A field's lowest bit goes first.
_SIGNAL = {"rate": 4, "reserved": 1, "length": 12}
_HT_SIGNAL = {"mcs": 7, "wide": 1, "length": 16, "smoothing": 1, "not_sounding": 1, "reserved": 1}
_HT_SIGNAL |= {"aggregated": 1, "stbc": 2, "ldpc": 1, "short_guard": 1, "extension_streams": 2}


def encode_header(header: Header) -> ComplexArray:
    """Return the data subcarriers of SIGNAL and any HT-SIG, (1 or 3, 48), before the grid's turns."""
    if header.rate.mcs is None:
        return encode_signal(header)
    # SIGNAL keeps older stations quiet, by claiming a 6 Mb/s frame that lasts as long.
    symbols = -(-(header.grid.samples - PREAMBLE) // SYMBOL) - 1
    flags = {"short_guard": header.short_guard, "aggregated": header.aggregated}
    ht_signal = encode_ht_signal(mcs=header.rate.mcs, length=header.length, **flags)
    return np.vstack([encode_signal(Header(SIGNAL_RATE, 3 * symbols - 3)), ht_signal])


def encode_signal(header: Header) -> ComplexArray:
    """Return SIGNAL's data subcarriers, (1, 48)."""
    bits = _pack(_SIGNAL, {"rate": _RATE_CODES[int(header.rate.mbps)], "length": header.length})
    return _encode([*bits, sum(bits) % 2])


def encode_ht_signal(**fields: int) -> ComplexArray:
    """Return HT-SIG's data subcarriers, (2, 48), from its fields by name."""
    bits = _pack(_HT_SIGNAL, {"smoothing": 1, "not_sounding": 1, "reserved": 1} | fields)
    return _encode([*bits, *crc8(bits)])


def decode_signal(points: ComplexArray, weights: FloatArray) -> Header | None:
    """Return the header in SIGNAL's 48 equalised subcarriers, or None if the field is not valid."""
    bits = _decode(points, weights)
    fields = _unpack(_SIGNAL, bits)
    if fields["rate"] not in _RATE_OF_CODE or fields["reserved"] or sum(bits) % 2 or not fields["length"]:
        return None
    return Header(_RATE_OF_CODE[fields["rate"]], fields["length"])


def decode_ht_signal(points: ComplexArray, weights: FloatArray) -> Header | str | None:
    """Return the header in HT-SIG's equalised subcarriers, (2, 48), once they are turned onto the I axis.

    A frame that is not decoded here gives the name of its kind instead, and a wrong CRC gives None.
    """
    bits, size = _decode(points, weights), sum(_HT_SIGNAL.values())
    if crc8(bits[:size]) != bits[size:]:
        return None
    fields = _unpack(_HT_SIGNAL, bits)
    obstacles = {
        "in 40 MHz": fields["wide"],
        "with several streams": fields["mcs"] >= len(HT_RATES) or fields["extension_streams"],
        "with STBC": fields["stbc"],
        "with LDPC": fields["ldpc"],
        "with no data": not fields["length"],
    }
    if found := [name for name, present in obstacles.items() if present]:
        return f"802.11n {found[0]}"
    return Header(
        HT_RATES[fields["mcs"]], fields["length"], bool(fields["short_guard"]), bool(fields["aggregated"])
    )


def _pack(layout: dict[str, int], fields: dict[str, int]) -> list[int]:
    return [fields.get(name, 0) >> place & 1 for name, width in layout.items() for place in range(width)]


def _unpack(layout: dict[str, int], bits: list[int]) -> dict[str, int]:
    stream = iter(bits)
    return {name: sum(next(stream) << place for place in range(width)) for name, width in layout.items()}


def _encode(bits: list[int]) -> ComplexArray:
    return to_points(convolve(np.array([bits + [0] * TAIL_BITS], dtype=np.uint8)), SIGNAL_RATE)[0]


def _decode(points: ComplexArray, weights: FloatArray) -> list[int]:
    soft_bits = bit_llrs(points, SIGNAL_RATE.qam, weights).reshape(1, -1)
    bits: IntArray = viterbi(depuncture(soft_bits, SIGNAL_RATE))[0]
    return [int(bit) for bit in bits[:-TAIL_BITS]]
