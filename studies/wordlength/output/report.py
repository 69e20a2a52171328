"""One HTML page that needs no other file, no script and no network."""

from pathlib import Path

from derotate.common.files import write_text
from derotate.design.loading import design_text
from derotate.rtl.tools.resources import WEIGHTS
from derotate.studies.pages import render_page
from derotate.studies.pages.diagram import block_diagram
from derotate.studies.pages.setting import setting
from derotate.studies.wordlength.output import tables
from derotate.studies.wordlength.output.plots import panels
from derotate.studies.wordlength.output.tables import Findings


def write_report(findings: Findings, path: str | Path, command: str = "") -> Path:
    """Write the findings' tables, plots and designs, and the `command` that made them, as HTML at `path`."""
    page = render_page(
        Path(__file__).with_name("report.html.j2"),
        f"Wordlength study: {findings.design.receiver}",
        panels(findings),
        command,
        findings=findings,
        setting=setting(findings.design, findings.operating_point or f"the {findings.measure}."),
        diagram=block_diagram(findings.results[0].tuned.design if findings.results else findings.design),
        tables=tables,
        weights=WEIGHTS,
        design_text=design_text,
    )
    return write_text(Path(path), page)
