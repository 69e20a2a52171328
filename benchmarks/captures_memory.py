"""Peak memory of `derotate decode` for a recording and for one ten times as long.

The recordings are generated in the temporary folder: 1500-byte frames at 54 Mb/s in noise, as ci16.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from figures import record

from derotate.golden.wifi import modulate, with_fcs
from derotate.link.ofdm import complex_noise

SAMPLES_PER_FRAME = 50_000
BYTES_PER_FRAME = 4 * SAMPLES_PER_FRAME
GREATEST_GROWTH = 1.1


def write_recording(path: Path, frames: int) -> None:
    rng = np.random.default_rng(0)
    period, frame = 0.03 * complex_noise(rng, (SAMPLES_PER_FRAME,)), modulate(with_fcs(rng.bytes(1496)), 54)
    period[: len(frame)] += frame
    content = np.rint(4000 * period.view(float)).astype("<i2").tobytes()
    with path.open("wb") as handle:
        handle.writelines(content for _ in range(frames))


def measure(path: Path) -> tuple[int, float, float]:
    """Return the good frames, the peak resident memory in MB (on Linux), and the CPU seconds."""
    command = [sys.executable, "-m", "derotate.scripts.main", "decode", str(path), "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        assert process.stdout
        frames = json.load(process.stdout)["frames"]
        usage = os.wait4(process.pid, 0)[2]
    return (
        sum(frame["fcs_ok"] for frame in frames),
        usage.ru_maxrss * 1024 / 1e6,
        usage.ru_utime + usage.ru_stime,
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=int, default=100, help="the shorter recording's size")
    shorter = parser.parse_args().megabytes
    rows, peaks_mb, complete = [], [], True
    with tempfile.TemporaryDirectory() as folder:
        for megabytes in (shorter, 10 * shorter):
            path, sent = Path(folder) / "recording.ci16", megabytes * 10**6 // BYTES_PER_FRAME
            write_recording(path, sent)
            good, peak_mb, seconds = measure(path)
            speed = sent * SAMPLES_PER_FRAME / seconds / 1e6
            rows.append([megabytes, f"{peak_mb:.0f}", f"{speed:.1f}"])
            peaks_mb.append(peak_mb)
            complete &= good == sent
    record("captures/memory", ["File, MB", "Peak memory, MB", "MS per CPU second"], rows, timed=True)
    print(f"Memory ratio: {peaks_mb[1] / peaks_mb[0]:.3f}. Every frame was decoded: {complete}.")
    return 0 if complete and peaks_mb[1] <= GREATEST_GROWTH * peaks_mb[0] else 1


if __name__ == "__main__":
    raise SystemExit(main())
