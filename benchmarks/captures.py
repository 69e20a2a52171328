"""Frames recovered from real captures, with and without added phase noise, for each receiver.

python benchmarks/captures.py FOLDER, where FOLDER holds the conducted_*.ci16 captures, the ht_*.ci16
ones, truth.json and truth_ht.json.
"""

import argparse
import json
from itertools import product
from pathlib import Path

import numpy as np
from figures import record
from scipy.signal import resample
from scipy.stats import binomtest

from derotate.golden import Design, load_design
from derotate.golden.recordings import Recording
from derotate.golden.wifi import Frame, modulate, with_fcs
from derotate.link.ofdm import complex_noise, phasor
from derotate.link.standards.wifi.legacy import PREFIX
from derotate.studies.decode import decode

RECEIVERS = ("cpe", "codebook", "refined")
NOISY_CAPTURE, NOISY_RATE_MBPS = "conducted_48mbps.ci16", 48
LEAST_RECOVERED, LEAST_RECOVERED_BY_RADIO = 0.9, 0.95
RADIO_VARIANTS = ([], ["refine.passes=0"], ["refine.passes=3"], ["refine.start=codebook"])
LONG_FRAME_SNR_DB = {6: 10, 54: 25}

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
    """Return the EVM of each frame of the cabled captures, or NaN for a frame that is lost."""
    results = []
    for name in sorted(name for name in truth if name.startswith(("conducted", "ht"))):
        frames = list(decode(options.folder / name, design, options.model))
        for sent in truth[name]:
            same = (frame for frame in frames if is_same(frame, sent))
            results.append(next((frame.evm_db for frame in same), np.nan))
    return np.array(results)


def long_frames(mbps: int, model: str) -> tuple[int, int]:
    """Return how many frames of 3,000 bytes come back, and of how many, over every mix of the impairments."""
    rng, design, results = np.random.default_rng(mbps), load_design("wifi-radio"), []
    for ppm, gain_db, leak, offset in product((-40, 0, 40), (-11.9, 0, 11.9), (0, 0.9), (0, 0.9)):
        psdu = with_fcs(rng.bytes(2996))
        frame = np.pad(modulate(psdu, mbps), 200)
        air = resample(np.pad(frame, (0, 100_000 - len(frame))), 100_000 + ppm // 10)[: len(frame)]
        # One crystal gives the sampling clock and a carrier of 120 times its rate.
        air = (air + leak) * phasor(-2 * np.pi * ppm * 1e-6 * 120 * np.arange(len(air))) + 1j * offset
        air += 10 ** (-LONG_FRAME_SNR_DB[mbps] / 20) * complex_noise(rng, air.shape)
        recording = Recording((), iter([(air * 10 ** (gain_db / 20), 1.0)]).__iter__)
        results.append([found.psdu for found in decode(recording, design, model)] == [psdu])
    return sum(results), len(results)


def full_receiver(truth: Truth, options: argparse.Namespace) -> bool:
    """Record the figures of `wifi-radio`, and tell whether the preset meets its limits."""
    rows, passed = [], True
    for settings in RADIO_VARIANTS:
        design = load_design("wifi-radio", settings)
        fraction, text = recovered_fraction(design, truth, options)
        evm_db = clean_evm_db(design, truth, options)
        kept = f"{np.isfinite(evm_db).sum()} of {len(evm_db)}"
        rows.append(
            [f"`{settings[0]}`" if settings else "The preset", text, kept, f"{np.nanmean(evm_db):.1f} dB"]
        )
        passed &= bool(settings) or bool(fraction >= LEAST_RECOVERED_BY_RADIO and np.isfinite(evm_db).all())
    record("captures/radio", ["Design", *headings(options)], rows)
    counts = {mbps: long_frames(mbps, options.model) for mbps in LONG_FRAME_SNR_DB}
    rows = [[mbps, LONG_FRAME_SNR_DB[mbps], f"{good} of {sent}"] for mbps, (good, sent) in counts.items()]
    record("captures/long", ["Mb/s", "SNR, dB", "Frames"], rows)
    return passed and all(good == sent for good, sent in counts.values())


def headings(options: argparse.Namespace) -> list[str]:
    noisy = f"48 Mb/s frames at βT = {options.beta_t:g}, {options.seeds} seeds (95 % interval)"
    return [noisy, "Frames, no noise added", "Mean EVM, no noise added"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--model", default="fixed")
    parser.add_argument("--seeds", type=int, default=100)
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
    record("captures/frames", ["Receiver", *headings(options)], rows)
    passed = fractions["refined"] >= LEAST_RECOVERED and (evms_db["refined"] <= evms_db["cpe"]).all()
    truth |= json.loads((options.folder / "truth_ht.json").read_text())
    return 0 if full_receiver(truth, options) and passed else 1


if __name__ == "__main__":
    raise SystemExit(main())
