"""Add phase noise to 802.11a frames, and decode them with and without the core after a plain equaliser.

It needs Icarus Verilog and cocotbext-axi, and writes into the folder `equaliser-out`.
"""

import argparse
import pickle
import sys
from pathlib import Path

import numpy as np
from cocotb_tools.check_results import get_results
from cocotb_tools.runner import get_runner
from plain_receiver import decode, demap, find_frames

from derotate.golden import load_design
from derotate.golden.wifi import modulate, with_fcs
from derotate.studies.handoff import generate

DESIGN = load_design("wifi-radio", ["hardware.input=equalised"])


def read_capture(path):
    samples = np.fromfile(path, "<i2")
    return samples[: len(samples) // 2 * 2].reshape(-1, 2) @ [1, 1j]


def generated_capture():
    """Return eight frames of 138 bytes at 54 Mb/s, with an echo, a CFO of 35 kHz and an SNR of 30 dB."""
    rng = np.random.default_rng(0)
    air = np.concatenate([np.pad(modulate(with_fcs(rng.bytes(134)), 54), 100) for _ in range(8)])
    air = np.convolve(air, [0.98, 0, 0.2j])
    noise = rng.normal(0, np.sqrt(1e-3 / 2), (len(air), 2)) @ [1, 1j]
    return air * np.exp(2j * np.pi * 35e3 / 20e6 * np.arange(len(air))) + noise


def with_phase_noise(air, beta_t, seed):
    """Add a free-running oscillator whose linewidth is `beta_t` subcarrier spacings."""
    steps = np.random.default_rng(seed).normal(0, np.sqrt(2 * np.pi * beta_t / 64), len(air))
    return air * np.exp(1j * steps.cumsum())


def through_the_core(frames, runner, out, **options):
    """Return each frame's soft bits, and the clocks from its last subcarrier to its last soft bits."""
    (out / "frames.pickle").write_bytes(pickle.dumps(frames))
    log = out / "simulator.log"
    tests, failures = get_results(runner.test("bench", "rx", test_dir=out, log_file=log, **options))
    if failures or not tests:
        sys.exit(f"The bench failed: see {log}.")
    return pickle.loads((out / "results.pickle").read_bytes())


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("capture", nargs="?", type=Path, help="int16 I and Q at 20 Msample/s")
    parser.add_argument("--beta-t", type=float, default=0.005, help="the linewidth, in subcarrier spacings")
    parser.add_argument("--seed", type=int, default=0, help="of the phase noise")
    options = parser.parse_args(arguments)
    if options.capture and not options.capture.is_file():
        parser.error(f"{options.capture} is not a file")
    if not (0 <= options.beta_t <= 1 and options.seed >= 0):
        parser.error("--beta-t must be from 0 to 1, and --seed at least 0")
    air = read_capture(options.capture) if options.capture else generated_capture()
    if not (frames := list(find_frames(with_phase_noise(air, options.beta_t, options.seed)))):
        sys.exit("No 802.11a frame was found. A capture holds int16 I and Q at 20 Msample/s.")

    print("Generating the Verilog, and simulating it.", flush=True)
    out, runner = Path("equaliser-out").absolute(), get_runner("icarus")
    core = generate(DESIGN, out, top="rx", symbols=1)
    runner.build(sources=core.verilog, hdl_toplevel="rx", build_dir=out, always=True)
    soft_bits, latencies = zip(*through_the_core(frames, runner, out), strict=True)

    rates = np.array([frame.rate_mbps for frame in frames])
    alone = np.array([decode(frame, demap(frame)) is not None for frame in frames])
    cleaned = np.array([psdu is not None for psdu in map(decode, frames, soft_bits)])
    for rate in np.unique(rates):
        found, without, kept = (np.sum((rates == rate) & each) for each in (True, alone, cleaned))
        print(f"{rate} Mb/s: {found} found. A valid FCS in {without} without the core, and {kept} with it.")
    print(f"The core adds at most {max(latencies)} clocks.")


if __name__ == "__main__":
    main()
