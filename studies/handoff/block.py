"""A single block for the hand-off: its pins, vectors and timing."""

from collections.abc import Mapping

import numpy as np

from derotate.cocotb_tests.stimulus.blocks import block_vectors
from derotate.common.arrays import IntArray
from derotate.design.schema import Design
from derotate.rtl.core.standalone import Standalone, design_block
from derotate.rtl.pipeline.block import Block
from derotate.rtl.pipeline.wire import Wire
from derotate.rtl.tools.export import Tell
from derotate.rtl.tools.verilog import to_verilog
from derotate.studies.handoff.timing import burst, diagram, high
from derotate.studies.handoff.unit import CLOCK_AND_RESET, Pin, Unit, Vectors


def block_unit(design: Design, name: str, top: str, rng: np.random.Generator, tell: Tell) -> Unit:
    block = design_block(design, name)
    tell("Generating Verilog (the first time on a machine, this can take a minute)")
    verilog = to_verilog(Standalone(block), top)
    tell("Making test vectors with the bit-true model")
    stimulus, expected = block_vectors(design, name, rng)
    # The flag means something only as an OR over a burst, so it is expected on the burst's last beat.
    overflow = np.zeros((len(expected["o_overflow"]), block.output_beats), dtype=int)
    overflow[:, -1] = expected["o_overflow"]
    inputs, outputs = _pins("i", "input", block.inputs), _pins("o", "output", block.outputs)
    controls = [Pin("ce", "input", 1), Pin("i_valid", "input", 1)]
    pins = [*CLOCK_AND_RESET, *controls, *inputs, Pin("o_valid", "output", 1), *outputs]
    outputs.sort(key=lambda pin: pin.name == "o_overflow")
    vectors = {
        "stimulus": _vectors(inputs, stimulus),
        "expected": _vectors(outputs, {**expected, "o_overflow": overflow.ravel()}),
    }
    facts = {
        "name": name,
        "beats": block.beats,
        "samples_per_clock": block.samples_per_clock,
        "output_beats": block.output_beats,
        "gain": getattr(block, "gain", None),
    }
    title = f"block `{name}`"
    return Unit("block", title, verilog, pins, vectors, block.latency, block.period, _one_burst(block), facts)


def _pins(side: str, direction: str, wires: Mapping[str, Wire]) -> list[Pin]:
    return [
        Pin(f"{side}_{name}{suffix}", direction, wire.width, wire.format)
        for name, wire in wires.items()
        for suffix in (("_re", "_im") if len(wire.parts) == 2 else ("",))
    ]


def _vectors(pins: list[Pin], arrays: Mapping[str, IntArray]) -> Vectors:
    widths = {pin.name: pin.width for pin in pins}
    return Vectors(widths, {name: arrays[name].astype(np.int64).tolist() for name in widths})


def _one_burst(block: Block) -> str:
    rows, clocks = {}, []
    for side, letter, start, beats in (
        ("i", "x", 0, block.beats),
        ("o", "y", block.latency, block.output_beats),
    ):
        rows[f"{side}_valid"] = high(range(start, start + beats))
        rows[f"{side}_*"] = burst(letter, start, beats)
        clocks += [start - 1, start, start + 1, start + beats - 1, start + beats]
    return diagram(rows, clocks)
