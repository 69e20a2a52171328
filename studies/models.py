"""Any receiver in any model, behind the one interface."""

import warnings
from functools import partial

from derotate.golden.design.receivers import stage_module
from derotate.golden.design.schema import Design
from derotate.golden.interface import Receiver


def make_receiver(design: Design, model: str = "golden", simulator: str = "verilator") -> Receiver:
    """Return `design.receiver` as a function from a batch to its reception.

    `model` is `golden`, `fixed` or `rtl`; the last runs the generated Verilog in `simulator`.
    """
    stage = stage_module(design.receiver, "golden")
    if model != "golden":
        stage_module(design.receiver, model)
    design.check_runnable()
    if model != "rtl" and simulator != "verilator":
        warnings.warn(f"--sim {simulator} is not used: only --model rtl runs in a simulator.", stacklevel=2)
    # Imported here because Numba and Amaranth are slow to load, and golden needs neither.
    if model == "fixed":
        from derotate.fixedpoint.receiver import FixedReceiver

        return FixedReceiver(design)
    if model == "rtl":
        from derotate.cocotb_tests.receiver import SimulatedReceiver

        return SimulatedReceiver(design, simulator)
    return partial(stage.receive, design)
