import queue

import pytest

from derotate.common import progress


def test_quick_work_says_nothing():
    lines = []
    with progress.reporting("Work", lines.append) as advance:
        advance(0.5)
    assert lines == []


def test_long_work_is_reported_whether_or_not_it_calls_back(monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_S", 0.001)
    lines = queue.Queue()
    with pytest.raises(KeyError), progress.reporting("Work", lines.put, expected_s=3000) as advance:
        assert "so far, about" in lines.get(timeout=60)
        progress.part(advance, 0.2, 0.6)(0.5)
        advance(0.1)
        while "%" not in (line := lines.get(timeout=60)):
            pass
        assert line.startswith("Work: 40%, about ") and line.endswith(" left")
        raise KeyError
