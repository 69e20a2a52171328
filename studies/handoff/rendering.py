"""The hand-off's templates."""

from collections.abc import Mapping
from pathlib import Path

import jinja2

from derotate.common.version import VERSION

_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
)


def render(template: str, context: Mapping[str, object]) -> bytes:
    return _TEMPLATES.get_template(f"{template}.j2").render(context, version=VERSION).encode()
