"""Arrays of fixed-point values. Arithmetic widens and is exact; only a `Quantiser` loses bits.

The last axis runs over the symbols of a batch, or has length one where they share a value; kernels vectorise
along it. A complex array has a first axis of two: real, then imaginary.
"""

import ctypes
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from derotate.common.arrays import Array, BoolArray, ComplexArray, FloatArray, IntArray
from derotate.common.errors import InputError
from derotate.fixedpoint.numbers import kernels
from derotate.fixedpoint.numbers.formats import Format
from derotate.fixedpoint.numbers.kernels import Target
from derotate.fixedpoint.numbers.lanes import LANES

if TYPE_CHECKING:
    from fxpmath import Fxp

# One bit of an int64 is kept free for the rounding offset.
MAX_EXACT_BITS = 63
_CACHE_LINE = 64
_WORTH_ALIGNING = 1 << 15
_WORTH_A_KERNEL = 1 << 11


def storage(width: int) -> Any:
    return np.int32 if width <= 32 else np.int64


def bits_to_count(count: int) -> int:
    """Return the bits by which a sum of `count` terms can grow."""
    return max(count - 1, 0).bit_length()


@dataclass(frozen=True)
class Fixed:
    raw: IntArray
    fraction: int
    width: int
    """Signed bits that hold every value that the arithmetic could have given, whatever the input."""

    @classmethod
    def of(cls, raw: IntArray, fmt: Format) -> "Fixed":
        return cls(raw, fmt.fraction, fmt.width + (not fmt.signed))

    @classmethod
    def empty(cls, shape: tuple[int, ...], fraction: int, width: int) -> "Fixed":
        """Return room for a result, in the narrowest type that holds it."""
        return cls(room(shape, storage(width)), fraction, width)

    @classmethod
    def table(cls, values: ArrayLike, fmt: Format) -> "Fixed":
        """Return ROM entries, with a last axis of one. Complex values gain the first axis."""
        array = np.asarray(values)
        parts = np.stack([array.real, array.imag]) if np.iscomplexobj(array) else array
        return cls.of(fmt.for_table().round(parts).astype(np.int32)[..., None], fmt)

    @classmethod
    def from_fxp(cls, values: "Fxp") -> "Fixed":
        """Return the values of an `Fxp` unchanged. Complex ones gain the first axis."""
        width = values.n_word + (not values.signed)
        raw = np.asarray(values.val)
        if width > (53 if np.iscomplexobj(raw) else MAX_EXACT_BITS):
            raise InputError(f"{values.dtype} is too wide for exact arithmetic.")
        parts = np.stack([raw.real, raw.imag]) if np.iscomplexobj(raw) else raw
        return cls(parts.astype(np.int64), values.n_frac, width)

    def to_fxp(self, is_complex: bool = False) -> "Fxp":
        from fxpmath import Fxp

        if self.width > 53:  # fxpmath passes through doubles, and would lose bits silently.
            raise InputError(f"{self.width} bits are too wide to convert to Fxp exactly.")
        values = self.to_complex() if is_complex else self.to_float()
        return Fxp(values, signed=True, n_word=self.width, n_frac=self.fraction)

    def to_float(self) -> FloatArray:
        return self.raw * 2.0**-self.fraction

    def to_complex(self) -> ComplexArray:
        real, imaginary = self.to_float()
        return real + 1j * imaginary

    @property
    def shape(self) -> tuple[int, ...]:
        return self.raw.shape

    def write(self, target: Target) -> None:
        """Narrow these values into a target of the same size."""
        kernels.copy(np.ascontiguousarray(self.raw).reshape(target.raw.shape), target)

    @cached_property
    def _sparse(self) -> tuple[int, IntArray, IntArray, IntArray]:
        """A matrix's largest gain, where each row's terms end, their columns and their weights."""
        matrix = self.raw[..., 0]
        rows, columns = np.nonzero(matrix)
        gain = int(np.abs(matrix).sum(axis=1, dtype=np.int64).max(initial=0))
        return gain, np.searchsorted(rows, np.arange(len(matrix) + 1)), columns.copy(), matrix[rows, columns]

    def __getitem__(self, index: Any) -> "Fixed":
        if type(index) is tuple and len(index) == 2 and index[0] is ... and np.ndim(index[1]) == 1:
            return self.with_raw(symbols_of(self.raw, index[1]))
        return self.with_raw(self.raw[index])

    def with_raw(self, raw: IntArray, growth: int = 0) -> "Fixed":
        """Return other integers on the same scale, which may be `growth` bits wider."""
        return Fixed(raw, self.fraction, self.width + growth)

    def scaled(self, exponent: int) -> "Fixed":
        """Multiply by 2^exponent, which only moves the binary point."""
        return Fixed(self.raw, self.fraction - exponent, self.width)

    def aligned(self, fraction: int) -> "Fixed":
        """Return the same values with at least `fraction` fraction bits."""
        shift = max(fraction - self.fraction, 0)
        raw = np.left_shift(self.raw, shift, dtype=np.int64) if shift else self.wide()
        return Fixed(raw, self.fraction + shift, self.width + shift)

    def wide(self) -> IntArray:
        return self.raw.astype(np.int64, copy=False)

    def __neg__(self) -> "Fixed":
        return self.with_raw(np.negative(self.raw, dtype=storage(self.width + 1)), growth=1)

    def __add__(self, other: "Fixed") -> "Fixed":
        return self._joined(np.add, other)

    def __sub__(self, other: "Fixed") -> "Fixed":
        return self._joined(np.subtract, other)

    def _joined(self, operation: np.ufunc, other: "Fixed") -> "Fixed":
        fraction = max(self.fraction, other.fraction)
        width = max(value.width + fraction - value.fraction for value in (self, other)) + 1
        a, b = (
            value.raw
            if value.fraction == fraction
            else np.left_shift(value.raw, fraction - value.fraction, dtype=storage(width))
            for value in (self, other)
        )
        return Fixed(operation(a, b, dtype=storage(width)), fraction, width)

    def __mul__(self, other: "Fixed") -> "Fixed":
        """Multiply element by element; see `complex_product` for two complex arrays."""
        raw = np.multiply(self.raw, other.raw, dtype=np.int64)
        return Fixed(raw, self.fraction + other.fraction, self.width + other.width)

    def sum(self, axis: int) -> "Fixed":
        return self.with_raw(self.raw.sum(axis=axis, dtype=np.int64), bits_to_count(self.raw.shape[axis]))


class Pending(Fixed):
    """A kernel's result, which is worked out only when it is wanted.

    Usually a cast wants it, and then the exact values never reach memory. So do not alter its operands.
    """

    def __init__(
        self, fill: Callable[[Target], None], shape: tuple[int, ...], fraction: int, width: int
    ) -> None:
        vars(self).update(_fill=fill, _shape=shape, fraction=fraction, width=width)

    _fill: Callable[[Target], None]
    _shape: tuple[int, ...]

    @cached_property
    def raw(self) -> IntArray:
        word = storage(self.width)
        exact = room(in_three(self.shape), word)
        self._fill(Target(exact, np.zeros(self.shape[-1], np.int8), word(0)))
        return exact.reshape(self.shape)

    @property
    def shape(self) -> tuple[int, ...]:
        return self._shape

    def write(self, target: Target) -> None:
        (super().write if "raw" in vars(self) else self._fill)(target)

    def scaled(self, exponent: int) -> Fixed:
        return Pending(self.write, self.shape, self.fraction - exponent, self.width)


def in_three(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return a shape as a `Target` has it."""
    return shape if len(shape) == 3 else (1, math.prod(shape[:-1]), shape[-1])


def room(shape: tuple[int, ...], word: Any) -> IntArray:
    """Return an empty array that starts on a cache line, so that no vector straddles two."""
    if math.prod(shape) < _WORTH_ALIGNING:
        return np.empty(shape, word)
    block: Any = np.empty(math.prod(shape) + _CACHE_LINE, word)
    return np.ndarray(shape, word, block, -ctypes.addressof(ctypes.c_char.from_buffer(block)) % _CACHE_LINE)


def symbols_of(raw: Array, symbols: IntArray | BoolArray) -> Array:
    """Return `raw[..., symbols]`. NumPy would lay it out symbol by symbol, which no kernel takes."""
    columns = np.arange(raw.shape[-1], dtype=np.uint32)[symbols]
    if raw.size < _WORTH_A_KERNEL or raw.dtype != np.int32:
        return cast(Array, raw.take(columns, axis=-1))
    result = room((*raw.shape[:-1], len(columns)), raw.dtype)
    if result.size:
        source = np.ascontiguousarray(raw).reshape(-1, raw.shape[-1])
        kernels.take_columns(source, columns, result.reshape(len(source), -1))
    return cast(Array, result)


def select(condition: ArrayLike, chosen: Fixed, otherwise: Fixed) -> Fixed:
    a, b = chosen.aligned(otherwise.fraction), otherwise.aligned(chosen.fraction)
    return Fixed(np.where(condition, a.raw, b.raw), a.fraction, max(a.width, b.width))


def complex_product(a: Fixed, b: Fixed, conjugate: bool = False) -> Fixed:
    """Return a·b, or a·conj(b), for arrays (2, rows, symbols or 1).

    It is one bit wider than a real product, so that (-1 - i)² = 2i fits.
    """
    left, right = np.ascontiguousarray(a.raw), np.ascontiguousarray(b.raw)
    symbols = right.shape[2] if left.shape[2] == 1 else left.shape[2]
    if left.shape[:2] != right.shape[:2] or right.shape[2] not in (1, symbols):
        raise ValueError(f"cannot multiply shapes {a.raw.shape} and {b.raw.shape}")
    fill = partial(kernels.complex_product, left, right, conjugate)
    return Pending(fill, (*left.shape[:2], symbols), a.fraction + b.fraction, a.width + b.width + 1)


def product(a: Fixed, b: Fixed) -> Fixed:
    """Return `a * b` for a cast: (parts or none, rows, symbols) times (rows or none, symbols)."""
    left = np.ascontiguousarray(a.raw, storage(a.width)).reshape(in_three(a.shape))
    right = np.ascontiguousarray(np.atleast_2d(b.raw), storage(b.width))
    if len(right) not in (1, left.shape[1]) or right.shape[1] not in (1, left.shape[2]):
        raise ValueError(f"cannot multiply shapes {a.shape} and {b.shape}")
    return Pending(partial(kernels.product, left, right), a.shape, a.fraction + b.fraction, a.width + b.width)


def multiply_add(a: Fixed, b: Fixed, gain: Fixed) -> Fixed:
    """Return a + b·gain, for arrays (parts, rows, symbols) and a real gain (symbols or 1,)."""
    if a.shape != b.shape or gain.shape not in ((1,), a.shape[2:]):
        raise ValueError(f"cannot add shape {a.shape} to {b.shape} times {gain.shape}")
    fraction = max(a.fraction, b.fraction + gain.fraction)
    shifts = (fraction - a.fraction, fraction - b.fraction - gain.fraction)
    operands = [np.ascontiguousarray(x.raw, storage(x.width)) for x in (a, b, gain)]
    width = max(a.width + shifts[0], b.width + gain.width + shifts[1]) + 1
    return Pending(partial(kernels.multiply_add, *operands, shifts), a.shape, fraction, width)


def total(values: Fixed, squared: bool = False) -> Fixed:
    """Return each symbol's sum over all other axes, of its values or of their squares."""
    rows, power = np.ascontiguousarray(stacked(values).raw), 1 + squared
    sums = np.zeros(rows.shape[1], np.int64)
    kernels.column_sums(rows, squared, sums)
    return Fixed(sums, power * values.fraction, power * values.width + bits_to_count(len(rows)))


def matrix_product(table: Fixed, values: Fixed) -> Fixed:
    """Return a real table (outputs, inputs, 1) times real values (inputs, symbols)."""
    if table.shape[1] != values.shape[0]:
        raise ValueError(f"cannot multiply shapes {table.shape[:2]} and {values.shape}")
    gain, *terms = table._sparse
    tile = room((values.shape[0], LANES), values.raw.dtype)
    fill = partial(kernels.matrix_product, *terms, np.ascontiguousarray(values.raw), tile)
    shape = (table.shape[0], values.shape[1])
    return Pending(fill, shape, table.fraction + values.fraction, values.width + gain.bit_length())


def complex_matrix(table: Fixed) -> Fixed:
    """Return the real matrix that acts on stacked real and imaginary parts as the complex `table` does."""
    real, imaginary = table.raw[..., 0]
    return table.with_raw(np.block([[real, -imaginary], [imaginary, real]])[..., None], growth=1)


def stacked(values: Fixed) -> Fixed:
    """Return an array as (rows, symbols): for a complex one, the real rows and then the imaginary ones."""
    return values.with_raw(values.raw.reshape(math.prod(values.raw.shape[:-1]), values.raw.shape[-1]))


def unstacked(values: Fixed) -> Fixed:
    return values.with_raw(values.raw.reshape(2, len(values.raw) // 2, values.raw.shape[-1]))
