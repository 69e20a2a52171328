"""Elements of a slot that belong to another signal, such as an SSB or a CSI-RS (TS 38.214 5.1.4)."""

import re
from typing import Annotated, Any

from pydantic import Field, field_validator, model_validator

from derotate.common.errors import suggest
from derotate.common.section import Section

_RANGE = re.compile(r"\s*(\d{1,5})\s*(?:\.\.|-)\s*(\d{1,5})\s*")


class Reserved(Section):
    """One entry of `nr.reserved`. A list may hold ranges, such as `["10..29"]`."""

    symbols: tuple[Annotated[int, Field(ge=0, le=13)], ...]
    """Symbols of the slot."""
    slots: tuple[Annotated[int, Field(ge=0)], ...] | None = None
    """Slots within the period. Unless set, all."""
    period: int | None = Field(None, ge=1)
    """In slots, counted from the start of the waveform's first radio frame. Unless set, one radio frame."""
    blocks: tuple[Annotated[int, Field(ge=0)], ...] | None = None
    """Resource blocks, counted from the carrier's lowest. Unless set, all."""
    subcarriers: tuple[Annotated[int, Field(ge=0, le=11)], ...] | None = None
    """Subcarriers within each of those blocks. Unless set, all twelve."""

    @model_validator(mode="before")
    @classmethod
    def _name_unknown_key(cls, keys: Any) -> Any:
        for key in keys if isinstance(keys, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(f"nr.reserved.{key} is not a key. {suggest(key, cls.model_fields)}")
        return keys

    @field_validator("symbols", "slots", "blocks", "subcarriers", mode="before")
    @classmethod
    def _expand_ranges(cls, items: Any) -> Any:
        if items is None:
            return None
        numbers: list[Any] = []
        for item in items if isinstance(items, list | tuple) else [items]:
            match = _RANGE.fullmatch(item) if isinstance(item, str) else None
            numbers += range(int(match[1]), int(match[2]) + 1) if match else [item]
        if not numbers:
            raise ValueError('must list at least one number or ascending range, such as [0, "4..7"]')
        return numbers

    def applies(self, slot: int, radio_frame: int) -> bool:
        """Return whether it holds in a slot, counted on through radio frames of `radio_frame` slots."""
        return self.slots is None or slot % (self.period or radio_frame) in self.slots
