"""The one table of registers. The logic, the data sheet, the C header and the driver are made from it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from derotate.fixedpoint.receivers.chain.tables import STRENGTH
from derotate.golden.receivers.chain.plan import MOST_SHIFT
from derotate.rtl.core.ports import BIT, Field, complex_fields, lay_out
from derotate.rtl.core.radio.build import VALUE_BITS, Build
from derotate.rtl.core.radio.ports import GAIN
from derotate.rtl.receivers.chain.descriptor import whole

INTERRUPT = "irq"
ROLES_IN_A_WORD = 16
TIMEOUT_SYMBOLS = 64
COUNTERS = {
    "symbols": "symbols that were worked on",
    "realignments": "marks that came inside a frame: it had lost samples, or was cut short",
    "underruns": "frames that were given up because a descriptor was missing, out of turn or too late",
    "refusals": "frames that were given up because their map was not loaded or was written while in use, "
    "or because their training was missing; and symbols whose data this core cannot take with training",
    "stray_samples": "samples that were dropped outside any frame. Between gapless frames, they are extra",
    "stray_descriptors": "descriptors that were dropped, having no frame",
    "stalled_samples": "clocks on which a sample was offered in vain: lost, if its source cannot wait",
    "clipped_samples": "samples of a window that were at full scale",
    "overflows": "symbols with the flag `overflow`",
    "flushes": "writes of `flush`",
    "bad_accesses": "reads and writes that were answered with SLVERR",
    "dropped_symbols": "symbols for which `m_axis` had no room; none with `hardware.back_pressure`",
}
_REFERENCE_BLOCK, _FIRST_COUNTER, _FIRST_HEADER = 0x3C, 0x40, 0x80


@dataclass(frozen=True)
class Register:
    name: str
    address: int
    access: Literal["r", "w", "rw"]
    meaning: str
    fields: tuple[Field, ...]
    reset: int = 0
    maps: int = 0
    """If each map has its own, how many there are."""
    words: int = 1
    """For each map, one after another."""

    @property
    def bytes(self) -> int:
        """A power of two, of which `address` is a multiple."""
        return 4 * self.words * max(self.maps, 1)

    def at(self, map_number: int = 0, word: int = 0) -> int:
        return self.address + 4 * (map_number * self.words + word)

    def word(self, **values: int) -> int:
        """Return the word that holds a value for each field."""
        return sum((int(values[f.name]) & (1 << f.format.width) - 1) << f.offset for f in self.fields)


@dataclass(frozen=True)
class Registers:
    build: Build

    def __getitem__(self, name: str) -> Register:
        return self.table[name]

    @property
    def address_bits(self) -> int:
        return max(each.address + each.bytes - 1 for each in self.table.values()).bit_length()

    @property
    def has_interrupt(self) -> bool:
        """Version 1 has neither the pin nor its registers."""
        return self.build.design.version > 1

    @cached_property
    def table(self) -> dict[str, Register]:
        counters = [
            Register(name, _FIRST_COUNTER + 4 * n, "r", f"Counts {meaning}", _value(16 if n else 32))
            for n, (name, meaning) in enumerate(COUNTERS.items())
        ]
        reference = Register(
            "reference_block",
            _REFERENCE_BLOCK,
            "rw",
            "The resource block from which DM-RS is counted. A map takes it when its header is written",
            _value(9),
        )
        settings = self._settings() + [reference] * self.build.has_reference_block
        settings += _interrupts() if self.has_interrupt else []
        return {each.name: each for each in (*settings, *counters, *self._maps())}

    def _settings(self) -> list[Register]:
        flush = Field("flush", "1 gives up the frame that is arriving. Its whole symbols still come out", BIT)
        state = [
            Field("idle", "no sample waits, and every whole symbol's results have been taken", BIT),
            Field("in_frame", "a frame has begun and not ended", BIT),
        ]
        gain = [
            Field("octaves", f"amplify by 2 to this power, from -{MOST_SHIFT} to {MOST_SHIFT}", GAIN),
            Field("manual", "use `octaves`, and not the level of the frame's first training", BIT),
        ]
        timeout = (
            "The clocks that a sample waits for its descriptor until the frame is given up; 0 is for ever"
        )
        strength = Field(
            "strength", "how much more phase noise than the design's, in steps of 1.5 dB", STRENGTH
        )
        build = self.build
        return [
            Register("hash", 0x00, "r", "Names the design", _value(32), build.hash),
            Register("control", 0x04, "w", "Commands", lay_out([flush], 1)),
            Register("state", 0x08, "r", "What the core is doing", lay_out(state, 1), 1),
            Register("gain", 0x0C, "rw", "Read once in each frame, at its first training", lay_out(gain, 8)),
            Register("patience", 0x10, "rw", timeout, _value(24), TIMEOUT_SYMBOLS * build.period),
            Register(
                "oscillator",
                0x14,
                "rw",
                "Sets the passes' smoothing, from the next window",
                lay_out([strength], 8),
            ),
        ]

    def _maps(self) -> list[Register]:
        build, bins = self.build, self.build.size.bit_length() - 1
        header = [
            Field("lower", "half of the known subcarriers, rounded down", whole(bins)),
            Field(
                "lever",
                "log2, rounded, of the distance between the mean places of those lowest ones and of the rest",
                whole(bins.bit_length()),
            ),
            Field("boost", "the training has twice the power of the data", BIT),
        ]
        roles = (
            f"Bits 2n+1:2n of word w: the role of subcarrier {ROLES_IN_A_WORD}w + n - N/2. "
            "0 is empty, 1 data, 2 pilot, 3 training"
        )
        known = complex_fields("known", "the known value", build.formats["known"])
        regions = [
            ("map_header", "Written last: it makes the map usable", lay_out(header, 8), 1),
            ("map_roles", roles, _value(32), build.size // ROLES_IN_A_WORD),
            ("map_values", "Word w is for subcarrier w - N/2", lay_out(known, VALUE_BITS), build.size),
        ]
        placed, address = [], _FIRST_HEADER
        for name, meaning, fields, words in regions[: 2 if build.is_seeded else 3]:
            address += -address % (4 * words * build.maps)
            placed.append(Register(name, address, "w", meaning, fields, maps=build.maps, words=words))
            address += placed[-1].bytes
        return placed


def _interrupts() -> list[Register]:
    bits = _value(len(COUNTERS))
    enable = f"`{INTERRUPT}` is high while a bit is set both here and in `interrupt_status`"
    status = (
        f"Bit n is set when the counter at 0x{_FIRST_COUNTER:X} + 4n goes up, and stays until it is cleared"
    )
    return [
        Register("interrupt_enable", 0x18, "rw", enable, bits),
        Register("interrupt_status", 0x1C, "r", status, bits),
        Register("interrupt_clear", 0x20, "w", "Each 1 clears that bit of `interrupt_status`", bits),
    ]


def _value(width: int) -> tuple[Field, ...]:
    return lay_out([Field("value", "", whole(width))], 1)
