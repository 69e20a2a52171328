"""The loss on recordings: the default formats', beside decoded frames, and how often its interval holds.

python benchmarks/recorded_loss.py FOLDER_OF_CONDUCTED_CAPTURES
"""

import re
import sys
import tempfile
from pathlib import Path

import numpy as np
from figures import record

from derotate.golden import changed, load_design, transmit
from derotate.golden.wifi import modulate, with_fcs
from derotate.studies.models import make_receiver
from derotate.studies.recorded.score import RecordedScore, half_width
from derotate.studies.wordlength import Bench, read_recording

WIFI = load_design("wifi")
FRAMES = 300
SNRS_DB = np.arange(18, 34, 2)
SCORED_AT_DB = 26
CASES = [("weight", "fxp-u4/1"), ("weight", "fxp-u5/2"), ("weight", "fxp-u9/6"), ("sample", "fxp-s10/6")]
PACKETS = (8, 20, 50, 150)


def faded_capture(snr_db):
    """Return frames of 1000 bytes at 54 Mb/s, each through its own four taps."""
    rng, frames = np.random.default_rng(0), []
    for _ in range(FRAMES):
        taps = rng.normal(size=(4, 2)) @ [1, 1j] * np.exp(-np.arange(4) / 2)
        frame = np.convolve(modulate(with_fcs(rng.bytes(996)), 54), taps / np.linalg.norm(taps))
        frames.append(np.pad(frame * np.exp(0.02j * np.arange(len(frame))), 150))
    clean = np.concatenate(frames)
    noise = rng.normal(size=(len(clean), 2)) @ [1, 1j] * (52 / 64 / 2) ** 0.5 * 10 ** (-snr_db / 20)
    with tempfile.TemporaryDirectory() as folder:
        (clean + noise).astype("<c8").tofile(path := Path(folder) / "capture.cf32")
        return read_recording(path, WIFI)


def fading():
    designs = [changed(WIFI, {f"formats.{node}": dtype}) for node, dtype in CASES]
    receivers = [make_receiver(WIFI), *(make_receiver(design, "fixed") for design in designs)]
    failed = []
    for snr_db in SNRS_DB:
        capture = faded_capture(snr_db)
        receptions = [receiver(capture) for receiver in receivers]
        good = [sum(capture.decoded(one, rows) is not None for rows in capture.rows()) for one in receptions]
        failed.append(FRAMES - np.array(good))
        if snr_db == SCORED_AT_DB:
            score, there = RecordedScore(WIFI.link, capture, receptions[0]), failed[-1]
            losses = [score.losses_db(one) for one in receptions[1:]]
    names = [f"`{node}` = `{dtype}`" for node, dtype in CASES]
    curves = np.transpose(failed)
    golden_db, *needed_db = (np.interp(-0.2 * FRAMES, -curve, SNRS_DB, right=np.nan) for curve in curves)
    record(
        "wordlength/decoded",
        [
            "Format",
            "Loss, dB",
            "Extra SNR at 20 % frame errors, dB",
            f"More frames lost at {SCORED_AT_DB} dB",
        ],
        (
            [name, f"{each.mean():.2f} ± {half_width(each) / len(each):.2f}", f"{db - golden_db:.2f}", lost]
            for name, each, db, lost in zip(names, losses, needed_db, there[1:] - there[0], strict=True)
        ),
    )
    record(
        "wordlength/coverage",
        ["Format", *(f"{count} packets" for count in PACKETS)],
        ([name, *(coverage(each, n) for n in PACKETS)] for name, each in zip(names, losses, strict=True)),
    )


def coverage(losses, packets):
    draws = np.random.default_rng(0).choice(losses, (2000, packets)) / packets
    return f"{np.mean([abs(one.sum() - losses.mean()) <= half_width(one) for one in draws]):.0%}"


def defaults(folder):
    def loss(design, batch):
        found = Bench(design, batch).loss(design)
        return f"{found.value:.3f} ± {found.high - found.value:.3f}"

    for qam, channel in ((16, "awgn"), (64, "awgn"), (64, "rayleigh")):
        design = load_design(overrides={"link.qam": qam, "channel.model": channel})
        batch = transmit(design, 2048, np.random.default_rng(7), single=True).batch(25.0)
        yield [f"{qam}-QAM at 25 dB on `{channel}`", loss(design, batch)]
    paths = {int(re.findall(r"\d+", path.stem)[0]): path for path in folder.glob("conducted_*mbps.ci16")}
    for mbps in sorted(paths):
        yield [f"Capture at {mbps} Mb/s", loss(WIFI, read_recording(paths[mbps], WIFI))]


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    record("wordlength/default-formats", ["Input", "Loss, dB"], defaults(Path(sys.argv[1])))
    fading()
