"""The receivers, and what each needs. `stages.py` in each model's folder builds them."""

from enum import Flag, StrEnum, auto
from typing import Self

from derotate.common.errors import InputError, suggest

MODELS = ("golden", "fixed", "rtl")


class Needs(Flag):
    NOTHING = 0
    PILOTS = auto()
    CHANNEL = auto()


class Name(StrEnum):
    """A value of the key `receiver`, with the last of `MODELS` that has it and what it must be given."""

    models: tuple[str, ...]
    needs: Needs

    IDEAL = "ideal", "rtl", Needs.NOTHING
    NONE = "none", "rtl", Needs.CHANNEL
    CPE = "cpe", "rtl", Needs.PILOTS | Needs.CHANNEL
    CODEBOOK = "codebook", "rtl", Needs.PILOTS | Needs.CHANNEL
    REFINED = "refined", "rtl", Needs.CHANNEL
    JOINT = "joint", "fixed", Needs.PILOTS
    POWER_SERIES = "power-series", "golden", Needs.PILOTS
    FOURIER_LS = "fourier-ls", "golden", Needs.PILOTS
    DE_ICI = "de-ici", "golden", Needs.PILOTS | Needs.CHANNEL
    TRUE_CPE = "true-cpe", "golden", Needs.CHANNEL
    CPE_MAP = "cpe-map", "fixed", Needs.PILOTS | Needs.CHANNEL
    DD_ML = "dd-ml", "fixed", Needs.CHANNEL
    DD_MAP = "dd-map", "fixed", Needs.CHANNEL
    BLIND = "blind", "rtl", Needs.CHANNEL
    CPEC = "cpec", "rtl", Needs.NOTHING
    PETROVIC = "petrovic", "fixed", Needs.PILOTS
    BITTNER = "bittner", "fixed", Needs.PILOTS
    LI_TE = "li-te", "fixed", Needs.PILOTS

    def __new__(cls, name: str, last_model: str = "golden", needs: Needs = Needs.NOTHING) -> Self:
        member = str.__new__(cls, name)
        member._value_, member.models, member.needs = name, MODELS[: MODELS.index(last_model) + 1], needs
        return member

    @classmethod
    def _missing_(cls, value: object) -> Self:
        raise InputError(f"there is no receiver {value!r}. {suggest(str(value), cls)}")

    def check_model(self, model: str) -> None:
        if model not in MODELS:
            raise InputError(f"there is no model {model!r}. {suggest(model, MODELS)}")
        if model not in self.models:
            raise self.lacks(model)

    def lacks(self, model: str) -> InputError:
        return InputError(f"receiver {self} has no {model} model; it has: {', '.join(self.models)}.")
