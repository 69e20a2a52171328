"""What crosses the core's ports, as integers. Subcarriers are in FFT order; the last axis is the symbol."""

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from scipy import fft

from derotate.common.arrays import BoolArray, IntArray
from derotate.design.schema import Design
from derotate.fixedpoint.numbers import kernels
from derotate.fixedpoint.numbers.nodes import Nodes
from derotate.fixedpoint.numbers.quantiser import Quantiser
from derotate.fixedpoint.numbers.values import Fixed
from derotate.golden.receivers.chain.plan import Chain
from derotate.link.batch import Batch, Reception
from derotate.link.keys import QAM_ORDERS
from derotate.link.layout import Layout


@dataclass(frozen=True)
class Inputs:
    samples: Fixed
    """(2, N, M): what `hardware.input` names. Several antennas, or equalised layers, add a first axis."""
    channel: Fixed
    """(2, N, M or 1); with several antennas, (A, L, 2, N, M or 1)."""
    known: Fixed
    """(2, N, M or 1): the first layer's."""
    known_mask: BoolArray
    """(N, M or 1)."""
    constellation: IntArray
    """(M or 1,): an index into `QAM_ORDERS`."""
    noise_variance: float | None = None
    """N0, for receivers that take it as a setting. No generated core does."""
    layout: Layout | None = None
    """What the full receiver is told of each symbol, in place of `known_mask`."""
    shift: int | None = None
    """The octaves by which the full receiver must amplify, in place of those that it would measure."""
    strength: int = 0
    """The half octaves by which the phase noise exceeds the design's. Adaptive passes then smooth less."""
    weights: Fixed | None = None
    """(N, M), or (L, N, M): those that come with an equaliser's symbols."""

    def __len__(self) -> int:
        return int(self.samples.raw.shape[-1])

    def __getitem__(self, symbols: IntArray) -> "Inputs":
        """Return some of the symbols, each with its own copy of what they shared."""

        def take(raw: np.ndarray) -> np.ndarray:
            return raw.take(symbols, axis=-1, mode="clip")

        samples, channel, known = (v.with_raw(take(v.raw)) for v in (self.samples, self.channel, self.known))
        marks, orders = take(self.known_mask), take(self.constellation)
        weights = self.weights and self.weights.with_raw(take(self.weights.raw))
        taken = Inputs(samples, channel, known, marks, orders, self.noise_variance)
        return replace(taken, shift=self.shift, strength=self.strength, weights=weights)


@dataclass(frozen=True)
class Outputs:
    symbols: Fixed
    """(2, N, M), at node `symbol`. Two layers add a first axis to this, the weights and the soft bits."""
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
    """(bits, N, M), from the full receiver, like the rest."""
    slope: Fixed | None = None
    """(M,): the channel's delay, in turns from one subcarrier to the next."""
    shift: IntArray | None = None
    """(M,): the octaves by which the samples were amplified. Weights and noise are on that scale."""
    training_snr: Fixed | None = None
    """(M,): log2 of the SNR that an adaptive estimator found on the frame's training."""
    smoothing: IntArray | None = None
    """(M,): the smoother that it chose. Each step is wider by about √2."""
    misfit: BoolArray | None = None
    """(M,): the training looks like noise."""
    cfo: Fixed | None = None
    """(M,): in turns for each symbol, between two training symbols."""
    dc_leak: BoolArray | None = None
    """(M,): something that was not sent lies on DC, which was therefore left out."""

    def placed(self, rows: IntArray, count: int) -> "Outputs":
        """Return these symbols at `rows` among `count`, with zeros for the others."""

        def place(values: Fixed | np.ndarray) -> Any:
            if isinstance(values, Fixed):
                return values.with_raw(place(values.raw))
            whole = np.zeros((*values.shape[:-1], count), values.dtype)
            whole[..., rows] = values
            return whole

        return replace(self, **{name: place(x) for name, x in vars(self).items() if x is not None})


def split(values: Fixed, axes: int) -> list[Fixed]:
    """Return each antenna's or layer's values, of which one has so many `axes`."""
    return [values] if len(values.shape) == axes else [values[n] for n in range(values.shape[0])]


def joined(layers: list[Fixed]) -> Fixed:
    """Undo `split`."""
    return layers[0].with_raw(np.stack([x.raw for x in layers])) if len(layers) > 1 else layers[0]


class Stage(Protocol):
    """A bit-true receiver."""

    def nodes(self) -> Nodes:
        """Return its nodes with their default formats, starting from the ports in `defaults.common_nodes`."""

    def receive(self, q: Quantiser, inputs: Inputs) -> Outputs:
        """Work in integers, and lose bits only through `q.cast`."""


def quantise_batch(design: Design, q: Quantiser, batch: Batch) -> Inputs:
    """Round a batch to the input formats, as the converters before the core would."""
    plan = Chain.of(design)
    layout = plan.layout(batch) if plan.demaps else None
    marked, sent = np.flatnonzero(batch.known_mask.any(axis=0)), np.atleast_3d(batch.known)[..., 0]
    values = q.sample("known", sent.take(marked, axis=1))
    known = np.zeros((2, design.link.fft_size, len(sent)), dtype=np.int32)
    known[:, marked] = values.raw
    given, weights = batch.samples, None
    if plan.takes_equalised:
        assert batch.equalised is not None and batch.weights is not None
        given, weights = batch.equalised, _sampled(q, "input_weight", batch.weights)[..., 0, :, :]
    elif plan.front_end and plan.front_end.input == "grid":
        given = fft.fft(given, axis=1, norm="ortho")
    return Inputs(
        _sampled(q, "sample", given),
        _sampled(q, "channel", batch.channel if plan.takes_channel else sent[:1] * 0),
        values.with_raw(known),
        batch.known_mask.T,
        np.searchsorted(QAM_ORDERS, np.array([design.link.qam]) if batch.qam is None else batch.qam),
        batch.noise_variance,
        layout,
        weights=weights,
    )


def _sampled(q: Quantiser, node: str, values: np.ndarray) -> Fixed:
    """Return (M, N, ...) as (..., 2, N, M)."""
    if values.ndim == 2:
        return q.sample(node, values)
    parts = [_sampled(q, node, each) for each in np.moveaxis(values, 2, 0)]
    return parts[0].with_raw(np.stack([part.raw for part in parts]))


def to_reception(outputs: Outputs, clipped: BoolArray, dtype: np.dtype) -> Reception:
    """Return outputs as floats. `clipped` marks the symbols whose input was already out of range."""
    layers = []
    for layer in split(outputs.symbols, 3):
        raw = np.ascontiguousarray(layer.raw)
        layers.append(rows := np.empty(raw.shape[:0:-1], dtype=np.result_type(dtype, np.complex64)))
        kernels.to_rows(raw, rows.view(rows.real.dtype), 2.0**-layer.fraction)
    gains, soft = 1 if outputs.shift is None else 4.0**outputs.shift, outputs.soft_bits
    return Reception(
        np.stack(layers, axis=2) if len(layers) > 1 else layers[0],
        (outputs.weights.to_float() / gains).T.astype(layers[0].real.dtype),
        outputs.trajectory,
        2 * np.pi * outputs.common_phase.to_float(),
        clipped if outputs.overflow is None else outputs.overflow | clipped,
        outputs.bits,
        None if outputs.noise is None else 2 ** outputs.noise.to_float() / gains,
        np.moveaxis(soft.raw, (-1, -2), (0, 1)) * np.float32(2.0**-soft.fraction) if soft else None,
    )
