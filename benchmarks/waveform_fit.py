"""How often a standard's waveform is blamed for a mistake that it does not have, and how often one is named.

python benchmarks/waveform_fit.py [DRAWS [SEED]]
"""

import re
import sys
import tempfile
import warnings
from pathlib import Path

import figures
import numpy as np

from derotate.golden import changed, load_design, transmit
from derotate.link.codes import frame_code
from derotate.link.ofdm import phasor
from derotate.studies.receive import receive_parts

CARRIER_BLOCKS = 32


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def nr_design(rng, **fixed):
    """Draw a link: FR1 or FR2, any allocation and references, fading that may move."""
    blocks = int(rng.integers(8, CARRIER_BLOCKS - 5))
    first_symbol = int(rng.integers(3))
    nr = {"grid_blocks": CARRIER_BLOCKS, "blocks": blocks, "n_id": int(rng.integers(1008))}
    nr |= {
        "first_block": int(rng.integers(2, CARRIER_BLOCKS - blocks - 2)),
        "rnti": int(rng.integers(1 << 16)),
    }
    nr |= {
        "first_symbol": first_symbol,
        "symbols": 14 - first_symbol,
        "dmrs_additional": pick(rng, 0, 1, 1, 2),
    }
    nr |= {"cdm_groups": pick(rng, 1, 2), "ptrs_k": pick(rng, 0, 2, 2, 4), "ptrs_l": pick(rng, 1, 1, 2, 4)}
    nr |= {"mcs": pick(rng, 2, 7, 13, 21)} | fixed
    if rng.random() < 0.5 and nr["ptrs_k"]:
        keys = {"channel.model": pick(rng, "awgn", "tdla30", "tdld30")}
    else:
        nr["numerology"] = 1
        keys = {"channel.model": pick(rng, "awgn", "epa", "tdla30"), "link.carrier_hz": 3.5e9}
    return load_design("nr-fr2", {"nr": nr, "channel.doppler": pick(rng, 0.0, 0.001)} | keys)


def wifi_design(rng):
    keys = {
        "wifi.bandwidth_mhz": pick(rng, 20, 40),
        "wifi.mcs": pick(rng, 1, 4, 7, 11),
        "wifi.data_symbols": 8,
    }
    return load_design("wifi7", keys | {"channel.model": pick(rng, "awgn", "tgn-b"), "channel.known": False})


def waveform(design, margin_db, rng):
    """Return two frames at `margin_db` above the SNR whose capacity is the information in a point."""
    link = design.link
    snr_db = 10 * np.log10(link.qam ** frame_code(link).rate - 1) + margin_db
    return transmit(design, 2 * link.frame_length, rng).waveform(snr_db)


def with_neighbour(design, samples, rng):
    """Add a user of the same cell, who has the same DM-RS sequence, in all the blocks above."""
    nr = design.nr
    above = nr.first_block + nr.blocks
    other = changed(design, {"nr.first_block": above, "nr.blocks": nr.grid_blocks - above, "nr.rnti": 9})
    return samples + waveform(other, 50, rng) * pick(rng, 0.5, 1, 2)


def warning(design, samples):
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        np.save(path := Path(folder) / "in.npy", samples)
        list(receive_parts(design, path))
    return " ".join(str(each.message) for each in caught)


def right_waveform(kind, margin_db, rng):
    design = wifi_design(rng) if kind == "Wi-Fi 7" else nr_design(rng)
    if kind == "NR, long echoes":
        design = changed(design, {"nr.numerology": 0, "channel.model": "eva", "link.carrier_hz": 2e9})
    samples = waveform(design, margin_db, rng)
    return design, with_neighbour(design, samples, rng) if "neighbour" in kind else samples


def false_alarms(draws, rng):
    for kind in ("NR", "NR, long echoes", "NR beside a neighbour", "Wi-Fi 7"):
        cases = [right_waveform(kind, margin_db, rng) for margin_db in (-10, 0, 5, 10, 20) * draws]
        found = [
            (text, design.link.standard) for design, samples in cases if (text := warning(design, samples))
        ]
        print(*found, sep="\n", file=sys.stderr)
        yield kind, len(cases), len(found)


def wrong_keys(change, **fixed):
    """Return a mistake in which the keys differ from the sender's by `change`, a function of those."""

    def make(margin_db, rng):
        design = nr_design(rng, **fixed)
        return changed(design, {"nr": change(design.nr)}), waveform(design, margin_db, rng)

    return make


def spoilt(change, **fixed):
    def make(margin_db, rng):
        design = nr_design(rng, **fixed)
        return design, change(waveform(design, margin_db, rng), design.link)

    return make


def shifted(subcarriers):
    return lambda x, link: x * phasor(2 * np.pi * subcarriers / link.fft_size * np.arange(len(x)))


MISTAKES = {
    "Two blocks too many": ("nr.blocks", wrong_keys(lambda nr: {"blocks": nr.blocks + 2})),
    "Two blocks too few": ("nr.blocks", wrong_keys(lambda nr: {"blocks": nr.blocks - 2})),
    "`first_block` one too low": (
        "nr.first_block",
        wrong_keys(lambda nr: {"first_block": nr.first_block - 1}),
    ),
    "`cdm_groups` 1 for 2": ("cdm_groups = 2", wrong_keys(lambda nr: {"cdm_groups": 1}, cdm_groups=2)),
    "`cdm_groups` 2 for 1": ("cdm_groups = 1", wrong_keys(lambda nr: {"cdm_groups": 2}, cdm_groups=1)),
    "One symbol too many": (
        "symbols = 11",
        wrong_keys(lambda nr: {"symbols": 12}, first_symbol=2, symbols=11),
    ),
    "One symbol too few": (
        "symbols = 12",
        wrong_keys(lambda nr: {"symbols": 11}, first_symbol=2, symbols=12),
    ),
    "`first_symbol` one too high": (
        "first_symbol = 1",
        wrong_keys(lambda nr: {"first_symbol": 2, "symbols": 12}, first_symbol=1, symbols=13),
    ),
    "`ptrs_k` 4 for 2": ("ptrs_k = 2", wrong_keys(lambda nr: {"ptrs_k": 4}, ptrs_k=2)),
    "`ptrs_k` 2 for 0": ("ptrs_k = 0", wrong_keys(lambda nr: {"ptrs_k": 2}, ptrs_k=0)),
    "`ptrs_k` 0 for 2": ("ptrs_k = 2", wrong_keys(lambda nr: {"ptrs_k": 0}, ptrs_k=2)),
    "`ptrs_l` 2 for 1": ("ptrs_l = 1", wrong_keys(lambda nr: {"ptrs_l": 2}, ptrs_k=2, ptrs_l=1)),
    "`ptrs_l` 1 for 2": ("ptrs_l = 2", wrong_keys(lambda nr: {"ptrs_l": 1}, ptrs_k=2, ptrs_l=2)),
    "Two prefixes late": ("--start", spoilt(lambda x, link: np.roll(x, 2 * link.cyclic_prefix))),
    "A CFO of 0.3 subcarriers": ("CFO", spoilt(shifted(0.3))),
    "A CFO of 3.4 subcarriers": ("CFO", spoilt(shifted(3.4))),
    "A silent first slot": (
        "silent|zeros",
        spoilt(lambda x, link: x * (np.arange(len(x)) > link.grid.samples)),
    ),
}
"""Words that the warning must hold, and what makes the design and the waveform."""


def detections(draws, rng):
    for name, (words, make) in MISTAKES.items():
        counts = []
        for margin_db in (5, 15):
            found = [warning(*make(margin_db, rng)) for _ in range(draws)]
            others = [text for text in found if text and not re.search(words, text)]
            print(*(f"{name}: {text}\n" for text in others), sep="", end="", file=sys.stderr)
            counts += [sum(map(bool, found)) - len(others), len(others)]
        yield name, draws, *counts


def main(draws=10, seed=200):
    rng = np.random.default_rng(seed)
    figures.record("pilots/waveform-false-alarms", ["Link", "Files", "Warnings"], false_alarms(draws, rng))
    headings = ["Mistake", "Files", "Named, 5 dB", "Misnamed, 5 dB", "Named, 15 dB", "Misnamed, 15 dB"]
    figures.record("pilots/waveform-mistakes", headings, detections(draws, rng))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
