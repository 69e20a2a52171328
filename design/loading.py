"""Design files: presets, overrides, error messages, and writing a design back."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from itertools import groupby
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import ValidationError

from derotate.common.errors import InputError, suggest
from derotate.common.files import read_text, relative_path, write_text
from derotate.common.section import Section
from derotate.design.hardware import Cordic, FormatChoice
from derotate.design.node_names import with_new_names
from derotate.design.schema import FORMAT_VERSION, OSCILLATOR_TABLES, Design
from derotate.design.version_1 import without_later_keys
from derotate.link.oscillators import OSCILLATORS, Oscillator, oscillator_class
from derotate.link.standards.nr.keys import Nr
from derotate.link.standards.wifi.wide import Wifi

DEFAULT_PRESET = "best-match"
MAX_DESIGN_BYTES = 4_000_000
PRESETS = {path.stem: path for path in sorted((Path(__file__).parent / "presets").glob("*.toml"))}

# Those that have changed since, as a file of version 1 knows them.
_PRESETS_OF_VERSION_1 = {path.stem: path for path in Path(__file__).parent.glob("presets/version_1/*.toml")}
_LONGEST_PLAIN_LIST = 64
# What word processors and web pages put in place of plain characters.
_TYPOGRAPHY = str.maketrans("\u00a0“”‘’−", " \"\"''-")
_HINTS = {
    r"= *-?\d+,\d": ". Write numbers with a decimal point, and lists in [brackets].",
    r'"[^"]*\\': ". Write a path with forward slashes, or in 'single quotes'.",
    r"= *[A-Za-z]": '. Put text in "quotes", and write true and false in lower case.',
}

_SECTIONS = {name: type(value) for name, value in Design() if isinstance(value, Section)}
_SECTIONS |= {"nr": Nr, "wifi": Wifi}

Keys = dict[str, Any]
Overrides = Mapping[str, Any] | Iterable[str]


def load_design(source: str | Path = DEFAULT_PRESET, overrides: Overrides = ()) -> Design:
    """Return the design of `source`, a preset's name or a TOML file, with `overrides` applied.

    Overrides are `"key=value"` strings or a mapping from dotted keys to values.

    >>> load_design("best-match", ["link.qam=64"]).link.qam
    64
    """
    overrides = overrides if isinstance(overrides, Mapping) else list(overrides)
    table = _read(source, _override({}, overrides).get("version"))
    return _validate(_override(table, overrides), str(source))


def changed(design: Design, overrides: Overrides) -> Design:
    """Return `design` with `overrides` applied, validated afresh.

    An oscillator's table is read again only if the overrides name a file or another trace.
    """
    design.receiver_spec()  # In a worker, this registers the users' receivers that the design came with.
    overrides = overrides if isinstance(overrides, Mapping) else list(overrides)
    table, given = _override(_as_table(design), overrides), _override({}, overrides)
    loaded = {}
    for name in OSCILLATOR_TABLES:
        if name not in given:
            table[name] = getattr(design, name)
        elif isinstance(given[name], dict) and "file" not in given[name]:
            loaded[name] = getattr(design, name)
    return _validate(table, "design", loaded)


def design_text(design: Design, folder: Path = Path()) -> str:
    """Return the whole design as TOML that `load_design` reads back unchanged from a file in `folder`."""
    table = {
        key: value for key, value in without_later_keys(design, _as_table(design)).items() if value != {}
    }
    for name, oscillator in design.measured_oscillators.items():
        if (file := Path(oscillator.file)).is_absolute():
            table[name]["file"] = relative_path(file, folder)
    if len(active := table["link"].get("active", ())) > _LONGEST_PLAIN_LIST:
        table["link"]["active"] = _with_ranges(active)
    text = tomli_w.dumps(table)
    return re.sub(r"\[\n((?: +[-+.\de]+,\n)+)\]", lambda m: f"[{' '.join(m[1].split()).rstrip(',')}]", text)


def save_design(design: Design, path: str | Path) -> Path:
    """Write a design file. It names an oscillator's table by a relative path, so the two move together."""
    return write_text(Path(path), design_text(design, Path(path).parent))


def _as_table(design: Design) -> Keys:
    """Return the keys that say all of a design, so not those that follow from its link."""
    derived = design.link.standard.link_keys() if design.link.standard else ()
    usual = {key for key, value in design.cordic if value == Cordic.usual(design.link.qam)[key]}
    return design.model_dump(mode="json", exclude_none=True, exclude={"link": set(derived), "cordic": usual})


def _with_ranges(indices: list[int]) -> list[int | str]:
    """Return subcarriers with each run of neighbours as one range."""
    runs = [[*run] for _, run in groupby(enumerate(indices), lambda pair: pair[1] - pair[0])]
    return [f"{run[0][1]}..{run[-1][1]}" if len(run) > 1 else run[0][1] for run in runs]


def _read(source: str | Path, wanted_version: object = None) -> Keys:
    presets = PRESETS | _PRESETS_OF_VERSION_1 if wanted_version == 1 else PRESETS
    path = presets.get(source, Path(source)) if isinstance(source, str) else source
    if not path.exists():
        raise InputError(f"{source}: is neither a file nor a preset. {suggest(str(source), PRESETS)}")
    table = _parse(read_text(path, MAX_DESIGN_BYTES), str(source))
    if not table:
        raise InputError(
            f'{source}: sets no keys. For the default design, write preset = "{DEFAULT_PRESET}".'
        )
    if isinstance(version := table.get("version"), int) and version > FORMAT_VERSION:
        raise InputError(
            f"{source}: has format version {version}, and this derotate reads up to {FORMAT_VERSION}. "
            "Upgrade derotate."
        )
    for oscillator in map(table.get, OSCILLATOR_TABLES):
        if isinstance(oscillator, dict) and isinstance(oscillator.get("file"), str):
            file = oscillator["file"].replace("\\", "/")
            oscillator["file"] = file if file.startswith("~/") else str(path.parent / file)
    if (preset := table.pop("preset", None)) is None:
        return table
    if not isinstance(preset, str) or preset not in PRESETS:
        raise InputError(f"{source}: preset = {preset!r} does not exist. {suggest(str(preset), PRESETS)}")
    return _merge(_read(preset, wanted_version or version), table)


def _parse(text: str, origin: str) -> Keys:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        if (plain := text.translate(_TYPOGRAPHY)) != text:
            return _parse(plain, origin)
        place = re.search(r"at line (\d+)", str(error))
        line = text.rstrip().split("\n")[int(place[1]) - 1 if place else -1 :][:1] or [""]
        hint = next((advice for pattern, advice in _HINTS.items() if re.search(pattern, line[0])), "")
        where = "" if place else f" (line {len(text.rstrip().splitlines())})"
        raise InputError(
            f"{origin}: is not valid TOML: {error}{where}: {line[0].strip()[:80]}{hint}"
        ) from None


def _merge(base: Keys, update: Keys, parent: str = "") -> Keys:
    if parent in OSCILLATOR_TABLES and update.get("model", base.get("model")) != base.get("model"):
        return update  # The keys of one oscillator model mean nothing to another.
    if parent == "formats":
        base, update = with_new_names(base), with_new_names(update)
    merged = dict(base)
    if parent == "channel" and base.get("model") == "taps" != update.get("model", "taps"):
        merged = {key: value for key, value in base.items() if key not in ("delays_ns", "powers_db")}
    for key, value in update.items():
        old = merged.get(key)
        if parent == "formats":
            old, value = ({"dtype": item} if isinstance(item, str) else item for item in (old, value))
        both_tables = isinstance(old, dict) and isinstance(value, dict)
        merged[key] = _merge(old, value, key) if both_tables else value  # type: ignore[arg-type]
    return merged


def _override(table: Keys, overrides: Overrides) -> Keys:
    pairs = overrides.items() if isinstance(overrides, Mapping) else map(_parse_setting, overrides)
    # The model goes first, because changing it drops the oscillator's other keys.
    for key, value in sorted(pairs, key=lambda pair: not pair[0].endswith("oscillator.model")):
        for part in reversed(key.split(".")):
            value = {part: value}
        table = _merge(table, value)
    return table


def _parse_setting(setting: str) -> tuple[str, Any]:
    key, equals, text = (part.strip() for part in setting.partition("="))
    if not key or not equals:
        raise InputError(f"--set {setting}: write key=value, such as link.qam=64.")
    for candidate in (text, f"[{text}]"):
        try:
            return key, tomllib.loads(f"value = {candidate}")["value"]
        except (ValueError, RecursionError):
            continue
    return key, text


def _validate(table: Keys, origin: str, loaded: dict[str, Oscillator] | None = None) -> Design:
    try:
        return Design.model_validate(table, context=loaded)
    except ValidationError as failure:
        message = _explain(failure.errors()[0], table)
        raise InputError(f"{origin}: {message}{'' if message[-1] in '.?' else '.'}") from None


def _explain(error: Any, table: Keys) -> str:
    location = [part for part in error["loc"] if isinstance(part, str)]
    key = ".".join(location)
    if key == "preset":
        return "preset cannot be overridden; give the preset's name in place of the design"
    if error["type"] == "extra_forbidden" or key == "link.standard":
        homes = [name for name, section in _SECTIONS.items() if location[-1] in _keys(section)]
        if homes and location[0].removeprefix("tx_") not in homes:
            places = " or ".join(f"{home}.{location[-1]}" for home in homes)
            return f"{key} is not a key here. Did you mean {places}?"
        if location[0] in OSCILLATOR_TABLES:
            models = " or ".join(
                repr(name) for name, kind in OSCILLATORS.items() if location[-1] in kind.model_fields
            )
            if models:
                return f"{key} is not a key of this model. It needs {location[0]}.model = {models}"
        return f"{key} is not a key. {suggest(location[-1], _keys_beside(location, table))}"
    if error["type"] == "missing":
        return f"{key} must be set"
    reasons = {"model_type": "must be a table of keys", "tuple_type": "must be a list, such as [0, 8]"}
    reason = reasons.get(error["type"]) or error["msg"].removeprefix("Value error, ")
    reason = reason.replace("Input should be", "must be")
    if error["type"] == "value_error" and isinstance(error["input"], dict | Section):
        return re.sub(r"\boscillator\.(?=\w)", f"{key}.", reason) if key == "tx_oscillator" else str(reason)
    found = repr(error["input"])
    if error["type"] == "literal_error" and found.strip("'") in re.findall(r"\b\d+\b", reason):
        reason += ", without quotes"
    return f"{key} = {found if len(found) < 80 else found[:77] + '...'}: {reason}"


def _keys_beside(location: list[str], table: Keys) -> list[str]:
    if len(location) == 1:
        return ["preset", *Design.model_fields]
    if location[0] in OSCILLATOR_TABLES:
        return _keys(oscillator_class(table[location[0]].get("model", "wiener")))
    return _keys(FormatChoice if location[0] == "formats" else _SECTIONS[location[0]])


def _keys(section: type[Section]) -> list[str]:
    return [key for key, field in section.model_fields.items() if not field.exclude]
