"""A core's pins as buses, for IP-XACT and LiteX."""

from dataclasses import dataclass

from derotate.rtl.core.radio.lite import PREFIX
from derotate.rtl.core.radio.registers import INTERRUPT
from derotate.studies.handoff.unit import Unit

# Vivado's address editor gives no slave less than this.
_SMALLEST_REGION_BYTES = 4096


@dataclass(frozen=True)
class Bus:
    name: str
    library: str
    kind: str
    """With `library`, this names one of Xilinx's bus definitions."""
    is_input: bool
    pins: dict[str, str]
    """The core's pin for each of the definition's signals."""
    parameters: dict[str, object]


def bus_facts(unit: Unit) -> dict[str, object]:
    """Return what the templates of the IP-XACT component and the LiteX module need."""

    def signals(prefix: str) -> dict[str, str]:
        parts = (pin.name.rpartition("_") for pin in unit.pins)
        return {signal.upper(): f"{bus}_{signal}" for bus, _, signal in parts if bus == prefix}

    buses = []
    for port in unit.streams:
        widths = port.signals
        sizes: dict[str, object] = {"TDATA_NUM_BYTES": widths["tdata"] // 8}
        sizes |= {"TUSER_WIDTH": widths.get("tuser", 0), "HAS_TLAST": int(port.has_last)}
        buses.append(Bus(port.prefix, "interface", "axis", port.is_input, signals(port.prefix), sizes))
    if unit.registers:
        buses.append(Bus(PREFIX, "interface", "aximm", True, signals(PREFIX), {"PROTOCOL": "AXI4LITE"}))
    clocked = {"ASSOCIATED_BUSIF": ":".join(bus.name for bus in buses), "ASSOCIATED_RESET": "rst"}
    buses.append(Bus("clk", "signal", "clock", True, {"CLK": "clk"}, {**clocked}))
    buses.append(Bus("rst", "signal", "reset", True, {"RST": "rst"}, {"POLARITY": "ACTIVE_HIGH"}))
    if unit.registers and unit.registers.has_interrupt:
        level: dict[str, object] = {"SENSITIVITY": "LEVEL_HIGH"}
        buses.append(Bus(INTERRUPT, "signal", "interrupt", False, {"INTERRUPT": INTERRUPT}, level))
    address_bits = unit.registers.address_bits if unit.registers else 0
    return {
        "buses": buses,
        "registers": unit.registers,
        "lite_prefix": PREFIX,
        "region_bytes": max(1 << address_bits, _SMALLEST_REGION_BYTES),
    }
