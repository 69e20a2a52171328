import importlib
from pathlib import Path

from derotate.golden import transmit


def test_the_fxpmath_peer_gives_the_model_s_bits(monkeypatch, capsys, rng):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    speed = importlib.import_module("speed")
    speed.against_fxpmath(transmit(speed.DESIGN, 4, rng).batch(12))  # It exits if one bit differs.
    assert "over fxpmath" in capsys.readouterr().out
