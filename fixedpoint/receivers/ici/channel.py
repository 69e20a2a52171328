"""Channel estimation from fixed pilots, one-shot or with the common phases separated."""

from functools import lru_cache

import numpy as np

from derotate.fixedpoint.blocks import fft
from derotate.fixedpoint.blocks.equaliser import invert_channel
from derotate.fixedpoint.defaults import finer
from derotate.fixedpoint.interface import Inputs
from derotate.fixedpoint.numbers.formats import Format
from derotate.fixedpoint.numbers.nodes import Nodes, signed, unsigned
from derotate.fixedpoint.numbers.quantiser import Quantiser
from derotate.fixedpoint.numbers.values import Fixed, bits_to_count, complex_product, matrix_product
from derotate.golden.receivers.ici.plan import Series, pilot_spline
from derotate.link.keys import Link

NODE_NAMES = ("pilot_channel", "pilot_ratio", "mean_factor", "relative_cpe", "spline", "channel_estimate")


def nodes(plan: Series) -> Nodes:
    extra = finer(plan.link)
    terms = max(len(plan.link.grid.fixed_bins), plan.settings.channel_symbols or plan.link.frame_length)
    spline_bits = 1 + round(np.abs(pilot_spline(plan.link)).max()).bit_length()
    separation = {
        "pilot_ratio": signed("a pilot's channel over the reference symbol's", 8, 8 + extra),
        "mean_factor": unsigned("one over the terms of a mean", 1, 10 + bits_to_count(terms), "table"),
        "relative_cpe": signed("a symbol's common phasor over the reference symbol's", 4, 11 + extra),
    }
    return {
        "pilot_channel": signed("the channel at the pilots", 4, 10 + extra),
        **(separation if plan.settings.channel == "separated" else {}),
        "spline": signed("the weights that interpolate between pilots", spline_bits, 11 + extra, "table"),
        "channel_estimate": signed("the estimated H", 3, 10 + extra),
    }


def estimate_channel(plan: Series, q: Quantiser, inputs: Inputs) -> Fixed:
    """Return H, (2, N, M), times a common phase: each symbol's own, or that of its run's first symbol."""
    link = plan.link
    spline = _spline(link, q.format("spline"))
    received = fft.fft(q, inputs.samples)[:, link.grid.fixed_bins]
    sent = inputs.known[:, link.grid.fixed_bins]
    at_pilots = q.cast("pilot_channel", _divide(q, received, sent, fft.gain(link.fft_size)))  # Eq. 17.
    if plan.settings.channel == "separated":
        at_pilots = _separated(plan, q, at_pilots)
    real, imaginary = (matrix_product(spline, at_pilots[part]) for part in range(2))
    return q.cast("channel_estimate", real.with_raw(np.stack([real.raw, imaginary.raw])))


def _separated(plan: Series, q: Quantiser, at_pilots: Fixed) -> Fixed:
    """Eq. 18 and 19, and then the mean over each run."""
    _, pilots, symbols = at_pilots.raw.shape
    first, run, lengths = np.unique(plan.runs(symbols), return_inverse=True, return_counts=True)
    ratios = q.cast("pilot_ratio", _divide(q, at_pilots, at_pilots[..., first[run]]))
    relative = q.cast("relative_cpe", ratios.sum(axis=1) * Fixed.table(1 / pilots, q.format("mean_factor")))
    aligned = q.cast("pilot_channel", _divide(q, at_pilots, relative[:, None][:, [0] * pilots]))
    totals = np.add.reduceat(aligned.wide(), first, axis=2)[..., run]
    shares = Fixed.table(1 / lengths[run], q.format("mean_factor"))[:, 0]
    return q.cast(
        "pilot_channel", aligned.with_raw(totals, bits_to_count(int(lengths.max(initial=1)))) * shares
    )


def _divide(q: Quantiser, values: Fixed, divisors: Fixed, gain: float = 1.0) -> Fixed:
    """Return values/(gain·divisors) by the equaliser's unit, which gives zero for a zero divisor."""
    return complex_product(values, invert_channel(q, divisors, gain)[0])


@lru_cache(maxsize=16)
def _spline(link: Link, fmt: Format) -> Fixed:
    return Fixed.table(pilot_spline(link), fmt)
