"""What `derotate generate` writes, tried with the tools that a user would bring."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from derotate.cocotb_tests.simulators.builds import Sources, find_verilator
from derotate.cocotb_tests.simulators.runner import run_bench
from derotate.common.version import VERSION
from derotate.fixedpoint.numbers.formats import Format
from derotate.golden import InputError, load_design
from derotate.rtl.tools.export import export_core
from derotate.studies.handoff import generate

SMALL = {"link.fft_size": 16, "link.pilots": [1, 6], "receiver": "none"}
DESIGN = load_design(overrides=SMALL)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return generate(DESIGN, tmp_path_factory.mktemp("a folder"), top="rx", symbols=3).bench.parent


@pytest.fixture
def folder(original, tmp_path):
    return Path(shutil.copytree(original, tmp_path / "out"))


def simulate(folder, top="rx", *more):
    command = [
        "iverilog",
        "-g2005",
        "-Wall",
        "-o",
        "bench",
        "-s",
        f"{top}_tb",
        f"{top}_tb.v",
        f"{top}.v",
        *more,
    ]
    compiled = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert (compiled.returncode, compiled.stderr) == (0, "")
    return subprocess.run(["vvp", "bench"], cwd=folder, capture_output=True, text=True, timeout=600)


def assert_fails(result, reason):
    assert result.returncode == 1 and "PASSED" not in result.stdout
    assert re.search(f"FAILED.*{reason}", result.stdout), result.stdout


def edit(path, pattern, replacement):
    text, count = re.subn(pattern, replacement, path.read_text(), count=1)
    assert count
    path.write_text(text)


def flip_last_bit(path, bit=1):
    edit(path, r"\w(?=\n$)", lambda digit: f"{int(digit[0], 16) ^ bit:x}")


def lint(path):
    return find_verilator().run(["--lint-only", "-Wall", path.name], path.parent)


def test_the_bench_passes_as_it_is(folder):
    result = simulate(folder)
    assert result.returncode == 0 and "PASSED: 272 beats" in result.stdout


def test_the_bench_passes_with_no_initial_block(folder, without_start_values):
    (folder / "rx.v").write_text(without_start_values((folder / "rx.v").read_text()))
    assert "PASSED" in simulate(folder).stdout


def test_the_bench_fails_on_one_wrong_bit(folder):
    flip_last_bit(folder / "rx_expected.hex")
    result = simulate(folder)
    assert_fails(result, "differs from the bit-true model")
    assert "symbol 16, subcarrier 15" in result.stdout


@pytest.mark.parametrize("name", ["samples", "channel", "expected"])
def test_the_bench_fails_on_short_or_missing_vectors(name, folder):
    edit(folder / f"rx_{name}.hex", r"\w+\n$", "")
    assert_fails(simulate(folder), f"{name} vectors is missing, short")
    (folder / f"rx_{name}.hex").unlink()
    assert_fails(simulate(folder), f"{name} vectors is missing, short")


@pytest.mark.parametrize(
    ("file", "pattern", "replacement", "reason"),
    [
        ("rx.v", r"launch <= \w+;", "launch <= 0;", "hangs"),
        ("rx.v", r"\(m_axis_tready\)", "(1'b1)", "(differs|fell)"),
        ("rx_tb.v", r"LATENCY = ", "LATENCY = 1 + ", "timing"),
    ],
)
def test_the_bench_fails_on_a_broken_core(file, pattern, replacement, reason, folder):
    edit(folder / file, pattern, replacement)
    assert_fails(simulate(folder), reason)


def test_the_data_sheet_is_enough_to_read_the_vectors(original):
    """With no correction the core gives DFT(y)/H, so NumPy can judge the sheet's bits, formats and order."""
    sheet, values = (original / "rx.md").read_text(), {}
    for name, layout in re.findall(r"\| `(\w+\.hex)` \| \d+ beats of `\{(.*)\}`", sheet):
        words = np.array(
            [int(word, 16) for word in (original / name).read_text().splitlines()[2:50]], dtype=object
        )
        for signal, top_bit in reversed(re.findall(r"(\w+)\[(\d+):0\]", layout)):
            for high, low, field, dtype in re.findall(
                rf"`{signal}` \| (\d+):(\d+) \| `(\w+)` \| `(\S+)`", sheet
            ):
                fmt = Format.parse(dtype)
                assert int(high) - int(low) + 1 == fmt.width
                raw = ((words >> int(low)) - fmt.lowest) % (1 << fmt.width) + fmt.lowest
                values[field] = raw.astype(float).reshape(3, 16) * fmt.step
            words = words >> int(top_bit) + 1
    y, h, s = (values[f"{name}_re"] + 1j * values[f"{name}_im"] for name in ("sample", "channel", "symbol"))
    # A fortieth of 16-QAM's spacing; any misplaced field gives errors of about one.
    assert np.abs(s - np.fft.fft(y, norm="ortho") / h).max() < 2 / np.sqrt(10) / 40
    assert np.allclose(values["weight"], np.abs(h) ** 2, atol=2**-8)


def test_cocotbext_axi_can_drive_the_ports(original, folder, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parent)
    sources = Sources.of_files("rx", [original / "rx.v"])
    assert run_bench("axi_client", sources, "icarus", folder, {}) == [None]
    flip_last_bit(folder / "rx_expected.hex")
    (failure,) = run_bench("axi_client", sources, "icarus", folder, {})
    assert "symbol 16" in failure


def test_the_default_core_lints_with_only_the_stated_waivers(derotate):
    result = derotate.json("generate", "--out", "a b", "--symbols", 1)
    assert (result["top"], result["verilog"]) == ("derotate_core", ["a b/derotate_core.v"])
    verilog = derotate.folder / result["verilog"][0]
    assert "%Warning" not in lint(verilog)
    waived = re.findall(r"lint_off (\w+)", verilog.read_text())
    stated = re.findall(r"(?m)^\| `([A-Z]+)` \|", verilog.with_suffix(".md").read_text())
    assert waived == stated == ["DECLFILENAME", "UNUSED", "WIDTH"]


def test_the_waivers_do_not_reach_the_user_s_code(folder):
    (folder / "mine.v").write_text(
        '`include "rx.v"\nmodule mine(input [3:0] a, output b); assign b = a; endmodule\n'
    )
    with pytest.raises(InputError):
        find_verilator().run(["--lint-only", "--top-module", "mine", "mine.v"], folder)
    edit(folder / "mine.v", "b = a", "b = |a")
    find_verilator().run(["--lint-only", "--top-module", "mine", "mine.v"], folder)


def test_two_cores_share_a_folder_and_a_project(folder):
    generate(load_design(overrides=SMALL | {"receiver": "cpe"}), folder, top="rx_channel", symbols=1)
    assert "PASSED" in simulate(folder, "rx", "rx_channel.v").stdout
    assert "PASSED" in simulate(folder, "rx_channel", "rx.v").stdout


def test_fusesoc_runs_its_targets_with_only_what_pip_installs(folder, tmp_path):
    env = os.environ | dict.fromkeys(("XDG_CACHE_HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME"), str(tmp_path))
    env["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"

    def run(target, *options):
        command = [
            "fusesoc",
            "--cores-root",
            "out",
            "run",
            "--target",
            target,
            *options,
            "derotate:generated:rx",
        ]
        return subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)

    linted, simulated = run("lint"), run("sim")
    assert linted.returncode == 0, linted.stdout + linted.stderr
    assert simulated.returncode == 0, simulated.stdout + simulated.stderr
    assert "PASSED" in simulated.stdout
    assert run("synth", "--setup", "--tool", "vivado").returncode == 0
    (project,) = tmp_path.glob("build/*/synth*/derotate_generated_rx_?.?.?.tcl")
    assert re.findall(r"read_xdc .*(rx\.\w+)", project.read_text()) == ["rx.xdc"]
    flip_last_bit(folder / "rx_expected.hex")
    assert run("sim").returncode != 0
    edit(folder / "rx.v", "endmodule", "wire floating; endmodule")
    edit(folder / "rx.v", "lint_off UNUSED", "lint_off WIDTH")
    linted = run("lint")
    assert linted.returncode != 0 and "%Warning" in linted.stdout + linted.stderr


def test_every_file_is_the_same_from_another_place_and_names_no_local_path(derotate, own_cache, tmp_path):
    table = tmp_path / "private */ name" / "secret `x.csv"
    table.parent.mkdir(parents=True)
    table.write_text("offset_hz,dbc_hz\n1e3,-80\n1e5,-95\n1e7,-130\n")
    design = load_design(overrides=SMALL | {"oscillator.model": "table", "oscillator.file": str(table)})
    first = generate(design, tmp_path / "first", top="rx").files
    table.unlink()
    env = own_cache | {"PYTHONHASHSEED": "7"}
    env |= dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(tmp_path / "home"))
    assert (
        derotate("generate", "first/rx_design.toml", "--top", "rx", "--out", "second", env=env).returncode
        == 0
    )
    assert any(tmp_path.glob("cache/verilog/*")) and not (tmp_path / "home").exists()
    for path in first:
        text = path.read_text()
        assert text == (tmp_path / "second" / path.name).read_text()
        text = text.replace("rx_litex.py", "")  # One of its own files, and no source's path.
        text = text.replace("rx_litex.py", "")
        assert not any(word in text for word in (str(tmp_path), sys.prefix, "private", "secret", ".py"))
    header = (tmp_path / "first" / "rx.v").read_text().partition("module ")[0]
    assert (
        f"derotate {VERSION}" in header
        and "fft_size = 16" in header
        and "SHA-256 of rx_oscillator.csv" in header
    )


def test_a_design_keeps_its_own_core_and_table_when_the_file_changes_or_goes(tmp_path):
    table = tmp_path / "table.csv"
    keys = {"receiver": "codebook", "codebook.segments": 2, "oscillator.model": "table"}
    keys |= {"oscillator.file": str(table), "oscillator.trace": 2}

    def load(level):
        table.write_text(f"# Carrier 2.4 GHz\noffset,dbc a,dbc b\n1e3,-1,{level}\n1.234567e7,-2,-130.1\n")
        return load_design(overrides=SMALL | keys)

    quiet, loud = load(-70.3), load(-30)
    verilog = export_core(quiet).verilog
    assert export_core(loud).verilog != verilog
    for name in ("changed", "gone"):
        result = generate(quiet, tmp_path / name, symbols=1)
        assert verilog.partition("module ")[2] in result.verilog[0].read_text()
        handed_over = load_design(tmp_path / name / f"{result.top}_design.toml")
        assert handed_over.oscillator.measurement == quiet.oscillator.measurement
        table.unlink(missing_ok=True)


@pytest.mark.parametrize("name", ["cordic-rotate", "cordic-vector", "fft", "lanes"])
def test_a_block_alone(name, tmp_path, without_start_values):
    result = generate(load_design(overrides=SMALL | {"receiver": "codebook"}), tmp_path, block=name)
    assert result.top == f"derotate_{name.replace('-', '_')}"
    assert "%Warning" not in lint(result.verilog[0])
    result.verilog[0].write_text(without_start_values(result.verilog[0].read_text()))
    assert "PASSED" in simulate(tmp_path, result.top).stdout
    if name == "fft":
        flip_last_bit(tmp_path / "derotate_fft_expected.hex")  # The overflow flag.
        assert_fails(simulate(tmp_path, result.top), "differs from the bit-true model")
        edit(result.bench, r"\.i_valid\(i_valid\)", ".i_valid(1'b0)")
        assert_fails(simulate(tmp_path, result.top), "hangs")


def test_the_constraints_follow_the_frequency(folder):
    generate(DESIGN, folder, top="rx", frequency_mhz=125)
    assert all("-period 8.000 " in (folder / f"rx.{kind}").read_text() for kind in ("sdc", "xdc"))
    assert '"clk" 125 MHZ' in (folder / "rx.lpf").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"top": "module"}, "top name"),
        ({"top": "../rx"}, "top name"),
        ({"top": ""}, "top name"),
        ({"block": "ftt"}, "Did you mean"),
        ({"block": "refine"}, "has no block"),
        ({"block": "fft", "symbols": 4}, "Leave it out"),
        ({"symbols": 0}, "from 1 to"),
        ({"symbols": 10**12}, "from 1 to"),
        ({"frequency_mhz": float("nan")}, "from 1 to 1000"),
    ],
)
def test_bad_input_writes_nothing(options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        generate(DESIGN, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()
