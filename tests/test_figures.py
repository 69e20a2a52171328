"""The manual's measured figures are those that the benchmarks stored."""

import subprocess
from types import SimpleNamespace

import digests
import figures
import pytest
import stale


def test_the_pages_show_the_stored_figures():
    texts = {page: page.read_text() for page in figures.pages()}
    outdated = [page for page, text in texts.items() if figures.filled(text) != text]
    assert outdated == [], "run python benchmarks/figures.py"
    marks = [mark for text in texts.values() for mark in figures.MARKED.finditer(text)]
    assert len(marks) == sum(text.count("<!-- table ") + text.count("<!-- cell ") for text in texts.values())
    assert {mark[2].split("; ")[0] for mark in marks} == set(figures.stored())
    tables = [mark[2] for mark in marks if mark[1] == "table"]
    assert len(tables) == len(set(tables))


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """An empty manual, whose tables rest on the bits of a small design."""
    monkeypatch.setattr(figures, "ROOT", tmp_path)
    monkeypatch.setattr(digests, "RESTS_ON", {"*": ["bits best-match receiver=cpe"]})
    for folder in ("benchmarks/measured", "docs/results"):
        (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "README.md").write_text("")
    yield tmp_path
    digests._digest.cache_clear()


def test_a_recorded_table_reaches_its_page_and_its_quotations(scratch, monkeypatch):
    monkeypatch.setattr("sys.argv", ["benchmarks/area.py", "/home/someone/data", "--seeds", "2"])
    figures.record("area/cores", ["Core", "LUTs"], [["b", 6]])
    readme = scratch / "README.md"
    readme.write_text("It takes <!-- cell area/cores; b; LUTs --><!-- end --> LUTs.")
    for luts in (7, 8):
        figures.record("area/cores", ["Core", "LUTs"], [["|a|", 1], ["b", luts]])
    page = (scratch / "docs/results/area.md").read_text()
    assert page.count("| Core | LUTs |\n|---|---|\n| \\|a\\| | 1 |\n| b | 8 |\n") == page.count("Core") == 1
    assert "`python benchmarks/area.py PATH --seeds 2`" in page
    assert "-->8<!--" in readme.read_text()
    with pytest.raises(LookupError, match="no single cell at b; LUTs"):
        figures.record("area/cores", ["Core", "LUTs"], [["c", 9]])


def test_a_table_is_stale_once_its_bits_change_and_is_then_measured_again(scratch, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["benchmarks/area.py"])
    figures.record("area/cores", ["LUTs"], [[1]])
    digests._digest.cache_clear()
    assert stale.main(["--list"]) == 0

    load = digests.load_design
    narrower = "formats.symbol=fxp-s12/9"
    monkeypatch.setattr(digests, "load_design", lambda name, keys: load(name, [*keys, narrower]))
    digests._digest.cache_clear()
    commands = []

    def measure(words, cwd):
        commands.append(words[1:])
        figures.record("area/cores", ["LUTs"], [[2]])
        return subprocess.CompletedProcess(words, 0)

    monkeypatch.setattr(stale, "subprocess", SimpleNamespace(run=measure))
    assert (stale.main(["--list"]), commands) == (1, [])
    assert "area/cores: changed: bits best-match" in capsys.readouterr().out
    assert (stale.main([]), commands) == (0, [["benchmarks/area.py"]])


def test_every_table_can_be_measured_again():
    for name, table in figures.stored().items():
        assert (figures.ROOT / table["command"].split()[1]).is_file(), name
    for kind, *arguments in {tuple(probe.split()) for it in digests.RESTS_ON.values() for probe in it}:
        assert (
            digests.source(*arguments)
            if kind == "source"
            else digests.load_design(arguments[0], arguments[1:])
        )
