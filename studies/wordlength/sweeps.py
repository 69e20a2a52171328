"""The loss against one choice: a width, a CORDIC setting, a mode, or the input's level."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, get_args

from derotate.common.errors import InputError, suggest
from derotate.common.progress import reporting
from derotate.design.hardware import Overflow, Rounding
from derotate.design.loading import changed
from derotate.design.node_names import new_name
from derotate.design.schema import Design
from derotate.fixedpoint.numbers.nodes import MAX_WIDTH
from derotate.fixedpoint.receiver import FixedReceiver
from derotate.fixedpoint.stages import node_table, possible_nodes
from derotate.studies.error_rates import Estimate
from derotate.studies.wordlength.loss.bench import Bench
from derotate.studies.wordlength.tuning.space import CORDIC_BOUNDS, Space, cordic_settings, with_formats

MAX_VALUES = 64
MAX_BACK_OFF_DB = 100
_MODES = {"rounding": get_args(Rounding), "overflow": get_args(Overflow)}


@dataclass(frozen=True)
class Sweep:
    key: str
    label: str
    """The key in words, with its unit."""
    values: list[Any]
    losses: list[Estimate | None]
    """None where the target is not reached."""


def sweep(bench: Bench, key: str, values: Sequence[Any]) -> Sweep:
    """Return the loss in dB for each of the `values` of `key`, on the shared draws of `bench`.

    | Key | Values |
    |---|---|
    | a node | widths; its integer bits stay |
    | `all` | one width for every node, with integer bits from the ranges |
    | `cordic.*` | as in the design file |
    | `rounding`, `overflow`, `<node>.rounding`, `<node>.overflow` | modes |
    | `back-off` | dB by which samples and channel are weaker |
    """
    label, checked = check_sweep(bench.design, key, values)
    designs = _designs(bench, _with_new_name(key), checked)
    for design in designs:
        FixedReceiver(design).check_exact()
    losses: list[Estimate | None] = []
    with reporting(f"Sweeping {key}", bench.tell) as progress:
        for value, design in zip(checked, designs, strict=True):
            bench.tell(f"Measuring {key} = {value}")
            losses.append(bench.loss(design, back_off_db=value if key == "back-off" else 0))
            progress(len(losses) / len(checked))
    return Sweep(key, label, checked, losses)


def check_sweep(design: Design, key: str, values: Sequence[Any]) -> tuple[str, list[Any]]:
    """Return the key's label and its values in their own type, or refuse them. This simulates nothing."""
    key = _with_new_name(key)
    nodes, (owner, _, mode) = possible_nodes(design), key.rpartition(".")
    if not 1 <= len(values) <= MAX_VALUES:
        raise InputError(f"--sweep {key} has {len(values)} values, and takes from 1 to {MAX_VALUES}.")
    if mode in _MODES and owner in ("", *nodes):
        if owner and nodes[owner].kind in ("table", "mantissa"):
            raise InputError(f"--sweep {key}: {owner} belongs to a table, whose modes are fixed.")
        if wrong := [value for value in values if value not in _MODES[mode]]:
            raise InputError(
                f"--sweep {key}: there is no mode {wrong[0]!r}. {suggest(str(wrong[0]), _MODES[mode])}"
            )
        return f"{mode.capitalize()} of {owner or 'all nodes'}", list(values)
    numeric = {
        **{name: (f"Width of {name} (bits)", int, n.min_width, n.max_width) for name, n in nodes.items()},
        **{name: (name, int, *bounds) for name, bounds in CORDIC_BOUNDS.items()},
        "all": ("Width of all nodes (bits)", int, 2, MAX_WIDTH),
        "back-off": ("Input back-off (dB)", float, -MAX_BACK_OFF_DB, MAX_BACK_OFF_DB),
    }
    if key not in numeric:
        raise InputError(f"--sweep {key}: that cannot be swept. {suggest(key, [*numeric, *_MODES])}")
    return numeric[key][0], sorted({_number(key, value, *numeric[key][1:]) for value in values})


def _with_new_name(key: str) -> str:
    return ".".join(map(new_name, key.split(".")))


def _number(key: str, value: Any, kind: type, lowest: int, highest: int) -> float:
    with suppress(ValueError):
        if lowest <= (number := kind(str(value))) <= highest:
            return number
    what = "whole numbers" if kind is int else "numbers"
    raise InputError(f"--sweep {key}: takes {what} from {lowest} to {highest}, and not {value}.")


def _designs(bench: Bench, key: str, values: Sequence[Any]) -> list[Design]:
    design, (owner, _, mode) = bench.design, key.rpartition(".")
    if key == "all":
        space = Space.of(design, bench.conditions, keep=["rounding"])
        return [space.apply(space.uniform(width) | cordic_settings(design)) for width in values]
    if node := possible_nodes(design).get(key):
        formats = (replace(node.format, width=n, fraction=n - node.format.integer_bits) for n in values)
        return [with_formats(design, {key: fmt}) for fmt in formats]
    keys = [key] if key in CORDIC_BOUNDS else []
    if mode in _MODES:
        cast = [name for name, node in node_table(design).items() if node.kind in ("input", "data", "angle")]
        keys = [f"formats.{name}.{mode}" for name in ([owner] if owner else cast)]
    return [changed(design, dict.fromkeys(keys, value)) for value in values]
