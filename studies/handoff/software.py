"""What a radio core's software must know. It follows from the port and register tables, with no circuit."""

from collections.abc import Sequence

from derotate.link.grid import Role
from derotate.link.standards.nr.slot import subframe_prefixes
from derotate.rtl.core.ports import Field
from derotate.rtl.core.radio.build import PILOT_GROUPS, Build
from derotate.rtl.core.radio.ports import Kind, radio_ports
from derotate.rtl.core.radio.registers import ROLES_IN_A_WORD, Register, Registers

# The C header's name for a port, where that is not the port's own.
_C_NAMES = {"samples": "sample", "descriptors": "symbol", "results": "result"}


def software_facts(build: Build) -> dict[str, object]:
    """Return what the templates of the C header and the Python driver need."""
    ports = radio_ports(build)
    return {
        "design": build.design,
        "build": build,
        "ports": ports,
        "streams": {_C_NAMES.get(name, name): port for name, port in vars(ports).items() if port},
        "registers": Registers(build),
        "input_subcarriers": _input_subcarriers(build),
        "kinds": Kind,
        "roles": Role,
        "roles_in_a_word": ROLES_IN_A_WORD,
        "pilot_groups": PILOT_GROUPS,
        "stride": _stride,
        "columns": lambda field, fields: len(_offsets(field, fields)),
        "has_word_index": has_word_index,
        "subframe_prefixes": subframe_prefixes,
    }


def has_word_index(register: Register) -> bool:
    """A map's roles are an array, even where one word holds them all."""
    return register.words > 1 or register.name == "map_roles"


def _input_subcarriers(build: Build) -> range:
    """Return those that `s_axis` takes after a user's FFT, counted from DC."""
    beats, width = build.carrier or range(0), build.samples_per_clock
    return range(beats.start * width - build.size // 2, beats.stop * width - build.size // 2)


def _offsets(field: Field, fields: Sequence[Field]) -> list[int]:
    return [each.offset for each in fields if each.name == field.name]


def _stride(field: Field, fields: Sequence[Field]) -> int:
    """Return the bits from a field of one sample to that of the next, or 0 if a beat has it once."""
    offsets = _offsets(field, fields)
    return (offsets[-1] - offsets[0]) // max(len(offsets) - 1, 1)
