"""NR slots that differ from each other, and stop-and-wait HARQ over them.

What a slot carries depends on whether the one before was decoded, but slots are drawn once for all receivers
and noise levels. So each slot's LLRs change sign wherever the bit that is due differs from the bit that was
drawn. That is the same as sending the due bits with another scrambling sequence.
"""

from functools import cache

import numpy as np

from derotate.common.arrays import BoolArray, FloatArray, IntArray
from derotate.link.standards.nr.keys import Nr
from derotate.link.standards.nr.mapping import codeword_order
from derotate.link.standards.nr.transport import Received, slot_code
from derotate.link.transmission import Transmission


def decode_with_harq(sent: Transmission, llrs: FloatArray) -> tuple[IntArray, BoolArray]:
    """Return each slot's wrong bits and whether it is acknowledged, from LLRs on the whole grid.

    A block is sent in the next version of `nr.redundancy` until it is decoded or the versions run out.
    """
    link, nr, blocks = sent.link, sent.link.standard, sent.bits
    assert isinstance(nr, Nr) and blocks is not None
    count = len(blocks)
    soft_bits = [codeword_order(link.grid_of(n), own) for n, own in enumerate(np.split(llrs, count))]

    @cache
    def coded(slot: int, block: int, transmission: int) -> IntArray:
        return slot_code(nr, slot, transmission).channel_bits(blocks[block][None])

    def received(first: int, transmission: int) -> Received:
        slot = (first + transmission) % count
        soft, drawn = soft_bits[slot][None], slot % nr.transmissions
        if (first, transmission) != (slot, drawn):
            soft = np.where(coded(slot, first, transmission) == coded(slot, slot, drawn), soft, -soft)
        return Received(slot_code(nr, slot, transmission), soft)

    @cache
    def attempt(first: int, transmission: int) -> tuple[int, bool]:
        *earlier, (code, soft) = (received(first, each) for each in range(transmission + 1))
        bits, crc_ok = code.decode_soft_bits(soft, earlier)
        wrong = int(np.count_nonzero(bits != blocks[first]))
        return wrong, bool(crc_ok[0]) and not wrong

    # The slots are gone through twice and counted the second time. Otherwise the first would always hold
    # a first transmission, and those fail most often.
    results, transmission = [], 0
    for slot in range(2 * count):
        results.append(attempt((slot - transmission) % count, transmission))
        transmission = 0 if results[-1][1] else (transmission + 1) % nr.transmissions
    wrong_bits, acknowledged = zip(*results[count:], strict=True)
    return np.array(wrong_bits), np.array(acknowledged)
