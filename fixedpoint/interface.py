"""What crosses the core's ports, as integers. Subcarriers are in FFT order; the last axis is the symbol."""

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from derotate.common.arrays import BoolArray, IntArray
from derotate.design.schema import Design
from derotate.fixedpoint.numbers import kernels
from derotate.fixedpoint.numbers.nodes import Nodes
from derotate.fixedpoint.numbers.quantiser import Quantiser
from derotate.fixedpoint.numbers.values import Fixed
from derotate.golden.receivers.radio.plan import Whole
from derotate.link.batch import Batch, Reception
from derotate.link.keys import QAM_ORDERS
from derotate.link.layout import Layout


@dataclass(frozen=True)
class Inputs:
    samples: Fixed
    """(2, N, M)."""
    channel: Fixed
    """(2, N, M or 1)."""
    known: Fixed
    """(2, N, M or 1)."""
    known_mask: BoolArray
    """(N, M or 1)."""
    constellation: IntArray
    """(M or 1,): an index into `QAM_ORDERS`."""
    noise_variance: float | None = None
    """N0, for receivers that take it as a setting. No generated core does."""
    layout: Layout | None = None
    """What the whole receiver is told of each symbol, in place of `known_mask`."""
    shift: int | None = None
    """The octaves by which the whole receiver must amplify, in place of those that it would measure."""
    strength: int = 0
    """The half octaves by which the phase noise exceeds the design's. Adaptive passes then smooth less."""

    def __len__(self) -> int:
        return int(self.samples.raw.shape[-1])

    def __getitem__(self, symbols: IntArray) -> "Inputs":
        """Return some of the symbols, each with its own copy of what they shared."""

        def take(raw: np.ndarray) -> np.ndarray:
            return raw.take(symbols, axis=-1, mode="clip")

        samples, channel, known = (v.with_raw(take(v.raw)) for v in (self.samples, self.channel, self.known))
        marks, orders = take(self.known_mask), take(self.constellation)
        return Inputs(samples, channel, known, marks, orders, self.noise_variance, strength=self.strength)


@dataclass(frozen=True)
class Outputs:
    symbols: Fixed
    """(2, N, M), at node `symbol`."""
    weights: Fixed
    """(N, M or 1), at node `weight`."""
    trajectory: IntArray
    """(M,)."""
    common_phase: Fixed
    """(M,), at node `angle`."""
    inverse: Fixed | None = None
    """(2, N, M or 1): the equaliser's taps, for a refinement that follows. It does not leave the core."""
    overflow: BoolArray | None = None
    """(M,). A stage leaves this to its quantiser."""
    bits: IntArray | None = None
    """(frames, information bits), from a receiver that has the decoder in its loop."""
    rotated: Fixed | None = None
    """(2, N, M): the samples that gave `symbols`, for an adaptive refinement. It does not leave the core."""
    noise: Fixed | None = None
    """(M,): log2 of the error that an adaptive refinement measured."""
    soft_bits: Fixed | None = None
    """(bits, N, M), from the whole receiver, like the rest."""
    slope: Fixed | None = None
    """(M,): the channel's delay, in turns from one subcarrier to the next."""
    shift: IntArray | None = None
    """(M,): the octaves by which the samples were amplified. Weights and noise are on that scale."""

    def placed(self, rows: IntArray, count: int) -> "Outputs":
        """Return these symbols at `rows` among `count`, with zeros for the others."""

        def place(values: Fixed | np.ndarray) -> Any:
            if isinstance(values, Fixed):
                return values.with_raw(place(values.raw))
            whole = np.zeros((*values.shape[:-1], count), values.dtype)
            whole[..., rows] = values
            return whole

        return replace(self, **{name: place(x) for name, x in vars(self).items() if x is not None})


class Stage(Protocol):
    """A bit-true receiver."""

    def nodes(self) -> Nodes:
        """Return its nodes with their default formats, starting from the ports in `defaults.common_nodes`."""

    def receive(self, q: Quantiser, inputs: Inputs) -> Outputs:
        """Work in integers, and lose bits only through `q.cast`."""


def quantise_batch(design: Design, q: Quantiser, batch: Batch) -> Inputs:
    """Round a batch to the input formats, as the converters before the core would."""
    marked = np.flatnonzero(batch.known_mask.any(axis=0))
    values = q.sample("known", batch.known.take(marked, axis=1))
    known = np.zeros((2, design.link.fft_size, len(batch.known)), dtype=np.int32)
    known[:, marked] = values.raw
    orders = np.array([design.link.qam]) if batch.qam is None else batch.qam
    return Inputs(
        q.sample("sample", batch.samples),
        q.sample(
            "channel",
            batch.channel[:1] * 0 if design.is_whole and not design.channel.known else batch.channel,
        ),
        values.with_raw(known),
        batch.known_mask.T,
        np.searchsorted(QAM_ORDERS, orders),
        batch.noise_variance,
        Whole.of(design).layout(batch) if design.is_whole else None,
    )


def to_reception(outputs: Outputs, clipped: BoolArray, dtype: np.dtype) -> Reception:
    """Return outputs as floats. `clipped` marks the symbols whose input was already out of range."""
    raw = np.ascontiguousarray(outputs.symbols.raw)
    symbols = np.empty(raw.shape[:0:-1], dtype=np.result_type(dtype, np.complex64))
    kernels.to_rows(raw, symbols.view(symbols.real.dtype), 2.0**-outputs.symbols.fraction)
    gains = 1 if outputs.shift is None else 4.0**outputs.shift
    return Reception(
        symbols,
        (outputs.weights.to_float() / gains).T.astype(symbols.real.dtype),
        outputs.trajectory,
        2 * np.pi * outputs.common_phase.to_float(),
        clipped if outputs.overflow is None else outputs.overflow | clipped,
        outputs.bits,
        None if outputs.noise is None else 2 ** outputs.noise.to_float() / gains,
        None if (soft := outputs.soft_bits) is None else soft.raw.T * np.float32(2.0**-soft.fraction),
    )
