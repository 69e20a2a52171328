"""What a bench plays into a radio core, what must come out, and what did."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum

import numpy as np

from derotate.cocotb_tests.radio.frames import Frame, at_full_scale, inputs_of, result_beats, result_places
from derotate.common.arrays import BoolArray, IntArray
from derotate.fixedpoint.receiver import FixedReceiver
from derotate.rtl.core.radio.build import Build
from derotate.rtl.core.radio.driver import Driver
from derotate.rtl.core.radio.registers import COUNTERS, Registers

STATUSES, ACCESSES, SAMPLES = range(3)
"""The columns of a gate: so many status beats, answered accesses and taken samples come before a beat."""
WILLING = ("samples", "descriptors", "accesses", "results", "status")


class Action(IntEnum):
    WRITE = 0
    READ = 1
    """With no strobes, it must find `word`."""
    POLL = 2
    """Read until a bit of `word` is set."""


@dataclass(frozen=True)
class Beats:
    """What one input is sent, in order. An access is a row of action, address, word and strobes."""

    rows: IntArray
    gates: IntArray
    """(beats, 3)."""

    @classmethod
    def of(cls, rows: IntArray) -> "Beats":
        return cls(rows, np.zeros((len(rows), 3), dtype=np.uint32))

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, beats: IntArray | slice) -> "Beats":
        return Beats(self.rows[beats], self.gates[beats])

    @classmethod
    def joined(cls, parts: Sequence["Beats"]) -> "Beats":
        return cls(*(np.concatenate([vars(part)[name] for part in parts]) for name in ("rows", "gates")))


def access(action: Action, address: int, word: int = 0, strobes: int = 15, samples: int = 0) -> Beats:
    """Return one access, which waits for `samples`."""
    return Beats(
        np.array([[action, address, word, strobes]], np.uint32), np.array([[0, 0, samples]], np.uint32)
    )


@dataclass(frozen=True)
class Script:
    name: str
    samples: Beats
    descriptors: Beats
    accesses: Beats
    results: IntArray
    """The rows of bytes that `m_axis` must give, but for symbols with a `spoiled` tag."""
    status: IntArray
    counters: dict[str, range] = field(default_factory=dict)
    """What the last accesses, which read every counter, may find."""
    refused: tuple[int, ...] = ()
    """The accesses that must get SLVERR."""
    spoiled: tuple[int, ...] = ()
    willing: BoolArray = field(default_factory=lambda: np.ones((1, len(WILLING)), dtype=bool))
    """(clocks, 5), repeated: when each of `WILLING` may move."""
    resets: tuple[int, ...] = ()
    """For each of these, run that many clocks, reset for one, and start again."""
    back_pressure: bool = True
    """The design's."""

    @property
    def may_drop(self) -> bool:
        return not self.back_pressure and not self.willing[:, WILLING.index("results")].all()

    def with_closing_reads(self, driver: Driver) -> "Script":
        """Return the script with a wait for the core to be idle, and a read of each counter."""
        idle = access(Action.POLL, driver.registers["state"].address, 1, samples=len(self.samples))
        idle.gates[:, STATUSES] = len(self.status)
        reads = [access(Action.READ, driver.registers[name].address) for name in COUNTERS]
        return replace(self, accesses=Beats.joined([self.accesses, idle, *reads]))


@dataclass(frozen=True)
class Played:
    """What a simulator saw in a script's last run. Clocks count from its reset."""

    results: IntArray
    status: IntArray
    answers: IntArray
    """(accesses, 2): the response and the word."""
    sample_clocks: IntArray
    status_clocks: IntArray
    last_beat_clocks: IntArray
    """Of each beat on `m_axis` with `tlast`."""
    stalled_samples: int
    fault: str | None

    @property
    def counters(self) -> dict[str, int]:
        return dict(zip(COUNTERS, self.answers[-len(COUNTERS) :, 1].tolist(), strict=False))


@dataclass(frozen=True)
class Sent:
    """One frame's beats."""

    samples: Beats
    descriptors: Beats
    accesses: Beats


def send(build: Build, driver: Driver, frame: Frame, accesses_before: int) -> Sent:
    """Return a frame as the driver has it sent. `accesses_before` are those that are not the driver's."""
    program = driver.program_of(frame.layout, frame.prefixes, frame.known.swapaxes(1, 2), frame.codes)
    re, im = frame.waveform(build.design.link.advance)
    fields = {"sample_re": re, "sample_im": im, "mark": np.arange(len(re)) == 0}
    samples = driver.ports.samples.pack(fields | {"frame": np.full(len(re), program.frame)})
    size, last = driver.ports.descriptors.row_bytes, len(frame) - 1
    words = (
        word.to_bytes(size - 1, "little") + bytes([n == last]) for n, word in enumerate(program.descriptors)
    )
    descriptors = Beats.of(np.frombuffer(b"".join(words), np.uint8).reshape(-1, size).copy())
    descriptors.gates[:, ACCESSES] = np.array(program.after_writes) + accesses_before
    writes = np.array([write[:3] for write in program.writes], dtype=np.uint32).reshape(-1, 3)
    accesses = Beats.of(np.insert(writes[:, :2], [0, 2], [Action.WRITE, 15], axis=1))
    accesses.gates[:, STATUSES] = writes[:, 2]
    return Sent(Beats.of(samples), descriptors, accesses)


def _settings(registers: Registers, gain: int, strength: int) -> list[Beats]:
    """Read each setting as a reset left it, write it, and read it back."""
    words = {
        "gain": registers["gain"].word(octaves=gain, manual=1),
        "oscillator": registers["oscillator"].word(strength=strength),
        "patience": registers["patience"].word(value=-1),
    }
    accesses = [
        access(Action.READ, registers[x].address, registers[x].reset, 0) for x in ("hash", "state", *words)
    ]
    for name, word in words.items():
        accesses += [
            access(Action.WRITE, registers[name].address, word),
            access(Action.READ, registers[name].address, word, 0),
        ]
    return accesses


def stimulus(
    build: Build, frames: Sequence[Frame], name: str, gain: int | None = None, strength: int = 0
) -> Script:
    """Return frames back to back, with results of the right length and no content.

    A `gain`, in octaves, is written to its register first, and with it the oscillator's `strength`.
    """
    driver = Driver(build.design)
    # Descriptors wait here for maps, which wait for stalled results.
    setup = [access(Action.WRITE, driver.registers["patience"].address, 0)]
    if gain is not None:
        setup = _settings(driver.registers, gain, strength) + setup
    sent = [send(build, driver, frame, len(setup)) for frame in frames]
    samples, descriptors = (
        Beats.joined([vars(each)[x] for each in sent]) for x in ("samples", "descriptors")
    )
    samples.gates[0, ACCESSES] = len(setup) + np.sum(sent[0].accesses.gates[:, STATUSES] == 0)
    beats = sum(len(result_places(build, frame.layout)[0]) for frame in frames) // build.samples_per_clock
    results = np.zeros((beats, driver.ports.results.row_bytes), dtype=np.uint8)
    status = np.zeros((sum(len(frame.layout) for frame in frames), driver.ports.status.row_bytes), np.uint8)
    accesses = Beats.joined([*setup, *(each.accesses for each in sent)])
    script = Script(name, samples, descriptors, accesses, results, status).with_closing_reads(driver)
    return replace(script, back_pressure=build.design.hardware.back_pressure)


def streaming(
    model: FixedReceiver,
    frames: Sequence[Frame],
    name: str = "streaming",
    gain: int | None = None,
    strength: int = 0,
) -> Script:
    """Return frames back to back, with what the bit-true model expects of them."""
    build = Build.of(model.design)
    inputs = replace(inputs_of(build, frames), shift=gain, strength=strength)
    outputs, script = model.run(inputs), stimulus(build, frames, name, gain, strength)
    assert inputs.layout is not None and outputs.overflow is not None
    results, status = result_beats(build, Driver(build.design).ports, inputs, outputs)
    counts = {name: 0 for name in COUNTERS if name not in ("symbols", "stalled_samples")} | {
        "clipped_samples": int(at_full_scale(build, inputs)[inputs.layout.rows].sum()),
        "overflows": int(outputs.overflow.sum()),
    }
    counters = {name: range(count % (1 << 16), count % (1 << 16) + 1) for name, count in counts.items()}
    return replace(script, results=results, status=status, counters=counters)
