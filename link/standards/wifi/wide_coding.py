"""The bits of an 802.11ax or 802.11be data field: checksum, scrambler, LDPC, segments and tone mapping."""

import math
import tomllib
from fractions import Fraction
from functools import cached_property
from pathlib import Path

import numpy as np

from derotate.common.arrays import FloatArray, IntArray
from derotate.link.codes.quasi_cyclic import codewords, decode_words
from derotate.link.codes.standard import ITERATIONS, Decoded, StandardCode, combine_ratios
from derotate.link.grid import Grid
from derotate.link.standards.base import shift_register
from derotate.link.standards.wifi.coding import checksum
from derotate.link.standards.wifi.legacy import SERVICE_BITS
from derotate.link.standards.wifi.wide import Wifi

LENGTH = 1944
_FCS_BITS = 32
# x⁷ + x⁴ + 1 and x¹¹ + x⁹ + 1, as a degree and taps.
_SCRAMBLERS = {"ax": (7, (0, 3)), "be": (11, (0, 2))}
# For a segment's data tones: how far apart neighbouring points are sent.
_TONE_DISTANCE = {234: 9, 468: 12, 980: 20}


def base_matrix(rate: Fraction | str) -> IntArray:
    text = Path(__file__).with_name("ldpc_1944.toml").read_text(encoding="utf-8")
    return np.array(tomllib.loads(text)[str(rate)])


class DataField(StandardCode):
    """SERVICE, then as many bytes as fit with their FCS. The information is those bytes, lowest bit first."""

    def __init__(self, wifi: Wifi, grid: Grid) -> None:
        point_bits, rate = wifi.modulation
        self.rate, self.base = float(rate), base_matrix(rate)
        symbol_bits = int(grid.data_mask[-1].sum()) * point_bits
        available, payload = wifi.data_symbols * symbol_bits, wifi.data_symbols * int(symbol_bits * rate)
        self.information_bits = (payload - SERVICE_BITS) // 8 * 8 - _FCS_BITS
        degree, taps = _SCRAMBLERS[wifi.amendment]
        self._scrambler = shift_register([1] * degree, taps, payload)

        # The words share out the payload and the parity that there is room for; the first have least of both.
        message = int(LENGTH * rate)
        self.words = math.ceil(payload / message)
        word = np.arange(self.words)
        shares, parities = (payload + word) // self.words, (available - payload + word) // self.words
        self._carries = np.arange(message) < shares[:, None]
        self._wifi, self._shares, self._parities = wifi, shares, parities
        super().__init__(grid, inverted=False)

    @cached_property
    def _sent(self) -> IntArray:
        """Each channel bit's place among the codewords' bits."""
        sent, message = [], self._carries.shape[1]
        for number, (share, parity) in enumerate(zip(self._shares, self._parities, strict=True)):
            # Cutting this short punctures the word, and going round again repeats it.
            places = number * LENGTH + np.resize(np.r_[:share, message:LENGTH], share + parity)
            sent.append(places.astype(np.int32))
        return np.concatenate(sent)

    def _ascending_places(self) -> IntArray:
        # Each symbol's bits are dealt out to the segments an axis at a time, and each spreads its points.
        wifi, point_bits, tones = self._wifi, self._wifi.modulation[0], int(self._grid.data_mask[-1].sum())
        order = np.arange(wifi.data_symbols * tones * point_bits, dtype=np.int32)
        dealt = order.reshape(wifi.data_symbols, -1, wifi.segments, max(point_bits // 2, 1))
        distance = _TONE_DISTANCE[tones // wifi.segments]
        points = dealt.swapaxes(1, 2).reshape(wifi.data_symbols, wifi.segments, distance, -1, point_bits)
        return points.swapaxes(2, 3).reshape(-1, point_bits)

    def channel_bits(self, bits: IntArray) -> IntArray:
        padding = len(self._scrambler) - SERVICE_BITS - self.information_bits - _FCS_BITS
        messages = np.zeros((len(bits), *self._carries.shape), np.uint8)
        messages[:, self._carries] = (
            np.pad(_with_fcs(bits), ((0, 0), (SERVICE_BITS, padding))) ^ self._scrambler
        )
        coded = codewords(messages.reshape(-1, messages.shape[2]), self.base)
        return coded.reshape(len(bits), self.words * LENGTH).take(self._sent, axis=1)

    def decode_soft_bits(self, soft_bits: FloatArray) -> Decoded:
        message = self._carries.shape[1]
        llrs = combine_ratios(soft_bits, self._sent, self.words * LENGTH).reshape(-1, self.words, LENGTH)
        llrs[..., :message][:, ~self._carries] = np.inf
        words = decode_words(llrs.reshape(-1, LENGTH), self.base, ITERATIONS).reshape(llrs.shape)
        payload = words[..., :message][:, self._carries] ^ self._scrambler
        checked = payload[:, SERVICE_BITS : SERVICE_BITS + self.information_bits + _FCS_BITS]
        bits = checked[:, :-_FCS_BITS]
        return Decoded(bits, (_with_fcs(bits) == checked).all(axis=1))


def _with_fcs(bits: IntArray) -> IntArray:
    sums = b"".join(checksum(body.tobytes()) for body in np.packbits(bits, axis=1, bitorder="little"))
    fcs = np.unpackbits(np.frombuffer(sums, np.uint8), bitorder="little").reshape(len(bits), _FCS_BITS)
    return np.hstack([bits.astype(np.uint8), fcs])
