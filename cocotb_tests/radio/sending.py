"""Frames as the radio core's driver has them sent, with what must come out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from derotate.cocotb_tests.benches.scenario import ACCESSES, STATUSES, Action, Beats, Scenario, access
from derotate.cocotb_tests.benches.scoreboard import exactly
from derotate.cocotb_tests.radio.frames import (
    Frame,
    at_full_scale,
    expected_beats,
    inputs_of,
    result_places,
    sample_fields,
)
from derotate.fixedpoint.receiver import FixedReceiver
from derotate.rtl.core.radio.build import Build
from derotate.rtl.core.radio.driver import Driver
from derotate.rtl.core.radio.registers import COUNTERS, Registers


@dataclass(frozen=True)
class Sent:
    """One frame's beats."""

    samples: Beats
    descriptors: Beats
    accesses: Beats


def send(build: Build, driver: Driver, frame: Frame, accesses_before: int) -> Sent:
    """Return a frame as the driver has it sent. `accesses_before` are those that are not the driver's."""
    program = driver.program_of(frame.layout, frame.prefixes, frame.known.swapaxes(1, 2), frame.codes)
    samples = driver.ports.samples.pack(sample_fields(build, frame, program.frame))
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
    if registers.has_interrupt:
        words["interrupt_enable"] = registers["interrupt_enable"].word(value=-1)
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
) -> Scenario:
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
    sent_beats = {"samples": samples, "descriptors": descriptors, "accesses": accesses}
    return with_closing_reads(Scenario(name, sent_beats, {"results": results, "status": status}), driver)


def with_closing_reads(scenario: Scenario, driver: Driver) -> Scenario:
    """Return the scenario with a wait for the core to be idle, and a read of each counter."""
    idle = access(Action.POLL, driver.registers["state"].address, 1, samples=len(scenario.sent["samples"]))
    idle.gates[:, STATUSES] = len(scenario.expected["status"])
    reads = [access(Action.READ, driver.registers[name].address) for name in COUNTERS]
    accesses = Beats.joined([scenario.sent["accesses"], idle, *reads])
    return replace(scenario, sent=scenario.sent | {"accesses": accesses})


def streaming(
    model: FixedReceiver,
    frames: Sequence[Frame],
    name: str = "streaming",
    gain: int | None = None,
    strength: int = 0,
) -> Scenario:
    """Return frames back to back, with what the bit-true model expects of them."""
    build = Build.of(model.design)
    inputs = replace(inputs_of(build, frames), shift=gain, strength=strength)
    outputs, scenario = model.run(inputs), stimulus(build, frames, name, gain, strength)
    assert inputs.layout is not None and outputs.overflow is not None
    expected = expected_beats(build, Driver(build.design).ports, inputs, outputs)
    counts = {name: 0 for name in COUNTERS if name not in ("symbols", "stalled_samples")} | {
        "clipped_samples": int(at_full_scale(build, inputs)[inputs.layout.rows].sum()),
        "overflows": int(outputs.overflow.sum()),
    }
    counters = {name: exactly(count) for name, count in counts.items()}
    # Only frames that need no register to be written can be sent again in part.
    return replace(scenario, expected=expected, counters=counters, source=frames if gain is None else None)
