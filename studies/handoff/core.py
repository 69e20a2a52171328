"""A whole core for the hand-off: its pins, vectors and timing."""

import numpy as np

from derotate.cocotb_tests.simulators.runner import timeout
from derotate.cocotb_tests.stimulus.scenarios import CORNER_SYMBOLS, ordinary_then_extreme, streaming
from derotate.common.arrays import IntArray
from derotate.design.schema import Design
from derotate.fixedpoint.receiver import FixedReceiver
from derotate.golden.receivers.refine.plan import design_ebn0_db
from derotate.link.transmission import transmit
from derotate.rtl.core.ports import Port, core_ports
from derotate.rtl.tools.export import ExportedCore, Tell, export_core
from derotate.studies.handoff.facts import sheet_facts
from derotate.studies.handoff.port_diagrams import stalled_output
from derotate.studies.handoff.timing import burst, diagram, high
from derotate.studies.handoff.unit import CLOCK_AND_RESET, Pin, Unit, Vectors

CORE_FILES = {"_component.xml": "component.xml", "_litex.py": "litex.py"}


def core_unit(design: Design, top: str, symbols: int, rng: np.random.Generator, tell: Tell) -> Unit:
    core, ports, model = export_core(design, top, tell), core_ports(design), FixedReceiver(design)
    tell("Making test vectors with the bit-true model")
    level = design_ebn0_db(design, design.link.qam)
    batch = transmit(design, symbols, rng).batch(level, design.sees_phase_noise)[:symbols]
    beats = streaming(model, ordinary_then_extreme(model, model.quantise(batch), rng))
    streams = list(vars(ports).values())
    pins = [*CLOCK_AND_RESET, *(pin for port in streams for pin in port_pins(port))]
    vectors = {
        "samples": port_vectors(ports.samples, beats.sent["samples"].rows),
        "channel": port_vectors(ports.channel, beats.sent["channel"].rows),
        "expected": port_vectors(ports.symbols, beats.expected["symbols"]),
    }
    facts = sheet_facts(design) | {
        "ports": ports,
        "nodes": model.nodes,
        "capacity": core.capacity,
        "timeout": timeout(core),
        "symbols": symbols,
        "corner_symbols": CORNER_SYMBOLS,
        "ebn0_db": level,
        "stall_diagram": stalled_output(ports.symbols),
    }
    title = f"OFDM phase-noise receiver `{design.receiver}`"
    timing = _one_symbol(core, design.symbol_beats)
    return Unit(
        "core",
        title,
        core.verilog,
        pins,
        vectors,
        core.latency,
        core.period,
        timing,
        facts,
        CORE_FILES,
        streams,
    )


def port_pins(port: Port) -> list[Pin]:
    forward, backward = ("input", "output") if port.is_input else ("output", "input")
    signals = port.signals | {"tvalid": 1}
    pins = [Pin(f"{port.prefix}_{name}", forward, width) for name, width in signals.items()]
    return [*pins, Pin(f"{port.prefix}_tready", backward, 1)]


def port_vectors(port: Port, rows: IntArray) -> Vectors:
    widths = {f"{port.prefix}_{name}": width for name, width in reversed(port.signals.items())}
    values = {
        f"{port.prefix}_{name}": [int.from_bytes(row.tobytes(), "little") for row in rows[:, columns]]
        for name, columns in port.columns.items()
    }
    return Vectors(widths, values)


def _one_symbol(core: ExportedCore, size: int) -> str:
    rows, clocks = {}, []
    for prefix, letter, start in (
        ("s_axis", "y", 0),
        ("s_axis_channel", "H", 0),
        ("m_axis", "S", core.latency),
    ):
        end = start + size
        rows[f"{prefix}_tvalid"] = high(range(start, end))
        rows[f"{prefix}_tdata"] = burst(letter, start, size)
        rows[f"{prefix}_tlast"] = high([end - 1])
        clocks += [start - 1, start, start + 1, end - 2, end - 1, end]
    return diagram(rows, clocks)
