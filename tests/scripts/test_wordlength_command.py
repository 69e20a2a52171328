import json
from html.parser import HTMLParser

import numpy as np
import pytest
from typer.testing import CliRunner

from derotate.fixedpoint import node_table
from derotate.golden import InputError, load_design, transmit
from derotate.scripts.main import app
from derotate.studies.verify import verify
from derotate.studies.wordlength import estimate_cost

DESIGN = 'receiver = "none"\n[link]\nfft_size = 16\npilots = [0, 8]\n[oscillator]\nbeta_t = 1e-4\n'


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "small.toml").write_text(DESIGN)
    batch = transmit(load_design("small.toml"), 400, np.random.default_rng(0)).batch(14)
    np.savez("mine.npz", samples=batch.samples, channel=batch.channel, pilots=batch.known[:, ::8])
    return tmp_path


def test_a_front_on_a_recording_gives_designs_that_verify_and_a_page(derotate, folder, own_cache):
    arguments = ["small.toml", "--input", "mine.npz", "--max-loss-db", "0.2,1", "--out", "<em>&.toml"]
    arguments += [
        f"--keep={name}" for name in ("rounding", "channel", "mantissa", "reciprocal", "inverse", "weight")
    ]
    ran = derotate("wordlength", *arguments, "--report", "page.html", "--jobs", 1, "--json", env=own_cache)
    assert ran.returncode == 0, ran.stderr
    found = json.loads(ran.stdout)
    tight, loose = found["front"]
    assert found["loss_db"] == tight["loss_db"] < tight["loss_high_db"] <= 0.2
    assert (
        loose["cost"] < found["cost"] < found["given_cost"] == estimate_cost(load_design("small.toml")).total
    )
    assert found["uniform_cost"] > loose["uniform_cost"]
    assert not any((folder / "cache" / "wordlength").iterdir())

    tuned = load_design(folder / "<em>&.toml")
    assert found["formats"] == {name: node.format.dtype for name, node in node_table(tuned).items()}
    assert load_design(folder / "<em>&-1.0dB.toml").cordic.model_dump() == loose["cordic"]
    assert verify(tuned, folder, simulator="icarus", symbols=6).passed

    page = Page((folder / "page.html").read_text())
    assert "--out '<em>&.toml'" in page.text and "fft_size = 16" in page.text
    assert not page.tags & {"em", "script"}
    assert len(page.links) > 3 and all(link.startswith("data:") for link in page.links)


def invoke(*arguments):
    return CliRunner().invoke(app, ["wordlength", *map(str, arguments), "--jobs", "1"])


def test_a_missed_budget_fails_and_writes_no_design(folder):
    stuck = ["--set", "formats.sample=fxp-s7/3", "--keep", "sample,rounding"]
    ran = invoke("small.toml", "--input", "mine.npz", "--max-loss-db", 0.1, "--out", "tuned.toml", *stuck)
    assert ran.exit_code == 1 and "the best loss was" in ran.stdout
    assert "Most to blame is sample" in ran.stdout and "most exact tried" in ran.stdout
    assert not (folder / "tuned.toml").exists()


def test_a_sweep_is_plotted(folder):
    ran = invoke("small.toml", "--input", "mine.npz", "--sweep", "fft=7:9", "--plot", "fft.png", "--json")
    losses = [point["loss_db"] for point in json.loads(ran.stdout)["sweeps"]]
    assert losses == sorted(losses, reverse=True) and len(losses) == 3
    assert (folder / "fft.png").read_bytes().startswith(b"\x89PNG")


def test_a_capture_is_read_with_the_wifi_preset(folder, reference_data):
    ran = invoke(
        "--input", reference_data / "wifi/conducted_48mbps.ci16", "--set", "formats.fft=Q4.5", "--json"
    )
    assert json.loads(ran.stdout)["ranges"]["blame"] == "fft"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--max-loss-db 0", "above 0"),
        ("--max-loss-db nan", "not a number"),
        ("--max-loss-db tight", "not a number"),
        ("--max-loss-db 0.01:0.01:1", "100 budgets"),
        ("--max-loss-db 0.1 --keep smaple", "sample"),
        ("--max-loss-db 0.1 --target zynq", "xilinx7"),
        ("--max-loss-db 0.1 --target-ber 2", "target error rate"),
        ("--max-loss-db 0.1 --out small.toml", "also an input"),
        ("--max-loss-db 0.1 --out small.toml/tuned.toml", "cannot be written"),
        ("--max-loss-db 0.1 --out same --report same", "two outputs"),
        ("--out tuned.toml", "Add a budget"),
        ("--symbols 0", "takes from 8"),
        ("--symbols 999999999", "takes from 8"),
        ("--sweep fft=40", "from 2 to 28"),
        ("--sweep rounding=up", "half-up"),
        ("--sweep link.qam=4", "cannot be swept"),
        ("--plot plot.gif", "must end in"),
        ("--input mine.npz --target-ber 0.01", "in EVM"),
        ("--set formats.fft=fxp-s40/30", "too wide for exact arithmetic"),
        ("--receiver true-cpe", "no fixed model"),
        ("--set oscillator.beta_t=0.1 --symbols 64", "does not reach a BER of 0.001"),
    ],
)
def test_bad_input_is_named(folder, arguments, message):
    error = invoke("small.toml", *arguments.split()).exception
    assert isinstance(error, InputError) and message in str(error)
