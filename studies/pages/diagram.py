"""A core's block diagram, with each node and its format in the block that it belongs to."""

from typing import NamedTuple

from derotate.design.schema import Design
from derotate.fixedpoint.stages import node_table, possible_nodes
from derotate.studies.corners import gives_soft_bits

_BLOCKS = {
    "Inputs": "sample input_weight channel known",
    "AGC and DC": "levelled",
    "Phase search": "segment_twiddle segment gram lane_coefficient correlation metric "
    "distance decision_metric",
    "CORDIC rotation": "angle rotated",
    "FFT": "twiddle fft spectrum grid",
    "Channel estimator": "observed training_sum cfo interpolation centre held",
    "Channel tracker": "decided tracker_update channel_error tracked tracker_weight tracker_share",
    "Common phase and SFO": "reference pilot_sum sfo_gain sfo_state sfo_slope",
    "Equaliser": "matched gain root mantissa reciprocal inverse symbol weight",
    "Decisions": "decision_input decision fold_scale fold decision_error slope mean_slope "
    "extrinsic_gain coarse_channel rebuilt",
    "Phase estimate": "ifft_twiddle ifft extrinsic product sparsity smoothed noise_restoration",
    "Demapper": "position confidence reliability ratio soft_bit",
}
_BLOCK_OF = {node: block for block, nodes in _BLOCKS.items() for node in nodes.split()}
_OWN = "Receiver's own"
_STREAM_ORDER = (
    *("Inputs", "Common phase and SFO", "Phase search", _OWN, "CORDIC rotation", "FFT", "Equaliser"),
    *("Decisions", "Phase estimate"),
)
_FULL_ORDER = (
    *("Inputs", "AGC and DC", "FFT", "Channel estimator", "Common phase and SFO", "Equaliser"),
    *("Phase search", _OWN, "CORDIC rotation", "Decisions", "Phase estimate", "Channel tracker", "Demapper"),
)

_COLUMNS = 4
# In pixels.
_BOX_WIDTH, _SPACE, _LINE, _HEAD = 230, 36, 16, 30


class Box(NamedTuple):
    title: str
    nodes: list[tuple[str, str]]
    """Each one's name, and its width with its format."""
    x: int
    y: int
    height: int


class Diagram(NamedTuple):
    boxes: list[Box]
    arrows: list[str]
    """SVG paths."""
    width: int
    height: int
    has_passes: bool
    box_width: int = _BOX_WIDTH
    line: int = _LINE


def block_diagram(design: Design) -> Diagram:
    """Return the blocks in the order of the signal, laid out in rows."""
    nodes, members = possible_nodes(design), dict[str, list[tuple[str, str]]]()
    order = _FULL_ORDER if gives_soft_bits(design) else _STREAM_ORDER
    for name, node in node_table(design).items():
        root = name
        while parent := nodes[root].split_from:
            root = parent
        text = f"{node.format.width} bits, {node.format.dtype.removeprefix('fxp-')}"
        members.setdefault(_BLOCK_OF[root] if _BLOCK_OF.get(root) in order else _OWN, []).append((name, text))
    titles = [title for title in order if title in members]
    boxes: list[Box] = []
    arrows, top = [], 2
    for first in range(0, len(titles), _COLUMNS):
        row = titles[first : first + _COLUMNS]
        height = _HEAD + _LINE * max(len(members[title]) for title in row)
        for column, title in enumerate(row):
            box = Box(title, members[title], 2 + column * (_BOX_WIDTH + _SPACE), top, height)
            arrows += [_arrow(boxes[-1], box)] if boxes else []
            boxes.append(box)
        top += height + _SPACE
    return Diagram(
        boxes,
        arrows,
        _COLUMNS * (_BOX_WIDTH + _SPACE) - _SPACE + 4,
        top - _SPACE + 2,
        "Phase estimate" in members,
    )


def _arrow(source: Box, target: Box) -> str:
    if source.y == target.y:
        return f"M{source.x + _BOX_WIDTH} {source.y + _HEAD // 2}H{target.x}"
    middle, turn = _BOX_WIDTH // 2, target.y - _SPACE * 2 // 3
    return f"M{source.x + middle} {source.y + source.height}V{turn}H{target.x + middle}V{target.y}"
