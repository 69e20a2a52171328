"""What `fit` does with the tools' answers. The tools are stood in for here; `benchmarks/fit.py` runs them."""

import json
import re
from dataclasses import replace
from types import SimpleNamespace

import pytest
import surface
from typer.testing import CliRunner

from derotate.common.outputs import handoff_manifest
from derotate.design.devices import DEVICES
from derotate.design.loading import design_text
from derotate.golden import InputError, changed, load_design, save_design
from derotate.rtl.tools.synthesis import Synthesis
from derotate.scripts.main import app
from derotate.studies.fit import command, fit

QUICK = {"target_ber": 0.02, "symbols": 128, "keep": ["formats"], "device": "lfe5u-25f"}


@pytest.fixture
def tools(monkeypatch):
    """Routing reaches each of `megahertz` in turn, and the simulation has `failures`."""
    state = SimpleNamespace(megahertz=[200.0], failures=[], built=[], verified=[], generated=[])

    def synthesise(design, *, device, route, **_):
        state.built.append(design)
        return Synthesis("ecp5", 4321, 5000, 16, 6, device, state.megahertz.pop(0) if route else None)

    def verify(design, *_, **__):
        state.verified.append(design)
        return SimpleNamespace(passed=not state.failures, failures=state.failures)

    def generate(design, out, *, top, **_):
        files = {f"{top}_design.toml": design_text(design, out).encode()}
        state.generated += handoff_manifest(out, top, force=False).replace_all(files)
        return SimpleNamespace(verilog=[out / f"{top}.v"], data_sheet=out / f"{top}.md")

    def receivers(design, keep):
        return [design.with_receiver("cpe"), design]

    for stand_in in (synthesise, verify, generate, receivers):
        monkeypatch.setattr(command, stand_in.__name__, stand_in)
    monkeypatch.setattr(command, "check_tools", lambda *_: None)
    monkeypatch.setattr(command, "check_simulator", lambda *_: None)
    return state


@pytest.fixture
def no_page(monkeypatch):
    monkeypatch.setattr(command, "page", lambda *_: "")


def test_a_missed_clock_passes_to_the_next_candidate(small, tools, tmp_path):
    tools.megahertz = [20.0, 24.9, 25.0]
    result = fit(small(0.001), tmp_path, max_loss_db=2, command="<script>", **QUICK)
    assert [design.receiver for design in tools.built] == ["cpe", "cpe", "refined"]
    assert [design.hardware.pipeline_hz for design in tools.built] == [None, 170e6, None]
    assert result.verified and result.winner.loss.high <= 2
    assert tools.verified == [result.winner.design] == [load_design(result.design_file)]
    page = result.report.read_text()
    assert "Common phase: routed at 24.9 MHz, short of 25" in page and "Verified: it routes at 25 MHz" in page
    assert page.count('<img src="data:image/svg') == 3 and not re.search("<script|https?:", page)


@pytest.mark.parametrize(
    ("options", "failures", "verified"),
    [({"route": False}, [], False), ({"device": "xc7z010"}, [], True), ({}, ["streaming: wrong"], False)],
)
def test_verified_needs_every_step_that_the_part_allows(
    small, tools, no_page, tmp_path, options, failures, verified
):
    tools.failures = failures
    result = fit(small(0.001), tmp_path, max_loss_db=2, **QUICK | options)
    assert (result.met, result.verified, bool(tools.generated)) == (True, verified, not failures)
    assert load_design(result.design_file).receiver == "cpe"


def test_each_piece_of_advice_makes_a_core_fit(small, tools, no_page, tmp_path, monkeypatch):
    monkeypatch.setitem(DEVICES, "tiny", replace(DEVICES["lfe5u-25f"], name="tiny", luts=9000, dsps=17))
    asked, design = QUICK | {"device": "tiny", "max_loss_db": 1.6}, small(0.01)
    result = fit(design, tmp_path, **asked)
    assert not (result.met or result.verified or result.design_file or tools.built)
    advice = result.advice
    assert advice.device in ("lfe5u-25f", "lfe5u-45f") and advice.max_loss_db < 3 and advice.quieter_db < 6
    better = changed(design, {"oscillator.beta_t": 0.01 * 10 ** (-advice.quieter_db / 10)})
    tools.megahertz *= 3
    assert fit(design, tmp_path, **asked | {"device": advice.device}).met
    assert fit(design, tmp_path, **asked | {"max_loss_db": advice.max_loss_db}).met
    assert fit(better, tmp_path, **asked).met


def test_the_command_prints_json_resumes_and_warns_of_another_carrier(small, tools, tmp_path):
    (table := tmp_path / "vco.csv").write_text("Offset (Hz),L(f) (dBc/Hz)\n1e3,-80\n1e5,-110\n1e7,-150\n")
    design, saved = save_design(small(0, {"link.carrier_hz": 20e9}), tmp_path / "d.toml"), tmp_path / "saved"
    line = (
        "fit --device 25k --clock-hz 100MHz --max-loss-db 2 --target-ber 0.02 --symbols 128 --jobs 1 --json"
    )
    line += " --measured-carrier 2GHz --keep formats"
    paths = [design, "--oscillator", table, "--out", tmp_path / "rx", "--resume", saved]
    tools.megahertz *= 2
    runs = []
    for _ in range(2):
        with pytest.warns(UserWarning, match=r"would change by \+20 dB"):
            done = CliRunner().invoke(app, [*line.split(), *map(str, paths)], catch_exceptions=False)
        runs.append((json.loads(done.stdout), {path: path.stat().st_mtime_ns for path in saved.iterdir()}))
    found, tasks = runs[0]
    assert done.exit_code == 0 and tasks and runs[0] == runs[1]
    assert [found[key] for key in ("met", "verified", "luts", "dsps", "brams", "fmax_mhz")] == [
        True,
        True,
        4321,
        16,
        6,
        200,
    ]
    assert not surface.missing_fit_keys(found)
    assert 0 < found["loss_db"] < 2 and found["candidates"][0]["name"] == "common phase"
    tuned = load_design(found["design"])
    assert (tuned.hardware.clock_hz, tuned.files) == (100e6, [table])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"device": "lfe5u-26f"}, "no device"),
        ({"clock_hz": None}, "Give --clock-hz"),
        ({"clock_hz": 125}, "in hertz"),
        ({"max_loss_db": 0}, "--max-loss-db 0"),
        ({"max_loss_db": float("nan")}, "--max-loss-db nan"),
        ({"keep": ["refine.pases"]}, "refine.passes"),
        ({"top": "two words"}, "two words"),
    ],
)
def test_bad_input_is_named_before_anything_is_written(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        fit(
            load_design(), tmp_path / "rx", **{"device": "25k", "max_loss_db": 1, "clock_hz": 125e6} | options
        )
    assert not list(tmp_path.iterdir())


def test_a_hand_off_named_fit_outlives_this_run_and_the_next(small, tools, no_page, tmp_path):
    tools.megahertz = [200.0, 200.0]
    for top in ("fit", "rx"):
        fit(small(0.001), tmp_path, max_loss_db=2, top=top, **QUICK)
        assert all(path.exists() for path in tools.generated) and (tmp_path / "fit_design.toml").exists()


def test_a_page_that_derotate_did_not_write_is_kept(small, tools, tmp_path):
    (page := tmp_path / "fit.html").write_text("mine")
    with pytest.raises(InputError, match="--force"):
        fit(small(0.001), tmp_path, max_loss_db=2, **QUICK)
    assert page.read_text() == "mine" and not tools.built


def test_the_gap_holds_at_every_combination_and_the_worst_is_reported(small, tools, no_page, tmp_path):
    result = fit(small(0.001), tmp_path, max_loss_db=1.6, over={"oscillator.offset_db": [0, 10]}, **QUICK)
    found = result.as_json()
    quiet, loud = found["conditions"]
    assert result.winner.design.receiver == "refined" and result.winner.design.oscillator.offset_db == 0
    assert (quiet["keys"], loud["keys"]) == ({"oscillator.offset_db": 0}, {"oscillator.offset_db": 10})
    assert quiet["loss_db"] < loud["loss_db"] == found["loss_db"] < loud["loss_high_db"] <= 1.6
