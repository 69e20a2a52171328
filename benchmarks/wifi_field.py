"""The 802.11a/n frames that `wifi` and bit-true `wifi-radio` keep, through echoes, cyclic shifts and timing.

python benchmarks/wifi_field.py [FRAMES [SEED]]

The frames go through a linear channel that is made here, and neither receiver is told anything of it. The SNR
is each frame's own, after fading. With fewer frames than usual the table is only printed.
"""

import sys
from dataclasses import dataclass
from itertools import pairwise

import figures
import numpy as np

from derotate.golden import load_design
from derotate.golden.recordings import Recording
from derotate.golden.wifi import modulate, modulate_ht, with_fcs
from derotate.studies.decode import decode

FRAMES = 40
SNR_DB = 30
PSDU_BYTES = 300
SAMPLE_NS = 50
HT_START, HT_DATA = 560, 720
"""The first samples of HT-STF and of the data."""
KINDS = {
    "54 Mb/s": (lambda psdu: modulate(psdu, 54), None),
    "MCS 7": (lambda psdu: modulate_ht(psdu, 7), 16),
    "MCS 7, short guard": (lambda psdu: modulate_ht(psdu, 7, short_guard=True), 8),
}
"""Each kind's transmitter, and the guard of its HT data."""


@dataclass(frozen=True)
class Condition:
    spread_ns: float = 0
    """The rms spread of Rayleigh paths whose power falls exponentially."""
    echo: tuple[float, float] | None = None
    """Its delay in nanoseconds and its level in dB."""
    shift_ns: int = 0
    """A second antenna's cyclic shift in the HT fields. In the legacy fields it is -200 ns."""
    timing: bool = False
    """Each frame arrives at any fraction of a sample, and its HT fields up to two samples from the rest."""


CONDITIONS = {
    "One path": Condition(),
    "Timing": Condition(timing=True),
    **{f"Spread of {ns} ns": Condition(spread_ns=ns) for ns in (50, 100, 150)},
    **{
        f"Echo of {db:+} dB at {ns} ns": Condition(echo=(ns, db))
        for ns, db in ((200, -6), (400, -6), (400, 3), (750, -6))
    },
    **{f"Cyclic shift of {ns} ns": Condition(spread_ns=25, shift_ns=ns) for ns in (-200, -400, -600)},
}


def cyclically_shifted(frame, guard, shift_ns):
    """Return what a second antenna sends. Each symbol is turned within itself, so its edges do not move."""
    legacy_end = len(frame) if guard is None else HT_START
    edges = [0, 160, *range(320, legacy_end + 1, 80)]
    if guard:
        edges += [HT_START + 80, *range(HT_DATA, len(frame) + 1, 64 + guard)]
    parts = []
    for first, end in pairwise(edges):
        shift = (-200 if first < legacy_end else shift_ns) // SAMPLE_NS
        parts.append(frame[end - 64 : end][(np.arange(first - end, 0) - shift) % 64])
    return np.concatenate(parts)


def delayed(samples, delay):
    frequencies = np.fft.fftfreq(len(samples))
    return np.fft.ifft(np.fft.fft(samples) * np.exp(-2j * np.pi * frequencies * delay))


def paths(condition, rng):
    if condition.spread_ns:
        powers = np.exp(
            -np.arange(10 * condition.spread_ns // SAMPLE_NS + 1) * SAMPLE_NS / condition.spread_ns
        )
        return np.sqrt(powers) * (rng.normal(size=len(powers)) + 1j * rng.normal(size=len(powers)))
    taps = np.eye(1, 17, dtype=complex)[0]
    if condition.echo:
        taps[condition.echo[0] // SAMPLE_NS] = 10 ** (condition.echo[1] / 20) * np.exp(
            2j * np.pi * rng.random()
        )
    return taps


def received(frame, guard, condition, rng):
    """Return one frame between gaps, with a CFO of up to 100 kHz and noise."""
    antennas = [frame] + [cyclically_shifted(frame, guard, condition.shift_ns)] * bool(condition.shift_ns)
    air = sum(np.convolve(np.pad(each, 150), paths(condition, rng))[: len(frame) + 300] for each in antennas)
    if condition.timing:
        later = (np.arange(len(air)) >= 150 + HT_START) & bool(guard)
        air = delayed(air * ~later + np.roll(air * later, rng.integers(-2, 3)), rng.random())
    air *= np.exp(2j * np.pi * rng.uniform(-0.005, 0.005) * np.arange(len(air))) / air[150:-150].std()
    return air + (rng.normal(size=len(air)) + 1j * rng.normal(size=len(air))) * 10 ** (-SNR_DB / 20) / 2**0.5


def kept(air, psdus, preset, model):
    frames = decode(Recording((), lambda: [(air, 1.0)]), load_design(preset), model)
    return len(set(psdus) & {frame.psdu for frame in frames})


def rows(frames, rng):
    totals = np.zeros((len(KINDS), 2), dtype=int)
    for name, condition in CONDITIONS.items():
        counts = []
        for send, guard in KINDS.values():
            psdus = [with_fcs(rng.bytes(PSDU_BYTES - 4)) for _ in range(frames)]
            air = np.concatenate([received(send(psdu), guard, condition, rng) for psdu in psdus])
            counts.append((kept(air, psdus, "wifi", "golden"), kept(air, psdus, "wifi-radio", "fixed")))
        totals += counts
        yield name, frames, *(f"{software} / {core}" for software, core in counts)
    yield "All", frames * len(CONDITIONS), *(f"{software} / {core}" for software, core in totals)


def main(frames=FRAMES, seed=0):
    table = rows(frames, np.random.default_rng(seed))
    figures.record("captures/field", ["Channel", "Sent", *KINDS], table, keep=frames >= FRAMES)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
