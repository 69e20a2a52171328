"""The generated reference is whole, and every public name is explained."""

import ast
import re
from pathlib import Path

import public_api
import pytest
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
    pages += "\n".join(reference.other_nodes())
    designs = [load_design(*case) for case in surface.BIT_TRUE.values()]
    tables = [table for design in designs for name, table in design.model_dump().items() if name != "formats"]
    keys = {key for table in tables if isinstance(table, dict) for key in table}
    nodes = {name for design in designs for name, node in node_table(design).items() if not node.split_from}
    assert sorted(name for name in keys | nodes if f"\n| `{name}` |" not in pages) == []


def test_every_public_name_has_a_docstring_with_its_arguments():
    lacking = {}
    for name, value in PUBLIC.items():
        text = public_api.docstring(value)
        arguments = [each.name for each in public_api.parameters(value) if not each.name.startswith("_")]
        missing = [argument for argument in arguments if not re.search(rf"\b{argument}\b", text)]
        if missing or not text:
            lacking[name] = missing
    assert lacking == {}


@pytest.mark.parametrize("path", sorted((ROOT / "examples").rglob("*.py")), ids=lambda path: path.name)
def test_the_examples_import_only_public_names(path):
    imports = [node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom)]
    names = {f"{node.module}.{alias.name}" for node in imports for alias in node.names}
    modules = {module.__name__ for module in public_api.public_modules()}
    assert {name for name in names if name.startswith("derotate.")} - PUBLIC.keys() - modules == set()
