"""The Gold sequence of TS 38.211 5.2.1 as linear algebra, for the logic that makes it and for its driver."""

from functools import lru_cache

import numpy as np

from derotate.common.arrays import IntArray, read_only
from derotate.link.standards.base import shift_register
from derotate.link.standards.nr.tables import GOLD_DEGREE, GOLD_SKIPPED, GOLD_TAPS


@lru_cache(maxsize=8)
def gold_terms(origin: int, size: int) -> tuple[IntArray, IntArray]:
    """Return the two registers' bits for each of `size` subcarriers, if the sequence starts at `origin`.

    The first register's are constants. Each of the second's is the parity of the seed under a mask.
    """
    start = GOLD_SKIPPED - origin
    length = start + max(size + 1, GOLD_DEGREE)
    units = np.eye(GOLD_DEGREE, dtype=int)
    masks = sum(shift_register(x, GOLD_TAPS[1], length).astype(np.int64) << n for n, x in enumerate(units))
    return read_only(shift_register(units[0], GOLD_TAPS[0], length)[start:]), read_only(
        np.array(masks)[start:]
    )


def find_seed(origin: int, size: int, places: IntArray, bits: IntArray) -> int | None:
    """Return a seed whose sequence has these `bits` at these `places`, or None if there is none."""
    constants, masks = (terms[places] for terms in gold_terms(origin, size))
    rows: dict[int, int] = {}
    # Gaussian elimination, with the wanted parity as each row's lowest bit.
    for row in (masks << 1 | bits ^ constants).tolist():
        while (top := row.bit_length()) in rows:
            row ^= rows[top]
        if top > 1:
            rows[top] = row
        if len(rows) == GOLD_DEGREE:
            break
    seed = 0
    for top, row in sorted(rows.items()):
        seed |= ((row >> 1 & seed).bit_count() + row & 1) << top - 2
    return seed if ((np.bitwise_count(masks & seed) & 1 ^ constants) == bits).all() else None
