"""Oscillator models. Each is both a design table and a random process."""

import importlib

from derotate.common.errors import InputError, suggest
from derotate.link.oscillators.base import Oscillator
from derotate.link.oscillators.wiener import Wiener

__all__ = ["OSCILLATORS", "Oscillator", "Wiener", "oscillator_class"]

# Loaded on demand, so that reading a design stays quick.
OSCILLATORS = {
    "wiener": "wiener.Wiener",
    "charge-pump": "charge_pump.ChargePump",
    "ar1": "ar1.Ar1",
    "mask": "mask.Mask",
    "pll": "pll.Pll",
    "jitter": "pll.Jitter",
    "table": "table.Table",
    "3gpp": "tr38803.Tr38803",
}


def oscillator_class(model: str) -> type[Oscillator]:
    """Return the class behind `oscillator.model`."""
    if model not in OSCILLATORS:
        raise InputError(f"oscillator.model = {model!r} does not exist. {suggest(model, OSCILLATORS)}")
    module, name = OSCILLATORS[model].split(".")
    return getattr(importlib.import_module(f"{__name__}.{module}"), name)
