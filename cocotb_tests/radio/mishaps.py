"""What goes wrong around a radio core. Each mishap may spoil its own frame and no other, and is counted."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from derotate.cocotb_tests.radio.frames import Frame
from derotate.cocotb_tests.radio.script import ACCESSES, Action, Beats, Script, access, send, streaming
from derotate.fixedpoint.receiver import FixedReceiver
from derotate.link.layout import Use
from derotate.rtl.core.radio.build import MOST_MAPS, Build
from derotate.rtl.core.radio.driver import Driver
from derotate.rtl.core.radio.ports import Kind

_SYMBOLS, _PATIENCE = 4, 64


def short_frame(build: Build, frame: Frame) -> Frame:
    """Return four symbols on two maps: training, and one data symbol thrice, which may wait for it."""
    plain = np.flatnonzero(frame.layout.carries_data & (frame.layout.uses == Use.KEEP))
    rows = [1, 0, 2, 3] if build.most_held else [0, 1, 2, 3]
    return frame.picked([0, *[int(plain[0])] * (_SYMBOLS - 1)], rows)


class _Victim:
    """One frame's beats, to be changed, and the counts that the change must bring."""

    def __init__(self, build: Build, driver: Driver, frame: Frame, samples: int, accesses: int) -> None:
        sent = send(build, driver, frame, 0)
        self.samples, self.descriptors, self.accesses = sent.samples, sent.descriptors, [sent.accesses]
        self.build, self.driver, self.length = build, driver, len(sent.samples)
        self.ends = (frame.window_ends(build.design.link.advance) // build.samples_per_clock).tolist()
        self.middles = [end - build.beats // 2 for end in self.ends]
        self.least, self.spare = Counter[str](), Counter[str]()
        self.refused: list[int] = []
        self.is_spoiled = True
        self._samples_before, self._accesses_before = samples, accesses

    def count(self, **counts: int) -> None:
        self.least.update(counts)

    def add(self, action: Action, name: str, word: int = 0, after_samples: int = 0, place: int = 0) -> int:
        """Add an access, and return how many there are up to it."""
        address = self.driver.registers[name].at(place)
        return self.append(access(action, address, word, samples=self._samples_before + after_samples))

    def append(self, beats: Beats) -> int:
        self.accesses.append(beats)
        return self._accesses_before + sum(map(len, self.accesses))

    def lose_descriptors(self, *numbers: int) -> None:
        self.descriptors = self.descriptors[np.delete(np.arange(_SYMBOLS), numbers)]

    def set_field(self, name: str, numbers: slice, value: int) -> None:
        port = self.driver.ports.descriptors
        fields = port.unpack(self.descriptors.rows)
        fields[name][numbers] = value
        self.descriptors = replace(self.descriptors, rows=port.pack(fields, fields["tlast"]))

    def expect_refusal(self) -> None:
        """The frame is given up at some moment after its start."""
        self.count(refusals=1, stray_samples=1)
        self.spare.update(stray_samples=self.length, stray_descriptors=_SYMBOLS - 1)

    def interrupt(self, name: str, word: int, place: int = 0) -> None:
        """Write a register in the middle of the third symbol."""
        self.add(Action.POLL, "state", 1, self.middles[2])
        self.samples.gates[self.middles[2], ACCESSES] = self.add(Action.WRITE, name, word, place=place)
        self.count(stray_samples=self.length - self.middles[2], stray_descriptors=1)


def _lost_sample(victim: _Victim) -> None:
    victim.samples = victim.samples[np.delete(np.arange(victim.length), victim.middles[1])]
    victim.count(realignments=1)


def _extra_sample(victim: _Victim) -> None:
    victim.samples = victim.samples[np.insert(np.arange(victim.length), victim.middles[1], victim.middles[1])]
    victim.count(stray_samples=1)


def _lost_mark(victim: _Victim) -> None:
    victim.samples = victim.samples[1:]
    victim.count(stray_samples=victim.length - 1, stray_descriptors=_SYMBOLS)


def _cut_short(victim: _Victim) -> None:
    victim.samples = victim.samples[: victim.middles[1]]
    victim.count(realignments=1, stray_descriptors=2)


def _late_descriptor(victim: _Victim) -> None:
    victim.add(Action.WRITE, "patience", _PATIENCE, victim.ends[1])
    victim.descriptors.gates[2, ACCESSES] = victim.add(Action.POLL, "underruns", 1)
    victim.count(underruns=1, stray_descriptors=2, stray_samples=victim.length - victim.ends[1])


def _lost_descriptor(victim: _Victim) -> None:
    victim.lose_descriptors(2)
    victim.count(underruns=1, stray_descriptors=1, stray_samples=victim.length - victim.ends[1])


def _extra_descriptor(victim: _Victim) -> None:
    victim.descriptors = victim.descriptors[np.array([0, 1, 1, 2, 3])]
    victim.count(underruns=1, stray_descriptors=3, stray_samples=victim.length - victim.ends[1])


def _lost_first_descriptor(victim: _Victim) -> None:
    victim.lose_descriptors(0)
    victim.count(underruns=1, stray_descriptors=_SYMBOLS - 1, stray_samples=victim.length)


def _lost_last_descriptor(victim: _Victim) -> None:
    victim.lose_descriptors(3)
    victim.count(underruns=1, stray_samples=victim.length - victim.ends[2])


def _no_training(victim: _Victim) -> None:
    victim.set_field("kind", slice(None), Kind.DATA)
    victim.expect_refusal()


def _data_as_training(victim: _Victim) -> None:
    """A core whose link has such symbols takes this one too. Any other leaves its data out."""
    victim.set_field("kind", slice(2, 3), Kind.TRAIN)
    victim.count(refusals=int(not victim.build.plan.waits))


def _unloaded_map(victim: _Victim) -> None:
    victim.set_field("map", slice(2, 3), MOST_MAPS - 1)
    victim.expect_refusal()


def _flush(victim: _Victim) -> None:
    victim.interrupt("control", 1)
    victim.count(flushes=1)


def _map_written_in_use(victim: _Victim) -> None:
    number = int(victim.driver.ports.descriptors.unpack(victim.descriptors.rows)["map"][2])
    victim.interrupt("map_header", victim.driver.header_of(number), number)
    victim.count(refusals=1)


def _bad_accesses(victim: _Victim) -> None:
    """None of them does anything, so not even this frame is spoiled."""
    registers = victim.driver.registers
    control, unused = registers["control"].address, registers["symbols"].address - 4
    for bad in (
        access(Action.WRITE, registers["hash"].address, 1),
        access(Action.WRITE, unused, 1),
        access(Action.WRITE, control, 1, strobes=1),
        access(Action.WRITE, control + 1, 1),
        access(Action.READ, control),
        access(Action.READ, registers["map_roles"].address),
    ):
        victim.refused.append(victim.append(bad) - 1)
    victim.count(bad_accesses=len(victim.refused))
    victim.is_spoiled = False


MISHAPS: dict[str, tuple[Callable[[_Victim], None], ...]] = {
    "framing": (_lost_sample, _extra_sample, _lost_mark, _cut_short),
    "descriptors": (
        _late_descriptor,
        _lost_descriptor,
        _extra_descriptor,
        _lost_first_descriptor,
        _lost_last_descriptor,
        _no_training,
        _data_as_training,
    ),
    "registers": (_bad_accesses, _flush, _map_written_in_use, _unloaded_map),
}


def with_mishaps(model: FixedReceiver, frames: Sequence[Frame], name: str) -> Script:
    """Return short frames, of which every second meets one of `MISHAPS[name]`."""
    build, driver = Build.of(model.design), Driver(model.design)
    own = short_frame(build, frames[0])
    # The frames share their maps, and differ in their samples.
    others = [short_frame(build, frames[n % len(frames)]) for n in range(2 * len(MISHAPS[name]) + 1)]
    whole = [replace(own, windows=np.roll(other.windows, n, axis=1)) for n, other in enumerate(others)]
    victims: list[_Victim] = []
    for number, frame in enumerate(whole):
        samples, accesses = (
            sum(len(v.samples) for v in victims),
            sum(len(x) for v in victims for x in v.accesses),
        )
        victims.append(victim := _Victim(build, driver, frame, samples, accesses))
        victim.is_spoiled = bool(number % 2)
        if victim.is_spoiled:
            MISHAPS[name][number // 2](victim)
    victims[0].samples.gates[0, ACCESSES] = len(victims[0].accesses[0])

    clean, least, spare = streaming(model, whole), Counter[str](), Counter[str]()
    for victim in victims:
        least.update(victim.least)
        spare.update(victim.spare)
    counted = clean.counters.keys() - {"clipped_samples", "overflows"}
    spoiled = [n * _SYMBOLS + k for n, v in enumerate(victims) if v.is_spoiled for k in range(_SYMBOLS)]
    results, status = (
        rows[~np.isin(port.unpack(rows)["tag"][:: port.samples_per_clock], spoiled)]
        for port, rows in ((driver.ports.results, clean.results), (driver.ports.status, clean.status))
    )
    return Script(
        name,
        Beats.joined([victim.samples for victim in victims]),
        Beats.joined([victim.descriptors for victim in victims]),
        Beats.joined([beats for victim in victims for beats in victim.accesses]),
        results,
        status,
        {each: range(least[each], least[each] + spare[each] + 1) for each in counted},
        tuple(number for victim in victims for number in victim.refused),
        tuple(spoiled),
        back_pressure=clean.back_pressure,
    ).with_closing_reads(driver)
