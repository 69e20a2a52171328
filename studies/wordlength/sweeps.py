"""The loss against one choice: a width, a CORDIC setting, a mode, or the input's level."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, get_args

from derotate.common.errors import InputError, suggest
from derotate.design.hardware import Overflow, Rounding
from derotate.design.loading import changed
from derotate.fixedpoint.numbers.nodes import MAX_WIDTH
from derotate.fixedpoint.receiver import FixedReceiver
from derotate.fixedpoint.stages import node_table, possible_nodes
from derotate.studies.error_rates import Estimate
from derotate.studies.wordlength.loss.bench import Bench
from derotate.studies.wordlength.loss.counted import Trial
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
    """Return the loss for each value of `key`, on shared draws. All else stays as the design has it.

    | Key | Values |
    |---|---|
    | a node | widths; its integer bits stay |
    | `all` | one width for every node, with integer bits from the ranges |
    | `cordic.*` | as in the design file |
    | `rounding`, `overflow`, `<node>.rounding`, `<node>.overflow` | modes |
    | `back-off` | dB by which samples and channel are weaker |
    """
    label, checked = check_sweep(bench, key, values)
    if key == "all":
        space, units = (
            Space.of(bench.design, bench.conditions, keep=["rounding"]),
            cordic_settings(bench.design),
        )
        trials = [Trial(space.apply(space.uniform(width) | units)) for width in checked]
    else:
        trials = [_trial(bench, key, value) for value in checked]
    for trial in trials:
        FixedReceiver(trial.design).check_exact()
    losses = []
    for value, trial in zip(checked, trials, strict=True):
        bench.tell(f"Measuring {key} = {value}")
        losses.append(bench.loss(trial.design, back_off_db=trial.back_off_db))
    return Sweep(key, label, checked, losses)


def check_sweep(bench: Bench, key: str, values: Sequence[Any]) -> tuple[str, list[Any]]:
    """Return the key's label and its values in their own type, or refuse them. This simulates nothing."""
    nodes, (owner, _, mode) = possible_nodes(bench.design), key.rpartition(".")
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
    if key == "back-off":
        return "Input back-off (dB)", _numbers(key, values, float, -MAX_BACK_OFF_DB, MAX_BACK_OFF_DB)
    if key == "all":
        return "Width of all nodes (bits)", _numbers(key, values, int, 2, MAX_WIDTH)
    if key in CORDIC_BOUNDS:
        return key, _numbers(key, values, int, *CORDIC_BOUNDS[key])
    if key in nodes:
        return f"Width of {key} (bits)", _numbers(
            key, values, int, nodes[key].min_width, nodes[key].max_width
        )
    keys = [*nodes, "all", *CORDIC_BOUNDS, *_MODES, "back-off"]
    raise InputError(f"--sweep {key}: that cannot be swept. {suggest(key, keys)}")


def _numbers(key: str, values: Sequence[Any], kind: type, lowest: int, highest: int) -> list[Any]:
    numbers = []
    for value in values:
        try:
            number = kind(str(value))
        except ValueError:
            number = None
        if number is None or not lowest <= number <= highest:
            what = "whole numbers" if kind is int else "numbers"
            raise InputError(f"--sweep {key}: takes {what} from {lowest} to {highest}, and not {value}.")
        numbers.append(number)
    return sorted(set(numbers))


def _trial(bench: Bench, key: str, value: Any) -> Trial:
    design, (owner, _, mode) = bench.design, key.rpartition(".")
    nodes = possible_nodes(design)
    if key == "back-off":
        return Trial(design, value)
    if key in CORDIC_BOUNDS:
        return Trial(changed(design, {key: value}))
    if key in nodes:
        fmt = nodes[key].format
        return Trial(
            with_formats(design, {key: replace(fmt, width=value, fraction=value - fmt.integer_bits)})
        )
    names = (
        [owner]
        if owner
        else [name for name, node in node_table(design).items() if node.kind in ("input", "data", "angle")]
    )
    return Trial(changed(design, {f"formats.{name}.{mode}": value for name in names}))
