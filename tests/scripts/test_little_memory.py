"""A lack of memory is named, with no traceback."""

import numpy as np
import pytest

from derotate.scripts import main


def test_generate_under_a_cap_of_4_gb_is_refused_before_it_elaborates(shell, tmp_path):
    result = shell("ulimit -v 4194304; DEROTATE_CACHE=cache derotate generate --out rx", tmp_path)
    assert result.returncode == 2 and "Traceback" not in result.stderr and "Generating" not in result.stderr
    assert "only 4.0 GB. Raise `ulimit -v`" in result.stderr and not (tmp_path / "rx").exists()


def test_a_cap_that_only_the_tool_itself_finds_too_low_is_named(shell, tmp_path):
    result = shell("ulimit -v 4270000; derotate generate --block cordic-vector --out rx", tmp_path)
    assert result.returncode == 2 and "Traceback" not in result.stderr
    assert "only 4.1 GB. Raise `ulimit -v`" in result.stderr


def test_an_array_that_does_not_fit_is_named(monkeypatch, capsys):
    monkeypatch.setattr(main, "app", lambda: np.zeros(1 << 58))
    monkeypatch.setattr("warnings.formatwarning", None)
    with pytest.raises(SystemExit, match="2"):
        main.main()
    assert "ran out of memory (Unable to allocate 2.00 EiB" in capsys.readouterr().err
