import tomllib
from pathlib import Path
from types import SimpleNamespace

import pytest

from derotate.common import version

PROJECT = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())
SHIPPED = [kind for kind in PROJECT["tool"]["setuptools"]["package-data"]["*"] if kind.startswith("*")]


@pytest.mark.parametrize("pattern", ["*.py", *SHIPPED])
def test_every_kind_of_shipped_source_changes_the_digest(pattern, tmp_path, monkeypatch):
    layer = SimpleNamespace(origin=str(tmp_path / "__init__.py"))
    monkeypatch.setattr(version, "util", SimpleNamespace(find_spec=lambda _: layer))
    digests = set()
    for content in ("before", "after"):
        (tmp_path / pattern.replace("*", "source")).write_text(content)
        digests.add(version.source_digest.__wrapped__("common"))
    assert len(digests) == 2
