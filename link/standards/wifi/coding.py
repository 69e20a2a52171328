"""Between bytes and data subcarriers: scrambling, puncturing, interleaving and checksums."""

import zlib
from functools import cache

import numpy as np

from derotate.common.arrays import ComplexArray, FloatArray, IntArray
from derotate.link.codes.viterbi import convolve, viterbi
from derotate.link.qam import bit_llrs, bits_to_labels, constellation
from derotate.link.standards.wifi.legacy import SERVICE_BITS, TAIL_BITS, Rate, scrambler_period

_FCS_BYTES = 4
_STATE_BITS = 7


def checksum(body: bytes) -> bytes:
    """Return the frame check sequence that follows `body`."""
    return zlib.crc32(body).to_bytes(_FCS_BYTES, "little")


def fcs_ok(psdu: bytes) -> bool:
    """Tell whether a MAC frame ends with its own frame check sequence."""
    return len(psdu) > _FCS_BYTES and checksum(psdu[:-_FCS_BYTES]) == psdu[-_FCS_BYTES:]


def crc8(bits: list[int]) -> list[int]:
    """Return the eight check bits of HT-SIG or a delimiter: x⁸ + x² + x + 1, preset to ones and inverted."""
    register = 0xFF
    for bit in bits:
        register = (register << 1 & 0xFF) ^ (0b111 if register >> 7 != bit else 0)
    return [~register >> place & 1 for place in range(7, -1, -1)]


def encode_data(psdu: bytes, rate: Rate, scrambler_state: int) -> ComplexArray:
    """Return the points of the data symbols, (symbols, 48 or 52)."""
    end = SERVICE_BITS + 8 * len(psdu)
    bits = np.zeros(rate.data_symbols(len(psdu)) * rate.data_bits, dtype=np.uint8)
    bits[SERVICE_BITS:end] = np.unpackbits(np.frombuffer(psdu, dtype=np.uint8), bitorder="little")
    bits ^= np.resize(scrambler_period(scrambler_state), len(bits))
    bits[end : end + TAIL_BITS] = 0
    return to_points(convolve(bits[None]), rate)[0]


def decode_data(
    points: ComplexArray, weights: FloatArray, rate: Rate, length: int
) -> tuple[list[bytes], ComplexArray]:
    """Do as `decode_soft_bits`, from equalised points and their |H|², (frames, symbols, 48 or 52)."""
    return decode_soft_bits(bit_llrs(points, rate.qam, weights).reshape(len(points), -1), rate, length)


def decode_soft_bits(soft_bits: FloatArray, rate: Rate, length: int) -> tuple[list[bytes], ComplexArray]:
    """Decode frames of one rate and length in bytes.

    `soft_bits` is (frames, coded bits): symbol by symbol from the lowest subcarrier, and positive for 0.
    Return the PSDUs, and the points that the decoded bits would have been sent as.
    """
    llrs = depuncture(soft_bits, rate)
    terminated = 2 * (SERVICE_BITS + 8 * length + TAIL_BITS)
    bits = viterbi(np.ascontiguousarray(llrs[:, :terminated]))
    # The padding after the tail is not decoded, so its nearest points stand in.
    coded = (llrs < 0).astype(np.uint8)
    coded[:, :terminated] = convolve(bits)
    return [_descramble(row, length) for row in bits], to_points(coded, rate)


def depuncture(soft_bits: FloatArray, rate: Rate) -> FloatArray:
    """Return each frame's soft bits in the rate-1/2 code's order, with zero for those that were not sent."""
    by_symbol = soft_bits.reshape(len(soft_bits), -1, rate.coded_bits)
    llrs = np.zeros((*by_symbol.shape[:2], 2 * rate.data_bits), dtype=np.float32)
    llrs[..., _sent_positions(rate)] = by_symbol
    return llrs.reshape(len(llrs), -1)


def to_points(coded: IntArray, rate: Rate) -> ComplexArray:
    """Puncture, interleave and map each frame's rate-1/2 code bits to (frames, symbols, 48 or 52) points."""
    sent = coded.reshape(len(coded), -1, 2 * rate.data_bits)[..., _sent_positions(rate)]
    return constellation(rate.qam)[bits_to_labels(sent.reshape(*sent.shape[:2], len(rate.subcarriers), -1))]


def _descramble(bits: IntArray, length: int) -> bytes:
    # SERVICE begins with seven zeros, so those bits arrive as the scrambler's own state.
    state = int(bits_to_labels(bits[:_STATE_BITS]))
    rest = bits[_STATE_BITS : SERVICE_BITS + 8 * length]
    plain = rest ^ np.resize(scrambler_period(state), len(rest))
    return np.packbits(plain[SERVICE_BITS - _STATE_BITS :], bitorder="little").tobytes()


@cache
def _sent_positions(rate: Rate) -> IntArray:
    """Return where each bit of an OFDM symbol lies in the rate-1/2 code's output for that symbol."""
    size, group = rate.coded_bits, max(rate.coded_bits // len(rate.subcarriers) // 2, 1)
    columns = 16 if rate.mcs is None else 13
    source = np.arange(size)
    spread = size // columns * (source % columns) + source // columns
    target = group * (spread // group) + (spread + size - columns * spread // size) % group
    return np.flatnonzero(np.resize(rate.kept, 2 * rate.data_bits))[np.argsort(target)]
