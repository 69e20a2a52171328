import csv
import json
from pathlib import Path

import numpy as np
import pytest

from derotate.golden import load_design
from derotate.studies.error_rates import Stop, compare, report
from derotate.studies.oscillator import describe_oscillator, with_oscillator


def test_ber_writes_the_same_points_everywhere_for_any_jobs(derotate, tmp_path):
    command = ["ber", "--receiver", "ideal", "--receiver", "codebook", "--ebn0", "10:1:13", "--symbols", 1500]
    result = derotate.json(*command, "--jobs", 2, "--out", "out", "--title", r"$\bad{ <b>")
    assert [(p["receiver"], p["ebn0_db"], p["bits"]) for p in result["points"]] == [
        (name, level, 1500 * 224) for name in ("ideal", "codebook") for level in (10, 11, 12, 13)
    ]
    assert all(p["low"] < p["ber"] == p["errors"] / p["bits"] < p["high"] for p in result["points"])
    assert result["gaps"][1]["gap_db"] == pytest.approx(2.0, abs=0.35)
    assert result["symbols_per_second"] > 0
    assert json.loads((tmp_path / "out/ber.json").read_text()) == result
    rows = list(csv.DictReader((tmp_path / "out/ber.csv").read_text().splitlines()))
    assert rows == [{key: str(value) for key, value in point.items()} for point in result["points"]]
    assert (tmp_path / "out/ber.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "out/ber.pdf").read_bytes().startswith(b"%PDF")
    text = derotate(*command, "--jobs", 1)
    assert [int(line.split()[4]) for line in text.stdout.splitlines()[2:10]] == [
        p["errors"] for p in result["points"]
    ]
    assert "gap to ideal" in text.stdout and "100%" in text.stderr


def test_models_share_their_draws():
    golden, fixed = compare(load_design(), ["codebook"], ["golden", "fixed"], [6], stop=Stop(300)).series
    assert golden.points[0].evm_db != fixed.points[0].evm_db
    assert abs(golden.points[0].errors - fixed.points[0].errors) < golden.points[0].errors ** 0.5


def test_a_swept_key_is_plotted_and_its_text_stays_text(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = ["=cmd$^$.csv", "quiet.csv"]
    for name, level in zip(names, (-85, -120), strict=True):
        (tmp_path / name).write_text(f"1e3,-70\n1e6,{level}\n")
    design = with_oscillator(load_design(), names[0])
    result = compare(design, ["cpe"], ebn0_db=[20], sweep=("oscillator.file", names), stop=Stop(100))
    assert result.series[0].points[0].errors > result.series[1].points[0].errors == 0
    report.write_files(result, Path())
    assert ",'=cmd$^$.csv," in Path("ber.csv").read_text()
    report.plot(result, "evm.svg", "evm")
    assert "=cmd$^$.csv" in (tmp_path / "evm.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["ber", "--symbols", 0], "--symbols 0"),
        (["ber", "--ebn0", "0:1e-9:50"], "at most 10,000"),
        (["ber", "--receiver", "codbook", "--jobs", 1], "Did you mean codebook"),
        (["ber", "--sweep", "link.qam=16,17", "--jobs", 1], "link.qam = 17"),
        (["oscillator", "absent.csv"], "absent.csv: cannot be read"),
        (["oscillator", "3gpp", "--plot", "plot.doc"], ".png"),
    ],
)
def test_bad_input_is_refused(derotate, arguments, cause):
    assert cause in derotate.refused(*arguments)


def test_oscillator_gives_the_closed_forms_for_white_noise(derotate, tmp_path):
    (tmp_path / "white.csv").write_text("# Carrier: 1 GHz\nkHz;dBc/Hz\n1;-120\n1001;-120\n")
    result = derotate.json("oscillator", "white.csv", "--carrier", "10GHz", "--plot", "white.svg")
    assert (result["offset_hz"], result["dbc_hz"], result["carrier_hz"]) == (
        [1e3, 1001e3],
        [-100, -100],
        1e10,
    )
    assert result["rms_phase_rad"] == pytest.approx(np.sqrt(2e-4))
    assert result["jitter_s"] == pytest.approx(np.sqrt(2e-4) / (2 * np.pi * 1e10), rel=1e-6, abs=0)
    sample_variance = 1e-10 * 25e6
    assert result["cpe_power"] == pytest.approx(sample_variance / 64, rel=0.005)
    assert result["cpe_step_power"] == pytest.approx(2 * sample_variance / 64, rel=0.005)
    assert result["ici_power"] == pytest.approx(sample_variance * 63 / 64, rel=0.005)
    assert "white.csv" in (tmp_path / "white.svg").read_text()
    assert "beyond the table" in derotate("oscillator", "white.csv").stdout


def test_the_report_reads_back_as_a_table(tmp_path):
    first = describe_oscillator(with_oscillator(load_design(), "3gpp", 28e9))
    (tmp_path / "saved.json").write_text(json.dumps(vars(first), default=list))
    again = describe_oscillator(with_oscillator(load_design(), tmp_path / "saved.json"))
    assert (again.carrier_hz, list(again.dbc_hz)) == (28e9, list(first.dbc_hz))
    assert again.ici_power == pytest.approx(first.ici_power, rel=0.005)
