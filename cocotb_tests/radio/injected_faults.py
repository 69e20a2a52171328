"""Faults around a radio core. Each may spoil its own frame and no other, and is counted."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from derotate.cocotb_tests.benches.scenario import ACCESSES, Action, Beats, Scenario, access
from derotate.cocotb_tests.radio.frames import Frame
from derotate.cocotb_tests.radio.sending import send, streaming, with_closing_reads
from derotate.fixedpoint.receiver import FixedReceiver
from derotate.link.layout import Use
from derotate.rtl.core.radio.build import MOST_MAPS, Build
from derotate.rtl.core.radio.driver import Driver
from derotate.rtl.core.radio.ports import Kind

_SYMBOLS, _TIMEOUT = 4, 64


def short_frame(build: Build, frame: Frame) -> Frame:
    """Return four symbols on two maps: training, and one data symbol thrice, which may wait for it."""
    plain = np.flatnonzero(frame.layout.carries_data & (frame.layout.uses == Use.KEEP) & ~frame.layout.first)
    rows = [1, 0, 2, 3] if build.most_held else [0, 1, 2, 3]
    return frame.picked([0, *[int(plain[0])] * (_SYMBOLS - 1)], rows)


class _SentFrame:
    """One frame's beats, to be changed, and the counts that the change must bring."""

    def __init__(self, build: Build, driver: Driver, frame: Frame, samples: int, accesses: int) -> None:
        sent = send(build, driver, frame, 0)
        self.samples, self.descriptors, self.accesses = sent.samples, sent.descriptors, [sent.accesses]
        self.build, self.driver, self.length = build, driver, len(sent.samples)
        self.ends = (frame.window_ends(build) // build.samples_per_clock).tolist()
        self.middles = [end - len(build.carrier or range(build.beats)) // 2 for end in self.ends]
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


def _lost_sample(sent: _SentFrame) -> None:
    sent.samples = sent.samples[np.delete(np.arange(sent.length), sent.middles[1])]
    sent.count(realignments=1)


def _extra_sample(sent: _SentFrame) -> None:
    sent.samples = sent.samples[np.insert(np.arange(sent.length), sent.middles[1], sent.middles[1])]
    sent.count(stray_samples=1)


def _lost_mark(sent: _SentFrame) -> None:
    sent.samples = sent.samples[1:]
    sent.count(stray_samples=sent.length - 1, stray_descriptors=_SYMBOLS)


def _cut_short(sent: _SentFrame) -> None:
    sent.samples = sent.samples[: sent.middles[1]]
    sent.count(realignments=1, stray_descriptors=2)


def _late_descriptor(sent: _SentFrame) -> None:
    sent.add(Action.WRITE, "patience", _TIMEOUT, sent.ends[1])
    sent.descriptors.gates[2, ACCESSES] = sent.add(Action.POLL, "underruns", 1)
    sent.count(underruns=1, stray_descriptors=2, stray_samples=sent.length - sent.ends[1])


def _lost_descriptor(sent: _SentFrame) -> None:
    sent.lose_descriptors(2)
    sent.count(underruns=1, stray_descriptors=1, stray_samples=sent.length - sent.ends[1])


def _extra_descriptor(sent: _SentFrame) -> None:
    sent.descriptors = sent.descriptors[np.array([0, 1, 1, 2, 3])]
    sent.count(underruns=1, stray_descriptors=3, stray_samples=sent.length - sent.ends[1])


def _lost_first_descriptor(sent: _SentFrame) -> None:
    sent.lose_descriptors(0)
    sent.count(underruns=1, stray_descriptors=_SYMBOLS - 1, stray_samples=sent.length)


def _lost_last_descriptor(sent: _SentFrame) -> None:
    sent.lose_descriptors(3)
    sent.count(underruns=1, stray_samples=sent.length - sent.ends[2])


def _no_training(sent: _SentFrame) -> None:
    sent.set_field("kind", slice(None), Kind.DATA)
    if sent.build.plan.estimator:
        sent.expect_refusal()


def _data_as_training(sent: _SentFrame) -> None:
    """A core whose link has such symbols takes this one too. Any other leaves its data out."""
    sent.set_field("kind", slice(2, 3), Kind.TRAIN)
    sent.count(refusals=int(not sent.build.plan.mixes))


def _unloaded_map(sent: _SentFrame) -> None:
    sent.set_field("map", slice(2, 3), MOST_MAPS - 1)
    sent.expect_refusal()


def _flush(sent: _SentFrame) -> None:
    sent.interrupt("control", 1)
    sent.count(flushes=1)


def _map_written_in_use(sent: _SentFrame) -> None:
    number = int(sent.driver.ports.descriptors.unpack(sent.descriptors.rows)["map"][2])
    sent.interrupt("map_header", sent.driver.header_of(number), number)
    sent.count(refusals=1)


def _bad_accesses(sent: _SentFrame) -> None:
    """None of them does anything, so not even this frame is spoiled."""
    registers = sent.driver.registers
    control, unused = registers["control"].address, registers["symbols"].address - 8
    for bad in (
        access(Action.WRITE, registers["hash"].address, 1),
        access(Action.WRITE, unused, 1),
        access(Action.WRITE, control, 1, strobes=1),
        access(Action.WRITE, control + 1, 1),
        access(Action.READ, control),
        access(Action.READ, registers["map_roles"].address),
    ):
        sent.refused.append(sent.append(bad) - 1)
    sent.count(bad_accesses=len(sent.refused))
    sent.is_spoiled = False


INJECTED_FAULTS: dict[str, tuple[Callable[[_SentFrame], None], ...]] = {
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


def with_injected_faults(model: FixedReceiver, frames: Sequence[Frame], name: str) -> Scenario:
    """Return short frames, of which every second meets one of `INJECTED_FAULTS[name]`."""
    build, driver = Build.of(model.design), Driver(model.design)
    own = short_frame(build, frames[0])
    # The frames share their maps, and differ in their samples.
    others = [short_frame(build, frames[n % len(frames)]) for n in range(2 * len(INJECTED_FAULTS[name]) + 1)]
    whole = [replace(own, windows=np.roll(other.windows, n, axis=1)) for n, other in enumerate(others)]
    sent_frames: list[_SentFrame] = []
    for number, frame in enumerate(whole):
        samples, accesses = (
            sum(len(v.samples) for v in sent_frames),
            sum(len(x) for v in sent_frames for x in v.accesses),
        )
        sent_frames.append(sent := _SentFrame(build, driver, frame, samples, accesses))
        sent.is_spoiled = bool(number % 2)
        if sent.is_spoiled:
            INJECTED_FAULTS[name][number // 2](sent)
    sent_frames[0].samples.gates[0, ACCESSES] = len(sent_frames[0].accesses[0])

    clean, least, spare = streaming(model, whole), Counter[str](), Counter[str]()
    for sent in sent_frames:
        least.update(sent.least)
        spare.update(sent.spare)
    counted = clean.counters.keys() - {"clipped_samples", "overflows"}
    spoiled = [n * _SYMBOLS + k for n, v in enumerate(sent_frames) if v.is_spoiled for k in range(_SYMBOLS)]
    expected = {
        name: rows[~np.isin(port.unpack(rows)["tag"][:: port.samples_per_clock], spoiled)]
        for name, rows in clean.expected.items()
        for port in [getattr(driver.ports, name)]
    }
    beats = {
        "samples": Beats.joined([sent.samples for sent in sent_frames]),
        "descriptors": Beats.joined([sent.descriptors for sent in sent_frames]),
        "accesses": Beats.joined([each for sent in sent_frames for each in sent.accesses]),
    }
    counters = {each: range(least[each], least[each] + spare[each] + 1) for each in counted}
    refused = tuple(number for sent in sent_frames for number in sent.refused)
    scenario = Scenario(name, beats, expected, counters=counters, refused=refused, spoiled=tuple(spoiled))
    return with_closing_reads(scenario, driver)
