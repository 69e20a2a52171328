"""The manual's measured figures are those that the benchmarks stored."""

import figures
import pytest


def test_the_pages_show_the_stored_figures():
    texts = {page: page.read_text() for page in figures.pages()}
    stale = [page for page, text in texts.items() if figures.filled(text) != text]
    assert stale == [], "run python benchmarks/figures.py"
    marks = [mark for text in texts.values() for mark in figures.MARKED.finditer(text)]
    assert len(marks) == sum(text.count("<!-- table ") + text.count("<!-- cell ") for text in texts.values())
    assert sorted(mark[2] for mark in marks if mark[1] == "table") == sorted(figures.stored())


def test_a_recorded_table_reaches_its_page_and_its_quotations(tmp_path, monkeypatch):
    monkeypatch.setattr(figures, "ROOT", tmp_path)
    monkeypatch.setattr("sys.argv", ["benchmarks/area.py", "/home/someone/data", "--seeds", "2"])
    for folder in ("benchmarks/measured", "docs/results"):
        (tmp_path / folder).mkdir(parents=True)
    readme = tmp_path / "README.md"
    readme.write_text("It takes <!-- cell area/cores; b; LUTs --><!-- end --> LUTs.")
    for luts in (7, 8):
        figures.record("area/cores", ["Core", "LUTs"], [["|a|", 1], ["b", luts]])
    page = (tmp_path / "docs/results/area.md").read_text()
    assert page.count("| Core | LUTs |\n|---|---|\n| \\|a\\| | 1 |\n| b | 8 |\n") == page.count("Core") == 1
    assert "`python benchmarks/area.py PATH --seeds 2`" in page
    assert "-->8<!--" in readme.read_text()
    with pytest.raises(LookupError, match="no single cell at b; LUTs"):
        figures.record("area/cores", ["Core", "LUTs"], [["c", 9]])
