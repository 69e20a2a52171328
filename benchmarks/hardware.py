"""Regenerate the tables of docs/results/hardware.md. It takes an hour, and resumes if interrupted.

Usage: python benchmarks/hardware.py [peers] [cores] [scaling]
"""

import sys
from collections.abc import Iterable
from itertools import chain
from pathlib import Path

import numpy as np
from figures import record

from derotate.cocotb_tests.simulators.runner import run_block
from derotate.fixedpoint.blocks.cordic import gain, rotate_shifts
from derotate.golden import Design, changed, load_design
from derotate.golden.receivers.codebook.plan import Search
from derotate.rtl import design_block, synthesise
from derotate.rtl.receivers.codebook.lanes import Folding
from derotate.rtl.tools.export import export_core
from derotate.rtl.tools.synthesis import Synthesis

CORDIC, FFT = (load_design(Path(__file__).parent / f"peers/{name}.toml") for name in ("cordic", "fft"))
DEFAULT = load_design()
SEARCH = changed(DEFAULT, {"refine.passes": 0})
AREA = ["LUTs", "Flip-flops", "DSPs", "Block RAMs"]
BEATS = 4096


def simulated(design: Design, name: str, stimulus: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return a block's outputs from the simulator, as real numbers."""
    block = design_block(design, name)
    observed, outputs = run_block(block, stimulus, None, "icarus"), {}
    for field, wire in block.outputs.items():
        for port in (f"o_{field}", f"o_{field}_re", f"o_{field}_im"):
            if port in observed:
                negative = wire.shape.signed & (observed[port] >> wire.width - 1)
                outputs[port] = (observed[port] - (negative << wire.width)) * 2.0**-wire.fraction
    assert not outputs["o_overflow"].any()
    return outputs


def ratio_db(exact: np.ndarray, outputs: dict[str, np.ndarray]) -> float:
    error = outputs["o_value_re"] + 1j * outputs["o_value_im"] - exact
    return float(10 * np.log10(np.mean(abs(exact) ** 2) / np.mean(abs(error) ** 2)))


def ports(values: np.ndarray) -> dict[str, np.ndarray]:
    return {"i_value_re": values.real, "i_value_im": values.imag}


def rotate_snr_db(rng: np.random.Generator) -> float:
    """A full-scale carrier at random angles."""
    angle, value = rng.integers(-(2**17), 2**17, BEATS), np.full(BEATS, 2**15 - 1 + 0j)
    exact = (
        gain(rotate_shifts(CORDIC.cordic.rotate_iterations))
        * value
        / 2**15
        * np.exp(2j * np.pi * angle / 2**18)
    )
    return ratio_db(exact, simulated(CORDIC, "cordic-rotate", ports(value) | {"i_angle": angle}))


def vector_error_rad(rng: np.random.Generator) -> float:
    """Full-scale vectors, against the angles that they had before they were rounded."""
    radians = rng.uniform(-np.pi, np.pi, BEATS)
    outputs = simulated(CORDIC, "cordic-vector", ports(np.round((2**15 - 1) * np.exp(1j * radians))))
    return float(np.sqrt(np.mean(np.angle(np.exp(1j * (2 * np.pi * outputs["o_angle"] - radians))) ** 2)))


def fft_sqnr_db(rng: np.random.Generator) -> float:
    """Gaussian input whose complex power is 12 dB below that of a full-scale tone."""
    value = np.round(rng.standard_normal((BEATS, 2)).view(complex)[:, 0] * 2**11 * 10 ** (-12 / 20) / 2**0.5)
    order = [int(f"{index:06b}"[::-1], 2) for index in range(64)]
    exact = np.fft.fft(value.reshape(-1, 64) / 2**11, norm="ortho")[:, order].ravel()
    return ratio_db(exact, simulated(FFT, "fft", ports(value)))


def area(result: Synthesis) -> list[object]:
    return [result.luts, result.ffs, result.dsps, result.brams]


def peers() -> None:
    rng = np.random.default_rng(0)
    cases = [
        (CORDIC, "cordic-rotate", f"{rotate_snr_db(rng):.1f} dB"),
        (CORDIC, "cordic-vector", f"{vector_error_rad(rng):.1e} rad"),
        (FFT, "fft", f"{fft_sqnr_db(rng):.1f} dB"),
    ]

    def row(design: Design, name: str, accuracy: str) -> list[object]:
        plain, weighted = synthesise(design, "ecp5", name, timing_weight=10), synthesise(design, "ecp5", name)
        return [f"`{name}`", *area(plain)[:3], plain.fmax_mhz, weighted.fmax_mhz, accuracy]

    headings = ["Block", *AREA[:3], "MHz, the peers' options", "MHz, `synth`'s", "Accuracy"]
    record("hardware/peers", headings, (row(*case) for case in cases))


def whole(name: str, design: Design, device: str = "lfe5u-85f") -> Iterable[list[object]]:
    result, latency = synthesise(design, device=device), export_core(design).latency
    yield [name, device.upper(), *area(result), result.fmax_mhz, latency]
    yield [name, "Xilinx 7", *area(synthesise(design, "xilinx7")), "not routed", latency]


def cores() -> None:
    rows = chain(whole("Search", SEARCH, "lfe5u-45f"), whole("Default", DEFAULT))
    record("hardware/cores", ["Core", "Part", *AREA, "MHz", "Latency, clocks"], rows)


def scaling() -> None:
    variations = [
        *({"hardware.lanes": lanes} for lanes in (1, 3, 9, 27)),
        *(
            {"codebook.levels": q, "codebook.segments": j, "hardware.lanes": 1}
            for q, j in ((2, 4), (3, 6), (3, 8))
        ),
        *({"link.fft_size": size} for size in (256, 1024)),
    ]

    def row(design: Design) -> list[object]:
        core, folding = export_core(design), Folding.of(Search.of(design))
        shape = [design.link.fft_size, folding.size, folding.lanes]
        return [*shape, *area(synthesise(design, route=False)), core.period, core.latency]

    headings = ["N", "K", "Lanes", *AREA, "Clocks a symbol", "Latency, clocks"]
    record("hardware/scaling", headings, (row(changed(SEARCH, keys)) for keys in variations))


if __name__ == "__main__":
    sections = {section.__name__: section for section in (peers, cores, scaling)}
    for name in sys.argv[1:] or sections:
        sections[name]()
