"""The architecture page's recipe for a link, applied to the source as it is written and then run."""

import json
import re
import shlex
import subprocess
import sys
import textwrap
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs/develop/architecture.md").read_text()
RECIPE = PAGE[PAGE.index("## Adding a link") :]
# Only the edited modules come from elsewhere, so that the others' compiled kernels are found.
PROGRAM = """
import importlib.util, json, sys
edited = json.loads(sys.argv.pop(1))
class Finder:
    def find_spec(self, name, path=None, target=None):
        return importlib.util.spec_from_file_location(name, edited[name]) if name in edited else None
sys.meta_path.insert(0, Finder())
from derotate.scripts.main import main
main()
"""


def edited_files(section):
    files = {}
    for path, anchor, code in re.findall(r"(?ms)^```py\n# ([\w/.]+)(?:, before: (.*?))?\n(.*?)^```", section):
        if anchor:
            text = files.get(path) or (ROOT / path).read_text()
            (line,) = re.finditer(rf"(?m)^( *){re.escape(anchor)}", text)
            code = text[: line.start()] + textwrap.indent(code, line[1]) + text[line.start() :]
        files[path] = code
    return files


def test_a_new_link_takes_two_files(tmp_path):
    files, modules = edited_files(RECIPE), {}
    assert len(files) == 2
    for path, code in files.items():
        name = "derotate." + path.removesuffix(".py").replace("/", ".")
        modules[name] = str(tmp_path / f"{name}.py")
        Path(modules[name]).write_text(code)
    (command,) = re.findall(r"(?m)^derotate (.*)", RECIPE)
    program = [sys.executable, "-c", PROGRAM, json.dumps(modules), *shlex.split(command)]
    result = subprocess.run(program, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0 and "0.00e+00" in result.stdout, result.stdout + result.stderr
