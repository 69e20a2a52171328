"""Rewrite the tables of keys in design-file.md from the schema. The tests check that they are current."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from derotate.common.section import Section
from derotate.golden import Design
from derotate.link.oscillators import OSCILLATORS, Oscillator, oscillator_class

PAGE = Path(__file__).parent / "reference/design-file.md"
START = "## Keys\n"


def allowed(schema: dict[str, Any]) -> str:
    if options := schema.get("anyOf"):
        return " or ".join(allowed(option) for option in options if option.get("type") != "null")
    if "enum" in schema:
        return ", ".join(f"`{value}`" for value in schema["enum"])
    low, high = (schema.get(f"exclusive{end.title()}", schema.get(end)) for end in ("minimum", "maximum"))
    if low is not None:
        above = "above " * ("exclusiveMinimum" in schema)
        return f"{above}{low:g} or more" if high is None else f"{above}{low:g} to {high:g}"
    return {"array": "a list", "boolean": "`true`, `false`", "string": "text"}.get(schema["type"], "a number")


def table(title: str, section: type[Section]) -> Iterator[str]:
    yield f"\n### {title}\n\n"
    has_keys = section.model_fields.keys() != {"model"}
    yield (
        "| Key | Allowed | Default | Meaning |\n|---|---|---|---|\n"
        if has_keys
        else "It has no other keys.\n"
    )
    for key, schema in section.model_json_schema()["properties"].items():
        if key != "model" or not issubclass(section, Oscillator):
            default = "" if schema.get("default") is None else f"`{json.dumps(schema['default'])}`"
            meaning = " ".join(schema["description"].split()).replace("|", "\\|")
            yield f"| `{key}` | {allowed(schema)} | {default} | {meaning} |\n"


def page() -> str:
    parts = [PAGE.read_text(encoding="utf-8").split(START)[0], START]
    for name, value in Design():
        if isinstance(value, Oscillator):
            for model in OSCILLATORS:
                parts += table(f'`[oscillator]` with `model = "{model}"`', oscillator_class(model))
        elif isinstance(value, Section):
            parts += table(f"`[{name}]`", type(value))
    return "".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
