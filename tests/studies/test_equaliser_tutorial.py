"""The tutorial's plain receiver, and the core's Verilog after its equaliser."""

import importlib
import json
import pickle
import re
import sys
from hashlib import sha256
from pathlib import Path

import numpy as np
import pytest

from derotate.golden.wifi import modulate, with_fcs

EXAMPLE = Path(__file__).parents[2] / "examples" / "after_equaliser"
CAPTURE = "conducted_48mbps.ci16"


@pytest.fixture
def example(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(EXAMPLE)
    monkeypatch.chdir(tmp_path)
    yield importlib.import_module("simulate")
    del sys.modules["simulate"], sys.modules["plain_receiver"]


def received(example, air):
    return [example.decode(frame, example.demap(frame)) for frame in example.find_frames(air)]


def test_the_plain_receiver_stands_alone_and_decodes_every_rate(example):
    assert re.findall(r"(?m)^\s*(?:from|import) derotate", (EXAMPLE / "plain_receiver.py").read_text()) == []
    psdu = with_fcs(b"No code of derotate decodes this.")
    air = np.concatenate([np.pad(modulate(psdu, rate), 50) for rate in (6, 9, 12, 18, 24, 36, 48, 54)])
    assert received(example, air) == [psdu] * 8
    assert [len(psdu) for psdu in received(example, example.generated_capture())] == [138] * 8


def test_the_verilog_keeps_a_real_frame_that_the_plain_receiver_loses(example, reference_data, capsys):
    truth = json.loads((reference_data / "wifi" / "truth.json").read_text())[CAPTURE]
    sent, capture = [frame["sha256"] for frame in truth], reference_data / "wifi" / CAPTURE
    assert [sha256(psdu).hexdigest() for psdu in received(example, example.read_capture(capture))] == sent

    # Icarus is slow, so it gets only the first frame.
    Path("start.ci16").write_bytes(capture.read_bytes()[: 4 * truth[1]["start"]])
    # This is the first seed with which the plain receiver loses it.
    example.main(["start.ci16", "--seed", "1"])
    printed = capsys.readouterr().out
    assert "48 Mb/s: 1 found. A valid FCS in 0 without the core, and 1 with it." in printed
    frames, results = (
        pickle.loads(Path("equaliser-out", f"{name}.pickle").read_bytes()) for name in ("frames", "results")
    )
    kept = [example.decode(frame, soft_bits) for frame, (soft_bits, _) in zip(frames, results, strict=True)]
    assert [sha256(psdu).hexdigest() for psdu in kept] == sent[:1]
