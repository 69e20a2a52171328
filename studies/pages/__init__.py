"""HTML pages that need no other file, no script and no network. Their templates extend `frame.html.j2`."""

import base64
import tempfile
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

from derotate.studies.plots import Panel, save_panels


def render_page(template: Path, title: str, panels: Mapping[str, Panel], command: str, **facts: Any) -> str:
    """Return the page of `template`, which sees `facts`, and shows a panel by `image(its title)`."""
    from jinja2 import Environment, FileSystemLoader, StrictUndefined

    loader = FileSystemLoader([template.parent, Path(__file__).parent])
    templates = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    return templates.get_template(template.name).render(
        title=title,
        images={name: _embedded(panel) for name, panel in panels.items()},
        command=command.encode(errors="replace").decode(),
        version=metadata.version("derotate"),
        **facts,
    )


def _embedded(panel: Panel) -> str:
    with tempfile.TemporaryDirectory(prefix="derotate-") as folder:
        save_panels([panel], image := Path(folder) / "plot.svg")
        return "data:image/svg+xml;base64," + base64.b64encode(image.read_bytes()).decode()
