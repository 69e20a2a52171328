"""The FPGAs that derotate knows: what their resources are like, and how many each part has."""

from dataclasses import dataclass

from derotate.common.errors import InputError, suggest


@dataclass(frozen=True)
class Family:
    """What all parts of one FPGA family share. Options call it a target."""

    name: str
    lut_inputs: int
    multiplier_bits: tuple[int, int]
    """The signed operands of one DSP multiplier, the wider first."""
    yosys_script: str
    """The command that maps a design to the family's cells, with no pads."""


@dataclass(frozen=True)
class Device:
    """One part, with the resources that its data sheet gives."""

    name: str
    family: Family
    luts: int
    ffs: int
    dsps: int
    brams: int
    """In blocks of 18 kbit."""
    nextpnr_name: str | None = None
    """What nextpnr calls the part, if derotate can route for it. The part answers to that name too."""


ECP5 = Family("ecp5", 4, (18, 18), "synth_ecp5")
XILINX7 = Family("xilinx7", 6, (25, 18), "synth_xilinx -family xc7 -flatten -noiopad -noclkbuf")
FAMILIES = {family.name: family for family in (ECP5, XILINX7)}
DEVICES = {
    device.name: device
    for device in (
        Device("lfe5u-25f", ECP5, 24288, 24288, 28, 56, "25k"),
        Device("lfe5u-45f", ECP5, 43848, 43848, 72, 108, "45k"),
        Device("lfe5u-85f", ECP5, 83640, 83640, 156, 208, "85k"),
        Device("xc7z010", XILINX7, 17600, 35200, 80, 120),
        Device("xc7z020", XILINX7, 53200, 106400, 220, 280),
        Device("xc7k325t", XILINX7, 203800, 407600, 840, 890),
    )
}


def find_family(target: str) -> Family:
    """Return the family of that name, or raise an `InputError` that lists the names."""
    if target not in FAMILIES:
        raise InputError(f"there is no target {target!r}. {suggest(target, FAMILIES)}")
    return FAMILIES[target]


def find_device(name: str) -> Device:
    """Return the part of that name, in either case, or raise an `InputError` that lists the names.

    >>> find_device("LFE5U-25F") is find_device("25k")
    True
    """
    known = DEVICES | {device.nextpnr_name: device for device in DEVICES.values() if device.nextpnr_name}
    if name.lower() not in known:
        raise InputError(f"there is no device {name!r}. {suggest(name, known)}")
    return known[name.lower()]
