import os
import subprocess
import sys
from xml.etree import ElementTree

import pytest

from derotate.golden import load_design
from derotate.rtl.tools.export import export_core

SMALL_KEYS = ["link.fft_size=16", "link.pilots=[1,6,-3]", "refine.passes=0", "receiver=none"]
SMALL = ["--sim", "icarus", "--symbols", 3, *(word for key in SMALL_KEYS for word in ("--set", key))]


def test_the_default_core_passes_in_a_folder_with_a_space(derotate):
    derotate.folder /= "my project"
    derotate.folder.mkdir()
    result = derotate.json("verify", "--symbols", 30)
    assert (result["passed"], result["mismatches"], result["symbols"]) == (True, 0, 30)
    assert (result["simulator"], result["cycles_per_symbol"]) == ("verilator", 64)
    evm = result["evm_db"]
    assert evm["rtl"] == evm["fixed"] == pytest.approx(evm["golden"], abs=0.1) and evm["golden"] < -16
    assert (derotate.folder / result["plot"]).read_bytes().startswith(b"\x89PNG")
    cpe = result["against_cpe"]
    assert list(evm) == ["golden", "fixed", "rtl"] and cpe["gain_db"] == cpe["evm_db"] - evm["rtl"] > 0
    assert f"gains {cpe['gain_db']:.2f} dB" in (derotate.folder / result["report"]).read_text()


def test_a_real_capture(derotate, reference_data):
    result = derotate.json("verify", "--input", reference_data / "wifi" / "conducted_48mbps.ci16")
    assert result["passed"] and result["symbols"] > 50
    assert result["evm_db"]["rtl"] == pytest.approx(result["evm_db"]["golden"], abs=0.1)
    assert result["against_cpe"]["evm_db"] < -20


def test_the_last_line_is_the_gain_over_the_common_phase(derotate):
    lines = derotate(
        "verify", *SMALL, "--set", "refine.start=cpe", "--set", "refine.passes=1", "--receiver", "refined"
    ).stdout.splitlines()
    assert lines[-3] == "" and lines[-2].startswith("PASSED")
    assert "dB in EVM against common-phase correction (cpe in floating point" in lines[-1]


def test_two_designs_in_one_folder_each_simulate_their_own_verilog(derotate):
    first, second = (
        derotate.json("verify", *SMALL, "--out", "out", *more) for more in ([], ["--receiver", "cpe"])
    )
    assert first["passed"] and second["passed"] and first["latency_cycles"] < second["latency_cycles"]
    assert first["against_cpe"] is second["against_cpe"] is None


@pytest.mark.parametrize(("simulator", "suffix"), [("icarus", ".fst"), ("verilator", ".vcd")])
def test_a_mismatch_is_named_and_leaves_a_waveform(simulator, suffix, derotate):
    verilog = export_core(load_design(overrides=SMALL_KEYS)).verilog
    (derotate.folder / "my core.v").write_text(verilog.replace(") * $signed(", ") + $signed(", 1))
    (derotate.folder / "empty.v").write_text("")
    result = derotate(
        "verify", *SMALL, "--sim", simulator, "--verilog", "empty.v", "my core.v", "--top", "derotate_core"
    )
    assert result.returncode == 1 and "FAILED" in result.stdout
    assert all(word in result.stdout for word in ("symbol 0, subcarrier", "expected", "observed"))
    assert (derotate.folder / "derotate-out" / f"streaming{suffix}").stat().st_size > 1000
    assert ElementTree.parse(derotate.folder / "derotate-out" / "junit.xml").find(".//failure") is not None


def test_formats_that_lose_too_much_fail_against_golden(derotate):
    result = derotate.json("verify", *SMALL, "--set", "formats.symbol=fxp-s3/0", status=1)
    assert result["mismatches"] == 0 and result["failures"][0].startswith("against_golden")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--symbols", 0], "from 1 to"),
        (["--sim", "modelsim"], "Allowed: verilator, icarus"),
        (["--input", "missing.ci16"], "missing.ci16"),
        (["--input", "missing.ci16", "--ebn0", 10], "--ebn0 does not go with --input"),
        (["--format", "ci16"], "Give the capture with --input"),
        (["missing.toml"], "neither a file nor a preset"),
        (["--set", "codebook.segments=12"], "177147 trajectories; hardware takes at most 4096"),
        (["--verilog", "a.v"], "--verilog and --top go together"),
        (["--verilog", "a.v", "--top", "a; rm"], "plain Verilog name"),
    ],
)
def test_bad_input(arguments, message, derotate):
    assert message in derotate.refused("verify", *arguments)


@pytest.mark.parametrize(
    ("simulator", "advice"), [("icarus", "apt install iverilog"), ("verilator", "apt install g++")]
)
def test_a_missing_simulator_says_how_to_get_it(simulator, advice, derotate):
    assert advice in derotate.refused(
        "verify", "--sim", simulator, env=os.environ | {"PATH": str(derotate.folder)}
    )


@pytest.mark.parametrize(
    ("version", "is_used"), [("5.006 2023-01-22 rev (Debian 5.006-3)", False), ("5.040", True)]
)
def test_an_old_verilator_on_the_path_is_passed_over(version, is_used, tmp_path):
    (tmp_path / "include").mkdir()
    program = tmp_path / "verilator"
    program.write_text(
        f'#!/bin/sh\nif [ "$1" = --version ]; then echo "Verilator {version}"; else echo "{tmp_path}"; fi\n'
    )
    program.chmod(0o755)
    code = (
        "from derotate.cocotb_tests.simulators.builds import find_verilator; print(find_verilator().program)"
    )
    env = os.environ | {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}
    found = subprocess.check_output([sys.executable, "-c", code], env=env, text=True).strip()
    assert found == str(program) if is_used else found.endswith("verilator_bin")


def test_help_loads_nothing_heavy():
    code = "import sys, derotate.scripts.main; print({'numpy', 'pydantic', 'amaranth'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
