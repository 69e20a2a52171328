"""Nodes that were renamed. The old names work wherever a user names a node, and version 1 saves them."""

from collections.abc import Mapping
from typing import TypeVar

from derotate.common.errors import InputError

T = TypeVar("T")

RENAMED = {
    "pull": "decision_error",
    "draft_pull": "draft_decision_error",
    "pull_channel": "coarse_channel",
    "push": "extrinsic_gain",
    "put_back": "noise_restoration",
    "doubt": "mean_slope",
    "lesson": "tracker_update",
    "taught": "tracker_weight",
    "clock_gain": "sfo_gain",
    "clock_state": "sfo_state",
    "clock_slope": "sfo_slope",
}
_OLD = {new: old for old, new in RENAMED.items()}


def new_name(name: str) -> str:
    return RENAMED.get(name, name)


def old_name(name: str) -> str:
    return _OLD.get(name, name)


def with_new_names(by_node: Mapping[str, T]) -> dict[str, T]:
    for old, new in RENAMED.items():
        if old in by_node and new in by_node and by_node[old] != by_node[new]:
            raise InputError(
                f"formats.{old} is an older name of formats.{new}, and both are set. Remove one."
            )
    return {new_name(name): value for name, value in by_node.items()}


def with_both_names(by_node: Mapping[str, T]) -> dict[str, T]:
    """Return a table for JSON, in which a program may look for either name."""
    return {**by_node, **{old_name(name): value for name, value in by_node.items()}}


class ByNode(dict[str, T]):
    """Lists today's names, and can be indexed by the old ones too."""

    def __missing__(self, name: str) -> T:
        if name not in RENAMED:
            raise KeyError(name)
        return self[RENAMED[name]]
