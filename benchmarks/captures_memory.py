"""Peak memory of `derotate decode` and `receive` for a recording and for one ten times as long.

The recordings are generated in the temporary folder: 1500-byte frames at 54 Mb/s in noise, or slots of
nr-fr2 at 32 dB, as ci16.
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

from derotate.golden import load_design, transmit
from derotate.golden.wifi import modulate, with_fcs
from derotate.link.ofdm import complex_noise

SAMPLES_PER_FRAME = 50_000
GREATEST_GROWTH = 1.1
COMMANDS = {
    "decode FILE": "wifi",
    "decode FILE --design wifi-radio": "wifi",
    "decode FILE --design nr-fr2 --model fixed": "nr",
    "receive nr-fr2 --input FILE --soft-bits soft.npy --model fixed": "nr",
}


def one_period(signal: str) -> tuple[bytes, int]:
    """Return a stretch of a recording that may be repeated, and the frames in it."""
    rng = np.random.default_rng(0)
    if signal == "nr":
        period, frames = transmit(load_design("nr-fr2"), 14 * 80, rng).waveform(32), 80
    else:
        frame, frames = modulate(with_fcs(rng.bytes(1496)), 54), 1
        period = 0.03 * complex_noise(rng, (SAMPLES_PER_FRAME,))
        period[: len(frame)] += frame
    return np.rint(4000 * period.view(float)).astype("<i2").tobytes(), frames


def measure(command: str, path: Path) -> tuple[float, float, float]:
    """Return the good frames or else all slots, the peak memory in MB (on Linux), and CPU seconds."""
    words = [
        sys.executable,
        "-m",
        "derotate.scripts.main",
        *command.replace("FILE", path.name).split(),
        "--json",
    ]
    with subprocess.Popen(
        words, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, cwd=path.parent
    ) as process:
        assert process.stdout
        result = json.load(process.stdout)
        usage = os.wait4(process.pid, 0)[2]
    good = (
        sum(frame["fcs_ok"] for frame in result["frames"]) if "frames" in result else result["symbols"] / 14
    )
    return good, usage.ru_maxrss * 1024 / 1e6, usage.ru_utime + usage.ru_stime


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=int, default=30, help="the shorter Wi-Fi recording's size")
    shorter = {"wifi": parser.parse_args().megabytes * 10**6 // (4 * SAMPLES_PER_FRAME), "nr": 1}
    rows, passed = [], True
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "recording.ci16"
        for command, signal in COMMANDS.items():
            (content, frames), peaks_mb = one_period(signal), []
            for periods in (shorter[signal], 10 * shorter[signal]):
                with path.open("wb") as handle:
                    handle.writelines(content for _ in range(periods))
                good, peak_mb, seconds = measure(command, path)
                peaks_mb.append(peak_mb)
            size, kept = periods * len(content), good / (periods * frames)
            memory = [f"{peak_mb:.0f}" for peak_mb in peaks_mb]
            rows.append([f"`{command}`", f"{size / 1e6:.0f}", *memory, f"{size / 4e6 / seconds:.1f}"])
            print(f"{command}: {kept:.1%} of the frames came back.")
            passed &= kept > 0.9 and peaks_mb[1] <= GREATEST_GROWTH * peaks_mb[0]
    headings = [
        "Command",
        "File, MB",
        "Peak memory for a tenth of it, MB",
        "For all of it, MB",
        "MS per CPU second",
    ]
    record("captures/memory", headings, rows, timed=True)
    return 0 if passed else 1


if __name__ == "__main__":
    raise SystemExit(main())
