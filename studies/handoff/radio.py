"""A radio core for the hand-off: its pins, registers, vectors and timing."""

import numpy as np

from derotate.cocotb_tests.benches.scenario import ACCESSES, STATUSES, Action
from derotate.cocotb_tests.radio.frames import frames_of
from derotate.cocotb_tests.radio.injected_faults import short_frame
from derotate.cocotb_tests.radio.scenarios import extreme_frames, random_frame, spacing_frames
from derotate.cocotb_tests.radio.sending import streaming
from derotate.cocotb_tests.simulators.runner import timeout
from derotate.design.schema import Design
from derotate.fixedpoint.receiver import FixedReceiver
from derotate.golden.receivers.chain.plan import MOST_SHIFT, usual_level
from derotate.golden.receivers.estimator.plan import FEWEST_FOR_POWER, MOST_TRAINING, sfo_gains
from derotate.golden.receivers.refine.plan import design_ebn0_db
from derotate.link.keys import QAM_ORDERS
from derotate.link.qam import axis_levels
from derotate.link.transmission import transmit
from derotate.rtl.core.radio.build import Build
from derotate.rtl.core.radio.core import WAITING_BEATS
from derotate.rtl.core.radio.lite import lite_pins
from derotate.rtl.core.radio.ports import radio_ports
from derotate.rtl.core.radio.registers import Registers
from derotate.rtl.tools.export import ExportedCore, Tell, export_core
from derotate.studies.handoff.core import CORE_FILES, port_pins, port_vectors
from derotate.studies.handoff.example import worked_example
from derotate.studies.handoff.facts import search_steps
from derotate.studies.handoff.port_diagrams import frame_start, register_accesses, stalled_output
from derotate.studies.handoff.software import software_facts
from derotate.studies.handoff.timing import diagram, high
from derotate.studies.handoff.unit import CLOCK_AND_RESET, Pin, Unit, Vectors

_GATE_BITS = 32
_FILES = CORE_FILES | {".h": "radio/header.h", "_driver.py": "radio/driver.py"}


def radio_unit(design: Design, top: str, symbols: int, rng: np.random.Generator, tell: Tell) -> Unit:
    build, link = Build.of(design), design.link
    core, model = export_core(design, top, tell), FixedReceiver(design)
    ports, registers = radio_ports(build), Registers(build)
    tell("Making test vectors with the bit-true model")
    level = design_ebn0_db(design, link.qam)
    frames = frames_of(build, model.quantise(transmit(design, symbols, rng).batch(level)))
    short = short_frame(build, frames[0])
    corners = [*extreme_frames(build, short, rng)[:3], random_frame(build, rng)]
    # The bench times the first status. With look-ahead, only a frame of one symbol waits for nothing else.
    lone = spacing_frames(build, short)[-1:] if build.plan.look_ahead else []
    scenario, opening = streaming(model, lone + frames + corners), (lone + frames)[0]
    sent, expected = scenario.sent, scenario.expected

    streams = list(vars(ports).values())
    pins = [*CLOCK_AND_RESET, *(pin for port in streams for pin in port_pins(port))]
    for name, member in lite_pins(registers).items():
        pins.append(Pin(name, "input" if member.flow.name == "In" else "output", member.shape))
    writes = sent["accesses"][sent["accesses"].rows[:, 0] == Action.WRITE]
    descriptors = port_vectors(ports.descriptors, sent["descriptors"].rows)
    vectors = {
        "writes": Vectors(
            {"after_status": _GATE_BITS, "s_axi_awaddr": registers.address_bits, "s_axi_wdata": 32},
            {
                "after_status": writes.gates[:, STATUSES].tolist(),
                "s_axi_awaddr": writes.rows[:, 1].tolist(),
                "s_axi_wdata": writes.rows[:, 2].tolist(),
            },
        ),
        "descriptors": Vectors(
            {"after_writes": _GATE_BITS, **descriptors.widths},
            {"after_writes": sent["descriptors"].gates[:, ACCESSES].tolist(), **descriptors.values},
        ),
        "samples": port_vectors(ports.samples, sent["samples"].rows),
        "expected": port_vectors(ports.results, expected["results"]),
        "status": port_vectors(ports.status, expected["status"]),
    }
    first_beats = (int(link.grid.prefixes[0]) + build.size) // build.samples_per_clock
    leader = opening.layout[:1]
    facts = (
        software_facts(build)
        | _estimator_facts(build, core)
        | {
            "core": core,
            "nodes": model.nodes,
            "timeout": timeout(core),
            "waiting_samples": WAITING_BEATS * build.samples_per_clock,
            "most_shift": MOST_SHIFT,
            "usual_rms": usual_level(link) * np.sqrt(np.pi) / 2,
            "steps": search_steps(design),
            "constellations": [(QAM_ORDERS.index(order), order, axis_levels(order)) for order in link.orders],
            "ici_db": 10 * np.log10(max(design.assumed_oscillator.ici_power(link), 1e-20)),
            "first_writes": int(sent["samples"].gates[0, ACCESSES]),
            "first_window_end": int(opening.window_ends(build)[leader.rows[0]]) // build.samples_per_clock,
            "first_latency": core.latencies[-1 if leader.carries_data[0] else 0],
            "frames": len(frames),
            "ebn0_db": level,
            "example": worked_example(design),
            "stall_diagram": stalled_output(ports.results),
            "frame_diagram": frame_start(ports, len(build.carrier or range(first_beats))),
            "reading_clocks": build.beats if build.carrier else first_beats,
            "register_diagram": register_accesses(registers),
        }
    )
    title = f"OFDM radio core with receiver `{design.receiver}`"
    timing = _one_symbol(core, build.beats)
    return Unit(
        "radio",
        title,
        core.verilog,
        pins,
        vectors,
        core.latency,
        core.period,
        timing,
        facts,
        _FILES,
        streams,
        registers,
    )


def _estimator_facts(build: Build, core: ExportedCore) -> dict[str, object]:
    link, estimator = build.design.link, build.plan.estimator
    rows = build.plan.layout_of([link.grid]).rows
    longest_span = np.diff(np.flatnonzero(link.grid.trains)).max(initial=0)
    return {
        "follows_sfo": estimator is not None and sfo_gains(estimator).any(),
        "most_training": MOST_TRAINING,
        "fewest_for_power": FEWEST_FOR_POWER,
        "widest_cfo_hz": 0.5 / (longest_span * link.symbol_seconds) if longest_span else None,
        "frame_latency": core.latency + (np.sum(rows < rows[0]) + len(rows) - 1) * core.period,
    }


def _one_symbol(core: ExportedCore, size: int) -> str:
    """The last beat on `m_axis` comes sooner by the subcarriers above the highest data, so it is left out."""
    rows = {
        "s_axis_tvalid": high(range(-size, 3)),
        "s_axis_tdata": {-1: f"y{size - 2}", 0: f"y{size - 1}", 1: "next", 2: "next"},
        "m_axis_status_tvalid": high([core.latency]),
    }
    return diagram(rows, [-1, 0, 1, core.latency - 1, core.latency, core.latency + 1])  # type: ignore[arg-type]
