"""The generated reference is whole, and every public name is explained."""

from pathlib import Path

import public_api
import reference
import surface

from derotate.fixedpoint import node_table
from derotate.golden import load_design

ROOT = Path(__file__).parents[1]
PUBLIC = public_api.public_names()


def test_the_releases_names_are_in_the_reference():
    promised = {
        f"derotate.{module}.{name}" for module, names in surface.PUBLIC.items() for name in names.split()
    }
    assert promised <= PUBLIC.keys()


def test_the_reference_has_every_key_and_node():
    pages = "".join(reference.filled(page.read_text()) for page in (ROOT / "docs/reference").glob("*.md"))
    designs = [load_design(*case) for case in surface.BIT_TRUE.values()]
    tables = [table for design in designs for name, table in design.model_dump().items() if name != "formats"]
    keys = {key for table in tables if isinstance(table, dict) for key in table}
    nodes = {name for design in designs for name, node in node_table(design).items() if not node.split_from}
    assert sorted(name for name in keys | nodes if f"\n| `{name}` |" not in pages) == []
