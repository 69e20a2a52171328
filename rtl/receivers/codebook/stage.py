"""Receiver `codebook`: the search, then one rotation and FFT with the trajectory that won."""

import numpy as np

from derotate.common.arrays import IntArray
from derotate.design.schema import Design
from derotate.fixedpoint.receivers.codebook.stage import phase_table
from derotate.link.oscillators.base import segment_of_sample
from derotate.rtl.blocks.decisions import decision_metric, replayed
from derotate.rtl.blocks.equaliser import demodulate, invert_channel
from derotate.rtl.interface import Inputs, Outputs
from derotate.rtl.pipeline.arithmetic import Formats, add, select
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire, concatenated
from derotate.rtl.receivers.codebook.lanes import Candidate, Folding, choose, pilot_metric
from derotate.rtl.receivers.codebook.segments import gram_sums, search_mask, segment_spectra


def period(design: Design) -> int:
    return max(design.link.fft_size, Folding.of(design).clocks)


def build(p: Pipeline, design: Design, formats: Formats, inputs: Inputs) -> Outputs:
    inverse, weights = invert_channel(p, design, formats, inputs.channel)
    best = search(p, design, formats, inputs, inverse, weights)
    phase = _phase(p, design, formats, np.arange(design.codebook.size), best.trajectory, best.phase)
    symbols = demodulate(p, design, formats, inputs.samples, phase, inverse)
    return Outputs(symbols, weights, best.trajectory, best.phase, inverse)


def search(
    p: Pipeline, design: Design, formats: Formats, inputs: Inputs, inverse: Wire, weights: Wire
) -> Candidate:
    """Return the best trajectory, held for a burst of `p`."""
    folding = Folding.of(design)
    spectra = segment_spectra(p, design, formats, inputs)
    sums = p.align(*gram_sums(spectra, formats))
    lanes = spectra.pipeline.follow(sums[0].start - spectra.pipeline.beats, folding.clocks)
    scores = [pilot_metric(lanes, design, formats, sums, lane) for lane in range(folding.lanes)]
    if design.codebook.metric == "decisions":
        searched = search_mask(p, design, inputs, weights.start)
        data_weights = select(p, searched, Wire.constant(0), weights)
        side = (inputs.samples, inverse, data_weights, inputs.constellation)
        scores = _with_decisions(lanes, design, formats, scores, side)
    best = choose(lanes, folding, scores)
    p.flag(lanes.held_overflow())
    return best


def _with_decisions(
    p: Pipeline, design: Design, formats: Formats, scores: list[tuple[Wire, Wire]], side: tuple[Wire, ...]
) -> list[tuple[Wire, Wire]]:
    """Let each lane demodulate the whole symbol: an FFT takes fewer multipliers than combining J spectra."""
    folding, size = Folding.of(design), design.link.fft_size
    time = max(phase.start for _, phase in scores)
    round_number = p.schedule(np.arange(folding.rounds), time - 2, repeat=size)
    phases = p.align(
        *(
            _phase(p, design, formats, folding.trajectories(lane), round_number, common)
            for lane, (_, common) in enumerate(scores)
        )
    )
    samples, inverse, weights, constellation = (replayed(p, wire, size, phases[0].start + 1) for wire in side)
    results = []
    for (metric, common), phase in zip(scores, phases, strict=True):
        symbols = demodulate(p, design, formats, samples, phase, inverse)
        results.append((decision_metric(p, design, formats, metric, symbols, weights, constellation), common))
    return results


def _phase(
    p: Pipeline, design: Design, formats: Formats, choices: IntArray, choice: Wire, common: Wire
) -> Wire:
    """Return each sample's phase: the common one plus that of trajectory `choices[choice]`."""
    table = phase_table(design, formats["angle"])
    rows = table.raw[choices]
    time = choice.time or common.start - 2
    segment = p.schedule(segment_of_sample(design.link.fft_size, rows.shape[1]), time)
    padded = np.pad(rows, ((0, 0), (0, (1 << (rows.shape[1] - 1).bit_length()) - rows.shape[1])))
    offset = p.look_up(padded.ravel(), concatenated(*p.align(segment, choice)), table.fraction)
    return add(p, common, offset, common.shape)
