"""The one place where AXI4-Stream's pins become a stream with a typed payload, in either direction."""

from collections.abc import Mapping
from typing import Any

from amaranth import Module
from amaranth.lib import data, stream, wiring

from derotate.rtl.core.ports import Port
from derotate.rtl.pipeline.block import column_names
from derotate.rtl.pipeline.wire import shape_of


def pins(*ports: Port) -> dict[str, wiring.Member]:
    """Return the members that a component needs for these ports."""
    members: dict[str, wiring.Member] = {}
    for port in ports:
        forward, backward = (wiring.In, wiring.Out) if port.is_input else (wiring.Out, wiring.In)
        members |= {f"{port.prefix}_{name}": forward(n) for name, n in (port.signals | {"tvalid": 1}).items()}
        members[f"{port.prefix}_tready"] = backward(1)
    return members


def beat_layout(port: Port) -> data.StructLayout:
    """Return a port's fields with their own widths and signs. A complex one has members `re` and `im`."""
    members: dict[str, Any] = {}
    for field in port.by_column:
        shape = shape_of(field.format)
        members[field.own_member] = data.StructLayout({"re": shape, "im": shape}) if field.part else shape
    return data.StructLayout(members)


def adapt(m: Module, component: wiring.Component, port: Port) -> Any:
    """Return the stream behind a port's `pins`, whose payload has `data`, a `beat_layout`, and `last`."""
    payload = data.StructLayout({"data": beat_layout(port), "last": 1})
    inner = stream.Signature(payload).create(path=(port.prefix,))
    pin = {name: getattr(component, f"{port.prefix}_{name}") for name in (*port.signals, "tvalid", "tready")}
    forward = [(pin["tvalid"], inner.valid), *([(pin["tlast"], inner.payload.last)] if port.has_last else [])]
    for name, fields in (("tdata", port.tdata), ("tuser", port.tuser)):
        for field in fields:
            member = inner.payload.data[field.own_member]
            slot = pin[name][field.offset : field.offset + field.slot]
            forward.append((slot, member[field.part] if field.part else member))
    for outside, inside in forward:
        m.d.comb += inside.eq(outside) if port.is_input else outside.eq(inside)
    m.d.comb += pin["tready"].eq(inner.ready) if port.is_input else inner.ready.eq(pin["tready"])
    return inner


def columns(view: data.View | Mapping[str, Any], member: str, count: int) -> list[Any]:
    """Return a member for each of a beat's `count` samples."""
    return [view[name] for name in column_names(member, count)]


def copy_members(m: Module, target: data.View, source: data.View) -> None:
    """Drive each member of `target` that `source` has too. A wider one is extended by its sign."""
    for name in (name for name in target.shape().members if name in source.shape().members):
        if isinstance(target[name], data.View):
            copy_members(m, target[name], source[name])
        else:
            m.d.comb += target[name].eq(source[name])
