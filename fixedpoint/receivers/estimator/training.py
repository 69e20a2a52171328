"""The channel from each training symbol. Estimates are listed by antenna, and then by layer."""

from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np
from numpy.fft import fftshift

from derotate.common.arrays import BoolArray, IntArray
from derotate.fixedpoint.blocks import cordic
from derotate.fixedpoint.blocks.octaves import OCTAVES, octaves
from derotate.fixedpoint.numbers.quantiser import Quantiser, narrow
from derotate.fixedpoint.numbers.values import Fixed, bits_to_count, complex_product, select
from derotate.fixedpoint.receivers.estimator import tables
from derotate.fixedpoint.receivers.estimator.smoothing import between, separated, smoothed
from derotate.golden.receivers.chain.plan import MOST_SHIFT
from derotate.golden.receivers.estimator import plan as planned
from derotate.golden.receivers.estimator.plan import Estimator
from derotate.link.grid import is_known
from derotate.link.layout import Layout, Use, count_since

Estimates = list[list[Fixed]]


class Measured(NamedTuple):
    """What an adaptive estimator found, for each symbol."""

    slope: Fixed
    """The mean delay, in turns from one subcarrier to the next."""
    width: IntArray
    """The smoother that was chosen."""
    snr: Fixed
    """On the scale of `plan.LOWEST_SNR`."""
    shift: IntArray
    """The octaves by which the estimate was amplified, as the spectra must be."""
    phase: Fixed
    """Against the frame's first training. It was taken out of the estimate."""
    leaks: BoolArray
    """Something that was not sent lies on DC."""

    def of(self, rows: IntArray | BoolArray) -> "Measured":
        return Measured(*(each[rows] for each in self))  # type: ignore[arg-type]


def sloped(q: Quantiser, held: Fixed, slopes: Fixed) -> Fixed:
    """Return the channel: held estimates, each delayed by its slope."""
    angles = q.cast("angle", slopes * tables.subcarriers(held.raw.shape[1]))
    return q.cast("channel", cordic.turned_back(q, held, angles))


def amplified(values: Fixed, shifts: IntArray) -> Fixed:
    """Return each symbol times 2 to the power of its shift."""
    return values.with_raw(values.wide() << shifts + MOST_SHIFT, 2 * MOST_SHIFT).scaled(-MOST_SHIFT)


def level(values: Fixed) -> Fixed:
    """Return |re| + |im|."""
    return values.with_raw(np.abs(values.wide()).sum(axis=0), growth=2)


def from_training(
    plan: Estimator, q: Quantiser, layout: Layout, spectra: list[Fixed], known: Fixed, manual: int | None
) -> tuple[Estimates, Measured | None]:
    """Return the estimate from each symbol, all of which are training. `manual` stands in for the AGC."""
    marks, products = (
        fftshift(is_known(layout.roles).T, 0),
        (complex_product(x, known, True) for x in spectra),
    )
    node = "observed" if plan.look_ahead else "held"
    ratios = [q.cast(node, select(layout.boosts > 0, x.scaled(-1), x)) for x in products]
    if plan.adaptive:
        centred, measured = _measure(plan, q, layout, [half_turned(x) for x in ratios], marks, manual)
        estimates = [separated(plan, q, each, marks, measured.width) for each in centred]
        return [[half_turned(x) for x in layers] for layers in estimates], measured
    centre = q.cast("held", complex_product(ratios[0], tables.centring(plan, q.formats)))
    observed, covered = between(half_turned(centre), marks)
    estimate = smoothed(
        q, "held", planned.smoother(plan), observed, covered, np.zeros(len(layout), dtype=int)
    )
    return [[half_turned(estimate)]], None


def latest(layout: Layout, estimates: Fixed) -> Fixed:
    """Give each symbol the estimate of the latest training, or zero before any."""
    trains = layout.uses != Use.KEEP
    raw = np.pad(estimates.raw, ((0, 0), (0, 0), (1, 0)))
    for index in np.flatnonzero(layout.uses[trains] == Use.AVERAGE):
        raw[..., index + 1] = raw[..., index] + raw[..., index + 1] >> 1
    return estimates.with_raw(raw.take(np.cumsum(trains), axis=-1))


def half_turned(values: Fixed) -> Fixed:
    """Return subcarriers in FFT order from the lowest frequency up, or the other way round."""
    return values.with_raw(np.roll(values.raw, values.shape[1] // 2, axis=1))


def _measure(
    plan: Estimator, q: Quantiser, layout: Layout, ratios: list[Fixed], marks: BoolArray, manual: int | None
) -> tuple[list[Fixed], Measured]:
    """Return the ratios without their delay, phase and level; and those."""
    leads = layout.first if plan.look_ahead else layout.uses != Use.AVERAGE
    leader, size, lag = np.arange(len(layout)) - count_since(leads), len(marks), plan.delay_lag
    beside_dc = (np.arange(size) != size // 2)[:, None]
    clean = [x.with_raw(x.raw * beside_dc) for x in ratios]
    middle, offset = tables.delay_offsets(plan, q.formats)
    turns = _angle_between(plan, q, [x[:, lag:] for x in clean], [x[:, :-lag] for x in clean])
    slope = q.cast("sfo_slope", q.cast("angle", -turns - middle).scaled(-bits_to_count(lag)) + offset)[leader]

    phase, shifts = turns.with_raw(0 * turns.raw), np.zeros(len(layout), dtype=int)
    if plan.look_ahead:
        phase = _angle_between(plan, q, clean, [x.with_raw(x[..., leader].raw * ~leads) for x in clean])
        shifts = _shifts(clean, marks)[leader] if manual is None else shifts + manual
        ratios = [q.cast("held", amplified(x, shifts)) for x in ratios]
    numbers = Fixed(np.arange(-size // 2, size // 2, dtype=np.int32)[:, None], 0, size.bit_length())
    angles = q.cast("angle", phase - slope * numbers)
    scaled = (q.cast("held", x * tables.without_gains(plan, q.formats)) for x in ratios)
    centred = [q.cast("held", cordic.turned_back(q, x, angles)) for x in scaled]

    # A leak on DC would spread over its neighbours, so they speak for it.
    expected = [between(x, marks & beside_dc, plan.spacing)[0] for x in centred]
    leak = reduce(add, (level((a - b)[:, size // 2]) for a, b in zip(centred, expected, strict=True)))
    centred = [x.with_raw(x.raw * marks) for x in expected]
    width, snr = _smoothness(plan, centred, marks)
    excess = octaves(leak).raw + np.minimum(snr.raw, tables.in_octaves(planned.DC_SNR))
    leaks = (
        (excess > tables.dc_limit(len(ratios))) & (leak.raw > 0) & marks[size // 2] & bool(plan.look_ahead)
    )
    return centred, Measured(slope, width[leader], snr[leader], shifts, phase, leaks[leader])


def _angle_between(plan: Estimator, q: Quantiser, some: list[Fixed], others: list[Fixed]) -> Fixed:
    """Return the angle of Σ a·conj(b) over the subcarriers and antennas."""
    sums = reduce(add, (complex_product(a, b, True).sum(axis=1) for a, b in zip(some, others, strict=True)))
    if plan.look_ahead:
        return cordic.polar(q, q.cast("training_sum", sums[:, None]))[1][0]
    return cordic.polar(q, narrow(sums[:, None].scaled(tables.AS_PILOT_SUM), q.format("pilot_sum"))[0])[1][0]


def _shifts(ratios: list[Fixed], marks: BoolArray) -> IntArray:
    """Return the octaves that bring the loudest antenna to unit power."""
    sums = [level(x).sum(axis=0) for x in ratios]
    loudest = octaves(sums[0].with_raw(np.max([x.raw for x in sums], axis=0)))
    mean = loudest - octaves(Fixed(marks.sum(axis=0), 0, len(marks).bit_length() + 1))
    return np.asarray(tables.level_goal(len(marks)) - mean.raw >> OCTAVES.fraction).clip(
        -MOST_SHIFT, MOST_SHIFT
    )


def _smoothness(plan: Estimator, values: list[Fixed], marks: BoolArray) -> tuple[IntArray, Fixed]:
    """Return the widest smoother that keeps the channel, and the SNR."""
    noise, everywhere = _fourth_difference(values, marks, plan.spacing)
    signal = sum(level(x).raw for x in values)
    logarithms = [octaves(Fixed((x * everywhere).sum(axis=0), 0, 63)) for x in (signal, noise)]
    snr = narrow(logarithms[0] - logarithms[1], OCTAVES)[0]
    width, smooth = planned.least_widths(plan)[tables.snr_steps(snr.raw)], np.ones(marks.shape[1], dtype=bool)
    for distance in plan.probes:
        rough, inside = _fourth_difference(values, marks, distance)
        rough, expected = ((each * (inside & everywhere)).sum(axis=0) for each in (rough, noise))
        fits, smooth = (smooth & (4 * rough < int(4 * x) * expected) for x in (planned.LOOSE, planned.TIGHT))
        width = np.maximum(width, fits * (planned.width_of(distance) + smooth))
    return width, snr


def _fourth_difference(values: list[Fixed], marks: BoolArray, step: int) -> tuple[IntArray, BoolArray]:
    """Return its raw size, summed over the antennas, and where all five of its terms are training."""
    raw = np.array([x.wide() for x in values])
    for _ in range(2):
        padded = np.pad(marks, ((step, step), (0, 0)))
        raw = np.roll(raw, step, 2) + np.roll(raw, -step, 2) - 2 * raw
        marks = marks & padded[: -2 * step] & padded[2 * step :]
    return np.abs(raw).sum(axis=(0, 1)), marks
