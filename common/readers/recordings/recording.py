"""A recording in any format: a stream of checked samples."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from derotate.common.arrays import ComplexArray
from derotate.common.errors import InputError
from derotate.common.readers.recordings.resampling import resample

BLOCK_SAMPLES = 1 << 17
# Far beyond any converter's counts, and small enough for sums of fourth powers.
_MAX_MAGNITUDE = 1e30

Blocks = Iterator[tuple[ComplexArray, float]]
"""Consecutive samples, each block with the fraction of the file read so far."""


@dataclass(frozen=True)
class Recording:
    """An I/Q recording, which `open_recording` makes. Its samples are read only when they are asked for."""

    files: tuple[Path, ...]
    """The file that was named, then any other that is read with it."""
    read: Callable[[], Blocks]
    """Yields the samples as they are stored, unchecked. Use `blocks`."""
    sample_rate_hz: float | None = None
    """In hertz, as the file or the user states it; None if neither does."""
    assumption: str = ""
    """A sentence on anything else that the file leaves open, for when nothing is found in it."""

    def blocks(
        self, sample_rate_hz: float, progress: Callable[[float], None] | None = None, start: int = 0
    ) -> Iterator[ComplexArray]:
        """Yield the samples as consecutive complex vectors of any length, in the file's own scale.

        Args:
            sample_rate_hz: The rate to resample to. It is assumed for a recording that states no rate.
            progress: Called after each block with the fraction of the file read, from 0 to 1.
            start: How many of the file's own samples to pass over.

        Raises:
            InputError: The file is damaged or empty, or its rate is too far from `sample_rate_hz`.
        """
        if self.sample_rate_hz in (None, sample_rate_hz):
            return self._checked(progress, start)
        return resample(self._checked(progress, start), self.sample_rate_hz or sample_rate_hz, sample_rate_hz)

    def _checked(self, progress: Callable[[float], None] | None, start: int) -> Iterator[ComplexArray]:
        count = 0
        for block, fraction in self.read():
            parts = block.view(float)
            if len(block) and not (parts.min() >= -_MAX_MAGNITUDE and parts.max() <= _MAX_MAGNITUDE):
                index = int(np.argmin(np.abs(parts) <= _MAX_MAGNITUDE))
                kind = f"beyond {_MAX_MAGNITUDE:g}" if np.isfinite(parts[index]) else "NaN or infinite"
                raise InputError(
                    f"{self.files[0]}: sample {count + index // 2} is {kind}. "
                    "Check that --format is right, or cut the damaged part out."
                )
            count += len(block)
            if count > start:
                yield block[max(start - count + len(block), 0) :]
            if progress:
                progress(fraction)
        if count == 0:
            raise InputError(f"{self.files[0]}: holds no samples.")
        if count <= start:
            raise InputError(f"--start {start}: the recording has only {count} samples.")


@contextmanager
def parsing(path: Path, kind: str) -> Iterator[None]:
    """Turn a library's failure on a damaged file into one message. Such failures come in every type."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = (str(error).strip().splitlines() or [type(error).__name__])[0][:200].rstrip(".")
        raise InputError(f"{path}: cannot be read as {kind}: {cause}.") from None
