# amaranth: UnusedElaboratable=no
"""Regenerate the tables of docs/results/widening.md.

Usage: python benchmarks/widening.py [fft] [stream]
"""

import sys
from pathlib import Path

import numpy as np
from figures import record
from hardware import AREA, area

from derotate.design.devices import XILINX7
from derotate.fixedpoint import FixedReceiver
from derotate.fixedpoint.blocks import fft as model
from derotate.fixedpoint.numbers.values import Fixed
from derotate.golden import Design, changed, load_design
from derotate.rtl import Core, design_block, synthesise
from derotate.rtl.tools.area import core_area

FFT = load_design(Path(__file__).parent / "peers/fft-1024.toml")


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


def stream() -> None:
    def row(receiver: str, samples: int) -> list[object]:
        core = Core(widened(load_design(overrides={"receiver": receiver}), samples))
        counted = core_area(core, XILINX7)
        figures = (counted.luts, counted.ffs, counted.dsps, counted.brams, counted.cost)
        return [f"`{receiver}`", samples, *map(round, figures), core.latency]

    rows = (row(receiver, samples) for receiver in ("cpe", "refined") for samples in (1, 2, 4, 8))
    record("widening/stream", ["Receiver", "Samples a clock", *AREA, "Cost", "Latency, clocks"], rows)


if __name__ == "__main__":
    sections = {section.__name__: section for section in (fft, stream)}
    for name in sys.argv[1:] or sections:
        sections[name]()
