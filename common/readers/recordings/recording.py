"""A recording in any format: a stream of checked samples."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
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
    channels: tuple[Callable[[], Blocks], ...] = ()
    """If the file holds several antennas, a `read` for each."""
    first_by_default: bool = False
    """Where one antenna is asked for, the first of `channels` is read."""

    def blocks(
        self,
        sample_rate_hz: float,
        progress: Callable[[float], None] | None = None,
        start: int = 0,
        *,
        bandwidth_hz: float | None = None,
        antennas: int = 1,
    ) -> Iterator[ComplexArray]:
        """Yield the samples as consecutive complex vectors of any length, in the file's own scale.

        Args:
            sample_rate_hz: The rate to resample to. It is assumed for a recording that states no rate.
            progress: Called after each block with the fraction of the file read, from 0 to 1.
            start: How many of the file's own samples to pass over.
            bandwidth_hz: The signal's width. Any rate that holds it is then taken.
            antennas: How many the file must hold. With more than one, blocks are (samples, antennas).

        Raises:
            InputError: The file is damaged or empty, or has an unsuitable rate or number of antennas.
        """
        if (held := len(self.channels) or 1) != antennas and not (antennas == 1 and self.first_by_default):
            advice = (
                "Give them all in one .npy, .npz, .mat or SigMF file" if held < antennas else "Save fewer"
            )
            raise InputError(
                f"{self.files[0] if self.files else 'the recording'}: holds {held} antenna{'s' * (held > 1)}"
                f", and link.antennas is {antennas}. {advice}, or change link.antennas."
            )
        if antennas > 1:
            each = (replace(self, read=read, channels=()) for read in self.channels)
            streams = [one.blocks(sample_rate_hz, progress, start, bandwidth_hz=bandwidth_hz) for one in each]
            return map(np.column_stack, zip(*streams, strict=True))
        if self.sample_rate_hz in (None, sample_rate_hz):
            return self._checked(progress, start)
        own_rate_hz = self.sample_rate_hz or sample_rate_hz
        return resample(self._checked(progress, start), own_rate_hz, sample_rate_hz, bandwidth_hz)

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
