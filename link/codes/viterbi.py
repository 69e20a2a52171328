"""The rate-1/2 convolutional code of constraint length 7 (generators 133 and 171), and its decoder.

A state holds the last six input bits, the newest lowest, so states j and j + 32 lead to 2j and 2j + 1.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from derotate.common.arrays import FloatArray, IntArray
from derotate.common.compiled import compiled
from derotate.common.errors import InputError

MEMORY = 6
"""Zeros that bring the encoder back to its first state."""

_TAPS = ((0, 2, 3, 5, 6), (0, 1, 2, 3, 6))  # 133 and 171 in octal, as delays.
_STATES = 1 << MEMORY
_HALF = _STATES // 2
_STEPS_BETWEEN_RESCALING = 16
# Sums of this many certain bits stay finite in single precision, and above an unreachable state's metric.
_CERTAIN, _UNREACHABLE = 1e30, -1e35


def convolve(bits: IntArray) -> IntArray:
    """Encode (frames, n) bits into (frames, 2n), output A before B, from state zero and with no tail added.

    >>> convolve(np.array([[1, 0, 0]]))
    array([[1, 1, 0, 1, 1, 1]], dtype=uint8)
    """
    frames, steps = np.shape(bits)
    padded = np.zeros((frames, MEMORY + steps), dtype=np.uint8)
    padded[:, MEMORY:] = bits
    coded = np.empty((frames, steps, 2), dtype=np.uint8)
    for output, delays in enumerate(_TAPS):
        coded[..., output] = np.bitwise_xor.reduce([padded[:, MEMORY - d :][:, :steps] for d in delays])
    return coded.reshape(frames, 2 * steps)


def viterbi(llrs: FloatArray, terminated: bool = True) -> IntArray:
    """Return the likeliest input, (frames, n), given log P(0)/P(1) for (frames, 2n) coded bits.

    A punctured bit has the ratio zero. If `terminated`, the last six input bits are known to be zero.

    >>> viterbi(1.0 - 2.0 * convolve(np.array([[1, 0, 1, 1]])), terminated=False)
    array([[1, 0, 1, 1]], dtype=uint8)
    """
    if np.ndim(llrs) != 2 or np.shape(llrs)[1] % 2:
        raise InputError(f"llrs has shape {np.shape(llrs)}; it must be (frames, an even number of bits).")
    bits = np.empty((len(llrs), np.shape(llrs)[1] // 2), dtype=np.uint8)
    _decode(
        np.clip(llrs, -np.float32(_CERTAIN), np.float32(_CERTAIN)).astype(np.float32, "C"), terminated, bits
    )
    return bits


@intrinsic
def _add_compare_select(_context: Any, metrics: Any, llr_a: Any, llr_b: Any) -> Any:
    """Advance all 64 metrics by one step, and return a bit for each state: its survivor came from j + 32.

    Written as LLVM vector operations, which compile to whatever SIMD the processor has. The compiler does
    not find this form from a loop, because of the shuffle and the packing of decisions into one word.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def constant(kind: Any, values: list[Any]) -> Any:
            return ir.Constant(ir.VectorType(kind, len(values)), values)

        def shuffle(first: Any, second: Any, order: list[int]) -> Any:
            return builder.shuffle_vector(first, second, constant(ir.IntType(32), order))

        def signed(llr: Any, delays: tuple[int, ...]) -> Any:
            signs = [(-1.0) ** sum(2 * j >> delay & 1 for delay in delays) for j in range(_HALF)]
            single = builder.insert_element(constant(ir.FloatType(), [0.0]), llr, ir.IntType(32)(0))
            return builder.fmul(shuffle(single, single, [0] * _HALF), constant(ir.FloatType(), signs))

        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        pointer = builder.bitcast(data, ir.VectorType(ir.FloatType(), _STATES).as_pointer())
        old = builder.load(pointer, align=4)
        low, high = (shuffle(old, old, list(range(start, start + _HALF))) for start in (0, _HALF))
        # Both generators tap the newest and the oldest bit, so a butterfly's four branches are ± one metric.
        branch = builder.fadd(signed(arguments[1], _TAPS[0]), signed(arguments[2], _TAPS[1]))
        zipped = [state // 2 + state % 2 * _HALF for state in range(_STATES)]
        from_low = shuffle(builder.fadd(low, branch), builder.fsub(low, branch), zipped)
        from_high = shuffle(builder.fsub(high, branch), builder.fadd(high, branch), zipped)
        chosen = builder.fcmp_ordered(">", from_high, from_low)
        builder.store(builder.select(chosen, from_high, from_low), pointer, align=4)
        return builder.bitcast(chosen, ir.IntType(_STATES))

    return types.int64(metrics, types.float32, types.float32), generate


@compiled(nogil=True)
def _decode(llrs: FloatArray, terminated: bool, bits: IntArray) -> None:
    frames, steps = bits.shape
    metrics, survivors = np.empty(_STATES, np.float32), np.empty(steps, np.int64)
    for frame in range(frames):
        metrics[:] = _UNREACHABLE
        metrics[0] = 0
        for step in range(steps):
            llr_a, llr_b = llrs[frame, 2 * step], llrs[frame, 2 * step + 1]
            survivors[step] = _add_compare_select(metrics, llr_a, llr_b)  # type: ignore[call-arg]
            if step % _STEPS_BETWEEN_RESCALING == _STEPS_BETWEEN_RESCALING - 1:
                offset = metrics[0]
                for state in range(_STATES):
                    metrics[state] -= offset
        state = 0 if terminated else np.argmax(metrics)
        for step in range(steps - 1, -1, -1):
            bits[frame, step] = state & 1
            state = state >> 1 | (survivors[step] >> state & 1) << MEMORY - 1
