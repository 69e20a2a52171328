"""One record for each receiver: its name, what it needs, its keys, its nodes and its three builders."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Flag, auto
from typing import Any

from derotate.common.errors import InputError, suggest
from derotate.common.section import Section
from derotate.design.baselines import Baselines
from derotate.design.best_match import Codebook, Refine
from derotate.design.blind import Blind
from derotate.design.cpec import Cpec
from derotate.design.ici import Ici
from derotate.design.joint import Joint

MODELS = ("golden", "fixed", "rtl")

Builder = Callable[[Any], Any] | str
"""A function from a `BuildContext` to a stage.

This folder imports no model, so the package's own builders are given by name, as `family.function`. Each
model's `stages.py` lists its families.
"""


class Needs(Flag):
    """What a receiver must be given: `PILOTS`, the `CHANNEL`, both, or `NOTHING`."""

    NOTHING = 0
    PILOTS = auto()
    CHANNEL = auto()


@dataclass(frozen=True)
class ReceiverSpec:
    name: str
    """Its value of the key `receiver`."""
    needs: Needs
    keys: type[Section] | None
    golden: Builder
    fixed: Builder | None = None
    rtl: Builder | None = None
    nodes: tuple[str, ...] = ()
    """The nodes that a user's stage adds. Each of the package's families lists its own `NODE_NAMES`."""

    @property
    def models(self) -> tuple[str, ...]:
        return tuple(model for model in MODELS if getattr(self, model))

    def check_model(self, model: str) -> None:
        if model not in MODELS:
            raise InputError(f"there is no model {model!r}. {suggest(model, MODELS)}")
        if model not in self.models:
            raise InputError(f"receiver {self.name} has no {model} model; it has: {', '.join(self.models)}.")


def _own(name: str, needs: Needs, keys: type[Section] | None, builder: str, last_model: str) -> ReceiverSpec:
    """Return a receiver whose builder has one name in all the models up to `last_model`."""
    builders: dict[str, Any] = dict.fromkeys(MODELS[: MODELS.index(last_model) + 1], builder)
    return ReceiverSpec(name, needs, keys, **builders)


_BOTH = Needs.PILOTS | Needs.CHANNEL
BUILT_IN = [
    _own("ideal", Needs.NOTHING, None, "cpe.build_uncorrected", "rtl"),
    _own("none", Needs.CHANNEL, None, "cpe.build_uncorrected", "rtl"),
    _own("cpe", _BOTH, None, "cpe.build", "rtl"),
    _own("codebook", _BOTH, Codebook, "codebook.build", "rtl"),
    _own("refined", Needs.CHANNEL, Refine, "chain.build", "rtl"),
    _own("joint", Needs.PILOTS, Joint, "joint.build", "fixed"),
    _own("power-series", Needs.PILOTS, Baselines, "baselines.build_power_series", "golden"),
    _own("fourier-ls", Needs.PILOTS, Baselines, "baselines.build_fourier_ls", "golden"),
    _own("de-ici", _BOTH, Baselines, "baselines.build_de_ici", "golden"),
    _own("true-cpe", Needs.CHANNEL, None, "blind.build_true_cpe", "golden"),
    _own("cpe-map", _BOTH, Blind, "blind.build_cpe_map", "fixed"),
    _own("dd-ml", Needs.CHANNEL, Blind, "blind.build_dd_ml", "fixed"),
    _own("dd-map", Needs.CHANNEL, Blind, "blind.build_dd_map", "fixed"),
    _own("blind", Needs.CHANNEL, Blind, "blind.build", "rtl"),
    _own("cpec", Needs.NOTHING, Cpec, "cpec.build", "rtl"),
    _own("petrovic", Needs.PILOTS, Ici, "ici.build_petrovic", "fixed"),
    _own("bittner", Needs.PILOTS, Ici, "ici.build_bittner", "fixed"),
    _own("li-te", Needs.PILOTS, Ici, "ici.build_li_te", "fixed"),
]

RECEIVERS = {spec.name: spec for spec in BUILT_IN}
"""Every receiver by its name: the package's own, and then those that users have registered."""


def find_receiver(name: str) -> ReceiverSpec:
    if name not in RECEIVERS:
        raise InputError(f"there is no receiver {name!r}. {other_receivers(name)}")
    return RECEIVERS[name]


def other_receivers(name: str) -> str:
    return f"{suggest(name, RECEIVERS)} Load a receiver of your own with: derotate --plugin FILE COMMAND."
