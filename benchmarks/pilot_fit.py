"""How often `receive` warns of a file that is merely noisy, and how often it names a planted mistake.

python benchmarks/pilot_fit.py [DRAWS]
"""

import sys
from collections import Counter
from dataclasses import replace
from itertools import product

import numpy as np

from derotate.golden import load_design, transmit
from derotate.link.pilot_fit import misfit, pilot_evm_db

PRESETS = ("best-match", "wifi", "cpec", "lte")
CHANNELS = ("awgn", "rayleigh")
BETA_T = (0, 0.01, 0.1, 0.5)
SNR_DB = (-10, 0, 10, 20, 40)
SYMBOLS = (1, 4, 20, 200)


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


def main(draws):
    rng, alarms, files = np.random.default_rng(0), Counter(), 0
    for setting in product(PRESETS, CHANNELS, BETA_T):
        design = link_design(*setting)
        for symbols, snr_db, _ in product(SYMBOLS, SNR_DB, range(draws)):
            files += 1
            if found := cause(design, symbols, snr_db, rng):
                alarms[(*setting, symbols, snr_db, found[:50])] += 1
    print(f"False alarms: {alarms.total()} in {files} files", *alarms.items(), sep="\n")
    designs = [link_design(preset, "rayleigh", 0.01) for preset in PRESETS if preset != "cpec"]
    print("In fading, with 20 symbols: warned and named, at 10 and 25 dB")
    for words, mistake in MISTAKES.items():
        counts = []
        for snr_db in (10, 25):
            found = [cause(design, 20, snr_db, rng, mistake) or "" for design in designs * 2 * draws]
            counts += [sum(map(bool, found)), sum(words in text for text in found)]
        print(f"  {words:<26}", *counts, f"of {len(found)}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10)
