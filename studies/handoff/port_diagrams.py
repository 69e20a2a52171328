# amaranth: UnusedElaboratable=no
"""The data sheet's timing diagrams of single ports."""

from typing import Any

from amaranth import Module
from amaranth.lib import wiring
from amaranth.sim import Simulator

from derotate.rtl.core.ports import Port
from derotate.rtl.core.radio.lite import PREFIX, Lite, lite_pins
from derotate.rtl.core.radio.ports import RadioPorts
from derotate.rtl.core.radio.registers import Registers
from derotate.studies.handoff.timing import Row, diagram, high

_ACCESS_CLOCKS = 8


def stalled_output(port: Port) -> str:
    """Draw the last three beats of a symbol, of which the sink keeps one waiting."""
    rows: dict[str, Row] = {
        "tvalid": high(range(5)),
        "tready": high([-1, 0, 3, 4, 5]),
        "tdata": {0: "A", 1: "B", 2: "B", 3: "B", 4: "C"},
        "tlast": high([4]),
    }
    return diagram({f"{port.prefix}_{name}": row for name, row in rows.items()}, range(-1, 6))


def frame_start(ports: RadioPorts, first_beats: int) -> str:
    """Draw a frame's first symbol, of `first_beats` with its prefix, and the descriptors of two."""
    samples, descriptors, last = ports.samples.prefix, ports.descriptors.prefix, first_beats - 1
    rows: dict[str, Row] = {
        f"{descriptors}_tvalid": high([-1, last]),
        f"{descriptors}_tdata": {-1: "D0", last: "D1"},
        f"{samples}_tvalid": high(range(last + 3)),
        f"{samples}_tdata": {clock: f"y{clock}" for clock in range(last + 3)},
        f"{samples}_tuser: mark": high([0]),
        f"{samples}_tuser: frame": {0: "f"},
    }
    return diagram(rows, [-1, 0, 1, 2, last, last + 1, last + 2])


def register_accesses(registers: Registers) -> str:
    """Draw a write and a read as the port's own logic answers them, so that the clocks are the core's."""
    m, port = Module(), wiring.Component(lite_pins(registers))
    Lite(m, port, registers)
    handshakes = [channel + half for channel in ("aw", "w", "b", "ar", "r") for half in ("valid", "ready")]
    pins = {name: getattr(port, f"{PREFIX}_{name}") for name in handshakes}
    seen: dict[str, dict[int, str | bool]] = {name: {} for name in handshakes}

    async def master(context: Any) -> None:
        for name in ("awvalid", "wvalid", "bready", "arvalid", "rready"):
            context.set(pins[name], 1)
        for clock in range(_ACCESS_CLOCKS):
            for name, pin in pins.items():
                seen[name][clock] = bool(context.get(pin))
            await context.tick()
            for channel in ("aw", "w", "ar"):
                if seen[channel + "ready"][clock]:
                    context.set(pins[channel + "valid"], 0)

    simulator = Simulator(m)
    simulator.add_clock(1e-8)
    simulator.add_testbench(master)
    simulator.run()
    carried = {
        "aw": ("addr", "A"),
        "w": ("data", "D"),
        "b": ("resp", "OK"),
        "ar": ("addr", "B"),
        "r": ("data", "Q"),
    }
    rows: dict[str, Row] = {}
    for channel, (signal, label) in carried.items():
        valid = seen[channel + "valid"]
        rows[f"{PREFIX}_{channel}{signal}"] = {clock: label for clock in valid if valid[clock]}
        rows |= {f"{PREFIX}_{channel}{half}": seen[channel + half] for half in ("valid", "ready")}
    return diagram(rows, range(_ACCESS_CLOCKS))
