"""Plants faults in a core, all in one build, and finds out what catches each."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from functools import cache
from itertools import chain, islice

from derotate.cocotb_tests.cores.under_test import CoreUnderTest, Trial
from derotate.cocotb_tests.signoff.equivalence import proved_equivalent
from derotate.cocotb_tests.signoff.faults import Fault, selecting, with_selector
from derotate.cocotb_tests.signoff.netlist import Netlist
from derotate.cocotb_tests.simulators.builds import Sources
from derotate.cocotb_tests.simulators.fast import Program
from derotate.common.errors import InputError
from derotate.common.jobs.runner import Runner
from derotate.common.progress import reporting
from derotate.design.schema import Design
from derotate.rtl.tools.export import Tell, silent
from derotate.rtl.tools.programs import find_tool
from derotate.studies.verify.soak import part_trials, parts
from derotate.studies.verify.trials import Rig, TrialResult, aimed_trials

# A task makes each trial once for all its faults.
_FAULTS_IN_A_TASK = 50
# A proof costs less than the trials after these, and more than these.
_TRIALS_BEFORE_PROOFS = 7
EQUIVALENT, SURVIVED = "equivalent", "survived"


@dataclass(frozen=True)
class JudgedFault(Fault):
    verdict: str
    """The check that caught it, `equivalent` if that was proved, and otherwise `survived`."""


@dataclass(frozen=True)
class Faults:
    planted: int
    caught: int
    """By plain `verify` or by the soak."""
    equivalent: int
    """Proved to change nothing."""
    only_by_soak: int
    survived: int
    each: tuple[JudgedFault, ...]


@dataclass(frozen=True)
class _Task:
    design: Design
    planted: list[Fault]
    first: int
    symbols: int
    soak: int
    seed: int


def plant_faults(
    subject: CoreUnderTest,
    planted: list[Fault],
    symbols: int,
    soak: int,
    seed: int,
    runner: Runner,
    tell: Tell,
    expected_s: float | None = None,
) -> Faults:
    """Each meets the aimed trials of a `verify` of `symbols`, the prover, and `soak` symbols of the soak."""
    netlist = Netlist(subject.core.verilog)
    _build(subject, netlist, planted, tell)
    tell(label := f"Trying {len(planted)} faults")
    tasks = [
        _Task(subject.design, planted, first, symbols, soak, seed)
        for first in range(0, len(planted), _FAULTS_IN_A_TASK)
    ]
    with reporting(label, tell, expected_s) as advance:
        verdicts = list(chain(*runner.map(_judge, tasks, advance)))
    each = tuple(
        JudgedFault(**asdict(fault), verdict=verdict)
        for fault, verdict in zip(planted, verdicts, strict=True)
    )
    equivalent, survived = verdicts.count(EQUIVALENT), verdicts.count(SURVIVED)
    return Faults(
        len(each), len(each) - equivalent - survived, equivalent, verdicts.count("soak"), survived, each
    )


def _build(subject: CoreUnderTest, netlist: Netlist, planted: list[Fault], tell: Tell = silent) -> Program:
    return Program.build(Sources.of_text(subject.core.top, with_selector(netlist, planted)), tell=tell)


def _judge(task: _Task) -> list[str]:
    subject = (rig := Rig(task.design)).subject
    netlist, own = Netlist(subject.core.verilog), task.planted[task.first :][:_FAULTS_IN_A_TASK]
    program, verdicts = _build(subject, netlist, task.planted), dict.fromkeys(own, SURVIVED)

    def survivors() -> list[Fault]:
        return [fault for fault in own if verdicts[fault] == SURVIVED]

    def try_out(trials: Iterable[Trial], singly: bool = False) -> None:
        remaining = iter(trials)
        while survivors() and (trial := next(remaining, None)):
            groups = [[fault] for fault in survivors()] if singly else [survivors()]
            verdicts.update(_caught(rig, program, trial, groups))

    aimed, yosys = aimed_trials(subject, task.symbols, task.seed), find_tool("yosys", silent)
    try_out(islice(aimed, 1), singly=True)
    try_out(islice(aimed, _TRIALS_BEFORE_PROOFS - 1))
    verdicts |= {fault: EQUIVALENT for fault in survivors() if proved_equivalent(netlist, fault, yosys)}
    try_out(aimed)
    try_out(
        trial for part in parts(task.design, task.soak) for trial in part_trials(subject, task.seed, *part)
    )
    return list(verdicts.values())


def _caught(rig: Rig, program: Program, trial: Trial, groups: list[list[Fault]]) -> dict[Fault, str]:
    """Return the check that catches each fault that a trial finds.

    Few faults outlive the first trial, so a group is turned on together, and halved if it is caught. A fault
    counts as caught only alone. Two that hid each other would be listed as survivors.
    """

    @cache
    def sound() -> TrialResult:
        # Without this, a trial that the core fails anyway would catch every fault.
        if (result := rig.run(trial, replace(program, environment=selecting([])))).failure:
            raise InputError(f"faults cannot be judged, since the core fails with none: {result.failure}")
        return result

    found, usual = {}, (None, rig.subject.stated_timing)
    for group in groups:  # The list grows.
        result = rig.run(trial, replace(program, environment=selecting(group)))
        if not result.failure and all(timing in usual for timing in result.timings):
            continue
        if sound().timings == result.timings and not result.failure:
            continue
        if len(group) > 1:
            groups += [group[::2], group[1::2]]
        else:
            found[group[0]] = trial.name if result.failure else "timing"
    return found
