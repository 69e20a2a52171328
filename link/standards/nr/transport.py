"""The transport block of a slot: its size (TS 38.214 5.1.3.2), its coding (TS 38.212 7.2) and scrambling."""

import math

import numpy as np

from derotate.common.arrays import FloatArray, IntArray
from derotate.common.compiled import compiled
from derotate.link.codes.quasi_cyclic import codewords, decode_words
from derotate.link.codes.standard import ITERATIONS, Decoded, StandardCode, combine_ratios
from derotate.link.grid import Grid
from derotate.link.standards.nr.keys import Nr
from derotate.link.standards.nr.tables import LIFTING_SET, base_graph, gold_sequence, small_block_sizes

_CRC_16, _CRC_24A, _CRC_24B = 0x11021, 0x1864CFB, 0x1800063
_LARGEST_SMALL_BLOCK = 3824
_UNSENT_COLUMNS = 2
_CORE_ROWS = 4


def block_size(nr: Nr) -> int:
    """Return the bits of the transport block.

    >>> block_size(Nr())
    59432
    """
    bits, rate = nr.modulation
    room = rate * bits * nr.allocated_blocks * nr.block_elements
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
    """A first transmission (redundancy version 0) from the whole circular buffer."""

    def __init__(self, nr: Nr, grid: Grid) -> None:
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

        # Rate matching reads round the buffer, and the interleaver deals that out over the points' bits.
        base = base_graph(self.graph, self.lifting)
        buffer = np.delete(np.arange(base.shape[1] * self.lifting), self._fillers)
        buffer = buffer[buffer >= _UNSENT_COLUMNS * self.lifting]
        elements = int(grid.data_mask.sum())
        points = [(elements + word) // self.words for word in range(self.words)]
        sent = [np.resize(buffer, (point_bits, count)).T.ravel() for count in points]
        # A row whose own parity is not sent tells the decoder nothing.
        rows = max(sent[-1].max() // self.lifting + 1 - columns, _CORE_ROWS)
        self.base = base[:rows, : columns + rows]
        self._length = (columns + rows) * self.lifting
        self._sent = np.concatenate([word * self._length + places for word, places in enumerate(sent)])
        self._scrambler = gold_sequence((nr.rnti << 15) + nr.n_id, len(self._sent))

        # NR's labels are the link's inverted, with the bits of I and Q in turn.
        in_point = np.r_[0:point_bits:2, 1:point_bits:2]
        super().__init__(grid, point_bits * np.arange(elements)[:, None] + in_point, inverted=True)

    def channel_bits(self, bits: IntArray) -> IntArray:
        messages = _with_crc(bits, self._crc).reshape(-1, self._share)
        if self.words > 1:
            messages = _with_crc(messages, _CRC_24B)
        coded = codewords(np.pad(messages, ((0, 0), (0, self._fillers.stop - messages.shape[1]))), self.base)
        return coded.reshape(len(bits), self.words * self._length).take(self._sent, axis=1) ^ self._scrambler

    def decode_soft_bits(self, soft_bits: FloatArray) -> Decoded:
        plain = soft_bits * (1 - 2 * self._scrambler.astype(np.float32))
        llrs = combine_ratios(plain, self._sent, self.words * self._length)
        heard = llrs.any(axis=1)  # Silence decodes to zeros, and their CRC holds.
        llrs = llrs.reshape(-1, self._length)
        llrs[:, self._fillers] = np.inf
        messages = decode_words(llrs, self.base, ITERATIONS)[:, : self._share]
        blocks = messages.reshape(len(soft_bits), self.words * self._share)
        bits = blocks[:, : self.information_bits]
        return Decoded(bits, heard & (_with_crc(bits, self._crc) == blocks).all(axis=1))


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
