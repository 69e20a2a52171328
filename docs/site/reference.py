"""Write the reference from the code, between `<!-- generated NAME -->` and `<!-- end -->` in any page."""

import json
import re
import textwrap
import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, get_args

import typer.main
from public_api import public_modules

from derotate.common.section import Section
from derotate.design.loading import PRESETS
from derotate.design.node_names import RENAMED
from derotate.design.receivers import BUILT_IN
from derotate.fixedpoint import node_table
from derotate.golden import Design, InputError, changed, load_design
from derotate.link.oscillators import OSCILLATORS, Oscillator, oscillator_class
from derotate.rtl import Driver
from derotate.rtl.core.ports import core_ports
from derotate.scripts.main import app
from derotate.studies.pages.diagram import block_diagram

DOCS = Path(__file__).resolve().parents[1]


def table(headings: list[str], rows: Iterable[Iterable[object]]) -> str:
    def line(cells: Iterable[object]) -> str:
        return "| " + " | ".join(" ".join(str(cell).split()).replace("|", "\\|") for cell in cells) + " |"

    return "\n".join([line(headings), "|---" * len(headings) + "|", *map(line, rows)])


def code(names: Iterable[object]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def presets() -> Iterator[str]:
    rows = []
    for name in PRESETS:
        design = load_design(name)
        rows.append(
            [f"`{name}`", design.link.fft_size, design.link.qam, f"`{design.receiver}`", design.hardware.core]
        )
    yield table(["Preset", "FFT size", "QAM", "Receiver", "Core"], rows)


def keys() -> Iterator[str]:
    for name, section in _sections(Design.model_fields.items()):
        yield f"### `[{name}]`"
        yield _keys_of(section)


def oscillators() -> Iterator[str]:
    """A key stands under the first model that has it with that default."""
    yield "Every model has these keys."
    yield _keys_of(Oscillator, without=["model"])
    earlier = {Oscillator: ""}
    for model in OSCILLATORS:
        kind = oscillator_class(model)
        own = {key: (field.default, field.description) for key, field in kind.model_fields.items()}
        shared = {
            other: [key for key, it in other.model_fields.items() if own[key] == (it.default, it.description)]
            for other in earlier
            if other.model_fields.keys() <= own.keys()
        }
        parent, same = max(shared.items(), key=lambda pair: len(pair[1]))
        yield f'### `model = "{model}"`'
        if earlier[parent]:
            yield f"It has the keys of `{earlier[parent]}`, with these added or changed."
        yield _keys_of(kind, without=["model", *same])
        earlier[kind] = model


def _sections(fields: Iterable[tuple[str, Any]]) -> Iterator[tuple[str, type[Section]]]:
    for name, field in fields:
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, Section):
                yield name + ".<node>" * (name == "formats"), kind


def _keys_of(section: type[Section], without: Sequence[str] = ()) -> str:
    if section is Oscillator and not without:
        return "`model` chooses one of the [oscillators](#oscillators), each with its own keys."
    schema = section.model_json_schema()
    rows = [
        [
            f"`{key}`",
            _allowed(facts, schema.get("$defs", {})),
            "" if facts.get("default") is None else f"`{_toml(facts['default'])}`",
            facts.get("description", ""),
        ]
        for key, facts in schema["properties"].items()
        if key not in without
    ]
    return table(["Key", "Allowed", "Default", "Meaning"], rows) if rows else "It has no keys of its own."


def _toml(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) and value >= 1e5 else json.dumps(value)


def _allowed(schema: dict[str, Any], shared: dict[str, Any]) -> str:
    schema = shared.get(schema.get("$ref", "").rpartition("/")[2], schema)
    if options := schema.get("anyOf"):
        return " or ".join(_allowed(option, shared) for option in options if option.get("type") != "null")
    if "enum" in schema or "const" in schema:
        return code(schema.get("enum") or [schema["const"]])
    low, high = (schema.get(f"exclusive{end.title()}", schema.get(end)) for end in ("minimum", "maximum"))
    if low is not None:
        above = "above " * ("exclusiveMinimum" in schema)
        return (
            f"{above}{low:g} to {high:g}"
            if high is not None
            else f"{above}{low:g}" + " or more" * (not above)
        )
    words = {"array": "a list", "boolean": "`true`, `false`", "string": "text", "object": "a table"}
    return words.get(schema.get("type", ""), "a number")


def commands() -> Iterator[str]:
    for name, command in typer.main.get_command(app).commands.items():
        context, rows = command.context_class(command), []
        for parameter in command.params:
            if record := parameter.get_help_record(context):
                meaning, _, note = re.sub(r"\]$", "", record[1]).partition("  [")
                spelling = re.sub(
                    r" <.*>", "" if parameter.param_type_name == "argument" else " VALUE", record[0]
                )
                rows.append([f"`{spelling}`", meaning, note.replace("default: ", "")])
        yield f"### `derotate {name}`\n\n{' '.join(command.help.split())}"
        yield table(["Argument or option", "Meaning", "Default and range"], rows)


def receivers() -> Iterator[str]:
    groups = sorted({spec.models for spec in BUILT_IN}, reverse=True)
    rows = ([", ".join(models), code(it.name for it in BUILT_IN if it.models == models)] for models in groups)
    yield table(["Models", "Receivers"], rows)


def nodes() -> Iterator[str]:
    return (text for title, text in _new_nodes() if title in _MAIN_CORES)


def other_nodes() -> Iterator[str]:
    return (text for title, text in _new_nodes() if title not in _MAIN_CORES)


_MAIN_PRESETS = ("best-match", "wifi-radio", "nr-fr2-2x2")
_MAIN_CORES = [f"preset `{name}`" for name in _MAIN_PRESETS]


def diagram() -> Iterator[str]:
    """Draw the blocks of a radio core one above another, each with its nodes."""
    boxes, width = [], 72
    for box in block_diagram(load_design("wifi-radio")).boxes:
        lines = textwrap.wrap(", ".join(name for name, _ in box.nodes), width)
        top = f"┌{f' {box.title} ':─<{width + 2}}┐"
        boxes.append("\n".join([top, *(f"│ {line:{width}} │" for line in lines)]))
    between, bottom = f"\n└{'┬':─^{width + 2}}┘\n", f"└{'─' * (width + 2)}┘"
    yield f"```text\n{between.join(boxes)}\n{bottom}\n```"


def renamed() -> Iterator[str]:
    yield table(["Was", "Is"], ([f"`{old}`", f"`{new}`"] for old, new in RENAMED.items()))


def _new_nodes() -> Iterator[tuple[str, str]]:
    """Each node stands under the first design that has it."""
    seen: set[str] = set()
    for title, found in _node_tables():
        if new := {name: node for name, node in found.items() if name not in seen}:
            seen |= new.keys()
            rows = [
                [f"`{name}`", f"`{it.format.dtype}`", it.meaning + f" ({it.kind})" * (it.kind != "data")]
                for name, it in new.items()
            ]
            yield title, f"With {title}:\n\n{table(['Node', 'Default', 'Holds'], rows)}"


def _node_tables() -> Iterator[tuple[str, Any]]:
    """Try each preset, then each receiver, and then each choice in a table of receivers' keys."""
    designs = {f"preset `{name}`": load_design(name) for name in (*_MAIN_PRESETS, *PRESETS)}
    link_tables = ("link", "channel")
    choices = [
        {f"{name}.{key}": value}
        for name, section in _sections(Design.model_fields.items())
        for key, facts in section.model_json_schema()["properties"].items()
        for value in facts.get("enum", [True, False] * (facts.get("type") == "boolean"))
        if name not in link_tables
    ]
    unknown = {"channel.model": "rayleigh", "channel.known": False, "link.code": "conv"}
    trials = [(preset, {}) for preset in designs] + [
        (preset, {"receiver": receiver} | more)
        for preset in ("preset `best-match`",)
        for more in ({}, *choices, unknown)
        for receiver in dict.fromkeys(["refined", *(spec.name for spec in BUILT_IN)])
    ]
    trials += [(preset, more) for preset in designs for more in (*choices, unknown)]
    for preset, settings in trials:
        try:
            with warnings.catch_warnings(action="ignore"):
                found = node_table(changed(designs[preset], settings))
        except InputError:
            continue  # No such receiver has a bit-true model.
        yield ", ".join([preset, *(f"`{key} = {_toml(value)}`" for key, value in settings.items())]), found


def ports() -> Iterator[str]:
    return _fields(core_ports(load_design()))


def radio() -> Iterator[str]:
    return _fields(Driver(load_design("wifi-radio")).ports)


def registers() -> Iterator[str]:
    driver = Driver(load_design("wifi-radio"))
    rows = [
        [
            f"0x{each.address:02X}",
            f"`{each.name}`",
            each.access,
            " ".join([f"{each.meaning}.", *(f"`{f.name}`: {f.meaning}." for f in each.fields if f.meaning)]),
        ]
        for each in driver.registers.table.values()
    ]
    yield table(["Address", "Register", "Access", "Meaning"], rows)


def _fields(found: object) -> Iterator[str]:
    rows = [
        [
            f"`{port.prefix}_{signal}`",
            f"{field.offset + field.format.width - 1}:{field.offset}",
            f"`{field.name}`",
            f"`{field.format.dtype}`",
            field.meaning,
        ]
        for port in vars(found).values()
        for signal in ("tdata", "tuser")
        for field in getattr(port, signal)
        if not re.fullmatch(r".*_im|soft[1-9]\d*", field.name)
    ]
    yield table(["Signal", "Bits", "Field", "Format", "Meaning"], rows)


def names() -> Iterator[str]:
    rows = [[f"`{module.__name__}`", code(module.__all__)] for module in public_modules()]
    yield table(["Module", "Names"], rows)


PARTS = {
    part.__name__: part
    for part in (presets, keys, oscillators, receivers, nodes, diagram, renamed, ports, radio, names)
}


# The built site adds these long lists to the end of a page. The program prints them too.
ON_THE_SITE = {"reference/commands": commands, "reference/ports": registers, "reference/formats": other_nodes}


def filled(text: str) -> str:
    def fill(mark: re.Match[str]) -> str:
        return "\n\n".join([mark[1], *PARTS[mark[2]](), "<!-- end -->"])

    return re.sub(r"(?s)(<!-- generated (\w+) -->).*?<!-- end -->", fill, text)


if __name__ == "__main__":
    for page in sorted(DOCS.rglob("*.md")):
        before = page.read_text(encoding="utf-8")
        if (after := filled(before)) != before:
            page.write_text(after, encoding="utf-8")
            print(f"Updated {page.relative_to(DOCS.parent)}")
