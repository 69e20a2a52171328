"""The whole receiver's nodes, ROMs and constants."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from derotate.common.arrays import IntArray
from derotate.fixedpoint import defaults
from derotate.fixedpoint.blocks import cordic, demapper, fft
from derotate.fixedpoint.blocks.octaves import OCTAVES
from derotate.fixedpoint.numbers.formats import Format
from derotate.fixedpoint.numbers.nodes import MAX_WIDTH, Nodes, angle, signed, unsigned
from derotate.fixedpoint.numbers.splits import Formats
from derotate.fixedpoint.numbers.values import Fixed, bits_to_count
from derotate.golden.receivers.radio import plan as planned
from derotate.golden.receivers.radio.plan import Smoother, Whole
from derotate.link.keys import Link

# The sum of what symbols teach is kept this finely, so that its leak does not stall.
TAUGHT = Format(15, 8, signed=False)
STRENGTH = Format(5, 0)
"""Of `Inputs.strength`."""
# These saturate where a subcarrier has merely faded, or only after a node that has raised the flag.
FADING_NODES = ("inverse", "symbol", "pull", "decided", "lesson", "held", "channel_error", "tracked")


def front_nodes(link: Link) -> Nodes:
    extra, bins = defaults.finer(link), bits_to_count(link.fft_size)
    common = defaults.common_nodes(link)
    return {
        "sample": signed("input samples, at any level", 6, 10 + max(extra - 1, 0), "input"),
        "levelled": replace(common["sample"], meaning="samples after DC removal and gain", kind="data"),
        "reference": signed("the spectrum times the conjugate known symbols", 4, 7 + extra),
        "pilot_sum": signed("its correlation with H", bins + 3, min(8 + extra, MAX_WIDTH - bins - 3)),
    }


def estimator_nodes(link: Link) -> Nodes:
    extra = defaults.finer(link)
    return {
        "channel": replace(defaults.common_nodes(link)["channel"], kind="data"),
        "centre": signed("the phasors that undo the channel's mean delay", 1, 9 + extra, "table"),
        "held": signed("the channel without its delay, as it is smoothed and kept", 4, 10 + extra),
        "clock_gain": unsigned("the clock loop's gains", 0, 16, "table"),
        "clock_state": angle("the clock loop's slope and drift, in turns for each subcarrier", MAX_WIDTH),
        "clock_slope": angle("the slope that is applied", 10 + extra + bits_to_count(link.fft_size)),
    }


def pass_nodes(link: Link) -> Nodes:
    """The gain control leaves the level up to 6 dB low, so the products of samples are finer."""
    nodes = defaults.adaptive_nodes(link)
    return nodes | {"smoothed": signed(nodes["smoothed"].meaning, 6, 10 + defaults.finer(link))}


def tracker_nodes(link: Link) -> Nodes:
    extra = defaults.finer(link)
    return {
        "decided": signed("decisions, where they only weigh the pulls", 2, 5),
        "lesson": signed("the pulls times the conjugate decisions", 2, 8 + extra),
        "channel_error": signed("that times H, before and after its smoothing", 2, 10 + extra),
        "tracked": signed("its sum over the symbols", 3, 11 + extra),
        "taught": unsigned("how much those symbols can show: the next table's address", 6, 3, "clipped"),
        "tracker_share": unsigned("one over that", 2, 8, "table"),
    }


NODE_NAMES = (*front_nodes(Link()), *estimator_nodes(Link()), *tracker_nodes(Link()), *demapper.nodes(Link()))


def is_seeded(link: Link) -> bool:
    """Return whether a Gold sequence gives the known values, two bits for each."""
    return link.standard is not None and link.standard.sequence_origin is not None


def seeded_levels(known: Format) -> IntArray:
    """Return each part of a seeded value, by whether it is boosted and by its bit of the sequence, (2, 2)."""
    return known.round(np.outer([0.5**0.5, 1], [1, -1]))


def level_thresholds(link: Link, sample: Format) -> IntArray:
    """Return the raw sums of |re| + |im| over a symbol from which the gain falls by one more octave."""
    octaves = np.arange(-planned.MOST_SHIFT, planned.MOST_SHIFT) + 0.5
    return np.rint(planned.usual_level(link) * link.fft_size * 2**octaves / sample.step).astype(np.int64)


def usual_noise(link: Link) -> Fixed:
    """Return in octaves, for each constellation, the noise of a symbol that has no pass to measure it."""
    return Fixed.table(np.log2([planned.usual_noise(order) for order in link.orders]), OCTAVES)[:, 0]


def subcarriers(size: int) -> Fixed:
    """Return each bin's signed number, (N, 1)."""
    return Fixed(np.fft.fftfreq(size, 1 / size).astype(np.int32)[:, None], 0, size.bit_length())


@lru_cache(maxsize=16)
def _centring(plan: Whole, iterations: int, entry: Format) -> Fixed:
    size = plan.link.fft_size
    phasors = np.exp(2j * np.pi * planned.centre_slope(plan) * subcarriers(size).raw[:, 0])
    return Fixed.table(phasors / (cordic.rotate_gain(iterations) * fft.gain(size)), entry)


def centring(plan: Whole, formats: Formats) -> Fixed:
    """Return what undoes the mean delay, the FFT's gain, and that of the CORDIC that puts the delay back."""
    return _centring(plan, formats.cordic.rotate_iterations, formats["centre"])


def centre_slope(plan: Whole, state: Format) -> Fixed:
    return Fixed.table(planned.centre_slope(plan), state)


def clock_gains(plan: Whole, entry: Format) -> Fixed:
    """Return the gains of the slope and of its drift, (2, gears)."""
    return Fixed.table(planned.clock_gains(plan), entry)[..., 0]


def smoother_shifts(smoother: Smoother) -> IntArray:
    """Return `diffuse`'s shifts, (steps, 1)."""
    return -np.log2(smoother.rates).astype(int)[:, None]


def teaching(plan: Whole, formats: Formats) -> Fixed:
    """Return for each doubt the share of the channel's error that a symbol shows."""
    return Fixed.table(planned.teaching(plan, formats["doubt"].addressed_values()), TAUGHT)[:, 0]


def tracker_shares(formats: Formats) -> Fixed:
    taught = formats["taught"].addressed_values() + planned.TRAINING_WORTH
    return Fixed.table(1 / taught, formats["tracker_share"])[:, 0]
