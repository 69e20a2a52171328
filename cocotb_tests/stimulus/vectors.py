"""Between the bit-true model's integers and the fields of the ports. They are matched by name."""

import re
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from derotate.common.arrays import BoolArray, IntArray
from derotate.fixedpoint.interface import Inputs, Outputs
from derotate.fixedpoint.numbers.values import Fixed
from derotate.rtl.core.ports import Port, Ports

# Any other member of `Outputs` has the same name on a port.
_ON_PORTS = {"symbols": "symbol", "weights": "weight", "soft_bits": "soft", "shift": "gain"}


def input_fields(inputs: Inputs) -> dict[str, IntArray]:
    """Return the fields of a stream core's input ports, each (N, M)."""
    return {
        **parts("sample", inputs.samples),
        **parts("channel", inputs.channel),
        **parts("known", inputs.known),
        "known_flag": inputs.known_mask.astype(int),
        "constellation": np.broadcast_to(inputs.constellation, inputs.samples.raw.shape[1:]),
    }


def output_fields(outputs: Outputs, *ports: Port) -> dict[str, IntArray]:
    """Return the fields of any core's output ports that the bit-true model gives, each (N, M) or (M,)."""
    found: dict[str, IntArray] = {}
    for member, names in _carried(ports).items():
        if (value := getattr(outputs, member)) is not None:
            raw = value.raw if isinstance(value, Fixed) else value
            found |= {str(name): raw[index] for index, name in np.ndenumerate(names)}
    return found


def outputs_of(values: Mapping[str, IntArray], *ports: Port) -> Outputs:
    """Undo `output_fields`."""
    formats, members = {each.name: each.format for port in ports for each in port.fields}, dict[str, Any]()
    types = {each.name: str(each.type) for each in fields(Outputs)}
    for member, names in _carried(ports).items():
        raw = np.stack([values[name] for name in names.flat]).astype(np.int32)
        raw = raw.reshape(*names.shape, *raw.shape[1:])
        is_fixed, is_flag = (kind in types[member] for kind in ("Fixed", "bool"))
        members[member] = Fixed.of(raw, formats[names.flat[0]]) if is_fixed else raw > 0 if is_flag else raw
    return Outputs(**members)


def _carried(ports: tuple[Port, ...]) -> dict[str, np.ndarray]:
    """Return the fields of each member of `Outputs`, in the shape of its first axes.

    Those are the layers, if there are several, and then `_re` and `_im`, or numbers from 0.
    """
    on_ports, carried = dict.fromkeys(each.name for port in ports for each in port.fields), {}
    for member in fields(Outputs):
        stem = _ON_PORTS.get(member.name, member.name)
        found = [
            match for name in on_ports if (match := re.fullmatch(rf"(layer\d_)?{stem}(_re|_im|\d+)?", name))
        ]
        if found:
            layers = len({match[1] for match in found})
            shape = [layers] * (layers > 1) + [-1] * bool(found[0][2])
            carried[member.name] = np.array([match[0] for match in found]).reshape(shape)
    return carried


def parts(name: str, values: Fixed | IntArray) -> dict[str, IntArray]:
    raw = values.raw if isinstance(values, Fixed) else values
    return {f"{name}_re": raw[0], f"{name}_im": raw[1]}


def input_beats(ports: Ports, inputs: Inputs) -> dict[str, IntArray]:
    """Return the rows of bytes for each of a stream core's inputs."""
    values, shape = input_fields(inputs), inputs.samples.raw.shape[1:]
    return {name: _packed(port, values, shape) for name, port in vars(ports).items() if port.is_input}


def output_beats(ports: Ports, outputs: Outputs, misframed: BoolArray | bool = False) -> IntArray:
    """Return the rows of bytes that a stream core's `m_axis` must give."""
    values = output_fields(outputs, ports.symbols) | {"framing_error": np.asarray(misframed)}
    return _packed(ports.symbols, values, outputs.symbols.raw.shape[1:])


def read_outputs(ports: Ports, beats: IntArray, size: int) -> Outputs:
    """Return what the whole symbols among the beats of a stream core's `m_axis` hold."""
    port = ports.symbols
    whole = beats[: len(beats) - len(beats) % (size // port.samples_per_clock)]
    values = {name: raw.reshape(-1, size).T for name, raw in port.unpack(whole).items()}
    return outputs_of(
        values | {each.name: values[each.name][0] for each in port.fields if each.per_symbol}, port
    )


def _packed(port: Port, values: dict[str, IntArray], shape: tuple[int, ...]) -> IntArray:
    size, symbols = shape
    in_time_order = {each.name: np.broadcast_to(values[each.name], shape).T.ravel() for each in port.fields}
    beats = size // port.samples_per_clock
    return port.pack(in_time_order, np.tile(np.arange(beats) == beats - 1, symbols))
