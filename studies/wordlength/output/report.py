"""One HTML page that needs no other file, no script and no network."""

import base64
import tempfile
from importlib import metadata
from pathlib import Path

from derotate.common.files import write_text
from derotate.design.loading import design_text
from derotate.rtl.tools.resources import WEIGHTS
from derotate.studies.wordlength.output import tables
from derotate.studies.wordlength.output.plots import Panel, panels, save_panels
from derotate.studies.wordlength.output.tables import Findings


def write_report(findings: Findings, path: str | Path, command: str = "") -> Path:
    """Write the findings' tables, plots and designs, and the `command` that made them, as HTML at `path`."""
    from jinja2 import Environment, StrictUndefined

    source = Path(__file__).with_name("report.html.j2").read_text(encoding="utf-8")
    template = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True).from_string(source)
    page = template.render(
        findings=findings,
        tables=tables,
        weights=WEIGHTS,
        images={title: _embedded(panel) for title, panel in panels(findings).items()},
        design_text=design_text,
        command=command.encode(errors="replace").decode(),
        version=metadata.version("derotate"),
    )
    return write_text(Path(path), page)


def _embedded(panel: Panel) -> str:
    with tempfile.TemporaryDirectory(prefix="derotate-") as folder:
        save_panels([panel], image := Path(folder) / "plot.svg")
        return "data:image/svg+xml;base64," + base64.b64encode(image.read_bytes()).decode()
