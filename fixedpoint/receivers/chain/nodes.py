"""The full receiver's nodes, component by component."""

from dataclasses import replace

from derotate.fixedpoint import defaults
from derotate.fixedpoint.blocks import demapper
from derotate.fixedpoint.numbers.nodes import MAX_WIDTH, Nodes, angle, signed, unsigned
from derotate.fixedpoint.numbers.values import bits_to_count
from derotate.golden.receivers.chain.plan import Chain
from derotate.link.keys import Link

# These saturate where a subcarrier has merely faded, or only after a node that has raised the flag.
_FADING = (
    "inverse",
    "symbol",
    "decision_error",
    "decided",
    "tracker_update",
    "held",
    "channel_error",
    "tracked",
)


def full_nodes(plan: Chain, start: Nodes) -> Nodes:
    link, front, estimator = plan.link, plan.front_end, plan.estimator
    assert front is not None
    table = defaults.common_nodes(link) | start | _front(link)
    table |= _equalised(link) if plan.takes_equalised else {}
    table |= _grid(link) if plan.levels_late else {}
    table |= _held(link) if estimator or plan.makes_layers else {}
    table |= _estimator(link) if estimator else {}
    if estimator and estimator.adaptive:
        del table["centre"]
        table |= _adaptive(link, table, bool(plan.look_ahead))
    table |= _interpolation() if plan.look_ahead else {}
    table |= _layers(link) if plan.makes_layers else {}
    table |= _passes(link) if plan.passes else {}
    table |= _sparsity() if plan.passes and front.isolates else {}
    table |= _tracker(link) if plan.tracker else {}
    table |= {name: replace(table[name], flags=False) for name in _FADING if name in table}
    return table | demapper.nodes(link)


def _front(link: Link) -> Nodes:
    extra, bins = defaults.finer(link), bits_to_count(link.fft_size)
    common = defaults.common_nodes(link)
    return {
        "sample": signed("input samples, at any level", 6, 10 + max(extra - 1, 0), "input"),
        "levelled": replace(common["sample"], meaning="samples after DC removal and AGC", kind="data"),
        "reference": signed("the spectrum times the conjugate known symbols", 4, 7 + extra),
        "pilot_sum": signed("its correlation with H", bins + 3, min(8 + extra, MAX_WIDTH - bins - 3)),
    }


def _equalised(link: Link) -> Nodes:
    return {
        "sample": signed("the equaliser's symbols", 3, 10 + defaults.finer(link), "input", flags=False),
        "input_weight": unsigned("their weights, with a mean of about 1", 4, 12, "input", flags=False),
    }


def _grid(link: Link) -> Nodes:
    return {"grid": signed("inside and after the first FFT, at any level", 7, 10 + defaults.finer(link))}


def _held(link: Link) -> Nodes:
    extra = defaults.finer(link)
    return {
        "channel": replace(defaults.common_nodes(link)["channel"], kind="data"),
        "centre": signed("the phasors that undo the channel's mean delay", 1, 9 + extra, "table"),
        "held": signed("the channel without its delay, as it is smoothed and kept", 4, 10 + extra),
    }


def _estimator(link: Link) -> Nodes:
    bits = 10 + defaults.finer(link) + bits_to_count(link.fft_size)
    return {
        "sfo_gain": unsigned("the SFO loop's gains", 0, 16, "table"),
        "sfo_state": angle("the SFO loop's slope and drift, in turns for each subcarrier", MAX_WIDTH),
        "sfo_slope": angle("the slope that is applied", bits),
    }


def _adaptive(link: Link, table: Nodes, looks_ahead: bool) -> Nodes:
    if not looks_ahead:
        return {}
    bins = bits_to_count(link.fft_size)
    return {
        "observed": replace(table["grid"], meaning="the training over what was sent", flags=False),
        "training_sum": signed("its correlations, for the delay and phase", bins + 9, 19 - bins, flags=False),
    }


def _interpolation() -> Nodes:
    return {
        "interpolation": signed(
            "a symbol's place on the line between two training symbols", 3, 9, flags=False
        ),
        "cfo": angle("the CFO, in turns for each symbol", 16),
    }


def _layers(link: Link) -> Nodes:
    extra = defaults.finer(link)
    return {
        "matched": signed(
            "the antennas' spectra through a layer's matched filter", 6, 11 + extra, flags=False
        ),
        "gain": unsigned("that filter's gain for the layer", 6, 11 + extra, flags=False),
        "root": unsigned("one over the gain's square root", 8, 9, "table"),
    }


def _passes(link: Link) -> Nodes:
    """The AGC leaves the level up to 6 dB low, so the products of samples are finer."""
    nodes = defaults.adaptive_nodes(link)
    return nodes | {"smoothed": signed(nodes["smoothed"].meaning, 6, 10 + defaults.finer(link))}


def _sparsity() -> Nodes:
    return {"sparsity": unsigned("all subcarriers over a symbol's own", 9, 5, "table")}


def _tracker(link: Link) -> Nodes:
    extra = defaults.finer(link)
    return {
        "decided": signed("decisions, where they only weigh their errors", 2, 5),
        "tracker_update": signed(
            "the tracker's update: decision errors times the conjugate decisions", 2, 8 + extra
        ),
        "channel_error": signed("that times H, before and after its smoothing", 2, 10 + extra),
        "tracked": signed("its sum over the symbols", 3, 11 + extra),
        "tracker_weight": unsigned(
            "the tracker's weight for those symbols: the next table's address", 6, 3, "clipped"
        ),
        "tracker_share": unsigned("one over that", 2, 8, "table"),
    }


NODE_NAMES = tuple(
    name
    for nodes in (
        *(each(Link()) for each in (_front, _equalised, _grid, _held, _estimator, _layers, _tracker)),
        _adaptive(Link(), _grid(Link()), True),
        _interpolation(),
        _sparsity(),
        demapper.nodes(Link()),
    )
    for name in nodes
)
