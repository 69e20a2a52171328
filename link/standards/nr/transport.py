"""The transport block of a slot: its size (TS 38.214 5.1.3.2), its coding (TS 38.212 7.2) and scrambling."""

import math
from collections.abc import Sequence
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from derotate.common.arrays import FloatArray, IntArray
from derotate.common.compiled import compiled
from derotate.link.codes.quasi_cyclic import codewords, decode_words
from derotate.link.codes.standard import ITERATIONS, Decoded, StandardCode, combine_ratios
from derotate.link.grid import Grid
from derotate.link.standards.nr.keys import Nr
from derotate.link.standards.nr.mapping import label_order
from derotate.link.standards.nr.reserved import Reserved
from derotate.link.standards.nr.slot import slot_roles, subframe_prefixes
from derotate.link.standards.nr.tables import LIFTING_SET, base_graph, gold_sequence, small_block_sizes

_CRC_16, _CRC_24A, _CRC_24B = 0x11021, 0x1864CFB, 0x1800063
_LARGEST_SMALL_BLOCK = 3824
_UNSENT_COLUMNS = 2
_CORE_ROWS = 4
_VERSION_STARTS = {1: (0, 17, 33, 56), 2: (0, 13, 25, 43)}
_BUFFER_BLOCKS = (32, 66, 107, 135, 162, 217, 273)
_DEVIATIONS_FOR_ZEROS = 4


def block_size(nr: Nr) -> int:
    """Return the bits of the transport block.

    >>> block_size(Nr()), block_size(Nr(mcs_table=1, mcs=22, layers=2))
    (59432, 71688)
    """
    bits, rate = nr.modulation
    return _quantised(rate * bits * nr.layers * nr.allocated_blocks * nr.block_elements, rate)


def limited_block_size(nr: Nr) -> int | None:
    """Return TBS_LBRM of TS 38.212 5.4.2.1, or None if the whole circular buffer is used.

    >>> limited_block_size(Nr(grid_blocks=273, buffer_layers=4))
    1277992
    """
    usual = nr.layers if nr.channel == "pdsch" else 0
    if not (layers := usual if nr.buffer_layers is None else nr.buffer_layers):
        return None
    blocks = next((count for count in _BUFFER_BLOCKS if count >= nr.grid_blocks), _BUFFER_BLOCKS[-1])
    bits, rate = {2: 8, 4: 10}.get(nr.mcs_table, 6), 948 / 1024
    return _quantised(rate * bits * layers * blocks * 156, rate)


def _quantised(room: float, rate: float) -> int:
    if room <= _LARGEST_SMALL_BLOCK:
        step = 1 << max(math.floor(math.log2(room)) - 6, 3)
        return next(size for size in small_block_sizes() if size >= room // step * step)
    step = 1 << math.floor(math.log2(room - 24)) - 5
    with_crc = max(step * math.floor((room - 24) / step + 0.5), 3840) + 24
    if rate <= 1 / 4:
        words = math.ceil(with_crc / 3816)
    else:
        words = math.ceil(with_crc / 8424) if with_crc > 8448 else 1
    return 8 * words * math.ceil(with_crc / (8 * words)) - 24


class TransportBlock(StandardCode):
    """One transmission of a transport block: the bits of one redundancy version, on one slot's elements.

    With two layers, each element takes two points in turn, the first for layer 0.
    """

    def __init__(self, nr: Nr, grid: Grid, version: int = 0) -> None:
        point_bits, self.rate = nr.modulation
        self.information_bits = size = block_size(nr)
        small = size <= _LARGEST_SMALL_BLOCK
        self._crc = _CRC_16 if small else _CRC_24A
        with_crc = size + self._crc.bit_length() - 1

        self.graph = 2 if size <= 292 or (small and self.rate <= 0.67) or self.rate <= 1 / 4 else 1
        columns, longest = (22, 8448) if self.graph == 1 else (10, 3840)
        self.words = 1 if with_crc <= longest else math.ceil(with_crc / (longest - 24))
        self._share = with_crc // self.words
        filled = self._share + 24 * (self.words > 1)
        used = 22 if self.graph == 1 else 6 + 2 * (with_crc > 192) + (with_crc > 560) + (with_crc > 640)
        self.lifting = min(lifting for lifting in LIFTING_SET if used * lifting >= filled)
        self._fillers = slice(filled, columns * self.lifting)
        self._graph = base_graph(self.graph, self.lifting)

        # Rate matching reads round the buffer, and the interleaver deals that out over the points' bits.
        whole = (self._graph.shape[1] - _UNSENT_COLUMNS) * self.lifting
        limit = limited_block_size(nr)
        length = whole if limit is None else min(whole, 3 * limit // (2 * self.words))
        start = _VERSION_STARTS[self.graph][version] * length // whole * self.lifting
        buffer = np.roll(np.arange(length), -start) + _UNSENT_COLUMNS * self.lifting
        buffer = buffer[(buffer < self._fillers.start) | (buffer >= self._fillers.stop)]
        elements = int(grid.data_mask.sum())
        points = [(elements + word) // self.words * nr.layers for word in range(self.words)]
        sent = [np.resize(buffer, (point_bits, count)).T.ravel() for count in points]

        # A row whose own parity is not sent tells the decoder nothing.
        self._columns = np.union1d(np.arange(columns + _CORE_ROWS), sent[-1] // self.lifting)
        places = np.concatenate(sent)
        column = np.searchsorted(self._columns, places // self.lifting)
        column += np.repeat(np.arange(self.words), list(map(len, sent))) * len(self._columns)
        self._sent = column * self.lifting + places % self.lifting
        self.base = self._base(self._columns)
        self._scrambler = gold_sequence((nr.rnti << 15) + nr.n_id, len(self._sent))

        self._elements = elements
        self._in_element = (point_bits * np.arange(nr.layers)[:, None] + label_order(point_bits)).ravel()
        super().__init__(grid, inverted=True)

    def _ascending_places(self) -> IntArray:
        return len(self._in_element) * np.arange(self._elements)[:, None] + self._in_element

    def channel_bits(self, bits: IntArray) -> IntArray:
        messages = _with_crc(bits, self._crc).reshape(-1, self._share)
        if self.words > 1:
            messages = _with_crc(messages, _CRC_24B)
        coded = codewords(np.pad(messages, ((0, 0), (0, self._fillers.stop - messages.shape[1]))), self.base)
        return coded.reshape(len(bits), self.words * coded.shape[1]).take(self._sent, 1) ^ self._scrambler

    def decode_soft_bits(self, soft_bits: FloatArray, earlier: Sequence["Received"] = ()) -> Decoded:
        """Decode LLRs of `channel_bits`, combined with `earlier` transmissions of the same blocks.

        The LLRs may have any scale, but all transmissions of a block must share it.
        """
        columns, llrs = self._columns, self._circular_buffer(soft_bits)
        if earlier:
            columns = reduce(np.union1d, [code._columns for code, _ in earlier], columns)
            llrs = np.zeros((len(llrs), len(columns), self.lifting), np.float32)
            for code, received in (*earlier, (self, soft_bits)):
                llrs[:, np.searchsorted(columns, code._columns)] += code._circular_buffer(received)
        by_block = llrs.reshape(len(soft_bits), self.words * len(columns) * self.lifting)
        llrs = llrs.reshape(len(llrs), len(columns) * self.lifting)
        llrs[:, self._fillers] = np.inf
        messages = decode_words(llrs, self._base(columns), ITERATIONS)[:, : self._share]
        blocks = messages.reshape(len(soft_bits), self.words * self._share)
        bits = blocks[:, : self.information_bits]
        crc_ok = (_with_crc(bits, self._crc) == blocks).all(axis=1)

        # Silence decodes to zeros, as does a version that holds too little of the message. Their CRC holds.
        llrs[:, self._fillers] = 0
        for row in np.flatnonzero(crc_ok & ~bits.any(axis=1)):
            heard = by_block[row].astype(float)
            crc_ok[row] = heard.sum() > _DEVIATIONS_FOR_ZEROS * np.linalg.norm(heard)
        return Decoded(bits, crc_ok)

    def _circular_buffer(self, soft_bits: FloatArray) -> FloatArray:
        """Return the descrambled LLRs in their places, (code blocks, this version's columns, lifting)."""
        plain = soft_bits * (1 - 2 * self._scrambler.astype(np.float32))
        llrs = combine_ratios(plain, self._sent, self.words * len(self._columns) * self.lifting)
        return llrs.reshape(-1, len(self._columns), self.lifting)

    def _base(self, columns: IntArray) -> IntArray:
        """Return the graph's `columns`, and the rows whose parity they hold."""
        message = self._fillers.stop // self.lifting
        return self._graph[np.ix_(columns[message:] - message, columns)]


class Received(NamedTuple):
    """One transmission of some blocks, kept for HARQ."""

    code: TransportBlock
    soft_bits: FloatArray
    """(blocks, channel bits), in the standard's order."""


def slot_code(nr: Nr, frame: int, transmission: int | None = None) -> TransportBlock:
    """Return the code of a waveform's slot, or the one it would have as that `transmission` of a block."""
    return _slot_code(
        nr, nr.reserved_in(frame), nr.version_of(frame if transmission is None else transmission)
    )


@lru_cache(maxsize=32)
def _slot_code(nr: Nr, reserved: tuple[Reserved, ...], version: int) -> TransportBlock:
    return TransportBlock(nr, Grid(slot_roles(nr, reserved), subframe_prefixes(nr)[0]), version)


def _with_crc(bits: IntArray, polynomial: int) -> IntArray:
    """Return each row of bits followed by its CRC, highest bit first."""
    bits, degree = np.ascontiguousarray(bits, dtype=np.uint8), polynomial.bit_length() - 1
    crc = _remainders(bits, polynomial, degree)[:, None] >> np.arange(degree)[::-1] & 1
    return np.hstack([bits, crc.astype(np.uint8)])


@compiled(nogil=True)
def _remainders(rows: IntArray, polynomial: int, degree: int) -> IntArray:
    remainders = np.zeros(len(rows), np.int64)
    for row in range(len(rows)):
        register = np.int64(0)
        for bit in rows[row]:
            register = register << 1 ^ np.int64(bit) << degree
            register ^= polynomial & -(register >> degree)
        remainders[row] = register
    return remainders
