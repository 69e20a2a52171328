"""The default receiver against `cpe` on the same noisy frames, with no phase noise for it to mend.

It sweeps rate, SNR, carrier offset and DC, and fails if the default loses more frames beyond the scatter.
"""

import argparse
from itertools import product

import numpy as np
from figures import record
from scipy.stats import binom

from derotate.golden import load_design
from derotate.golden.wifi import decode_bursts, find_bursts, ht_design, modulate, modulate_ht, with_fcs
from derotate.link.ofdm import complex_noise, phasor
from derotate.link.standards.wifi.legacy import SAMPLE_RATE_HZ
from derotate.studies.models import make_receiver

# The SNR on each subcarrier, in dB, at which `cpe` loses very roughly a quarter of the frames.
LEGACY = {6: 1.5, 9: 3, 12: 4, 18: 6.5, 24: 9, 36: 12.5, 48: 16.5, 54: 18}
HT = {0: 2, 4: 13, 7: 19.5}
STEPS_DB = (0, 1, 3.5)
OFFSETS_HZ = (0, 1e3, 5e3, 20e3, 250e3)
# The receiver's DC and the transmitter's, against the signal's amplitude.
DCS = {"no DC": (0, 0), "DC": (1, 10 ** (-15 / 20))}
LENGTH, GAP = 200, np.zeros(200)
FALSE_ALARMS = 0.05


def received(
    frames: list, snr_db: float, offset_hz: float, dc: tuple, rng: np.random.Generator
) -> np.ndarray:
    air = np.concatenate([np.r_[GAP, frame + dc[1], GAP] for frame in frames])
    turned = air * phasor(2 * np.pi * offset_hz / SAMPLE_RATE_HZ * np.arange(len(air)))
    return turned + dc[0] + complex_noise(rng, air.shape) * 10 ** (-snr_db / 20)


def sweep(options: argparse.Namespace) -> np.ndarray:
    """Return the frames that `cpe` alone, the default alone, and both lose: (rate, SNR, offset, DC, 3)."""
    default, rng = load_design("wifi"), np.random.default_rng(options.seed)
    designs = default.with_receiver("cpe"), default
    receivers = [[make_receiver(each, options.model) for each in (one, ht_design(one))] for one in designs]
    senders = [(modulate, *item) for item in LEGACY.items()] + [(modulate_ht, *item) for item in HT.items()]
    counts = []
    for (send, rate, snr_db), step_db, offset_hz, dc in product(senders, STEPS_DB, OFFSETS_HZ, DCS.values()):
        sent = [with_fcs(rng.bytes(LENGTH - 4)) for _ in range(options.frames)]
        air = received([send(psdu, rate) for psdu in sent], snr_db + step_db, offset_hz, dc, rng)
        bursts = list(find_bursts([air], ht=True))
        by_cpe, by_default = (
            set(sent) - {frame.psdu for frame in decode_bursts(bursts, default.link, *pair)}
            for pair in receivers
        )
        counts.append([len(by_cpe - by_default), len(by_default - by_cpe), len(by_cpe & by_default)])
    return np.reshape(counts, (len(senders), len(STEPS_DB), len(OFFSETS_HZ), len(DCS), 3))


def chance(counts: np.ndarray) -> np.ndarray:
    """Return McNemar's exact one-sided p: how often an equal receiver would do as badly as the default."""
    return binom.cdf(counts[..., 0], counts[..., 0] + counts[..., 1], 0.5)


def lost(counts: np.ndarray) -> str:
    return f"{counts[0] + counts[2]} / {counts[1] + counts[2]}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="fixed")
    parser.add_argument("--frames", type=int, default=100, help="for each rate, SNR, offset and DC")
    parser.add_argument("--seed", type=int, default=100)
    counts = sweep(parser.parse_args())
    by_rate, by_offset = counts.sum(axis=(2, 3)), counts.sum(axis=(0, 1))
    names = [*(f"{mbps} Mb/s" for mbps in LEGACY), *(f"MCS {mcs}" for mcs in HT)]
    rows = [
        [name, f"{snr_db:g}", *map(lost, sums), f"{chance(sums).min():.2g}", f"{chance(cases).min():.2g}"]
        for name, snr_db, sums, cases in zip(
            names, [*LEGACY.values(), *HT.values()], by_rate, counts, strict=True
        )
    ]
    steps = [f"Lost at +{step_db:g} dB" for step_db in STEPS_DB]
    record("captures/noise", ["Rate", "SNR, dB", *steps, "Least p of these", "Least p of one case"], rows)
    return int(any(p.min() < FALSE_ALARMS / p.size for p in map(chance, (counts, by_rate, by_offset))))


if __name__ == "__main__":
    raise SystemExit(main())
