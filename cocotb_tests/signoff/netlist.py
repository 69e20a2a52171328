"""The generated Verilog, read as modules and statements. It has one operator to a line."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

NAME = re.compile(r"\\\S+|(?<![\w'$.])[A-Za-z_]\w*")
_DECLARATION = re.compile(
    r"  (input|output|wire|reg) (?:\[(\d+):0\] )?(\S+?) ?( \[\d+:0\])?;(?: initial .* = (\S+);)?"
)
_INSTANCE = re.compile(r"  (\S+) +\S+ +\(")
_CONNECTION = re.compile(r"    \.(\S+?) ?\((.*)\),?")
_TARGET = re.compile(r"(?m)^ +(?:assign (.*?) = |(?:\S+: |if \(.*\) )?(\S+ ?(?:\[.*\])?) <= )")


@dataclass(frozen=True)
class Statement:
    """An `assign` or an `always` block."""

    line: int
    """Its first, counted from 0."""
    text: str
    writes: frozenset[str]
    reads: frozenset[str]


class Module:
    """Widths and start values are by name; a memory has the width of its words."""

    def __init__(self, lines: list[str], start: int, end: int) -> None:
        self.name = lines[start].removeprefix("module ").partition("(")[0].strip()
        self.start, self.lines = start, lines[start:end]
        self.widths: dict[str, int] = {}
        self.start_values: dict[str, str] = {}
        self.depths: dict[str, int] = {}
        self.inputs: list[str] = []
        self.outputs: list[str] = []
        for found in filter(None, map(_DECLARATION.fullmatch, self.lines)):
            kind, top_bit, name, words, value = found.groups()
            self.widths[name] = int(top_bit or 0) + 1
            {"input": self.inputs, "output": self.outputs}.get(kind, []).append(name)
            if words:
                self.depths[name] = int(words[2:].partition(":")[0]) + 1
            if value:
                self.start_values[name] = value

    @cached_property
    def _every_statement(self) -> list[Statement]:
        found, text = [], "\n".join(self.lines)
        line, position = self.start, 0
        for block in re.finditer(r"(?m)^  (?:assign .*|always .*(?:\n(?:    .*|  end)$)+)", text):
            line, position = line + text.count("\n", position, block.start()), block.start()
            targets = [a or NAME.findall(b)[0] for a, b in _TARGET.findall(block[0])]
            writes = self.names_in(" ".join(targets))
            found.append(Statement(line, block[0], writes, self.names_in(block[0]) - {"clk"}))
        return found

    @cached_property
    def statements(self) -> list[Statement]:
        """Of a module with no instances: those that can affect an output. Synthesis removes the rest."""
        return self.behind(self.outputs)

    def behind(self, names: Iterable[str], kept: Callable[[Statement], bool] = bool) -> list[Statement]:
        """Return the statements that these signals depend on, and look beyond none that is not `kept`."""
        found: set[Statement] = set()
        pending, seen = list(names), set()
        while pending:
            if (name := pending.pop()) not in seen:
                seen.add(name)
                found.update(drivers := list(filter(kept, self.drivers[name])))
                pending += [other for statement in drivers for other in statement.reads]
        return sorted(found, key=lambda statement: statement.line)

    @cached_property
    def drivers(self) -> dict[str, list[Statement]]:
        return _by_name(self._every_statement, "writes")

    @cached_property
    def readers(self) -> dict[str, list[Statement]]:
        """A statement counts as reading what it writes."""
        return _by_name(self.statements, "reads")

    def names_in(self, text: str) -> frozenset[str]:
        return frozenset(NAME.findall(text)).intersection(self.widths)


class Netlist:
    def __init__(self, verilog: str) -> None:
        self.lines = verilog.splitlines()
        starts = [number for number, line in enumerate(self.lines) if line.startswith("module ")]
        self.modules = [Module(self.lines, start, self.lines.index("endmodule", start)) for start in starts]

    def module_at(self, line: int) -> Module:
        return next(module for module in reversed(self.modules) if module.start <= line)

    @cached_property
    def flat(self) -> Module:
        """The whole core as one module, with each statement on its own line still."""
        numbers = {module.name: number for number, module in enumerate(self.modules)}
        lines = [""] * len(self.lines)
        for number, module in enumerate(self.modules):
            for place, line in enumerate(module.lines[1:], module.start + 1):
                if (instance := _INSTANCE.fullmatch(line)) and instance[1] in numbers:
                    inner = numbers[instance[1]]
                elif pin := _CONNECTION.fullmatch(line):
                    sides = [f"{pin[1]}__{inner} ", _renamed(pin[2], module, number)]
                    target, source = sides if pin[1] in self.modules[inner].inputs else sides[::-1]
                    lines[place] = f"  assign {target} = {source};" * (pin[1] != "clk" and bool(pin[2]))
                elif number == 0 or not line.startswith("  output "):
                    lines[place] = _renamed(line, module, number)
        return Module(lines, 0, len(lines))

    def flattened(self, text: str, line: int) -> str:
        """Return text that belongs on a line, with the names of `flat`."""
        module = self.module_at(line)
        return _renamed(text, module, self.modules.index(module))


def block_name(module: str) -> str:
    """Return the name that all copies of a block share, with their tables.

    >>> block_name("rx__datapath_fft_1_rom_0"), block_name("rx")
    ('datapath fft', 'top')
    """
    words = module.partition("__")[2].split("_")
    return " ".join(word for word in words if not word.isdigit() and word != "rom") or "top"


def _renamed(text: str, module: Module, number: int) -> str:
    # Amaranth makes a module for each instance, so the module's number is enough to tell signals apart.
    return NAME.sub(
        lambda name: name[0] + f"__{number}" * (name[0] in module.widths and name[0] != "clk"), text
    )


def _by_name(statements: list[Statement], side: str) -> dict[str, list[Statement]]:
    found = defaultdict(list)
    for statement in statements:
        for name in getattr(statement, side):
            found[name].append(statement)
    return found
