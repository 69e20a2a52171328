"""The radio core's Verilog on real captures, long frames, changing NR slots and faults, and its latency.

python benchmarks/radio_core.py FOLDER [TABLE ...], where FOLDER holds the 802.11 captures and their truth.
"""

import argparse
import json
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
from captures import is_same, recovered_fraction
from figures import record
from scipy import signal

from derotate.cocotb_tests.radio.frames import frames_of
from derotate.cocotb_tests.radio.injected_faults import INJECTED_FAULTS, with_injected_faults
from derotate.cocotb_tests.radio.sending import streaming
from derotate.cocotb_tests.simulators.receiver import SimulatedReceiver
from derotate.fixedpoint import FixedReceiver
from derotate.golden import Batch, changed, load_design, transmit
from derotate.golden.recordings import Recording
from derotate.golden.wifi import modulate, modulate_ht, with_fcs
from derotate.golden.wifi.front_end import WifiFrontEnd
from derotate.link.codes import frame_code
from derotate.link.ofdm import complex_noise, phasor
from derotate.link.standards.wifi.frame import SIGNAL
from derotate.rtl.core.radio.build import Build
from derotate.studies.decode import decode

WIFI = load_design("wifi-radio")
CLOCKS_PER_SAMPLE, CLOCK_MHZ, ANSWER_US = 5, 100, 16
SMALL_NR = {"link.qam_per_symbol": True, "channel.model": "tdl-a", "channel.delay_spread_ns": 10.0}
SMALL_NR |= {"hardware.clock_hz": None}  # A sample on every clock, whatever the carrier.
TRACKING = [{"symbols": [6, 10], "subcarriers": [0, 4, 8]}]
# For a carrier of at least 8 blocks.
SLOTS = (
    {"mcs": 20},
    {"mcs": 8, "first_block": 1, "blocks": 5, "ptrs_k": 4, "rnti": 7},
    {"mcs": 14, "first_block": 4, "ptrs_l": 2, "ptrs_offset": 2, "cdm_groups": 2, "reference_block": 3},
    {"mcs": 3, "blocks": 3, "ptrs_k": 0, "first_symbol": 0, "symbols": 9, "dmrs_first": 3},
    {"mcs": 11, "first_symbol": 2, "symbols": 12, "dmrs_additional": 3, "n_id": 500, "reserved": TRACKING},
    {"mcs": 20},
)


@cache
def wifi_core():
    return SimulatedReceiver(WIFI)


def on_air(frames, rng):
    air = np.concatenate([np.r_[np.zeros(200), frame] for frame in frames] + [np.zeros(200)])
    return air + 10 ** (-30 / 20) * complex_noise(rng, air.shape)


def captures(folder):
    truths = [json.loads((folder / name).read_text()) for name in ("truth.json", "truth_ht.json")]
    for name, sent in (item for truth in truths for item in truth.items()):
        frames = list(decode(folder / name, WIFI, "rtl"))
        yield f"`{name}`", "Verilator", len(sent), sum(any(is_same(f, x) for f in frames) for x in sent)
    sent = truths[0]["annex_g.txt"]
    frames = list(decode(folder / "annex_g.txt", WIFI, "rtl", simulator="icarus"))
    yield "`annex_g.txt`", "Icarus", len(sent), sum(any(is_same(f, x) for f in frames) for x in sent)


def phase_noise(folder):
    truth = json.loads((folder / "truth.json").read_text())
    options = argparse.Namespace(folder=folder, model="rtl", seeds=20, beta_t=0.01)
    yield options.beta_t, options.seeds, recovered_fraction(WIFI, truth, options)[1]


def long_frames(_):
    rng = np.random.default_rng(0)
    for mbps, count in ((6, 1), (24, 2), (54, 4)):
        decoded = []
        for ppm, gain_db, _ in product((-40, 40), (-12, 12), range(count)):
            psdu = with_fcs(rng.bytes(2996))
            air = on_air([modulate(psdu, mbps)], rng)
            air = signal.resample(np.pad(air, (0, 100_000 - len(air))), 100_000 + ppm // 10)[: len(air)]
            # The same crystal moves a carrier of 2.4 GHz. Each end adds DC as large as the signal.
            leak, offset = 0.9 * phasor(rng.uniform(0, 7, 2))
            air = (air + leak) * phasor(-2 * np.pi * ppm * 1e-6 * 120 * np.arange(len(air))) + offset
            recording = Recording((), lambda air=air, db=gain_db: [(air * 10 ** (db / 20), 1.0)])
            decoded.append([frame.psdu for frame in decode(recording, WIFI, "rtl")] == [psdu])
        yield mbps, len(decoded), sum(decoded)


def latency(_):
    """Real frames in a row, at the radio's rate. Each is timed from a symbol's very last sample."""
    radio, model, rng = wifi_core(), FixedReceiver(WIFI), np.random.default_rng(1)
    front_end, psdu = WifiFrontEnd(WIFI, model), with_fcs(rng.bytes(500))
    air = on_air([modulate(psdu, 54), modulate_ht(psdu, 7, short_guard=True)], rng)
    batch = front_end.batch(list(front_end.arrivals([air])))
    for passes in range(radio.subject.build.plan.passes + 1):
        frames = frames_of(radio.subject.build, model.quantise(batch), batch.grids)
        frames = [
            replace(f, layout=replace(f.layout, passes=f.layout.passes.clip(0, passes))) for f in frames
        ]
        willing = np.ones((CLOCKS_PER_SAMPLE, len(radio.subject.interface.channels)), dtype=bool)
        willing[1:, 0] = False
        outcome = radio.play(replace(streaming(model, frames), willing=willing))
        run = outcome.last
        assert not outcome.failure and not run.stalled_samples
        ends = np.cumsum(np.concatenate([grid.prefixes + grid.fft_size for grid in batch.grids]))
        has_data = np.concatenate([grid.data_mask.any(axis=1) for grid in batch.grids])
        clocks = run.last_beat_clocks("results") - run.clocks["samples"][ends[has_data] - 1]
        assert np.argmax(has_data) == SIGNAL
        worst = int(clocks.max())
        us = worst / CLOCK_MHZ
        yield passes, clocks[0], worst, f"{us:.2f}", f"{ANSWER_US - us:.2f}"


def recovery(_):
    radio, model = wifi_core(), FixedReceiver(WIFI)
    batch = transmit(WIFI, 100, np.random.default_rng(2)).batch(20)
    for name, faults in INJECTED_FAULTS.items():
        scenario = with_injected_faults(model, frames_of(radio.subject.build, model.quantise(batch)), name)
        outcome = radio.play(scenario)
        counters = outcome.last.counters(radio.subject.interface)
        counted = (f"`{key}` {n}" for key, n in counters.items() if n and key in scenario.counters)
        what = ", ".join(each.__name__.strip("_").replace("_", " ") for each in faults)
        yield what, outcome.failure or "all exact", ", ".join(counted)


def changing_slots(radio, slots, rng):
    """Play slots with other keys back to back, at a sample on every clock.

    Return any difference from the bit-true model, whether each block decodes, and the clocks from each slot's
    last window to its last status.
    """
    design, parts = radio.subject.build.design, []
    for number, keys in enumerate(slots):
        own = changed(design, {f"nr.{key}": x for key, x in (keys | {"slot": number + 1}).items()})
        sent, grid, size = transmit(own, 1, rng), own.link.grid, own.link.fft_size
        windows = sent.waveform(36.0)[(grid.starts - own.link.advance)[:, None] + np.arange(size)]
        parts.append((own.link, sent.bits, windows, grid.values, np.full(len(grid), own.link.qam)))
    links, blocks, *arrays = zip(*parts, strict=True)
    windows, known, orders = map(np.concatenate, arrays)
    batch = Batch(windows, 0 * known[:1], known, known != 0, orders, grids=tuple(x.grid for x in links))
    model = FixedReceiver(design)
    inputs = model.quantise(batch)
    frames = frames_of(radio.subject.build, inputs, batch.grids)
    outcome = radio.play(streaming(model, frames))
    failure, run = outcome.failure, outcome.last
    failure = failure or (np.diff(run.clocks["samples"]).max() > 1 and "a sample was stalled") or None
    soft = radio.subject.outputs(inputs, run).soft_bits.to_float().T
    decoded = [
        np.array_equal(
            frame_code(x).decode(own[x.grid.data_mask][:, : x.bits_per_symbol].reshape(1, -1)), bits
        )
        for x, own, bits in zip(links, np.split(soft, len(links)), blocks, strict=True)
    ]
    starts = np.cumsum([0, *(x.grid.samples for x in links)])
    ends = starts[:-1] + [f.window_ends(Build.of(design))[f.layout.rows[-1]] - 1 for f in frames]
    lasts = np.cumsum([len(frame.layout) for frame in frames]) - 1
    return failure, decoded, (run.clocks["status"][lasts] - run.clocks["samples"][ends]).tolist()


def nr_slots(_):
    radio = SimulatedReceiver(load_design("nr-fr2", SMALL_NR | {"nr.grid_blocks": 16, "refine.passes": 1}))
    rounds = 10
    failure, decoded, lags = changing_slots(radio, SLOTS * rounds, np.random.default_rng(3))
    assert not failure, failure
    for n, keys in enumerate(SLOTS):
        changes = ", ".join(f"`{key}` {value}" for key, value in keys.items())
        yield (
            changes,
            f"{sum(decoded[n :: len(SLOTS)])} of {rounds}",
            lags[n + len(SLOTS)],
            lags[n - len(SLOTS)],
        )


TABLES = {
    "captures": (captures, ["Capture", "Simulator", "Frames", "Decoded"]),
    "phase-noise": (phase_noise, ["βT", "Seeds", "Frames decoded (95 % interval)"]),
    "long-frames": (long_frames, ["Mb/s", "Frames", "Decoded"]),
    "latency": (latency, ["Passes", "SIGNAL, clocks", "Any symbol, clocks", "µs", "Left of 16 µs"]),
    "recovery": (recovery, ["Injected faults, one in every second frame", "The other frames", "Counters"]),
    "nr-slots": (nr_slots, ["The slot's keys", "Blocks decoded", "Lag in round 2, clocks", "In round 10"]),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"of {', '.join(TABLES)}; by default all")
    options = parser.parse_args()
    for name in options.tables or TABLES:
        rows, headings = TABLES[name]
        record(f"radio-core/{name}", headings, rows(options.folder))


if __name__ == "__main__":
    main()
