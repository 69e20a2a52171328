"""Array types shared by every layer, and the memory behind them."""

from functools import cache
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

# The precision follows the input: sweeps run in single, everything else in double.
FloatArray = NDArray[np.floating]
ComplexArray = NDArray[np.complexfloating]
IntArray = NDArray[np.integer]
BoolArray = NDArray[np.bool_]
Array = TypeVar("Array", bound=np.ndarray)
"""Any of them, for a function that gives back the kind that it takes."""
Numbers = NDArray[np.number]
"""Real or complex."""


@cache
def keep_freed_memory() -> None:
    """Free one large block, after which glibc keeps smaller ones for reuse. No page of it is touched.

    Otherwise each batch's arrays come fresh from the kernel, and page faults take a third of the time.
    """
    np.empty(30 << 20, dtype=np.uint8)


def read_only(array: Array) -> Array:
    """Return `array`, locked, for callers that share it."""
    array.setflags(write=False)
    return array
