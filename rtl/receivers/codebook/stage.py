"""Receiver `codebook`: the search, then one rotation and FFT with the trajectory that won."""

from dataclasses import dataclass, replace

import numpy as np

from derotate.common.arrays import IntArray
from derotate.design.building import BuildContext
from derotate.design.schema import Design
from derotate.fixedpoint.numbers.splits import Formats
from derotate.fixedpoint.receivers.codebook.stage import phase_table
from derotate.golden.receivers.codebook.plan import Search
from derotate.rtl.blocks.cordic import turned_back
from derotate.rtl.blocks.equaliser import demodulate, equalise, invert_channel, transform
from derotate.rtl.folding.rounds import replayed
from derotate.rtl.folding.timetable import Timetable
from derotate.rtl.interface import Inputs, Outputs, Stage
from derotate.rtl.pipeline.arithmetic import add, select
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire, concatenated
from derotate.rtl.receivers.codebook.decided import decision_metric
from derotate.rtl.receivers.codebook.lanes import Candidate, Folding, choose, pilot_metric
from derotate.rtl.receivers.codebook.segments import gram_sums, search_mask, segment_spectra


@dataclass(frozen=True)
class Codebook:
    search: Search

    def period(self) -> int:
        return max(self.search.link.fft_size // self.search.samples_per_clock, Folding.of(self.search).clocks)

    def build(self, p: Pipeline, formats: Formats, inputs: Inputs) -> Outputs:
        waits = p.period and self.search.book.metric != "decisions"
        taps = None if waits else invert_channel(p, formats, inputs.channel)
        best = _best(p, self.search, formats, inputs, taps)
        # After a folded search, the channel has waited in place of its wider inverse.
        inverse, weights = taps or invert_channel(
            p, formats, p.at(inputs.channel, best.phase.start + p.clocks)
        )
        phase = _phase(p, self.search, formats, np.arange(self.search.book.size), best.trajectory, best.phase)
        rotated = turned_back(p, formats, inputs.samples, phase, "rotated")
        symbols = equalise(p, formats, transform(p, p.beats, formats, rotated), inverse)
        return Outputs(symbols, weights, best.trajectory, best.phase, inverse, rotated)


def _best(
    p: Pipeline, search: Search, formats: Formats, inputs: Inputs, taps: tuple[Wire, Wire] | None
) -> Candidate:
    """Return the best trajectory, held for a burst of `p`."""
    folding = Folding.of(search)
    spectra = segment_spectra(p, search, formats, inputs)
    sums = spectra.pipeline.align(*gram_sums(spectra, formats))
    time = sums[0].start - spectra.pipeline.clocks
    wide = spectra.pipeline.follow(time, folding.clocks * p.samples_per_clock, p.samples_per_clock)
    lanes = wide.narrowed()
    scores = [pilot_metric(lanes, search, formats, sums, lane) for lane in range(folding.lanes)]
    if search.book.metric == "decisions":
        assert taps is not None
        inverse, weights = taps
        searched = search_mask(p, search, inputs, weights.start, search.undecided)
        data_weights = select(p, searched, Wire.constant(0), weights)
        side = (inputs.samples, inverse, data_weights, inputs.constellation)
        scores = _with_decisions(wide, search, formats, scores, side)
    best = choose(lanes, folding, scores)
    p.flag(lanes.held_overflow())
    return best


def _with_decisions(
    p: Pipeline, search: Search, formats: Formats, scores: list[tuple[Wire, Wire]], side: tuple[Wire, ...]
) -> list[tuple[Wire, Wire]]:
    """Let each lane demodulate the whole symbol: an FFT takes fewer multipliers than combining J spectra."""
    folding, size = Folding.of(search), search.link.fft_size
    time = max(phase.start for _, phase in scores)
    round_number = p.schedule(np.arange(folding.rounds), time - 2, repeat=size)
    phases = p.align(
        *(
            _phase(p, search, formats, folding.trajectories(lane), round_number, common)
            for lane, (_, common) in enumerate(scores)
        )
    )
    samples, inverse, weights, constellation = (replayed(p, wire, size, phases[0].start + 1) for wire in side)
    results = []
    for (metric, common), phase in zip(scores, phases, strict=True):
        symbols = demodulate(p, search.link.fft_size, formats, samples, phase, inverse)
        results.append((decision_metric(p, search, formats, metric, symbols, weights, constellation), common))
    return results


def _phase(
    p: Pipeline, search: Search, formats: Formats, choices: IntArray, choice: Wire, common: Wire
) -> Wire:
    """Return each sample's phase: the common one plus that of trajectory `choices[choice]`."""
    table = phase_table(search, formats["angle"])
    rows = table.raw[choices]
    time = choice.time or common.start - 2
    segment = p.schedule(search.owners, time)
    padded = np.pad(rows, ((0, 0), (0, (1 << (rows.shape[1] - 1).bit_length()) - rows.shape[1])))
    offset = p.look_up(padded.ravel(), concatenated(*p.align(segment, choice)), table.fraction)
    return add(p, common, offset, common.shape)


def build(context: BuildContext[Stage]) -> Stage:
    return searching(context.design, Search.of(context.design))


def searching(design: Design, search: Search) -> Stage:
    """Return a search at the design's rate."""
    timetable = Timetable.of(design)
    clocks = timetable.period if timetable else None
    return Codebook(replace(search, clocks=clocks, samples_per_clock=design.samples_per_clock))
