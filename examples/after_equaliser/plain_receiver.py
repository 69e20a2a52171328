"""A textbook 802.11a receiver for 20 Msample/s. It knows nothing of derotate.

Its pilots correct each symbol's common phase. Subcarriers run from -32 to 31. Soft bits are positive for 0.
"""

import zlib
from typing import NamedTuple

import numpy as np

SUBCARRIERS = np.arange(-32, 32)
USED = (SUBCARRIERS != 0) & (abs(SUBCARRIERS) <= 26)
PILOTS = np.isin(SUBCARRIERS, [-21, -7, 7, 21])
DATA = USED & ~PILOTS
TRAINING = np.zeros(64)
TRAINING[USED] = [int(f"{sign}1") for sign in "++--++-+-++++++--++-+-+++++--++-+-+-----++--+-+-++++"]
# SIGNAL's rate bits give the Mb/s, the bits of a point, and which of the code's bits are sent.
HALF, TWO_THIRDS, THREE_QUARTERS = (1, 1), (1, 1, 1, 0), (1, 1, 1, 0, 0, 1)
RATES = {
    "1101": (6, 1, HALF),
    "1111": (9, 1, THREE_QUARTERS),
    "0101": (12, 2, HALF),
    "0111": (18, 2, THREE_QUARTERS),
    "1001": (24, 4, HALF),
    "1011": (36, 4, THREE_QUARTERS),
    "0001": (48, 6, TWO_THIRDS),
    "0011": (54, 6, THREE_QUARTERS),
}
WINDOW_ADVANCE = 3


class Frame(NamedTuple):
    """What SIGNAL says, and the S data symbols as they leave the equaliser."""

    rate_mbps: int
    point_bits: int
    puncturing: tuple
    length: int
    symbols: np.ndarray  # (S, 64), at unit constellation energy.
    weights: np.ndarray  # (64,): |H|², with a mean of 1.
    pilots: np.ndarray  # (S, 64): what was sent on the pilots, and zero elsewhere.


def scrambler(first_seven, count):
    bits = list(first_seven)
    while len(bits) < count:
        bits.append(bits[-7] ^ bits[-4])
    return np.array(bits)


POLARITY = 1 - 2 * scrambler([0, 0, 0, 0, 1, 1, 1], 127)


def find_frames(air):
    """Yield the frames whose SIGNAL is valid."""
    if len(air) < 400:
        return
    long = np.fft.ifft(np.fft.ifftshift(TRAINING))
    energy = np.convolve(abs(air) ** 2, np.ones(64), "valid") * np.sum(abs(long) ** 2)
    match = abs(np.correlate(air, long)) ** 2 / (energy + 1e-20)
    twice = np.minimum(match[:-64], match[64:])
    for start in np.flatnonzero(twice > 0.35):
        is_peak = start >= 128 and twice[start] == twice[start - 100 : start + 100].max()
        if is_peak and (frame := read_frame(air, start)):
            yield frame


def read_frame(air, start):
    """`start` is the first sample of the first long training symbol."""
    repeating = np.r_[start - 128 : start - 96, start - 16 : start + 64]
    cfo = np.angle(np.vdot(air[repeating], air[repeating + 64])) / 64

    def spectra(offsets):
        times = start - WINDOW_ADVANCE + np.add.outer(offsets, np.arange(64))
        samples = air.take(times, mode="clip") * np.exp(-1j * cfo * (times - start))
        return np.fft.fftshift(np.fft.fft(samples), axes=1)

    channel = spectra([0, 64]).mean(axis=0) * TRAINING
    weights = abs(channel) ** 2 / np.mean(abs(channel[USED]) ** 2)

    def equalise(numbers):
        symbols = spectra(144 + 80 * numbers) * USED / np.where(USED, channel, 1)
        pilots = np.zeros(symbols.shape)
        pilots[:, PILOTS] = np.outer(POLARITY[numbers % 127], [1, 1, 1, -1])
        common_phase = np.angle((symbols * pilots) @ weights)
        return symbols * np.exp(-1j * common_phase)[:, None], weights, pilots

    header = Frame(*RATES["1101"], 0, *equalise(np.arange(1)))
    signal = viterbi(deinterleave(demap(header)))
    rate = RATES.get("".join(map(str, signal[:4])))
    if not rate or signal[:18].sum() % 2:
        return None
    length = int(signal[5:17] @ 2 ** np.arange(12))
    count = -(-(16 + 8 * length + 6) // (4 * rate[0]))
    return Frame(*rate, length, *equalise(1 + np.arange(count)))


def demap(frame):
    """Return the max-log soft bits, (S, 48, bits of a point)."""
    axis_bits = max(frame.point_bits // 2, 1)
    places = np.arange(2**axis_bits)
    axes = [frame.symbols[:, DATA].real, frame.symbols[:, DATA].imag][: frame.point_bits]
    levels = 2.0 * places - places[-1]
    levels /= np.sqrt(len(axes) * np.mean(levels**2))
    soft_bits = []
    for axis in axes:
        distances = (axis[..., None] - levels) ** 2
        for bit in reversed(range(axis_bits)):
            is_one = (places ^ places >> 1) >> bit & 1 == 1
            soft_bits.append(distances[..., is_one].min(axis=2) - distances[..., ~is_one].min(axis=2))
    return np.stack(soft_bits, axis=2) * frame.weights[DATA, None]


def deinterleave(soft_bits):
    count, group = soft_bits[0].size, max(soft_bits.shape[2] // 2, 1)
    first = count // 16 * (np.arange(count) % 16) + np.arange(count) // 16
    second = group * (first // group) + (first + count - 16 * first // count) % group
    return soft_bits.reshape(-1, count)[:, second].ravel()


def viterbi(soft_bits):
    """Decode the code (133, 171), from state 0 to state 0. A register has its newest bit on top."""
    registers = np.arange(128)
    signs = [
        [(-1) ** (int(register) & taps).bit_count() for register in registers] for taps in (0o133, 0o171)
    ]
    scores, choices = np.where(np.arange(64) == 0, 0, -np.inf), []
    for gains in (soft_bits.reshape(-1, 2) @ signs).reshape(-1, 2, 64):
        candidates = (scores + gains).ravel()
        choices.append(candidates[1::2] > candidates[::2])
        scores = np.maximum(candidates[1::2], candidates[::2])
    state, bits = 0, []
    for choice in reversed(choices):
        bits.append(state >> 5)
        state = 2 * state % 64 + int(choice[state])
    return np.array(bits[::-1])


def decode(frame, soft_bits):
    """Return the PSDU if its FCS holds, and otherwise None."""
    is_sent = np.resize(frame.puncturing, 2 * (16 + 8 * frame.length + 6)) == 1
    coded = np.zeros(len(is_sent))
    coded[is_sent] = deinterleave(soft_bits)[: is_sent.sum()]
    bits = viterbi(coded)
    psdu = np.packbits((bits ^ scrambler(bits[:7], len(bits)))[16:-6], bitorder="little").tobytes()
    return psdu if zlib.crc32(psdu[:-4]).to_bytes(4, "little") == psdu[-4:] else None
