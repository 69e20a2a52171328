"""The full receiver in the field: gaps on true waveforms, a map of where it could do harm, and tolerances.

python benchmarks/field.py [gaps] [harm] [tolerances] [conformance]

One core serves each table, and is told nothing of the condition. No seed here was used in tuning.
"""

import sys
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from figures import record

from derotate.golden import changed, load_design, transmit
from derotate.link.qam import bit_llrs
from derotate.link.soft_bits import calibrated, missing_information
from derotate.link.transmission import to_ebn0_db, to_snr_db
from derotate.studies.error_rates import Curve, Stop, error_rates
from derotate.studies.error_rates.comparison import likely_ebn0_db
from derotate.studies.error_rates.information import needed_information
from derotate.studies.models import make_receiver

SEED = 2027
TIMING = ("channel.timing_offset=-6", "channel.timing_spread=16")
MOVING = (*TIMING, "channel.doppler_hz=300")
NEIGHBOUR = ("nr.blocks=33", "impairments.other_users_db=0")
TWO_LAYERS, EQUALISED = "nr-fr2-2x2", "hardware.input=equalised"
HANDSET_SENDS = ("nr.channel=pusch", "oscillator.parameters=bs", "tx_oscillator.parameters=ue")
# Each condition's preset, keys and slots.
CONDITIONS = {
    "Still": ("nr-fr2", TIMING, 64),
    "300 Hz": ("nr-fr2", MOVING, 64),
    "1 kHz": ("nr-fr2", (*TIMING, "channel.doppler_hz=1000"), 64),
    "300 Hz, 33 blocks beside a neighbour": ("nr-fr2", (*MOVING, *NEIGHBOUR), 96),
    "300 Hz, two antennas": ("nr-fr2", (*MOVING, "link.antennas=2"), 32),
    "The same, a handset on 33 blocks beside another": (
        "nr-fr2",
        (*MOVING, *NEIGHBOUR, *HANDSET_SENDS, "link.antennas=2"),
        48,
    ),
    "300 Hz, two layers": (TWO_LAYERS, MOVING, 32),
}
TDLC300 = ("nr.grid_blocks=273", "nr.mcs=16", "channel.model=tdlc300", "channel.doppler_hz=100")
# TS 38.104's: each one's keys beside those of `nr-pusch`, its SNR for 70 % of the throughput, and our slots.
REFERENCE_CHANNELS = {
    "G-FR1-A5-13": ((), 12.4, 160),
    "G-FR1-A5-14": (("nr.grid_blocks=273",), 13.0, 64),
    "G-FR1-A4-14": (TDLC300, 10.2, 48),
    "G-FR1-A4-28": ((*TDLC300, "nr.layers=2"), 19.2, 32),
}
FURTHEST_DB = 12


@dataclass(frozen=True)
class Draws:
    """Slots that fade apart from one another, so that each is an independent trial."""

    preset: str
    keys: tuple[str, ...]
    slots: int
    seed: int = SEED

    @property
    def design(self):
        return load_design(self.preset, self.keys)

    def information(self, snr_db, *keys, model="fixed", gain=1.0, by_slot=False):
        """Return that in each slot's soft bits, at one scale for all.

        Each slot has its own scale if the receiver measures no noise, or `by_slot`.
        """
        design = changed(self.design, keys)
        link, receiver, soft, bits = design.link, make_receiver(design, model), [], []
        for slot in transmissions(self, design.takes_equalised):
            batch = slot.batch(to_ebn0_db(link, snr_db), design.sees_phase_noise)
            result, data = receiver(replace(batch, samples=batch.samples * gain)), link.grid.data_mask
            weights = np.broadcast_to(result.weights, result.symbols.shape)[data]
            own = result.soft_bits
            soft.append(bit_llrs(result.symbols[data], link.qam, weights) if own is None else own[data])
            bits.append(bit_llrs(slot.symbols[data], link.qam, np.ones_like(weights)) < 0)
        soft, bits = np.array(soft), np.array(bits)
        soft = calibrated(soft, bits) if by_slot or result.noise_variance is None else soft
        return 1 - missing_information(soft, bits).reshape(self.slots, -1).mean(axis=1)

    def needs(self, *keys, model="fixed", start_db=None, gain=1.0):
        """Return the SNR at which the code works, and each slot's share of its error; or None if never."""
        link = self.design.link
        wanted, snr = needed_information(link), start_db or to_snr_db(link, likely_ebn0_db(link))
        points, highest = {}, snr + FURTHEST_DB
        while snr <= highest:
            points[snr] = self.information(snr, *keys, model=model, gain=gain)
            low, high = (
                [x for x, y in points.items() if (y.mean() < wanted) == side] for side in (True, False)
            )
            if low and high:
                low, high = max(low), min(high)
                slope = (points[high] - points[low]).mean() / (high - low)
                share = (wanted - points[low].mean()) / slope / (high - low)
                return low + share * (high - low), (
                    wanted - points[low] - share * (points[high] - points[low])
                ) / slope
            step = max(abs(wanted - points[snr].mean()) * 30, 0.5)
            snr += min(step, 3) if low else -min(step, 3)
        return None


@cache
def transmissions(draws, equalised):
    design, rng = changed(draws.design, [EQUALISED] * equalised), np.random.default_rng(draws.seed)
    return [transmit(design, design.link.frame_length, rng, single=True) for _ in range(draws.slots)]


def gap(draws, reference, *keys, model="fixed", likely=1.0, gain=1.0):
    found = draws.needs(*keys, model=model, start_db=reference[0] + likely, gain=gain)
    if found is None:
        return "never"
    return f"{found[0] - reference[0]:.2f} ± {1.96 * np.std(found[1] - reference[1]) / draws.slots**0.5:.2f}"


def gaps():
    for name, condition in CONDITIONS.items():
        draws = Draws(*condition)
        ideal = draws.needs("receiver=ideal", model="golden")
        row = [
            gap(draws, ideal, "receiver=cpe", likely=5),
            gap(draws, ideal),
            gap(draws, ideal, "refine.passes=2"),
        ]
        transmissions.cache_clear()
        yield name, *row, gap(draws, ideal, EQUALISED)
        transmissions.cache_clear()


def random_condition(rng):
    """Return a link of any MCS, allocation, channel, Doppler, timing and neighbours, and its SNR's margin."""
    blocks = int(rng.choice([4, 12, 33, 66]))
    table, mcs = (1, rng.integers(29)) if rng.random() < 0.7 else (2, rng.integers(20, 25))
    keys = [f"nr.mcs_table={table}", f"nr.mcs={mcs}", f"nr.blocks={blocks}"]
    keys += [
        f"nr.first_block={rng.integers(67 - blocks)}",
        f"channel.model={rng.choice(['tdla30', 'tdld30', 'tdlc60'])}",
    ]
    keys += [f"channel.doppler_hz={rng.choice([0, 75, 300, 1000])}", "channel.timing_offset=-6"]
    keys += [f"channel.timing_spread={8 if 'channel.model=tdlc60' in keys else 16}"]
    keys += [f"impairments.other_users_db={rng.choice([0, 10])}"] * (blocks < 66)
    return tuple(keys), int(rng.choice([0, 3, 8]))


def harm():
    """Each figure is the change in information, over its slope with the SNR for a receiver with no loss."""
    fixed = [(("nr.mcs_table=1", f"nr.mcs={mcs}", *MOVING), 0) for mcs in (0, 10, 17, 22)]
    fixed += [
        ((*MOVING, "impairments.ssb_db=0", "nr.first_block=20"), 2),
        ((*MOVING, "impairments.dc_db=-20"), 2),
    ]
    rng = np.random.default_rng(SEED)
    for keys, margin in fixed + [random_condition(rng) for _ in range(18)]:
        design = load_design("nr-fr2", keys)
        nr, link, channel = design.nr, design.link, design.channel
        draws, snr = (
            Draws("nr-fr2", keys, max(6, 128 // nr.allocated_blocks)),
            to_snr_db(link, likely_ebn0_db(link)),
        )
        slope = np.subtract(
            *(draws.information(snr + x, "receiver=ideal", model="golden").mean() for x in (1, 0))
        )
        plain, ours = (
            draws.information(snr + margin, f"receiver={name}", by_slot=True) for name in ("cpe", "refined")
        )
        golden, quiet = draws.information(snr + margin, model="golden", by_slot=True), draws.information(50)
        others = {
            "SSB": design.impairments.ssb_db,
            "DC": design.impairments.dc_db,
            "users": design.impairments.other_users_db,
        }
        yield (
            f"{nr.mcs_table}, {nr.mcs}",
            nr.allocated_blocks,
            f"`{channel.model}`, {channel.doppler_hz:g} Hz",
            ", ".join(f"{name} {level:+g} dB" for name, level in others.items() if level is not None),
            f"{snr + margin:.0f}",
            f"{(ours - plain).mean() / slope:+.2f}",
            f"{(golden - ours).mean() / slope:+.2f}",
            f"{quiet.min() - needed_information(link):+.2f}",
        )
        transmissions.cache_clear()


def tolerances():
    no_ptrs = ("nr.ptrs_k=0", "link.carrier_hz=3.5e9")
    cases = {
        "Nothing": ((), 1),
        **{f"Level, {db:+} dB": ((), 10 ** (db / 20)) for db in (-18, 12)},
        **{f"Window {n} samples early": ((f"channel.timing_offset={n - 6}",), 1) for n in (0, 34)},
        **{f"CFO, {n} % of the spacing": ((f"channel.frequency_offset_hz={1200 * n}",), 1) for n in (2, 4)},
        "No PT-RS, at 3.5 GHz": (no_ptrs, 1),
        "The same with a CFO of 2 %": ((*no_ptrs, "channel.frequency_offset_hz=2400"), 1),
        **{f"SFO, {n} ppm": ((f"channel.clock_offset_ppm={n}",), 1) for n in (5, 20)},
        "TDLC60": (("channel.model=tdlc60",), 1),
        **{f"Adjacent channel, {db:+} dB": ((f"impairments.adjacent_db={db}",), 1) for db in (0, 10, 20)},
    }
    for name, (keys, gain) in cases.items():
        draws = Draws("nr-fr2", ("channel.doppler_hz=300", *keys), 12)
        yield name, gap(draws, draws.needs("receiver=ideal", model="golden"), gain=gain)
        transmissions.cache_clear()


def conformance():
    """Bit-true, with HARQ, in fading that is not normalised."""
    for name, (keys, limit_db, slots) in REFERENCE_CHANNELS.items():
        design = load_design("nr-pusch", keys)
        levels = [to_ebn0_db(design.link, limit_db - below) for below in (4, 2, 0)]
        [points] = error_rates([Curve(design, "refined", "fixed")], levels, Stop(14 * slots), seed=SEED)
        shares = [point.throughput for point in points]
        reached = np.interp(0.7, shares, limit_db - np.array([4, 2, 0]), left=np.nan, right=np.nan)
        yield name, limit_db, f"{reached:.1f}", *(f"{100 * share:.0f}" for share in shares), slots


TABLES = {
    "conformance": (
        conformance,
        [
            "Reference channel",
            "Limit, dB",
            "70 % at, dB",
            "% at 4 dB below",
            "% at 2 dB below",
            "% at the limit",
            "Slots",
        ],
    ),
    "gaps": (
        gaps,
        ["Condition", "Common phase", "Refined", "With 2 passes", "After a plain equaliser"],
    ),
    "harm": (
        harm,
        [
            "Table, MCS",
            "Blocks",
            "Channel",
            "Others",
            "SNR, dB",
            "Gain over `cpe`, dB",
            "Loss, dB",
            "Margin at 50 dB",
        ],
    ),
    "tolerances": (tolerances, ["Condition", "Gap, dB"]),
}

if __name__ == "__main__":
    for table in sys.argv[1:] or TABLES:
        rows, headings = TABLES[table]
        record(f"field/{table}", headings, rows())
