"""The public names, and their docstrings as Markdown."""

import importlib
import inspect
import re
import sys
from collections.abc import Iterator
from enum import Enum
from pathlib import Path
from types import ModuleType
from typing import Any, Protocol, get_origin

from pydantic import BaseModel
from sphinx.pycode import ModuleAnalyzer

ROOT = Path(__file__).resolve().parents[2]
# Of these, a module is public if it has an `__all__`.
CANDIDATES = ("golden/*.py", "golden/*/__init__.py", "fixedpoint/__init__.py", "rtl/__init__.py")
CANDIDATES += ("studies/*.py", "studies/*/__init__.py")


def public_modules() -> list[ModuleType]:
    paths = [
        path for pattern in CANDIDATES for path in ROOT.glob(pattern) if b"\n__all__" in path.read_bytes()
    ]
    names = [
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__") for path in paths
    ]
    return [importlib.import_module(f"derotate.{name}") for name in sorted(names)]


def public_names() -> dict[str, Any]:
    return {f"{it.__name__}.{name}": getattr(it, name) for it in public_modules() for name in it.__all__}


def parameters(value: Any) -> list[inspect.Parameter]:
    """A design's keys have their own page, and an exception, enum or protocol has no arguments."""
    if not callable(value) or get_origin(value):
        return []
    if inspect.isclass(value) and (
        issubclass(value, BaseModel | Exception | Enum) or Protocol in value.__bases__
    ):
        return []
    return [each for each in inspect.signature(value).parameters.values() if each.name not in ("self", "cls")]


def docstring(value: Any) -> str:
    """Return what was written for `value`; for a class, with what was written for its fields."""
    if get_origin(value):  # A type alias is described where it is assigned.
        return _alias_docstring(value)
    text = inspect.cleandoc(getattr(value, "__doc__", None) or "")
    if not inspect.isclass(value):
        return text
    if text.startswith(f"{value.__name__}("):  # Made up by `dataclass`.
        text = ""
    fields = {}
    for base in _own_bases(value):
        for (owner, name), lines in ModuleAnalyzer.for_module(base.__module__).find_attr_docs().items():
            if owner == base.__qualname__ and not name.startswith("_"):
                fields[name] = f"- `{name}`: {' '.join(lines).strip()}"
    made = vars(value).get("__init__")
    return "\n\n".join(filter(None, [text, made and docstring(made), "\n".join(fields.values())]))


def _alias_docstring(alias: Any) -> str:
    for name, module in list(sys.modules.items()):
        own = [key for key, it in vars(module).items() if it is alias] if name.startswith("derotate.") else []
        if own and (lines := ModuleAnalyzer.for_module(name).find_attr_docs().get(("", own[0]))):
            return " ".join(lines).strip()
    return ""


def _own_bases(cls: type) -> list[type]:
    return [base for base in reversed(cls.__mro__) if base.__module__.startswith("derotate.")]


def manual() -> str:
    return "\n\n".join(_sections())


def _sections() -> Iterator[str]:
    for module in public_modules():
        yield f"## `{module.__name__}`\n\n{_markdown(docstring(module))}"
        for name in module.__all__:
            value = getattr(module, name)
            yield f"### `{name}`\n\n{_entry(name, value)}"
            bases = _own_bases(value) if inspect.isclass(value) else []
            for member, found in {key: it for base in bases for key, it in vars(base).items()}.items():
                is_code = inspect.isroutine(found) or isinstance(found, property)
                if (
                    is_code
                    and found.__doc__
                    and (member == "__call__" or not member.startswith(("_", "model_")))
                ):
                    yield _entry(f"{name}.{member}", getattr(value, member))


def _entry(name: str, value: Any) -> str:
    plain = [each.replace(annotation=each.empty) for each in parameters(value)]
    arguments = str(inspect.Signature(plain)) if plain or inspect.isfunction(value) else ""
    arguments = re.sub(r"=(<[^<>]*>|PosixPath\([^()]*\))", "=…", arguments)
    signature = f"```{{code-block}} python\n:force:\n:class: signature\n{name}{arguments}\n```"
    return f"{signature}\n\n{_markdown(docstring(value))}"


def _markdown(text: str) -> str:
    """Fence the examples, and keep a formula's signs from being read as markup."""
    paragraphs = []
    for paragraph in text.split("\n\n"):
        if paragraph.lstrip().startswith(">>>"):
            paragraph = f"```pycon\n{inspect.cleandoc(paragraph)}\n```"
        elif not paragraph.startswith("    "):
            paragraph = re.sub(r"(`[^`]*`)|([<*\[#])", lambda found: found[1] or f"\\{found[2]}", paragraph)
        paragraphs.append(paragraph)
    return "\n\n".join(paragraphs)
