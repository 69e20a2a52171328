"""A core's ports, as the drivers and the scoreboard need them. It loads quickly inside a simulator."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from derotate.common.arrays import IntArray

if TYPE_CHECKING:
    from derotate.rtl.core.ports import Port


class Slot(NamedTuple):
    """Where a field lies in a beat's row of bytes."""

    name: str
    column: int
    first_bit: int
    bits: int
    signed: bool


@dataclass(frozen=True)
class Stream:
    """An AXI4-Stream port. A beat is a row of bytes, in which each signal starts on a byte."""

    prefix: str
    signals: dict[str, int]
    """The width of each, in the order of the row."""
    slots: tuple[Slot, ...]
    payload_bits: int
    """Those of a beat, without padding."""

    @classmethod
    def of(cls, port: "Port") -> Self:
        slots = [
            Slot(each.name, each.column or 0, 8 * start + each.offset, each.slot, each.format.signed)
            for signal, fields in (("tdata", port.tdata), ("tuser", port.tuser))
            for each in fields
            for start in [port.columns[signal].start]
        ]
        slots += [Slot("tlast", 0, 8 * port.row_bytes - 8, 1, False)] * port.has_last
        bits = sum(each.format.width for each in port.fields) + port.has_last
        return cls(port.prefix, port.signals, tuple(sorted(slots, key=lambda slot: slot.column)), bits)

    @property
    def sizes(self) -> list[int]:
        """The bytes of each signal."""
        return [-(-width // 8) for width in self.signals.values()]

    @property
    def samples_per_clock(self) -> int:
        return 1 + self.slots[-1].column

    def slot(self, name: str) -> Slot | None:
        return next((slot for slot in self.slots if slot.name == name), None)

    def read(self, rows: IntArray, field: str | Slot) -> IntArray:
        """Return a field of each beat."""
        slot = self.slot(field) if isinstance(field, str) else field
        assert slot, f"{self.prefix} has no field {field}"
        first, shift = divmod(slot.first_bit, 8)
        own = rows[:, first : -(-(slot.first_bit + slot.bits) // 8)].astype(np.int64)
        raw = (own << 8 * np.arange(own.shape[1])).sum(axis=1) >> shift & (1 << slot.bits) - 1
        return np.asarray(raw - (raw >> slot.bits - 1 << slot.bits) * slot.signed)

    def no_beats(self) -> IntArray:
        return np.zeros((0, sum(self.sizes)), np.uint8)


@dataclass(frozen=True)
class Interface:
    """All that the bench knows of a core."""

    inputs: dict[str, Stream]
    outputs: dict[str, Stream]
    counters: tuple[str, ...]
    """The registers that a scenario's last accesses read. A core with none has no AXI4-Lite port."""
    latency: int
    period: int
    timeout: int
    """The unstalled clocks without a beat after which the core counts as hung."""
    is_wrapped: bool = False
    """A user's wrapper may buffer samples, and AXI lets its data be undefined while `tvalid` is low."""

    @property
    def channels(self) -> list[str]:
        """What can stall, in the order of a scenario's `willing`."""
        return [*self.inputs, *["accesses"] * bool(self.counters), *self.outputs]
