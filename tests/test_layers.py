"""Imports point only from `scripts` towards `golden`."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = ["golden", "fixedpoint", "rtl", "cocotb_tests", "studies", "scripts"]


def imported_layers(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            parent = getattr(node, "module", None)
            for alias in node.names:
                package, *path = (f"{parent}.{alias.name}" if parent else alias.name).split(".")
                if package == "derotate" and path:
                    yield path[0]


def test_every_form_of_import_is_seen():
    source = "import derotate.rtl.fft\nfrom derotate import studies\nif 1: from derotate.scripts import x"
    assert list(imported_layers(source)) == ["rtl", "studies", "scripts"]


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_those_above_it(layer):
    allowed = LAYERS[: LAYERS.index(layer) + 1]
    for path in (ROOT / layer).rglob("*.py"):
        assert set(imported_layers(path.read_text())) <= set(allowed), path
