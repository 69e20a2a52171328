"""The tutorial's figures: real frames with and without the Verilog after a plain equaliser, and its cost.

python benchmarks/after_equaliser.py FOLDER, where FOLDER holds conducted_48mbps.ci16 and truth.json.
The example's own bench runs on Verilator, which is much faster than Icarus.
"""

import argparse
import json
import sys
from hashlib import sha256
from pathlib import Path
from tempfile import TemporaryDirectory

from cocotb_tools.runner import get_runner
from figures import ROOT, record

from derotate.cocotb_tests.simulators.builds import Sources, build_for_cocotb
from derotate.golden import save_design
from derotate.rtl import synthesise
from derotate.rtl.tools.export import export_core

sys.path.append(str(ROOT / "examples" / "after_equaliser"))
from plain_receiver import decode, demap, find_frames
from simulate import DESIGN, read_capture, through_the_core, with_phase_noise

CAPTURE, RATE_MBPS = "conducted_48mbps.ci16", 48
# The example was written with seeds below these.
SEEDS = {0: range(1), 0.005: range(1000, 1025), 0.01: range(2000, 2025)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    truth = json.loads((folder / "truth.json").read_text())[CAPTURE]
    sent = [frame["sha256"] for frame in truth if frame["rate_mbps"] == RATE_MBPS]
    air, rows, latencies = read_capture(folder / CAPTURE), [], []
    build = build_for_cocotb(Sources.of_text("rx", export_core(DESIGN, "rx").verilog), "verilator")

    def kept(frames: list, soft_bits: list) -> int:
        return sum(sha256(psdu or b"").hexdigest() in sent for psdu in map(decode, frames, soft_bits))

    for beta_t, seeds in SEEDS.items():
        found = (frame for seed in seeds for frame in find_frames(with_phase_noise(air, beta_t, seed)))
        frames = [frame for frame in found if frame.rate_mbps == RATE_MBPS]
        with TemporaryDirectory() as name:
            save_design(DESIGN, Path(name, "rx_design.toml"))
            options = {"build_dir": build, "hdl_toplevel_lang": "verilog"}
            results = through_the_core(frames, get_runner("verilator"), Path(name), **options)
        latencies += [clocks for _, clocks in results]
        alone, cleaned = [demap(frame) for frame in frames], [soft_bits for soft_bits, _ in results]
        rows.append([f"{beta_t:g}", len(sent) * len(seeds), kept(frames, alone), kept(frames, cleaned)])
    record("equaliser/frames", ["Added βT", "Frames", "Kept without the core", "Kept with it"], rows)

    area = synthesise(DESIGN, "xilinx7", route=False)
    headings = ["LUTs", "Flip-flops", "DSPs", "Block RAMs", "Latency, clocks"]
    record("equaliser/cost", headings, [[area.luts, area.ffs, area.dsps, area.brams, max(latencies)]])


if __name__ == "__main__":
    main()
