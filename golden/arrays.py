"""Array types shared by every layer."""

from typing import Any

from numpy.typing import NDArray

# The precision follows the input: sweeps run in single, everything else in double.
FloatArray = NDArray[Any]
ComplexArray = NDArray[Any]
IntArray = NDArray[Any]
BoolArray = NDArray[Any]
