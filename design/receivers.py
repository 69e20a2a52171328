"""The register of receivers. A receiver lives in the module `stage` of each layer that models it."""

import importlib
from dataclasses import dataclass
from types import ModuleType

from derotate.common.errors import InputError, suggest

MODELS = ("golden", "fixed", "rtl")
_GOLDEN, _BIT_TRUE = MODELS[:1], MODELS[:2]
_LAYERS = {"golden": "golden", "fixed": "fixedpoint", "rtl": "rtl"}


@dataclass(frozen=True)
class Registration:
    stage: str
    models: tuple[str, ...]
    needs_pilots: bool = True
    estimates_channel: bool = False


RECEIVERS = {
    "ideal": Registration("cpe", MODELS, needs_pilots=False),
    "none": Registration("cpe", MODELS, needs_pilots=False),
    "cpe": Registration("cpe", MODELS),
    "codebook": Registration("codebook", MODELS),
    "refined": Registration("refine", MODELS, needs_pilots=False),
    "joint": Registration("joint", _BIT_TRUE, estimates_channel=True),
    "power-series": Registration("baselines", _GOLDEN, estimates_channel=True),
    "fourier-ls": Registration("baselines", _GOLDEN, estimates_channel=True),
    "true-cpe": Registration("blind", _GOLDEN, needs_pilots=False),
    "cpe-map": Registration("blind", _BIT_TRUE),
    "dd-ml": Registration("blind", _BIT_TRUE, needs_pilots=False),
    "dd-map": Registration("blind", _BIT_TRUE, needs_pilots=False),
    "blind": Registration("blind", MODELS, needs_pilots=False),
    "cpec": Registration("cpec", MODELS, needs_pilots=False, estimates_channel=True),
    "petrovic": Registration("ici", _BIT_TRUE, estimates_channel=True),
    "bittner": Registration("ici", _BIT_TRUE, estimates_channel=True),
    "li-te": Registration("ici", _BIT_TRUE, estimates_channel=True),
}


def registration(receiver: str) -> Registration:
    if receiver not in RECEIVERS:
        raise InputError(f"there is no receiver {receiver!r}. {suggest(receiver, RECEIVERS)}")
    return RECEIVERS[receiver]


def stage_module(receiver: str, model: str) -> ModuleType:
    """Return the module that holds `receiver` in `model`, or say which models it has."""
    entry = registration(receiver)
    if model not in MODELS:
        raise InputError(f"there is no model {model!r}. {suggest(model, MODELS)}")
    if model not in entry.models:
        raise InputError(f"receiver {receiver} has no {model} model; it has: {', '.join(entry.models)}.")
    return importlib.import_module(f"derotate.{_LAYERS[model]}.receivers.{entry.stage}.stage")
