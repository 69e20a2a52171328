"""Frames recovered from real captures, with and without added phase noise, for each receiver.

python benchmarks/captures.py FOLDER, where FOLDER holds the conducted_*.ci16 captures and truth.json.
"""

import argparse
import json
from pathlib import Path

import numpy as np
from figures import record
from scipy.stats import binomtest

from derotate.golden import Design, load_design
from derotate.golden.wifi import Frame
from derotate.link.standards.wifi.legacy import PREFIX
from derotate.studies.decode import decode

RECEIVERS = ("cpe", "codebook", "refined")
NOISY_CAPTURE, NOISY_RATE_MBPS = "conducted_48mbps.ci16", 48
LEAST_RECOVERED = 0.9

Truth = dict[str, list[dict]]


def is_same(frame: Frame, sent: dict) -> bool:
    """A capture may repeat a frame's bytes, so its start must also agree, to within a prefix."""
    return frame.sha256 == sent["sha256"] and abs(frame.start - sent["start"]) < PREFIX


def recovered_fraction(design: Design, truth: Truth, options: argparse.Namespace) -> tuple[float, str]:
    """Return the share of the 48 Mb/s frames that come back exactly, and a summary with a 95 % interval.

    Each frame meets its own stretch of the random walk, so the trials are independent.
    """
    wanted = [frame for frame in truth[NOISY_CAPTURE] if frame["rate_mbps"] == NOISY_RATE_MBPS]
    recovered, trials = 0, len(wanted) * options.seeds
    for seed in range(options.seeds):
        path = options.folder / NOISY_CAPTURE
        frames = list(decode(path, design, options.model, added_beta_t=options.beta_t, seed=seed))
        recovered += sum(any(is_same(frame, sent) for frame in frames) for sent in wanted)
    low, high = binomtest(recovered, trials).proportion_ci(method="wilson")
    return (
        recovered / trials,
        f"{recovered} of {trials}, {100 * recovered / trials:.1f} % ({100 * low:.1f} to {100 * high:.1f})",
    )


def clean_evm_db(design: Design, truth: Truth, options: argparse.Namespace) -> np.ndarray:
    """Return the EVM of each frame of the conducted captures, or NaN for a frame that is lost."""
    results = []
    for name in sorted(name for name in truth if name.startswith("conducted")):
        frames = list(decode(options.folder / name, design, options.model))
        for sent in truth[name]:
            same = (frame for frame in frames if is_same(frame, sent))
            results.append(next((frame.evm_db for frame in same), np.nan))
    return np.array(results)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--model", default="fixed")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--beta-t", type=float, default=0.01)
    options = parser.parse_args()
    truth = json.loads((options.folder / "truth.json").read_text())
    fractions, evms_db, rows = {}, {}, []
    for receiver in RECEIVERS:
        design = load_design("wifi").with_receiver(receiver)
        fractions[receiver], text = recovered_fraction(design, truth, options)
        evms_db[receiver] = evm_db = clean_evm_db(design, truth, options)
        kept = f"{np.isfinite(evm_db).sum()} of {len(evm_db)}"
        rows.append([f"`{receiver}`", text, kept, f"{np.nanmean(evm_db):.1f} dB"])
    noisy = f"48 Mb/s frames at βT = {options.beta_t:g}, {options.seeds} seeds (95 % interval)"
    record("captures/frames", ["Receiver", noisy, "Frames, no noise added", "Mean EVM, no noise added"], rows)
    passed = fractions["refined"] >= LEAST_RECOVERED and (evms_db["refined"] <= evms_db["cpe"]).all()
    return 0 if passed else 1


if __name__ == "__main__":
    raise SystemExit(main())
