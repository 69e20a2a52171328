"""Surgery on a recorded circuit."""

from collections.abc import Iterable, Sequence
from functools import reduce
from operator import or_

from derotate.rtl.pipeline.circuit import Circuit
from derotate.rtl.pipeline.logic import Logic, Net, mux


def needed_for(words: Iterable[Logic], given: Iterable[Net] = ()) -> set[object]:
    """Return the logic, memories and blocks that `words` depend on, looking no further than `given`."""
    found: set[object] = set(given)
    pending = list(words)
    while pending:
        if (logic := pending.pop()) in found:
            continue
        found.add(logic)
        if not isinstance(logic, Net):
            pending += logic.operands
        elif isinstance(logic.source, Logic):
            pending.append(logic.source)
        elif logic.source is not None and logic.source not in found:
            found.add(logic.source)
            pending += logic.source.inputs
    return found


def pruned(circuit: Circuit, words: Iterable[Logic], given: Sequence[Net] = ()) -> Circuit:
    """Return the part of a circuit that `words` need, if the signals in `given` are driven from outside."""
    needed, kept = needed_for(words, given) - set(given), Circuit()
    kept.homes = circuit.homes
    kept.submodules = {name: part for name, part in circuit.submodules.items() if part in needed}
    for name, domain in circuit.d.items():
        kept.d[name].assignments = [
            (target, value)
            for target, value in domain.assignments
            if not needed.isdisjoint(target.operands or (target,))
        ]
    return kept


def in_turn(options: Iterable[tuple[Logic, Logic]]) -> Logic:
    """Return the word of whichever (word, busy) is busy. At most one is."""
    turns: dict[Logic, list[Logic]] = {}
    for word, busy in options:
        turns.setdefault(word, []).append(busy)
    level = [(word, reduce(or_, busy)) for word, busy in turns.items()]
    while len(level) > 1:
        pairs = [(mux(b[1], b[0], a[0]), a[1] | b[1]) for a, b in zip(level[::2], level[1::2], strict=False)]
        level = level[2 * len(pairs) :] + pairs
    return level[0][0]
