"""The core's three AXI4-Stream ports: which bits hold what, and beats as arrays of bytes."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from derotate.common.arrays import IntArray
from derotate.design.schema import Design
from derotate.fixedpoint.numbers.formats import Format
from derotate.fixedpoint.stages import node_table

BIT = Format(1, 0, signed=False)
CONSTELLATION = Format(3, 0, signed=False)
# Wide enough for the largest codebook, so that the fields after it never move.
TRAJECTORY = Format(12, 0, signed=False)


@dataclass(frozen=True)
class Field:
    """`format.width` bits from `offset`, in a slot whose rest is the sign, or ignored on input."""

    name: str
    meaning: str
    format: Format
    offset: int
    slot: int


@dataclass(frozen=True)
class Port:
    """A beat is stored as one row of bytes: `tdata` and `tuser`, each lowest byte first, then `tlast`."""

    prefix: str
    tdata: tuple[Field, ...]
    tuser: tuple[Field, ...] = ()

    @property
    def signals(self) -> dict[str, int]:
        """The width of each signal that carries a beat."""
        widths = {"tdata": self.tdata, "tuser": self.tuser}
        return {name: sum(field.slot for field in fields) for name, fields in widths.items() if fields} | {
            "tlast": 1
        }

    @property
    def columns(self) -> dict[str, slice]:
        """Where each signal lies in a row of bytes."""
        ends = np.cumsum([-(-width // 8) for width in self.signals.values()]).tolist()
        return dict(zip(self.signals, map(slice, [0, *ends], ends), strict=False))

    def pack(self, values: Mapping[str, IntArray], tlast: IntArray) -> IntArray:
        """Return rows of bytes from one integer array for each field."""
        columns = np.zeros((self.columns["tlast"].stop, len(tlast)), dtype=np.uint8)
        columns[-1] = tlast
        for field, first, shift, count in self._placed():
            bits = (values[field.name].astype(np.int64) & (1 << field.slot) - 1) << shift
            for byte in range(count):
                columns[first + byte] |= (bits >> 8 * byte).astype(np.uint8)
        return np.ascontiguousarray(columns.T)

    def unpack(self, rows: IntArray) -> dict[str, IntArray]:
        """Return each field's whole slot, and `tlast`."""
        values = {}
        for field, first, shift, count in self._placed():
            bits = sum(rows[:, first + byte].astype(np.int64) << 8 * byte for byte in range(count))
            top = np.asarray(bits << 64 - shift - field.slot)
            raw = top if field.format.signed else top.view(np.uint64)
            values[field.name] = (raw >> 64 - field.slot).astype(np.int64)
        return values | {"tlast": rows[:, -1].astype(np.int64)}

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

    def pair(node: str, meaning: str) -> list[tuple[str, str, Format]]:
        return [
            (f"{node}_re", f"{meaning}, real part", formats[node]),
            (f"{node}_im", f"{meaning}, imaginary part", formats[node]),
        ]

    marks = [
        ("known_flag", "the symbol on this subcarrier is known; fixed pilots always are", BIT),
        (
            "constellation",
            "0 BPSK, 1 QPSK, 2 16-QAM, 3 64-QAM, 4 256-QAM; read with link.qam_per_symbol",
            CONSTELLATION,
        ),
    ]
    results = [
        ("overflow", "a value of this symbol did not fit its format", BIT),
        ("framing_error", "an input's tlast was not on this symbol's last beat alone", BIT),
        ("trajectory", "the index that the search chose", TRAJECTORY),
        ("common_phase", "the common phase, in turns", formats["angle"]),
        ("weight", "|H|² on this subcarrier", formats["weight"]),
    ]
    return Ports(
        Port("s_axis", _lay_out(pair("sample", "the received sample"), 8)),
        Port(
            "s_axis_channel",
            _lay_out(pair("channel", "the channel H") + pair("known", "the known symbol"), 8),
            _lay_out(marks, 1),
        ),
        Port("m_axis", _lay_out(pair("symbol", "the equalised symbol"), 8), _lay_out(results, 1)),
    )


def _lay_out(fields: list[tuple[str, str, Format]], alignment: int) -> tuple[Field, ...]:
    placed, offset = [], 0
    for name, meaning, fmt in fields:
        slot = -(-fmt.width // alignment) * alignment
        placed.append(Field(name, meaning, fmt, offset, slot))
        offset += slot
    return tuple(placed)
