"""What a search may change, as whole numbers of which more is always more exact."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

from derotate.common.errors import InputError, suggest
from derotate.design.hardware import Cordic, FormatChoice
from derotate.design.schema import Design
from derotate.fixedpoint.numbers.formats import Format
from derotate.fixedpoint.numbers.nodes import MAX_FRACTION, Nodes
from derotate.fixedpoint.receiver import FixedReceiver
from derotate.fixedpoint.stages import possible_nodes
from derotate.rtl.folding.timetable import Timetable
from derotate.studies.wordlength.loss.conditions import Condition
from derotate.studies.wordlength.loss.signals import RARE, observe

Setting = dict[str, int]
"""A width for `<node>`, 0 (truncate) or 1 (round) for `<node>.rounding`, and a value for `cordic.<key>`."""

CORDIC_BOUNDS = {
    "cordic.rotate_iterations": (2, 24),
    "cordic.vector_iterations": (2, 24),
    "cordic.guard_bits": (0, 8),
}
ROUNDING = ".rounding"
KEPT_GROUPS = ("rounding", "drafts")
"""What `keep` takes besides names: every rounding mode, and every optional node."""
# Five bits more than the defaults leave a thousandth of their rounding noise.
_MOST_EXTRA_BITS = 5
_SCOUTING_INTEGER_BITS = 6


def default_nodes(design: Design) -> Nodes:
    """Return the design's nodes, the optional ones too, as they are without its `formats` table."""
    return possible_nodes(design.model_copy(update={"formats": {}}))


def cordic_settings(design: Design) -> Setting:
    return {key: getattr(design.cordic, key.removeprefix("cordic.")) for key in CORDIC_BOUNDS}


def with_formats(design: Design, formats: dict[str, Format], cordic: Setting | None = None) -> Design:
    """Return the design with these formats and CORDIC settings. Modes are written only if not the default."""
    defaults, choices = default_nodes(design), dict(design.formats)
    for name, fmt in formats.items():
        usual = defaults[name].format
        choices[name] = _choice(fmt, usual)
    units = {key.removeprefix("cordic."): n for key, n in (cordic_settings(design) | (cordic or {})).items()}
    return design.model_copy(update={"formats": choices, "cordic": Cordic(**units)})


@lru_cache(maxsize=4096)
def _choice(fmt: Format, usual: Format) -> FormatChoice:
    return FormatChoice(
        dtype=fmt.dtype,
        rounding=None if fmt.rounding == usual.rounding else fmt.rounding,
        overflow=None if fmt.overflow == usual.overflow else fmt.overflow,
    )


def _without_idle_splits(design: Design, names: Collection[str]) -> Design:
    """Drop those of the named optional nodes whose parents would do the same."""
    nodes = possible_nodes(design)

    def idle(name: str) -> bool:
        node = nodes[name]
        return node.split_from is not None and node.format == nodes[node.split_from].format

    choices = {name: choice for name, choice in design.formats.items() if not (name in names and idle(name))}
    return design.model_copy(update={"formats": choices})


def _lineage(nodes: Nodes, name: str) -> list[str]:
    """Return a node and its parents, the one that every design has last."""
    return [name, *(_lineage(nodes, parent) if (parent := nodes[name].split_from) else ())]


def is_exact(design: Design) -> bool:
    """Whether every intermediate result fits exact arithmetic."""
    try:
        FixedReceiver(design).check_exact()
    except InputError:
        return False
    return True


@dataclass(frozen=True)
class Space:
    design: Design
    nodes: Nodes
    """Those that may change, with the integer bits that they will have."""
    usual: Setting
    """The design's own precision, or the default where that is finer."""
    lowest: Setting
    highest: Setting

    @classmethod
    def of(
        cls,
        design: Design,
        conditions: Sequence[Condition],
        headroom_bits: int = 0,
        keep: Collection[str] = (),
    ) -> "Space":
        """Return the space whose integer bits hold what the conditions put through each node."""
        cls.check_kept(design, keep)
        own, nodes = possible_nodes(design), {}
        # A core that is built for a larger constellation has wider defaults.
        defaults = [default_nodes(core) for core in dict.fromkeys([design, *(c.core for c in conditions)])]
        for name, node in defaults[0].items():
            usual = [table[name].format for table in defaults if name in table]
            fraction = max(one.fraction for one in (own[name].format, *usual))
            width = max(one.integer_bits for one in usual) + fraction
            fmt = replace(own[name].format, width=width, fraction=fraction)
            if fmt.rounding == "truncate" and "rounding" not in keep:
                fmt = replace(fmt, rounding=node.format.rounding)
            nodes[name] = replace(node, format=fmt)
        families = {name: _lineage(nodes, name) for name in nodes}
        splits = {name for name, node in nodes.items() if node.split_from}
        # A folded core's stages share their blocks, for as long as they share their formats.
        keep = {*keep, "drafts"} if Timetable.of(design) else keep
        keep = {*keep, *(name for name in splits if {"drafts", *families[name]} & set(keep))}
        ranged = [name for name, node in nodes.items() if node.kind in ("input", "data")]

        def with_integer_bits(bits: dict[str, int], kept: Collection[str]) -> Space:
            free = {name: node for name, node in nodes.items() if name not in kept}
            for name in bits.keys() & free.keys():
                fmt = free[name].format
                free[name] = replace(free[name], format=replace(fmt, width=bits[name] + fmt.fraction))
            return cls._bounded(design, free, kept)

        for extra in range(_SCOUTING_INTEGER_BITS, -1, -1):
            wider = {name: nodes[name].format.integer_bits + extra * nodes[name].flags for name in ranged}
            roomy = with_integer_bits(wider, ())
            if is_exact(scout := roomy.apply(roomy.usual)):
                break
        needs: dict[str, list[int]] = {}
        for condition in conditions:
            for name, signal in observe(scout, condition).items():
                if name in families and (need := signal.bits_needed(RARE)) is not None:
                    needs.setdefault(families[name][-1], []).append(need)
        bits = {}
        for name in (name for name in ranged if families[name][-1] in needs):
            fmt = nodes[name].format
            need = max(needs[families[name][-1]]) + fmt.signed
            # A node that is meant to saturate would otherwise grow to hold every outlier.
            bits[name] = (need if nodes[name].flags else min(need, fmt.integer_bits)) + headroom_bits
        return with_integer_bits(bits, keep)

    @staticmethod
    def check_kept(design: Design, keep: Collection[str]) -> None:
        names = [*possible_nodes(design), *CORDIC_BOUNDS, *KEPT_GROUPS]
        if unknown := [name for name in keep if name not in names]:
            raise InputError(
                f"--keep {unknown[0]}: the design has no such node. {suggest(unknown[0], names)}"
            )

    @classmethod
    def _bounded(cls, design: Design, nodes: Nodes, keep: Collection[str]) -> Self:
        limits = {key: bounds for key, bounds in CORDIC_BOUNDS.items() if key not in keep}
        own, default = cordic_settings(design), Cordic.usual(design.link.qam)
        usual = {key: max(own[key], default[key.removeprefix("cordic.")]) for key in limits}
        for name, node in nodes.items():
            limits[name] = node.min_width, min(node.max_width, node.format.integer_bits + MAX_FRACTION)
            usual[name] = min(max(node.format.width, node.min_width), limits[name][1])
            if node.kind in ("data", "angle") and "rounding" not in keep:
                limits[name + ROUNDING], usual[name + ROUNDING] = (0, 1), 1
        lowest = {key: low for key, (low, _) in limits.items()}
        for extra in range(_MOST_EXTRA_BITS, -1, -1):
            highest = {key: min(usual[key] + extra, high) for key, (_, high) in limits.items()}
            space = cls(design, nodes, usual, lowest, highest)
            if is_exact(space.apply(highest)):
                break
        return space

    def uniform(self, width: int) -> Setting:
        """Return the setting with one width for every node, as far as each allows."""
        return self.highest | {
            name: min(max(width, n.min_width), n.max_width) for name, n in self.nodes.items()
        }

    def apply(self, setting: Setting) -> Design:
        """Return the design at a setting."""
        formats: dict[str, Format] = {}
        for name, node in self.nodes.items():
            width, fmt = setting[name], node.format
            rounding = fmt.rounding if setting.get(name + ROUNDING, 1) else "truncate"
            formats[name] = replace(fmt, width=width, fraction=width - fmt.integer_bits, rounding=rounding)
            # A stage cannot have more bits of the samples than the port gives it.
            source = formats.get("sample") if name.endswith("_sample") else None
            if source and width >= source.width:
                formats[name] = source
        units = {key: setting[key] for key in CORDIC_BOUNDS if key in setting}
        return _without_idle_splits(with_formats(self.design, formats, units), formats)
