"""The K-way datapath: metric lanes side by side, and the arg-min over lanes and rounds."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from derotate.common.arrays import IntArray
from derotate.common.errors import InputError
from derotate.fixedpoint.numbers.packing import packing, table_magnitude
from derotate.fixedpoint.numbers.splits import Formats
from derotate.fixedpoint.numbers.values import Fixed, bits_to_count
from derotate.fixedpoint.receivers.codebook.lanes import lane_tables
from derotate.golden.receivers.codebook.plan import Search
from derotate.rtl.blocks.cordic import polar
from derotate.rtl.pipeline.arithmetic import (
    accumulate,
    cast,
    chosen_by_beat,
    complex_product,
    multiply,
    scheduled,
    subtract,
    total,
)
from derotate.rtl.pipeline.logic import mux
from derotate.rtl.pipeline.packing import inner_product
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire


@dataclass(frozen=True)
class Folding:
    """How K trajectories are dealt to the lanes: one to each lane in each round of `spacing` clocks."""

    size: int
    lanes: int
    spacing: int

    @classmethod
    def of(cls, search: Search) -> "Folding":
        size, symbol = search.book.size, search.link.fft_size // search.samples_per_clock
        spacing = symbol if search.book.metric == "decisions" else 1
        lanes = search.lanes or ceil(size / ((search.clocks or symbol) // spacing))
        if lanes > size:
            raise InputError(
                f"hardware.lanes = {lanes}: there are {size} trajectories, so use 1 to {size} lanes."
            )
        if search.clocks and size > 1 and search.book.metric != "decisions":
            terms = max(search.segments - 1, 2) * search.segments
            spacing = 1 << max(min(search.clocks // ceil(size / lanes), 2 * terms - 1).bit_length() - 1, 0)
        return cls(size, lanes, spacing)

    @property
    def rounds(self) -> int:
        return ceil(self.size / self.lanes)

    @property
    def clocks(self) -> int:
        return self.rounds * self.spacing

    def trajectories(self, lane: int) -> IntArray:
        """Return a lane's trajectory in each round. A lane with none left repeats the last."""
        return np.minimum(np.arange(self.rounds) * self.lanes + lane, self.size - 1)


@dataclass(frozen=True)
class Candidate:
    metric: Wire
    phase: Wire
    trajectory: Wire

    def wires(self) -> tuple[Wire, Wire, Wire]:
        return self.metric, self.phase, self.trajectory


def pilot_metric(
    p: Pipeline, search: Search, formats: Formats, sums: list[Wire], lane: int
) -> tuple[Wire, Wire]:
    """Return one lane's metric and common phase from the Gram sums, a trajectory for each round."""
    folding, segments = Folding.of(search), search.segments
    tables, mine = (
        lane_tables(search, formats.cordic, formats["lane_coefficient"]),
        folding.trajectories(lane),
    )
    start = sums[0].start
    pairs, (first, *rest) = sums[:-segments], sums[-segments:]
    if folding.spacing > 1 and search.book.metric != "decisions":
        return _term_by_term(
            p, formats, sums, tables.energy[:, mine], tables.phasors[:, mine], folding.spacing
        )
    energies = [
        product
        for term, pair in enumerate(pairs)
        for product in _energy_terms(p, pair, tables.energy[:, mine, term], start, folding.spacing)
    ]
    turned = [
        complex_product(p, term, scheduled(p, tables.phasors[:, mine, segment], start, folding.spacing))
        for segment, term in enumerate(rest)
    ]
    correlation = cast(p, total(p, [first, *turned]), formats["correlation"])
    magnitude, phase = polar(p, formats, correlation)
    return cast(p, subtract(p, total(p, energies), magnitude), formats["metric"]), phase


def _term_by_term(
    p: Pipeline, formats: Formats, sums: list[Wire], energy: Fixed, phasors: Fixed, spacing: int
) -> tuple[Wire, Wire]:
    """Return `pilot_metric` on the last beat of each round."""
    parts = [part for wire in sums for part in (wire.re, wire.im)]
    weights = energy.raw[..., 0].transpose(1, 2, 0).reshape(1, energy.raw.shape[1], -1)
    fraction = max(phasors.fraction, 0)
    cosine, sine = np.pad(
        phasors.raw[..., 0].astype(np.int64) << fraction - phasors.fraction, ((0, 0), (0, 0), (1, 0))
    )
    cosine[:, 0] = 1 << fraction
    turns = np.array([[cosine, -sine], [sine, cosine]]).transpose(0, 2, 3, 1).reshape(2, len(cosine), -1)

    def complete(wire: Wire, node: str) -> Wire:
        return cast(p, wire, formats[node], flagged=p.schedule(np.arange(spacing) == spacing - 1, wire.start))

    pairs = weights.shape[-1]
    magnitude, phase = polar(
        p, formats, complete(_dot(p, parts[pairs:], turns, fraction, spacing), "correlation")
    )
    energies = _dot(p, parts[:pairs], weights, energy.fraction, spacing)
    return complete(subtract(p, energies, magnitude), "metric"), phase


def _dot(p: Pipeline, wires: list[Wire], table: IntArray, fraction: int, spacing: int) -> Wire:
    """Return Σ wires[n]·table[:, round, n] on each round's last beat. A multiplier serves `spacing` terms."""
    products = []
    for first in range(0, len(wires), spacing):
        served = table[..., first : first + spacing]
        operand = chosen_by_beat(p, wires, first + np.minimum(np.arange(spacing), served.shape[-1] - 1))
        by_beat = np.pad(served, ((0, 0), (0, 0), (0, spacing - served.shape[-1]))).reshape(len(table), -1)
        products.append(multiply(p, operand, p.schedule(by_beat, operand.start, fraction)))
    term = total(p, products)
    return accumulate(p, term, p.schedule(np.arange(spacing) == 0, term.time or 0), bits_to_count(spacing))


def _energy_terms(p: Pipeline, pair: Wire, table: Fixed, time: int, spacing: int) -> list[Wire]:
    """Return terms that add up to the real parts' product plus the imaginary parts'."""
    plan = packing(pair.magnitude, table_magnitude(table.raw))
    if plan and plan.multipliers == 1 and all(table_magnitude(part) > 1 for part in table.raw):
        return [inner_product(p, pair, scheduled(p, table, time, spacing), plan.spacing)]
    parts = enumerate((pair.re, pair.im))
    return [multiply(p, part, scheduled(p, table[axis], time, spacing)) for axis, part in parts]


def choose(p: Pipeline, folding: Folding, scores: list[tuple[Wire, Wire]]) -> Candidate:
    """Return the best of the lanes' (metric, phase) with its trajectory, held from the end of the burst."""
    time = max(wire.start for score in scores for wire in score)
    candidates = [
        Candidate(metric, phase, p.schedule(folding.trajectories(lane), time, repeat=folding.spacing))
        for lane, (metric, phase) in enumerate(scores)
    ]
    return arg_min(p, candidates, folding.spacing)


def arg_min(p: Pipeline, candidates: list[Candidate], spacing: int) -> Candidate:
    """Return the candidate of least metric on the last beats of the rounds, held from the end of the burst.

    Ties go to the earlier round, then to the earlier lane.
    """
    while len(candidates) > 1:
        winners = [_lesser(p, *pair) for pair in zip(candidates[0::2], candidates[1::2], strict=False)]
        candidates = winners + candidates[2 * len(winners) :]
    latest = Candidate(*p.align(*candidates[0].wires()))
    time = latest.metric.start
    if p.beats > spacing:
        best = Candidate(*(p.signal("best", wire.shape, wire, time + 1) for wire in latest.wires()))
        first = p.schedule(np.arange(p.beats // spacing) == 0, time, repeat=spacing)
        ending = p.schedule(np.arange(spacing) == spacing - 1, time)
        assert first.time == time
        take = ending.value & (first.value | (latest.metric.value < best.metric.value))
        for register, wire in zip(best.wires(), latest.wires(), strict=True):
            p.drive(register, wire, enable=take)
        latest = best
    return Candidate(*(p.hold(wire) for wire in latest.wires()))


def _lesser(p: Pipeline, left: Candidate, right: Candidate) -> Candidate:
    right_wins = p.step("right_wins", lambda a, b: b < a, left.metric, right.metric)
    pairs = zip(left.wires(), right.wires(), strict=True)
    return Candidate(
        *(p.step("lesser", lambda a, b, is_b: mux(is_b, b, a), *pair, right_wins) for pair in pairs)
    )
