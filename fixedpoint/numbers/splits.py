"""Optional nodes, which give the early stages of receiver `refined` coarser formats than its last pass.

Only the last pass's symbols leave the core; the others are only decided on. `draft_<node>` stands in for a
node in every stage but the last pass, and `start_<node>` in the start alone. A design has those it names.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Literal

from derotate.design.hardware import Cordic
from derotate.fixedpoint.numbers.formats import Format
from derotate.fixedpoint.numbers.nodes import Nodes

Early = Literal["start", "draft"]

_DEMODULATION = ("sample", "angle", "rotated", "twiddle", "fft", "spectrum", "symbol")
_ESTIMATION = ("rebuilt", "ifft", "product", "smoothed", "decision_error", "extrinsic")
_CANDIDATES = {
    stage: [(name, f"{prefix}_{name}") for prefix in prefixes for name in (*_DEMODULATION, *_ESTIMATION)]
    for stage, prefixes in (("start", ("draft", "start")), ("draft", ("draft",)))
}

NODE_NAMES = (
    *(f"draft_{name}" for name in (*_DEMODULATION, *_ESTIMATION)),
    *(f"start_{name}" for name in _DEMODULATION),
)


def split_nodes(nodes: Nodes, passes: int) -> Nodes:
    """Return the optional nodes. With one pass, the start is the only draft."""
    splits = {f"draft_{name}": (name, name) for name in (*_DEMODULATION, *_ESTIMATION * (passes > 1))}
    if passes > 1:
        splits |= {f"start_{name}": (name, f"draft_{name}") for name in _DEMODULATION}
    return {
        split: replace(
            nodes[name],
            meaning=f"{nodes[name].meaning}; {'before the last pass' if parent == name else 'in the start'}",
            kind="data" if name == "sample" else nodes[name].kind,
            split_from=parent,
        )
        for split, (name, parent) in splits.items()
        if name in nodes
    }


def stand_ins(names: Collection[str], stage: Early) -> dict[str, str]:
    """Return the nodes among `names` that take others' places in a stage.

    >>> stand_ins(["fft", "draft_fft", "start_fft", "draft_angle"], "start")
    {'angle': 'draft_angle', 'fft': 'start_fft'}
    """
    return {name: split for name, split in _CANDIDATES[stage] if split in names}


class Formats(dict[str, Format]):
    """Each node's format, and the CORDIC units' settings."""

    def __init__(self, formats: Mapping[str, Format], cordic: Cordic) -> None:
        super().__init__(formats)
        self.cordic = cordic

    @property
    def inverse_twiddle(self) -> Format:
        """The inverse FFT's own twiddle factors, or else the drafts'."""
        return self.get("ifft_twiddle") or self.in_stage("draft")["twiddle"]

    def in_stage(self, stage: Early) -> "Formats":
        """Put a stage's own nodes in their parents' places, and drop iterations that it cannot resolve."""
        own, units = {name: self[split] for name, split in stand_ins(self, stage).items()}, self.cordic
        if angle := own.get("angle"):
            units = Cordic(
                rotate_iterations=min(units.rotate_iterations, angle.width - 2),
                vector_iterations=min(units.vector_iterations, angle.width - 1),
                guard_bits=units.guard_bits,
            )
        return Formats(self | own, units)
