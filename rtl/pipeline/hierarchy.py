"""The modules that a circuit is cut into, and the comment above each. The cuts change no logic."""

import amaranth

from derotate.rtl.pipeline.logic import Logic, Net
from derotate.rtl.pipeline.wire import Wire


def commented(comment: list[str]) -> amaranth.Module:
    """Return an empty module, with the paragraphs that stand above it in the Verilog."""
    m = amaranth.Module()
    m.comment = comment
    return m


class Scope:
    """A part of a circuit that becomes a module within that of its `parent`."""

    def __init__(self, name: str, job: str, parent: "Scope | None" = None) -> None:
        self.name, self.job, self.parent = name, job, parent
        self.inputs: dict[str, Wire] = {}
        self.outputs: dict[str, Wire] = {}
        self.used: list[Wire] = []
        """What was scheduled here. An input that none of it comes from is left out of the comment."""

    def comment(self) -> list[str]:
        read = {net for wire in self.used for net in _nets(*wire.parts)}
        inputs = {name: wire for name, wire in self.inputs.items() if not read.isdisjoint(_nets(*wire.parts))}
        handed_on = {part for wire in self.inputs.values() for part in wire.parts}
        outputs = {name: wire for name, wire in self.outputs.items() if not handed_on.issuperset(wire.parts)}
        return [self.job, *formats_and_latency(inputs, outputs)]


def formats_and_latency(inputs: dict[str, Wire], outputs: dict[str, Wire]) -> list[str]:
    """Return a line for each wire that is not a constant, and one for the latency."""
    lines, latest = [], []
    for side, wires in (("in ", inputs), ("out", outputs)):
        timed = {name: wire for name, wire in wires.items() if wire.time is not None}
        latest += [max(wire.start for wire in timed.values())] if timed else []
        for name, wire in timed.items():
            kind = wire.format.dtype + "-complex" * (len(wire.parts) == 2)
            lines.append(f"  {side} {name:<28} {kind:<20} at clock {wire.time}")
    if len(latest) == 2 and latest[1] >= latest[0]:
        lines.append(f"Latency: {latest[1] - latest[0]} clocks, from the last input to the last output.")
    elif len(latest) == 2:
        lines.append("Latency: the last input comes after the last output, and counts for a later symbol.")
    return lines


def summary(source: object) -> str:
    """Return the first paragraph of a docstring."""
    return " ".join((source.__doc__ or "").partition("\n\n")[0].split())


def label(word: Logic) -> str:
    """Return the name of the first signal that a word is made from."""
    return next((net.name for net in _nets(word)), "constant").partition("_delayed")[0]


def _nets(*words: Logic) -> list[Net]:
    found, pending, seen = [], list(reversed(words)), set()
    while pending:
        if (word := pending.pop()) not in seen:
            seen.add(word)
            found += [word] if isinstance(word, Net) else []
            # A choice is named for what it chooses among.
            pending += word.operands if word.kind == "mux" else reversed(word.columns or word.operands)
    return found
