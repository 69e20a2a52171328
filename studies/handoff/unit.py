"""What a core and a single block have in common, as the templates see it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from derotate.fixedpoint.numbers.formats import Format
from derotate.rtl.core.ports import Port
from derotate.rtl.core.radio.registers import Registers


@dataclass(frozen=True)
class Pin:
    name: str
    direction: str
    width: int
    format: Format | None = None


@dataclass(frozen=True)
class Vectors:
    """One word for each beat: the signals side by side, the first one highest."""

    widths: Mapping[str, int]
    values: Mapping[str, Sequence[int]]

    def __len__(self) -> int:
        return len(next(iter(self.values.values())))

    @property
    def width(self) -> int:
        return sum(self.widths.values())

    @property
    def concatenation(self) -> str:
        return "{" + ", ".join(self.widths) + "}"

    @property
    def layout(self) -> str:
        return "{" + ", ".join(f"{name}[{width - 1}:0]" for name, width in self.widths.items()) + "}"

    def lines(self) -> list[str]:
        """Return the words as `$readmemh` reads them.

        >>> Vectors({"last": 1, "data": 8}, {"last": [0, 1], "data": [-1, 2]}).lines()
        ['0ff', '102']
        """
        words = [0] * len(self)
        for name, width in self.widths.items():
            pairs = zip(words, self.values[name], strict=True)
            words = [word << width | value & (1 << width) - 1 for word, value in pairs]
        return [f"{word:0{-(-self.width // 4)}x}" for word in words]


@dataclass(frozen=True)
class Unit:
    kind: str
    """`core`, `radio` or `block`, which chooses the folder of templates."""
    title: str
    verilog: str
    pins: Sequence[Pin]
    vectors: Mapping[str, Vectors]
    latency: int
    period: int
    diagram: str
    facts: Mapping[str, Any]
    """What only this kind's templates use."""
    more_files: Mapping[str, str] = field(default_factory=dict)
    """Further templates, by the ending of the file that each makes."""
    streams: Sequence[Port] = ()
    """A core's AXI4-Stream ports. A block has none."""
    registers: Registers | None = None


CLOCK_AND_RESET = (Pin("clk", "input", 1), Pin("rst", "input", 1))
