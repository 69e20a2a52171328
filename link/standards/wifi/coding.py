"""Between bytes and data subcarriers: scrambling, puncturing, interleaving, SIGNAL and the checksum."""

import zlib
from functools import cache

import numpy as np

from derotate.common.arrays import ComplexArray, FloatArray, IntArray
from derotate.link.codes.viterbi import convolve, viterbi
from derotate.link.qam import bit_llrs, bits_to_labels, constellation
from derotate.link.standards.wifi.legacy import (
    DATA,
    RATES,
    SERVICE_BITS,
    SIGNAL_RATE,
    TAIL_BITS,
    Rate,
    scrambler_period,
)

_FCS_BYTES = 4
_STATE_BITS = 7
_LENGTH_WEIGHTS = 1 << np.arange(12)
_RATE_OF_BITS = {rate.signal_bits: rate for rate in RATES.values()}


def checksum(body: bytes) -> bytes:
    """Return the frame check sequence that follows `body`."""
    return zlib.crc32(body).to_bytes(_FCS_BYTES, "little")


def fcs_ok(psdu: bytes) -> bool:
    return len(psdu) > _FCS_BYTES and checksum(psdu[:-_FCS_BYTES]) == psdu[-_FCS_BYTES:]


def encode_signal(rate: Rate, length: int) -> ComplexArray:
    """Return SIGNAL's data subcarriers, (1, 48)."""
    bits = [*rate.signal_bits, 0, *(length & _LENGTH_WEIGHTS > 0)]
    field = np.array([[*bits, sum(bits) % 2, *[0] * TAIL_BITS]], dtype=np.uint8)
    return _to_points(convolve(field), SIGNAL_RATE)[0]


def decode_signal(points: ComplexArray, weights: FloatArray) -> tuple[Rate, int] | None:
    """Return the rate and length in SIGNAL's 48 equalised subcarriers, or None if the field is not valid."""
    bits = viterbi(_to_llrs(points[None, None], weights[None, None], SIGNAL_RATE))[0]
    rate, length = _RATE_OF_BITS.get(tuple(bits[:4].tolist())), int(bits[5:17] @ _LENGTH_WEIGHTS)
    if rate is None or bits[4] or bits[:18].sum() % 2 or length == 0:
        return None
    return rate, length


def encode_data(psdu: bytes, rate: Rate, scrambler_state: int) -> ComplexArray:
    """Return the data subcarriers of the symbols after SIGNAL, (symbols, 48)."""
    end = SERVICE_BITS + 8 * len(psdu)
    bits = np.zeros(rate.data_symbols(len(psdu)) * rate.data_bits, dtype=np.uint8)
    bits[SERVICE_BITS:end] = np.unpackbits(np.frombuffer(psdu, dtype=np.uint8), bitorder="little")
    bits ^= np.resize(scrambler_period(scrambler_state), len(bits))
    bits[end : end + TAIL_BITS] = 0
    return _to_points(convolve(bits[None]), rate)[0]


def decode_data(
    points: ComplexArray, weights: FloatArray, rate: Rate, length: int
) -> tuple[list[bytes], ComplexArray]:
    """Decode frames of one rate and length, (frames, symbols, 48).

    Return their PSDUs, and the points that the decoded bits would have been sent as.
    """
    llrs = _to_llrs(points, weights, rate)
    terminated = 2 * (SERVICE_BITS + 8 * length + TAIL_BITS)
    bits = viterbi(np.ascontiguousarray(llrs[:, :terminated]))
    # The padding after the tail is not decoded, so its nearest points stand in.
    coded = (llrs < 0).astype(np.uint8)
    coded[:, :terminated] = convolve(bits)
    return [_descramble(row, length) for row in bits], _to_points(coded, rate)


def _descramble(bits: IntArray, length: int) -> bytes:
    # SERVICE begins with seven zeros, so those bits arrive as the scrambler's own state.
    state = int(bits_to_labels(bits[:_STATE_BITS]))
    rest = bits[_STATE_BITS : SERVICE_BITS + 8 * length]
    plain = rest ^ np.resize(scrambler_period(state), len(rest))
    return np.packbits(plain[SERVICE_BITS - _STATE_BITS :], bitorder="little").tobytes()


@cache
def _sent_positions(rate: Rate) -> IntArray:
    """Return where each bit of an OFDM symbol lies in the rate-1/2 code's output for that symbol."""
    size, group = rate.coded_bits, max(rate.coded_bits // len(DATA) // 2, 1)
    source = np.arange(size)
    spread = size // 16 * (source % 16) + source // 16
    target = group * (spread // group) + (spread + size - 16 * spread // size) % group
    return np.flatnonzero(np.resize(rate.kept, 2 * rate.data_bits))[np.argsort(target)]


def _to_points(coded: IntArray, rate: Rate) -> ComplexArray:
    sent = coded.reshape(len(coded), -1, 2 * rate.data_bits)[..., _sent_positions(rate)]
    return constellation(rate.qam)[bits_to_labels(sent.reshape(*sent.shape[:2], len(DATA), -1))]


def _to_llrs(points: ComplexArray, weights: FloatArray, rate: Rate) -> FloatArray:
    frames, symbols, _ = points.shape
    llrs = np.zeros((frames, symbols, 2 * rate.data_bits), dtype=np.float32)
    llrs[..., _sent_positions(rate)] = bit_llrs(points, rate.qam, weights).reshape(frames, symbols, -1)
    return llrs.reshape(frames, -1)
