"""A verification as a JUnit file, and as one page for a review."""

import base64
import hashlib
from pathlib import Path
from xml.etree import ElementTree

from derotate.cocotb_tests.simulators.builds import Sources
from derotate.design.loading import design_text
from derotate.design.schema import Design
from derotate.studies.pages import render_page
from derotate.studies.verify import tables
from derotate.studies.verify.results import Verification


def junit(result: Verification) -> str:
    """A fault that survives is a skipped case: it may be a gap in the checks, but not in the core."""
    root, survivors = (
        ElementTree.Element("testsuites"),
        tables.survivors(result.faults) if result.faults else [],
    )
    counts = {
        "tests": len(result.checks) + len(survivors),
        "failures": len(result.failures),
        "skipped": len(survivors),
    }
    suite = ElementTree.SubElement(
        root, "testsuite", {name: str(n) for name, n in counts.items()}, name="derotate"
    )
    notes = _notes(result)
    for check in result.checks:
        case = ElementTree.SubElement(
            suite, "testcase", classname=f"derotate.{result.simulator}", name=check.name
        )
        if check.failure:
            ElementTree.SubElement(case, "failure", message="".join(filter(str.isprintable, check.failure)))
        if check.name in notes:
            ElementTree.SubElement(case, "system-out").text = notes[check.name]
    for fault in survivors:
        case = ElementTree.SubElement(
            suite, "testcase", classname="derotate.survivors", name=f"line_{fault.line}"
        )
        ElementTree.SubElement(case, "skipped", message=tables.described(fault))
    ElementTree.indent(root)
    return ElementTree.tostring(root, encoding="unicode", xml_declaration=True) + "\n"


def page(result: Verification, design: Design, sources: Sources, seed: int, setting: dict[str, str]) -> str:
    lines = next(iter(sources.files.values())).decode().splitlines() if result.coverage else []
    return render_page(
        Path(__file__).with_name("report.html.j2"),
        f"Verification: {sources.top}",
        {},
        "",
        result=result,
        setting=setting,
        notes=_notes(result),
        tables=tables,
        top=sources.top,
        hashes={name: hashlib.sha256(content).hexdigest() for name, content in sources.files.items()},
        missed=[f"{line}: {lines[line - 1].strip()}" for line in result.coverage.missed_lines]
        if result.coverage
        else [],
        plot=base64.b64encode(result.plot.read_bytes()).decode(),
        design=design_text(design),
        seed=seed,
    )


def _notes(result: Verification) -> dict[str, str]:
    notes = {f"proof_{proof.name}": proof.claim for proof in result.proofs or ()}
    notes["against_golden"] = f"loses {result.loss_db:z.2f} dB, and {result.allowed_loss_db:g} dB is allowed"
    notes["timing"] = f"{result.cycles_per_symbol} cycles per symbol, latency {result.latency_cycles} cycles"
    if result.soak:
        notes["soak"] = tables.soak_summary(result.soak)
    if result.faults:
        notes["faults"] = tables.fault_summary(result.faults)
    if result.coverage:
        notes["coverage"] = tables.coverage_summary(result.coverage)
    return notes
