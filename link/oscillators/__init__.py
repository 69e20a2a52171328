"""Oscillator models. Each is both a design table and a random process."""

from derotate.common.errors import InputError, suggest
from derotate.link.oscillators.ar1 import Ar1
from derotate.link.oscillators.base import Oscillator
from derotate.link.oscillators.charge_pump import ChargePump
from derotate.link.oscillators.mask import Mask
from derotate.link.oscillators.pll import Jitter, Pll
from derotate.link.oscillators.standard import Tgn, Tr38803
from derotate.link.oscillators.table import Table
from derotate.link.oscillators.wiener import Wiener

__all__ = ["OSCILLATORS", "Oscillator", "Wiener", "oscillator_class"]

OSCILLATORS: dict[str, type[Oscillator]] = {
    kind.model_fields["model"].default: kind
    for kind in (Wiener, ChargePump, Ar1, Mask, Pll, Jitter, Table, Tr38803, Tgn)
}


def oscillator_class(model: str, table: str = "oscillator") -> type[Oscillator]:
    """Return the class behind the key `model` of a design's `table`."""
    if model not in OSCILLATORS:
        raise InputError(f"{table}.model = {model!r} does not exist. {suggest(model, OSCILLATORS)}")
    return OSCILLATORS[model]
