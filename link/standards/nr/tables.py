"""The tables and the pseudo-random sequence of TS 38.211, 38.212 and 38.214."""

import tomllib
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from derotate.common.arrays import IntArray
from derotate.link.standards.base import shift_register

GOLD_DEGREE, GOLD_SKIPPED, GOLD_TAPS = 31, 1600, ((0, 3), (0, 1, 2, 3))
_LIFTING_BASES = (2, 3, 5, 7, 9, 11, 13, 15)
LIFTING_SET = {base << k: n for n, base in enumerate(_LIFTING_BASES) for k in range(8) if base << k <= 384}
"""Each lifting size, and the set whose shifts it takes."""


def gold_sequence(seed: int, length: int) -> IntArray:
    """Return c(n) of TS 38.211 5.2.1 for c_init = `seed`.

    >>> np.packbits(gold_sequence(1, 32)).tobytes().hex()
    '02830374'
    """
    first, second = (
        shift_register(start >> np.arange(GOLD_DEGREE) & 1, taps, GOLD_SKIPPED + length)
        for start, taps in zip((1, seed), GOLD_TAPS, strict=True)
    )
    return (first ^ second)[GOLD_SKIPPED:]


def mcs_rows(table: int) -> list[tuple[int, float]]:
    """Return the bits in a point and the code rate for each MCS of a table."""
    return [
        (int(bits), rate / 1024) for bits, rates in _tables()["mcs"][str(table)].items() for rate in rates
    ]


def small_block_sizes() -> list[int]:
    return list(_tables()["small_block_sizes"])


def base_graph(number: int, lifting: int) -> IntArray:
    """Return graph 1 or 2 as a base matrix for blocks of `lifting` bits."""
    rows = _tables()["base_graph"][str(number)]["rows"]
    base = np.full((len(rows), rows[-1][0][-1] + 1), -1)
    for row, (columns, *shifts) in zip(base, rows, strict=True):
        row[columns] = np.array(shifts[LIFTING_SET[lifting]]) % lifting
    return base


@cache
def _tables() -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_name("tables.toml").read_text(encoding="utf-8"))
