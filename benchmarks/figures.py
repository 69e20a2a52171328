"""Keep measured tables in measured/*.json, and show them in the manual. Run it to refresh the pages.

A page shows a whole table between two comments on lines of their own, and quotes one cell within a line:

    <!-- table hardware/cores -->
    <!-- end -->
    It takes <!-- cell hardware/cores; Default; LFE5U-85F; LUTs -->25850<!-- end --> LUTs.

A cell is named by the first cells of its row, and then by its column.
"""

import json
import platform
import re
import shlex
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
MARKED = re.compile(r"<!-- (table|cell) (.+?) -->(?s:((?:(?!<!--).)*))<!-- end -->")


def record(
    name: str,
    headings: Iterable[str],
    rows: Iterable[Iterable[object]],
    timed: bool = False,
    keep: bool = True,
) -> None:
    """Print a table as its rows arrive, store it, and refresh the pages that show it.

    `name` is GROUP/TABLE: the table is stored in measured/GROUP.json, with digests of what it rests on.
    Give `timed` if the figures depend on the machine, which is then recorded too. Without `keep` the table is
    only printed, as for a user's own design.
    """
    table: dict[str, Any] = {"command": _command(), "commit": _commit()}
    table |= {"machine": _machine()} if timed else {}
    table |= {"headings": list(headings), "rows": []}
    print(f"\n{_line(table['headings'])}")
    for row in rows:
        table["rows"].append([str(cell) for cell in row])
        print(_line(table["rows"][-1]), flush=True)
    if keep:
        from digests import digests  # It loads the models, which refreshing the pages does not need.

        store(name, table | {"rests_on": digests(name)})
        refresh()


def store(name: str, table: dict[str, Any]) -> None:
    page, key = name.split("/")
    path = ROOT / "benchmarks" / "measured" / f"{page}.json"
    tables = (json.loads(_read(path)) if path.exists() else {}) | {key: table}
    text = json.dumps(dict(sorted(tables.items())), indent=1, ensure_ascii=False)
    one_row_a_line = re.sub(r'\[\n( *".*\n)+ *\]', lambda row: re.sub(r"\n *", " ", row[0]), text)
    _write(path, one_row_a_line + "\n")


def stored() -> dict[str, dict[str, Any]]:
    paths = sorted((ROOT / "benchmarks" / "measured").glob("*.json"))
    return {f"{path.stem}/{key}": table for path in paths for key, table in json.loads(_read(path)).items()}


def pages() -> list[Path]:
    return [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def filled(text: str) -> str:
    """Return a page's text with the stored figures in its marked places."""
    tables = stored()

    def fill(mark: re.Match[str]) -> str:
        name, *place = mark[2].split("; ")
        if name not in tables:
            raise LookupError(f"No benchmark has recorded the table {name}.")
        shown = _markdown(tables[name]) if mark[1] == "table" else _cell(tables[name], place)
        return f"<!-- {mark[1]} {mark[2]} -->{shown}<!-- end -->"

    return MARKED.sub(fill, text)


def refresh() -> None:
    """Bring every page up to date. A table that no page shows or quotes is added to results/GROUP.md."""
    shown = {mark[2].split("; ")[0] for page in pages() for mark in MARKED.finditer(_read(page))}
    for name in sorted(stored().keys() - shown):
        page = ROOT / "docs" / "results" / f"{name.split('/')[0]}.md"
        text = _read(page) if page.exists() else f"# {page.stem.capitalize()}\n"
        _write(page, f"{text}\n<!-- table {name} -->\n<!-- end -->\n")
    for page in pages():
        if (text := filled(_read(page))) != _read(page):
            _write(page, text)


def _markdown(table: dict[str, Any]) -> str:
    lines = [_line(table["headings"]), "|---" * len(table["headings"]) + "|", *map(_line, table["rows"])]
    machine = f", on {table['machine']}" if "machine" in table else ""
    source = f"*Measured at commit {table['commit']}{machine}. To repeat it: `{table['command']}`.*"
    return "\n".join(["", "", *lines, "", source, "", ""])


def _cell(table: dict[str, Any], place: list[str]) -> str:
    *first, column = place
    rows = [row for row in table["rows"] if row[: len(first)] == first]
    if len(rows) != 1 or column not in table["headings"]:
        raise LookupError(f"The table of `{table['command']}` has no single cell at {'; '.join(place)}.")
    return rows[0][table["headings"].index(column)]


def _line(cells: list[str]) -> str:
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


def _command() -> str:
    """The command line, without the paths of this machine."""
    script = Path(sys.argv[0]).resolve()
    words = [re.sub(r"^(--[\w-]+=)?/.*", r"\1PATH", word) for word in sys.argv[1:]]
    return shlex.join(["python", f"{script.parent.name}/{script.name}", *words])


def _commit() -> str:
    found = subprocess.run(["git", "rev-parse", "--short", "HEAD"], cwd=ROOT, capture_output=True, text=True)
    return found.stdout.strip() or "unknown"


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    names = re.findall(r"model name\s*: (.*)", info.read_text()) if info.exists() else []
    return f"{len(names)} cores of {names[0]}" if names else platform.machine()


def _read(path: Path) -> str:
    return path.read_text(encoding="utf-8")


def _write(path: Path, text: str) -> None:
    partial = path.with_name(f"{path.name}.partial")
    partial.write_text(text, encoding="utf-8")
    partial.replace(path)


if __name__ == "__main__":
    refresh()
