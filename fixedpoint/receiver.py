"""Any bit-true receiver behind the common interface."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from derotate.common.arrays import keep_freed_memory
from derotate.design.schema import Design
from derotate.fixedpoint.interface import Inputs, Outputs, quantise_batch, to_reception
from derotate.fixedpoint.numbers.quantiser import Observer, Quantiser
from derotate.fixedpoint.stages import make_stage, node_table
from derotate.golden.receivers.chain.plan import Chain
from derotate.link.batch import Batch, Reception
from derotate.link.keys import QAM_ORDERS

# Samples handled at once: enough to hide Python's overhead, few enough to stay in the cache.
_SAMPLES_AT_ONCE = 1 << 17


class FixedReceiver:
    """The bit-true model of `design.receiver`. An `observer` sees every cast; `RangeLog` is one."""

    def __init__(self, design: Design, observer: Observer | None = None) -> None:
        design.check_runnable()
        self.design = design
        self.nodes = node_table(design)
        self._stage = make_stage(design)
        self._observer = observer
        keep_freed_memory()

    def __call__(self, batch: Batch) -> Reception:
        return receive_in_parts(self.design, batch, self.run, _SAMPLES_AT_ONCE, self._observer)

    def quantiser(self, symbols: int) -> Quantiser:
        """Return what casts values to this design's formats, with a flag for each of `symbols` symbols."""
        return Quantiser(self.nodes, symbols, self._observer, self.design.cordic)

    def quantise(self, batch: Batch) -> Inputs:
        """Return the integers that the core is given for a batch."""
        return quantise_batch(self.design, self.quantiser(len(batch)), batch)

    def run(self, inputs: Inputs) -> Outputs:
        """Return exactly what the core gives for any integers on its ports."""
        q = self.quantiser(len(inputs))
        return replace(self._stage.receive(q, self.as_the_core_reads(inputs)), overflow=q.overflow)

    def check_exact(self) -> None:
        """Refuse formats whose intermediate results would not fit exact arithmetic, by running one frame."""
        link = self.design.link
        samples, channel, known = (
            np.zeros((link.frame_length, link.fft_size, *axes), dtype=complex)
            for axes in (link.antenna_axis, link.channel_axes, link.layer_axis)
        )
        silence = Batch(samples, channel[:1], known[:1], link.grid.known_mask, noise_variance=1.0)
        self(replace(silence, equalised=known, weights=known.real))

    def as_the_core_reads(self, inputs: Inputs) -> Inputs:
        """Inactive subcarriers have no channel, fixed pilots are always known, and the rest is clamped."""
        link = self.design.link
        mask = inputs.known_mask | link.grid.fixed_mask[:, None]
        lowest, highest = (QAM_ORDERS.index(link.orders[end]) for end in (0, -1))
        if inputs.layout is not None:
            return replace(inputs, constellation=np.clip(inputs.constellation, lowest, highest))
        return replace(
            inputs,
            channel=inputs.channel.with_raw(inputs.channel.raw * link.active_mask[:, None]),
            known_mask=mask & link.active_mask[:, None],
            constellation=np.clip(inputs.constellation, lowest, highest),
        )


def receive_in_parts(
    design: Design,
    batch: Batch,
    run: Callable[[Inputs], Outputs],
    samples_at_once: int,
    observer: Observer | None = None,
) -> Reception:
    """Quantise a batch, pass it through `run` in whole frames, and return the result as floats."""
    if not len(batch):
        nothing = np.zeros(0, dtype=int)
        return Reception(
            batch.samples, batch.samples.real, nothing, nothing.astype(float), nothing.astype(bool)
        )
    frame, parts = design.link.frame_length, []
    symbols = max(samples_at_once // (frame * design.link.fft_size), 2) * frame
    symbols = len(batch) if batch.grids else symbols
    # An adaptive refinement remembers a few symbols, so a part begins with the end of the one before.
    remembered = -(-Chain.of(design).remembers // frame) * frame
    for start in range(0, len(batch), symbols):
        part = batch[max(start - remembered, 0) : start + symbols]
        q = Quantiser(node_table(design), len(part), observer)
        inputs = quantise_batch(design, q, part)
        result = to_reception(run(inputs), q.overflow, batch.samples.dtype)
        if (layout := inputs.layout) is not None and result.noise_variance is not None:
            # For a symbol with no pass, the core gives the noise that it assumed.
            measured = np.isin(np.arange(len(part)), layout.rows[layout.carries_data & (layout.passes > 0)])
            result = replace(result, noise_variance=result.noise_variance * measured)
        parts.append(result[min(remembered, start) :] if remembered else result)
    return Reception.joined(parts)
