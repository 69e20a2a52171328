import resource
from contextlib import contextmanager

import numpy as np
import pytest

from derotate.common.files import atomic_output, write_text
from derotate.golden import InputError


@contextmanager
def room_for(size_bytes):
    """Stand in for a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size_bytes, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_the_callers_own_error_is_not_blamed_on_the_output(tmp_path):
    path = write_text(tmp_path / "out", "old")
    with pytest.raises(FileNotFoundError, match="absent"), room_for(1), atomic_output(path) as handle:
        handle.write(b"new")
        (tmp_path / "absent").read_bytes()
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("values", [100, 100_000], ids=["when flushed", "while written"])
def test_a_write_that_fails_names_the_output_and_keeps_the_old_one(tmp_path, values):
    path = write_text(tmp_path / "out", "old")
    with (
        pytest.raises(InputError, match="out: cannot be written: File too large"),
        room_for(500),
        atomic_output(path) as handle,
    ):
        np.save(handle, np.zeros(values))
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_name_that_is_too_long_is_refused(tmp_path):
    with pytest.raises(InputError, match="cannot be written: File name too long"):
        write_text(tmp_path / ("x" * 300), "")
    assert not any(tmp_path.iterdir())
