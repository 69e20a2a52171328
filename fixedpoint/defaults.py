"""Default formats of the best-match receiver's nodes. docs/reference/formats.md says how they were derived.

Integer bits leave room for a fading channel at several times its mean power.
"""

from dataclasses import replace

from derotate.fixedpoint.numbers.nodes import MAX_WIDTH, Node, Nodes, angle, signed, unsigned
from derotate.fixedpoint.numbers.values import bits_to_count
from derotate.link.keys import Link

# The widest operand whose pre-adder still fits one 18-bit multiplier.
_MULTIPLIER_OPERAND = 17


def finer(link: Link) -> int:
    """Return the extra fraction bits beyond 64-QAM: one for each halving of the points' spacing."""
    return max(link.bits_per_symbol // 2 - 3, 0)


def densest(link: Link) -> int:
    """Return the halvings of the spacing beyond 256-QAM. Only these need finer tables and a finer search."""
    return max(finer(link) - 1, 0)


def common_nodes(link: Link) -> Nodes:
    """Return the ports, and the path that rotates, transforms and equalises."""
    extra, fine = finer(link), 10 + densest(link)
    mantissa = unsigned("|H|² after its leading one: the reciprocal table's address", 0, fine, "mantissa")
    return {
        "sample": signed("input samples", 4, 10 + extra, "input"),
        "channel": signed("the channel estimate H", 3, 10 + extra, "input"),
        "known": signed("pilots and other known symbols", 2, 8 + extra, "input"),
        "angle": angle("phases, in turns", 14 + extra),
        "rotated": signed("samples after the CORDIC rotation", 4, 10 + extra),
        "twiddle": signed("FFT twiddle factors", 2, 12 + extra, "table"),
        "fft": signed("inside the FFT, after each twiddle product", 4, 10 + extra),
        "spectrum": signed("the FFT's output", 4, 11 + extra),
        "mantissa": replace(mantissa, format=replace(mantissa.format, rounding="truncate")),
        "reciprocal": unsigned("the reciprocal table's entries", 0, fine, "table"),
        "inverse": signed("the equaliser's taps, 1/H", 7, fine),
        "symbol": signed("equalised symbols", 3, 10 + extra),
        "weight": unsigned("each subcarrier's weight |H|²", 5, 11),
    }


def search_nodes(link: Link, known_bins: int, segments: int) -> Nodes:
    """Return the search's nodes, whose range grows with the number of known subcarriers."""
    total = bits_to_count(known_bins) + 4
    share = total - max(segments.bit_length() - 2, 0)
    # Trajectories differ by a squared error, so the metric needs two bits for each halving of the spacing.
    extra = 2 * finer(link) + 1 if densest(link) else 0
    gram = max(min(8 + finer(link), _MULTIPLIER_OPERAND - share), 7) + extra
    return {
        "segment_twiddle": signed(
            "the segment transforms' twiddle factors", 2, 7 + 2 * densest(link), "table"
        ),
        "segment": signed("each segment's spectrum Z, and the reference H·S", 4, 8 + finer(link)),
        "gram": signed("sums of Z·conj(Z) and Z·conj(H·S)", share, min(gram, MAX_WIDTH - share)),
        "lane_coefficient": signed("the trajectories' phasors", 3, 12 + extra, "table"),
        "correlation": signed(
            "each trajectory's correlation with the known symbols", total, min(11 + extra, MAX_WIDTH - total)
        ),
        "metric": signed("each trajectory's pilot metric", total, min(13 + extra, MAX_WIDTH - total)),
    }


def decision_input(link: Link) -> Node:
    return signed("a symbol's axis, as a decision table's address", 2, 6 + finer(link), "clipped")


def decision_metric_nodes(link: Link) -> Nodes:
    total = bits_to_count(len(link.active_bins)) + 5
    return {
        "decision_input": decision_input(link),
        "distance": unsigned("squared distance to the nearest level", 2, 13, "table"),
        "decision_metric": signed("the pilot metric plus the weighted distances", total, 10),
    }


def refine_nodes(link: Link) -> Nodes:
    extra = finer(link)
    return {
        "decision_input": decision_input(link),
        "decision": signed("the decision table's entries", 2, 8 + extra, "table"),
        "rebuilt": signed("H times the decisions", 4, 7 + extra),
        "ifft": signed("inside and after the inverse FFT", 4, 8 + extra),
        "product": signed("y·conj(x̂), sample by sample", 6, 10 + extra),
        "smoothed": signed("the moving sums, scaled to at most their mean", 5, 11 + extra),
    }


def adaptive_nodes(link: Link) -> Nodes:
    extra = finer(link)
    # A mean over a long symbol is known more finely, and truncating it would lower the gain.
    mean_slope = unsigned(
        "a symbol's mean slope: the extrinsic gain table's address", 0, 5 + (link.fft_size > 128), "clipped"
    )
    fold = unsigned("a symbol's place within its step: the decision tables' address", 0, 5, "mantissa")
    return {
        "fold_scale": unsigned("one over the levels' spacing", 3 + extra, 8, "table"),
        "fold": replace(fold, format=replace(fold.format, rounding="truncate")),
        "decision_error": signed("the way from a symbol to its decision", 3, 6 + extra),
        "slope": unsigned("a decision's slope", 2, 2, "table"),
        "mean_slope": replace(mean_slope, format=replace(mean_slope.format, rounding="truncate")),
        "extrinsic_gain": unsigned("the gain on the decision errors", 3, 3, "table"),
        "coarse_channel": signed("H, where it only weighs the decision errors", 3, 5),
        "rebuilt": signed("H times the decision errors", 3, 7 + extra),
        "ifft_twiddle": signed("the inverse FFT's twiddle factors", 2, 4, "table"),
        "ifft": signed("inside and after the inverse FFT", 3, 7 + extra),
        "extrinsic": signed("x̂, the rebuilt samples", 5, 6 + extra),
        "smoothed": signed("y·conj(x̂), before and after its smoothing", 6, 8 + extra + densest(link)),
        "noise_restoration": unsigned("the share of the noise that is restored", 0, 7, "table"),
    }
