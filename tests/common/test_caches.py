"""Machines with no home, and runs that share a cache."""

import hashlib
import importlib
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Barrier

import numpy as np
import pytest
from numba.core.caching import IndexDataCacheFile

from derotate.cocotb_tests.simulators import builds
from derotate.common.compiled import compiled
from derotate.common.errors import InputError
from derotate.common.files import cache_folder, cached_folder
from derotate.common.version import LAYERS
from derotate.fixedpoint.blocks import fft, smoothing
from derotate.fixedpoint.numbers import kernels, lanes

PLOT = """
import os
from derotate.studies.plots import canvas
with canvas("plot.png"):
    print(os.environ["DEROTATE_CACHE"], *os.listdir(os.environ["MPLCONFIGDIR"]))
"""


def test_with_no_home_a_temporary_cache_serves_one_run_and_says_so(tmp_path):
    (tmp_path / "file").touch()
    env = {k: v for k, v in os.environ.items() if not k.startswith(("XDG_", "MPL", "DEROTATE_CACHE"))}
    env["HOME"] = str(tmp_path / "file" / "home")
    result = subprocess.run(
        [sys.executable, "-c", PLOT], cwd=tmp_path, env=env, capture_output=True, text=True
    )
    assert result.returncode == 0 and result.stderr.count("Set DEROTATE_CACHE") == 1, result.stderr
    cache, fonts = result.stdout.split()
    assert fonts.startswith("fontlist") and not os.access(cache, os.F_OK)


def test_a_cache_that_was_named_and_cannot_be_used_is_refused(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("DEROTATE_CACHE", str(tmp_path / "file"))
    with pytest.raises(InputError, match="Set DEROTATE_CACHE to a folder"):
        cache_folder("verilog")


def test_two_first_builds_at_once_leave_one_whole_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("DEROTATE_CACHE", str(tmp_path))
    both = Barrier(2, timeout=60)

    def run(name):
        def build(folder):
            (folder / "first").write_text(name)
            both.wait()
            (folder / "second").write_text(name)

        return cached_folder("kind", [], build)

    with ThreadPoolExecutor(2) as pool:
        (folder,) = set(pool.map(run, "ab"))
    assert list(folder.parent.iterdir()) == [folder]
    assert (folder / "first").read_text() == (folder / "second").read_text()


def doubled(value):
    return value + value


def test_two_first_runs_with_different_types_keep_their_own_machine_code(tmp_path, monkeypatch):
    """One run writes its index, the other does all of its work, and the first then writes its code."""
    monkeypatch.setenv("DEROTATE_CACHE", str(tmp_path))
    save = IndexDataCacheFile._save_data

    def overtaken(self, name, code):
        monkeypatch.setattr(IndexDataCacheFile, "_save_data", save)
        with monkeypatch.context() as earlier:  # The other run looked before there was an index.
            earlier.setattr(IndexDataCacheFile, "_load_index", lambda _: {})
            compiled()(doubled)(1.5)
        save(self, name, code)

    monkeypatch.setattr(IndexDataCacheFile, "_save_data", overtaken)
    compiled()(doubled)(np.int64(1))
    later = compiled()(doubled)
    assert (later(1.25), later(3)) == (2.5, 6) and sum(later.stats.cache_hits.values()) == 2
    assert len(list(tmp_path.glob("numba/*/*.nbc"))) == 2


KERNEL_FILES = {
    "constants": "OFFSET = 100",
    "tables": "import numpy\nTABLE = numpy.array([1000])",
    "helper": "import numba\n@numba.njit\ndef scaled(x):\n    return 2 * x",
    "unrelated": "SIZE = 1",
    "kernel": """
from derotate.common.compiled import compiled
from made import tables, unrelated
from made.constants import OFFSET
from made.helper import scaled

@compiled()
def kernel(x):
    return scaled(x) + OFFSET + tables.TABLE[0]
""",
}


def test_a_kernel_is_compiled_again_just_when_what_it_reads_has_changed(tmp_path, monkeypatch):
    monkeypatch.setenv("DEROTATE_CACHE", str(tmp_path))

    def installed(version, module="unrelated", old="", new=""):
        (package := tmp_path / version / "made").mkdir(parents=True)
        for name, text in (KERNEL_FILES | {"__init__": ""}).items():
            (package / f"{name}.py").write_text(text.replace(old, new) if name == module else text)
        monkeypatch.syspath_prepend(package.parent)
        kernel = importlib.import_module("made.kernel").kernel
        result = kernel(1), bool(kernel.stats.cache_hits)
        for name in [name for name in sys.modules if name.partition(".")[0] == "made"]:
            del sys.modules[name]
        return result

    assert installed("first") == (1102, False)
    assert installed("same", "unrelated", "1", "2") == (1102, True)
    assert installed("inlined", "helper", "2 *", "3 *") == (1103, False)
    assert installed("constant", "constants", "100", "200") == (1202, False)
    assert installed("table", "tables", "1000", "2000") == (2102, False)


def test_a_bit_true_kernel_follows_the_files_of_its_arithmetic():
    stamp = smoothing._slide._cache._stamp
    for module, is_read in ((smoothing, True), (kernels, True), (lanes, True), (fft, False)):
        assert (hashlib.sha256(Path(module.__file__).read_bytes()).hexdigest() in stamp) == is_read
    assert " at 0x" not in stamp


def test_no_kernel_uses_numba_s_own_cache():
    sources = (path for layer in LAYERS for path in (Path(__file__).parents[2] / layer).rglob("*.py"))
    assert [path.name for path in sources if "cache=True" in path.read_text()] == ["compiled.py"]


def test_a_missing_libpython_is_named(monkeypatch):
    monkeypatch.delenv("LIBPYTHON_LOC", raising=False)
    monkeypatch.setattr(builds, "find_libpython", lambda: None)
    with pytest.raises(InputError, match="libpython3-dev"):
        builds.build_for_cocotb(builds.Sources.of_text("top", ""), "verilator")


def test_with_no_verilator_the_message_says_how_to_get_it(monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.setitem(sys.modules, "verilator", None)
    with pytest.raises(InputError, match=r"brew install verilator.*--sim icarus"):
        builds.find_verilator.__wrapped__()
