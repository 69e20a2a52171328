import doctest
import importlib
from pathlib import Path

import pytest

from derotate.common.version import LAYERS

ROOT = Path(__file__).parents[1]
MODULES = [
    ".".join(["derotate", *path.relative_to(ROOT).with_suffix("").parts]).removesuffix(".__init__")
    for layer in LAYERS
    for path in sorted((ROOT / layer).rglob("*.py"))
    if ">>>" in path.read_text()
]


@pytest.mark.parametrize("name", MODULES)
def test_docstring_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = doctest.testmod(importlib.import_module(name))
    assert result.attempted and not result.failed
