"""A user's receiver, in a file outside the package, goes through every command and is never stale."""

import pickle
import re
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from derotate.design import plugins
from derotate.design.receivers import BUILT_IN
from derotate.fixedpoint import node_table
from derotate.golden import InputError, changed, load_design, register_receiver, save_design, transmit
from derotate.link.qam import evm_db
from derotate.rtl.tools.export import export_core
from derotate.studies.error_rates import Curve, Stop, error_rates
from derotate.studies.handoff import generate
from derotate.studies.models import make_receiver
from derotate.studies.runner import Runner
from derotate.studies.wordlength import Bench, sweep

EXAMPLE = Path(__file__).parents[2] / "examples" / "own_stage.py"
SMALL = {"receiver": "blanked", "link.fft_size": 16, "oscillator.beta_t": 0}
SCALED = """
from dataclasses import replace
from derotate.golden import register_receiver
from scale_of_test import SCALE

def golden(context):
    inner = context.stage("cpe")
    return lambda batch: replace(result := inner(batch), symbols=SCALE * result.symbols)

register_receiver("scaled", golden)
"""


pytestmark = pytest.mark.usefixtures("forget_plugins")


@pytest.fixture
def design():
    plugins.load_plugin(EXAMPLE)
    return load_design(overrides=SMALL)


def bit_errors(design, runner=None):
    [[point]] = error_rates([Curve(design)], [20], Stop(200), runner=runner)
    return point.errors


def test_every_built_in_builder_exists():
    from derotate.fixedpoint import stages as fixed
    from derotate.golden import stages as golden
    from derotate.rtl import stages as rtl

    for spec in BUILT_IN:
        for model, stages in zip(spec.models, (golden, fixed, rtl), strict=False):
            family, function = getattr(spec, model).split(".")
            assert callable(getattr(stages.FAMILIES[family], function))


@pytest.mark.parametrize("model", ["golden", "fixed"])
def test_the_example_removes_impulses(design, model, rng):
    sent = transmit(design, 200, rng)
    batch = sent.batch(40)
    hit = replace(batch, samples=np.where(np.arange(16) == 3, 5 + 5j, batch.samples))
    evm = [
        evm_db(make_receiver(it, model)(hit).symbols, sent.symbols)
        for it in (design, changed(design, {"stages.blanked.threshold": 63}))
    ]
    # The error falls from the impulse's power and the lost sample's, 51, to the lost sample's alone.
    assert evm[0] < evm[1] - 10


def test_the_command_line_verifies_it(derotate):
    # At this threshold one sample in seven is blanked.
    keys = [f"--set={key}={value}" for key, value in (SMALL | {"stages.blanked.threshold": 2}).items()]
    result = derotate("--plugin", EXAMPLE, "verify", *keys, "--sim", "icarus", "--symbols", 4)
    assert result.returncode == 0 and "PASSED" in result.stdout, result.stdout + result.stderr


def test_its_node_is_tuned_like_any_other(design):
    design = changed(design, {"formats.sample_power": "fxp-u10/2"})
    assert node_table(design)["sample_power"].format.width == 10
    bench = Bench(design, symbols=256, target_ber=0.02)
    assert len(sweep(bench, "sample_power", [9, 12]).losses) == 2


def test_a_changed_stage_gets_new_verilog_and_the_hand_off_names_no_code(design, tmp_path):
    generate(changed(design, {"stages.blanked.threshold": 9}), tmp_path / "rx", top="rx")
    text = (tmp_path / "rx" / "rx_design.toml").read_text()
    assert "threshold = 9" in text and "own_stage" not in text
    before = export_core(design).verilog
    edited = tmp_path / "own_stage.py"
    edited.write_text(
        EXAMPLE.read_text().replace("< raw_limit", "<= raw_limit").replace("< limit", "<= limit")
    )
    plugins.load_plugin(edited)
    assert export_core(load_design(overrides=SMALL)).verilog != before
    with pytest.raises(InputError, match="registered anew"):
        export_core(design)


def test_workers_and_the_resume_folder_follow_a_file_that_the_stage_imports(tmp_path):
    (tmp_path / "scaled.py").write_text(SCALED)
    errors = []
    with Runner(jobs=2, resume=tmp_path / "resume") as runner:  # Its workers know no stage.
        for scale in ("1", "-1.0"):
            (tmp_path / "scale_of_test.py").write_text(f"SCALE = {scale}")
            plugins.load_plugin(tmp_path / "scaled.py")
            errors.append(bit_errors(load_design(overrides=SMALL | {"receiver": "scaled"}), runner))
            del sys.modules["scale_of_test"]
        assert runner.reused == 0 and errors[0] == 0 and errors[1] > 1000
        bit_errors(load_design(overrides=SMALL | {"receiver": "scaled"}), runner)
        assert runner.reused


def test_a_design_brings_its_stage_to_a_machine_without_the_file(tmp_path, forget_plugins):
    (copy := tmp_path / "stage.py").write_text(EXAMPLE.read_text())
    plugins.load_plugin(copy)
    design = load_design(overrides=SMALL | {"stages.blanked.threshold": 2})
    sent, errors = pickle.dumps(design), bit_errors(design)
    copy.unlink()
    forget_plugins()
    assert bit_errors(changed(pickle.loads(sent), {})) == errors > 0


def test_a_stage_with_no_file_runs_here_and_says_why_not_elsewhere(forget_plugins):
    register_receiver("typed", lambda context: context.stage("cpe"))
    design = load_design(overrides=SMALL | {"receiver": "typed"})
    assert bit_errors(design) == 0
    with pytest.raises(InputError, match="no fixed model"):
        make_receiver(design, "fixed")
    forget_plugins()
    with pytest.raises(InputError, match="cannot be sent to a worker"):
        bit_errors(design)


def test_it_can_start_the_passes(design):
    assert bit_errors(changed(design, {"receiver": "refined", "refine.start": "blanked"})) == 0


def test_it_can_start_a_radio_cores_adaptive_passes(design, rng):
    designs = [load_design("wifi-radio", {"refine.start": name}) for name in ("blanked", "cpe")]
    batch = transmit(designs[0], designs[0].link.frame_length, rng).batch(25)
    ours, plain = (make_receiver(it, "fixed")(batch).soft_bits for it in designs)
    # No sample is blanked. The radio's own common phase rounds differently from the stage's.
    assert np.mean(np.sign(ours) != np.sign(plain)) < 0.01 < np.mean(plain != 0)


def test_a_design_file_alone_runs_no_code(design, tmp_path, forget_plugins):
    path = save_design(design, tmp_path / "design.toml")
    assert load_design(path) == design
    forget_plugins()
    with pytest.raises(InputError, match="--plugin FILE"):
        load_design(path)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("stages.blanked.threshold=0", "stages.blanked.threshold = 0: must be greater than or equal to 1"),
        ("stages.blanked.treshold=3", "Did you mean threshold?"),
        ("stages.blank.threshold=3", "Did you mean blanked?"),
        ("stages.blind.search=3", "only a registered receiver"),
    ],
)
def test_wrong_keys_are_named(design, setting, message):
    with pytest.raises(InputError, match=re.escape(message)):
        changed(design, [setting])


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("x = 1", "registers no receiver"),
        ("def f(:", "SyntaxError"),
        ("import json\njson.nothing", "line 2: AttributeError"),
        ("register_receiver('cpe', print)", "derotate's own"),
        ("register_receiver('a,b', print)", "cannot name a receiver"),
        ("register_receiver('a', 'cpe.build')", "must be functions"),
        ("register_receiver('a', print, rtl=print)", "no fixed model"),
        ("register_receiver('a', print, keys=dict)", "subclass of Section"),
    ],
)
def test_a_wrong_file_is_named(code, message, tmp_path):
    imports = "from derotate.golden import register_receiver; " * ("register" in code)
    (tmp_path / "stage.py").write_text(imports + code)
    with pytest.raises(InputError, match=rf"stage\.py.*{message}"):
        plugins.load_plugin(tmp_path / "stage.py")
