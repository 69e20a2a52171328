"""Holds what a core did to its scenario. Both drivers' runs are judged here, and nowhere else."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from derotate.cocotb_tests.benches.interface import Interface, Stream
from derotate.cocotb_tests.benches.scenario import Action, Run, Scenario
from derotate.common.arrays import IntArray

HANG = "the core hangs"
_OKAY, _SLVERR = 0, 2
_COUNTER_RANGE = 1 << 16


@dataclass(frozen=True)
class Mismatch:
    """The first wrong field on an output."""

    port: str
    symbol: int
    """Its place among the symbols that the port must give."""
    subcarrier: int
    """Its place among those that the port gives of that symbol."""
    field: str
    expected: int
    observed: int
    tag: int | None = None
    beat: int = 0

    def __str__(self) -> str:
        place = f"symbol {self.symbol}, subcarrier {self.subcarrier}"
        if self.tag is not None:
            place = f"{self.port}, tag {self.tag}, beat {self.beat}"
        return f"{place}: {self.field} expected {self.expected}, observed {self.observed}"


@dataclass(frozen=True)
class Outcome:
    name: str
    runs: Sequence[Run]
    """One for each reset, up to any with a fault."""
    mismatches: int = 0
    """Beats that are wrong, missing or extra."""
    first_mismatch: Mismatch | None = None
    failure: str | None = None
    failed_run: int = 0

    @property
    def last(self) -> Run:
        return self.runs[-1]


def judge(interface: Interface, scenario: Scenario, runs: Sequence[Run]) -> Outcome:
    """A run that a reset cuts short must agree as far as it goes, and the last one in everything."""
    if len(runs) <= len(scenario.resets) and not (runs and runs[-1].fault):
        runs = [*runs, Run.failed(interface, "the simulation stopped early")]
    for number, run in enumerate(runs):
        is_cut = number < len(scenario.resets)
        if is_cut and scenario.may_drop(interface) and not run.fault:
            continue  # Which symbols were dropped shows only in status beats that may be yet to come.
        own, count, firsts, causes = _without_dropped(interface, scenario, run), 0, [], []
        for name, stream in interface.outputs.items():
            observed = run.beats[name]
            if own.spoiled:
                observed = observed[~np.isin(stream.read(observed, "tag"), own.spoiled)]
            expected = own.expected[name][: len(observed) if is_cut else None]
            wrong, first = compare(stream, expected, observed)
            count += wrong
            if first:
                firsts.append(first)
            elif wrong and not run.fault:
                causes.append(f"{stream.prefix} gave {len(observed)} of {len(expected)} beats")
        if run.fault == HANG:
            name = next(iter(interface.outputs))
            causes.append(f"{HANG} after {len(run.beats[name])} of {len(own.expected[name])} beats")
        elif run.fault:
            causes.append(run.fault)
        elif not is_cut:
            causes += _wrong_answers(interface, own, run)
        elif _is_silent(run, runs[-1], scenario.resets[number] - interface.period):
            causes.append("nothing comes out")
        if firsts or causes:
            after = f"after a reset on clock {scenario.resets[number - 1]}: " if number else ""
            failure = after + "; ".join([*map(str, firsts), *causes])
            return Outcome(scenario.name, runs, count, next(iter(firsts), None), failure, number)
    return Outcome(scenario.name, runs)


def compare(stream: Stream, expected: IntArray, observed: IntArray) -> tuple[int, Mismatch | None]:
    """Return how many beats are wrong, missing or extra, and the first that is wrong."""
    shared, missing = min(len(expected), len(observed)), abs(len(expected) - len(observed))
    if np.array_equal(expected[:shared], observed[:shared]):
        return missing, None
    wrong = np.flatnonzero((expected[:shared] != observed[:shared]).any(axis=1))
    pair, at = np.stack([expected[wrong[0]], observed[wrong[0]]]), int(wrong[0])
    slot = next(slot for slot in stream.slots if np.ptp(stream.read(pair, slot)))
    ends = np.flatnonzero(expected[:at, -1]) if stream.slot("tlast") else np.arange(at)
    beat = at - 1 - int(ends.max(initial=-1))
    tag = int(stream.read(pair, "tag")[0]) if stream.slot("tag") else None
    want, got = stream.read(pair, slot).tolist()
    subcarrier = beat * stream.samples_per_clock + slot.column
    return len(wrong) + missing, Mismatch(
        stream.prefix, len(ends), subcarrier, slot.name, want, got, tag, beat
    )


def _is_silent(run: Run, whole: Run, clock: int) -> bool:
    """Return whether an output gave nothing, although in the `whole` run it had begun before `clock`."""
    return any(
        not len(rows) and whole.clocks[name][:1].min(initial=clock) < clock
        for name, rows in run.beats.items()
    )


def _without_dropped(interface: Interface, scenario: Scenario, run: Run) -> Scenario:
    """Where a core may drop symbols, they must be whole, flagged and counted."""
    if not scenario.may_drop(interface):
        return scenario
    results, status, seen = interface.outputs["results"], interface.outputs["status"], run.beats["status"]
    tags = status.read(seen, "tag")[(status.read(seen, "dropped") & status.read(seen, "has_data")) > 0]
    beats, flagged, flag = (
        scenario.expected["results"],
        scenario.expected["status"].copy(),
        status.slot("dropped"),
    )
    assert flag
    flagged[np.isin(status.read(flagged, "tag"), tags), flag.first_bit // 8] |= 1 << flag.first_bit % 8
    return replace(
        scenario,
        expected={"results": beats[~np.isin(results.read(beats, "tag"), tags)], "status": flagged},
        counters=scenario.counters | {"dropped_symbols": range(len(tags), len(tags) + 1)},
    )


def _wrong_answers(interface: Interface, scenario: Scenario, run: Run) -> Iterator[str]:
    """Check AXI4-Lite's responses, the registers that were read, and the counters."""
    if not interface.counters:
        return
    responses, found = run.answers.T
    refused = np.flatnonzero(responses != _OKAY).tolist()
    if refused != list(scenario.refused) or not np.isin(responses, (_OKAY, _SLVERR)).all():
        yield f"accesses {refused} were refused, and {list(scenario.refused)} must be"
    actions, addresses, words, strobes = scenario.sent["accesses"].rows.T
    for n in np.flatnonzero((actions == Action.READ) & (strobes == 0) & (words != found)):
        yield f"register {addresses[n]:#x} expected {words[n]:#x}, observed {found[n]:#x}"
    seen = {"symbols": len(run.beats["status"])}
    if not interface.is_wrapped:
        seen["stalled_samples"] = run.stalled_samples
    allowed = scenario.counters | {name: exactly(count) for name, count in seen.items()}
    for name, count in run.counters(interface).items():
        if name in allowed and count not in allowed[name]:
            yield f"counter {name} expected {allowed[name].start}, observed {count}"


def exactly(count: int) -> range:
    """Return what a counter must read after so many events."""
    return range(count % _COUNTER_RANGE, count % _COUNTER_RANGE + 1)
