"""How often `receive` warns of a file that is merely noisy, and how often it names a planted mistake.

python benchmarks/pilot_fit.py [DRAWS]
"""

import sys
from dataclasses import replace
from itertools import product

import figures
import numpy as np

from derotate.golden import load_design, transmit
from derotate.link.pilot_fit import misfit, pilot_evm_db

PRESETS = ("best-match", "wifi", "cpec", "lte")
CHANNELS = ("awgn", "rayleigh")
BETA_T = (0, 0.01, 0.1, 0.5)
SNR_DB = (-10, 0, 10, 20, 40)
SYMBOLS = (1, 4, 20, 100)


def reordered(batch, link):
    known = batch.known.copy()
    known[:, link.pilot_bins] = known[:, link.pilot_bins[::-1]]
    return replace(batch, known=known)


def changing(name, change):
    return lambda batch, link: replace(batch, **{name: change(getattr(batch, name))})


MISTAKES = {
    "channel is shifted": changing("channel", lambda x: np.fft.fftshift(x, 1)),
    "channel is conjugated": changing("channel", np.conj),
    "samples are conjugated": changing("samples", np.conj),
    "samples are subcarriers": changing("samples", lambda x: np.fft.fft(x, norm="ortho")),
    "samples are shifted": changing("samples", lambda x: np.roll(x, 3, 1)),
    "samples are real": changing("samples", np.real),
    "dB above": changing("samples", lambda x: 2 * x),
    "dB below": changing("channel", lambda x: 2 * x),
    "pilots are conjugated": changing("known", np.conj),
    "order of link.pilots": reordered,
}
"""Words that the warning must hold, and the mistake."""


def link_design(preset, channel, beta_t):
    keys = {"channel.model": channel, "channel.directional": False}
    return load_design(preset, keys | {"oscillator": {"model": "wiener", "beta_t": beta_t}})


def cause(design, symbols, snr_db, rng, mistake=None):
    """Return the warning's cause for a fresh file, or None."""
    ebn0_db = snr_db - 10 * np.log10(design.link.bits_per_symbol)
    batch = transmit(design, symbols, rng).batch(ebn0_db)[:symbols]
    batch = mistake(batch, design.link) if mistake else batch
    return misfit(design.link, batch, pilot_evm_db(batch))


def false_alarms(draws):
    rng = np.random.default_rng(0)
    for beta_t in BETA_T:
        designs = [link_design(preset, channel, beta_t) for preset, channel in product(PRESETS, CHANNELS)]
        cases = list(product(designs, SYMBOLS, SNR_DB)) * draws
        alarms = [(found, *case[1:]) for case in cases if (found := cause(*case, rng))]
        print(*alarms, sep="\n", file=sys.stderr)
        yield beta_t, len(cases), len(alarms)


def detections(draws):
    rng = np.random.default_rng(1)
    designs = [link_design(preset, "rayleigh", 0.01) for preset in PRESETS if preset != "cpec"] * 2 * draws
    for words, mistake in MISTAKES.items():
        counts = []
        for snr_db in (5, 20):
            found = [cause(design, 20, snr_db, rng, mistake) or "" for design in designs]
            counts += [sum(map(bool, found)), sum(words in text for text in found)]
        yield words, len(designs), *counts


def main(draws):
    figures.record("pilots/false-alarms", ["βT", "Files", "Warnings"], false_alarms(draws))
    headings = ["The warning says", "Files", "Warned, 5 dB", "Named, 5 dB", "Warned, 20 dB", "Named, 20 dB"]
    figures.record("pilots/mistakes", headings, detections(draws))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 6)
