# amaranth: UnusedElaboratable=no
"""Regenerate the wide cores' tables in docs/results/hardware.md.

Usage: python benchmarks/widening.py [fft] [simulated] [synthesised]
"""

import os
import resource
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from figures import record
from hardware import AREA, area

from derotate.cocotb_tests.simulators.receiver import SimulatedReceiver
from derotate.fixedpoint import FixedReceiver
from derotate.fixedpoint.blocks import fft as model
from derotate.fixedpoint.numbers.values import Fixed
from derotate.golden import Design, changed, load_design, transmit
from derotate.rtl import design_block, synthesise
from derotate.rtl.tools.export import export_core

FFT = load_design(Path(__file__).parent / "peers/fft-1024.toml")
NR = load_design("nr-60ghz")


def widened(design: Design, samples: int) -> Design:
    return changed(design, {"hardware.clock_hz": design.link.sample_rate_hz / samples})


def fft_sqnr_db(symbols: int = 32) -> float:
    """Gaussian input whose complex power is 12 dB below that of a full-scale tone, in the bit-true model."""
    q, size = FixedReceiver(FFT).quantiser(symbols), FFT.link.fft_size
    fmt, rng = q.format("rotated"), np.random.default_rng(0)
    raw = fmt.round(rng.standard_normal((2, size, symbols)) * 10 ** (-12 / 20) / 2**0.5).astype(np.int32)
    result = model.fft(q, Fixed.of(raw, fmt))
    assert not q.overflow.any()
    exact = np.fft.fft(raw[0] + 1j * raw[1], axis=0, norm="ortho") / 2**fmt.fraction
    error = (result.raw[0] + 1j * result.raw[1]) / 2**result.fraction - exact
    return float(10 * np.log10(np.mean(abs(exact) ** 2) / np.mean(abs(error) ** 2)))


def fft() -> None:
    def row(samples: int, target: str, label: str) -> list[object]:
        design = widened(FFT, samples)
        result, latency = synthesise(design, target, "fft", route=False), design_block(design, "fft").latency
        return [samples, label, *area(result), latency, f"{fft_sqnr_db():.1f} dB"]

    headings = ["Samples a clock", "Family", *AREA, "Latency, clocks", "Accuracy"]
    record("widening/fft", headings, (row(*x) for x in ((2, "ecp5", "ECP5"), (4, "xilinx7", "Xilinx 7"))))


def simulated() -> None:
    """Generate the core of `nr-60ghz`, and put it through a slot and every trial of `verify`."""

    def rows() -> Iterator[list[object]]:
        start = sum(os.times()[:4])
        export_core(NR, f"core{os.getpid()}")  # A new name, so that no stored Verilog is used.
        yield ["CPU time to generate", f"{sum(os.times()[:4]) - start:.0f} s"]
        peaks = (resource.getrusage(x).ru_maxrss for x in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
        yield ["Memory to generate, with Yosys's", f"{sum(peaks) / 1e6:.2f} GB"]
        radio, rng = SimulatedReceiver(NR), np.random.default_rng(0)
        batch, subject = transmit(NR, NR.link.frame_length, rng).batch(14), radio.subject
        for scenario in subject.scenarios(subject.model.quantise(batch), batch.grids, rng):
            outcome = radio.play(scenario)
            right = f"{len(outcome.last.beats['results'])} beats, all right"
            yield [f"Scenario `{scenario.name}`", outcome.failure or right]
        yield ["Clocks a symbol, as measured", subject.timing(scenario, outcome.last).period]

    record("widening/simulated", ["What", "Result"], rows(), timed=True)


def synthesised() -> None:
    def row(samples: int) -> list[object]:
        result = synthesise(widened(NR, samples), device="xc7k325t")
        return [samples, *area(result), result.shortage or "yes"]

    record("widening/synthesised", ["Samples a clock", *AREA, "Fits an XC7K325T"], map(row, (1, 4)))


if __name__ == "__main__":
    sections = {section.__name__: section for section in (fft, simulated, synthesised)}
    for name in sys.argv[1:] or sections:
        sections[name]()
