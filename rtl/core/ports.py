"""AXI4-Stream ports, and the stream core's three: which bits hold what, and beats as arrays of bytes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from derotate.common.arrays import IntArray
from derotate.design.schema import Design
from derotate.fixedpoint.blocks.octaves import OCTAVES
from derotate.fixedpoint.numbers.formats import Format
from derotate.fixedpoint.stages import node_table
from derotate.golden.receivers.chain.plan import Chain

BIT = Format(1, 0, signed=False)
CONSTELLATION = Format(3, 0, signed=False)
# Wide enough for the largest codebook, so that the fields after it never move.
TRAJECTORY = Format(12, 0, signed=False)


@dataclass(frozen=True)
class Field:
    """`format.width` bits from `offset`, in a slot whose rest is the sign, or ignored on input."""

    member: str
    """What the payloads inside the core call it."""
    meaning: str
    format: Format
    part: str = ""
    """`re` or `im`, if the member is complex."""
    per_symbol: bool = False
    """Whether it is the same on all beats of a symbol."""
    offset: int = 0
    slot: int = 0
    column: int | None = None
    """Which of a beat's samples it belongs to, if a beat has several."""

    @property
    def name(self) -> str:
        return f"{self.member}_{self.part}" if self.part else self.member

    @property
    def own_member(self) -> str:
        """`member`, with its column as a wide pipeline names it."""
        return self.member if self.column is None else f"{self.member}_{self.column}"


@dataclass(frozen=True)
class Port:
    """A beat is stored as one row of bytes: `tdata` and `tuser`, each lowest byte first, then any `tlast`."""

    prefix: str
    tdata: tuple[Field, ...]
    tuser: tuple[Field, ...] = ()
    is_input: bool = True
    has_last: bool = True

    @property
    def fields(self) -> tuple[Field, ...]:
        return self.tdata + self.tuser

    @property
    def samples_per_clock(self) -> int:
        """The samples or subcarriers in a beat."""
        return 1 + max(field.column or 0 for field in self.fields)

    @property
    def by_column(self) -> list[Field]:
        """The fields of each column in turn, and then those of the whole symbol."""
        return sorted(self.fields, key=lambda field: (field.per_symbol, field.column or 0))

    @property
    def signals(self) -> dict[str, int]:
        """The width of each signal that carries a beat."""
        fields = {"tdata": self.tdata, "tuser": self.tuser}
        widths = {name: sum(field.slot for field in slots) for name, slots in fields.items() if slots}
        return widths | ({"tlast": 1} if self.has_last else {})

    @property
    def columns(self) -> dict[str, slice]:
        """Where each signal lies in a row of bytes."""
        ends = np.cumsum([-(-width // 8) for width in self.signals.values()]).tolist()
        return dict(zip(self.signals, map(slice, [0, *ends], ends), strict=False))

    @property
    def row_bytes(self) -> int:
        return max(column.stop for column in self.columns.values())

    def pack(self, values: Mapping[str, np.ndarray], tlast: np.ndarray | int = 0) -> IntArray:
        """Return rows of bytes from each field's integers, one for each sample, and each beat's `tlast`."""
        columns = np.zeros(
            (self.row_bytes, len(values[self.tdata[0].name]) // self.samples_per_clock), dtype=np.uint8
        )
        columns[-1] = tlast
        for field, first, shift, count in self._placed():
            own = values[field.name][field.column or 0 :: self.samples_per_clock]
            bits = (own.astype(np.int64) & (1 << field.slot) - 1) << shift
            for byte in range(count):
                columns[first + byte] |= (bits >> 8 * byte).astype(np.uint8)
        return np.ascontiguousarray(columns.T)

    def unpack(self, rows: IntArray) -> dict[str, IntArray]:
        """Return each field's whole slot, and `tlast`, for each sample."""
        values = {
            field.name: np.empty((len(rows), self.samples_per_clock), np.int64) for field in self.fields
        }
        for field, first, shift, count in self._placed():
            bits = sum(rows[:, first + byte].astype(np.int64) << 8 * byte for byte in range(count))
            top = np.asarray(bits << 64 - shift - field.slot)
            raw = top if field.format.signed else top.view(np.uint64)
            own = slice(None) if field.column is None else [field.column]
            values[field.name][:, own] = (raw >> 64 - field.slot).astype(np.int64)[:, None]
        last: dict[str, IntArray] = (
            {"tlast": rows[:, -1].astype(np.int64).repeat(self.samples_per_clock)} if self.has_last else {}
        )
        return {name: array.ravel() for name, array in values.items()} | last

    def _placed(self) -> list[tuple[Field, int, int, int]]:
        """Return each field with its first byte, its shift in that byte, and the bytes that it touches."""
        return [
            (
                field,
                self.columns[name].start + field.offset // 8,
                field.offset % 8,
                -(-(field.offset % 8 + field.slot) // 8),
            )
            for name, fields in (("tdata", self.tdata), ("tuser", self.tuser))
            for field in fields
        ]


@dataclass(frozen=True)
class Ports:
    samples: Port
    channel: Port
    symbols: Port


def core_ports(design: Design) -> Ports:
    formats = {name: node.format for name, node in node_table(design).items()}

    def pair(node: str, meaning: str) -> list[Field]:
        return complex_fields(node, meaning, formats[node])

    orders = "0 for BPSK, and n for 4ⁿ points; read with link.qam_per_symbol"
    marks = [
        Field("known_flag", "the symbol on this subcarrier is known; fixed pilots always are", BIT),
        Field("constellation", orders, CONSTELLATION, per_symbol=True),
    ]
    tags = [
        Field("overflow", "a value of this symbol did not fit its format", BIT),
        Field("framing_error", "an input's tlast was not on this symbol's last beat alone", BIT),
        Field("trajectory", "the index that the search chose", TRAJECTORY),
        Field("common_phase", "the common phase, in turns", formats["angle"]),
    ]
    results = [replace(tag, per_symbol=True) for tag in tags]
    results.append(Field("weight", "|H|² on this subcarrier", formats["weight"]))
    if Chain.of(design).refinement.adapts:
        noise = "log2 of the error's variance that the last pass measured, at |H| = 1"
        results.append(Field("noise", noise, OCTAVES, per_symbol=True))
    side = pair("channel", "the channel H") + pair("known", "the known symbol")
    count = design.samples_per_clock
    return Ports(
        Port("s_axis", lay_out(pair("sample", "the received sample"), 8, count)),
        Port("s_axis_channel", lay_out(side, 8, count), lay_out(marks, 1, count)),
        Port(
            "m_axis",
            lay_out(pair("symbol", "the equalised symbol"), 8, count),
            lay_out(results, 1, count),
            is_input=False,
        ),
    )


def complex_fields(member: str, meaning: str, fmt: Format) -> list[Field]:
    parts = {"re": "real", "im": "imaginary"}
    return [Field(member, f"{meaning}, {word} part", fmt, part) for part, word in parts.items()]


def lay_out(fields: list[Field], alignment: int, samples_per_clock: int = 1) -> tuple[Field, ...]:
    """Return the fields one after another, each in a slot that is a multiple of `alignment` bits.

    Each run of fields that belong to a sample comes `samples_per_clock` times, the earliest sample's first.
    """
    if samples_per_clock > 1:
        runs = [(once, list(run)) for once, run in groupby(fields, lambda field: field.per_symbol)]
        columns = [
            (column, run) for once, run in runs for column in ([None] if once else range(samples_per_clock))
        ]
        fields = [replace(field, column=column) for column, run in columns for field in run]
    placed, offset = [], 0
    for field in fields:
        slot = -(-field.format.width // alignment) * alignment
        placed.append(replace(field, offset=offset, slot=slot))
        offset += slot
    return tuple(placed)
