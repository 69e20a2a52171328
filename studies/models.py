"""Any receiver in any model, behind the one interface."""

import warnings

from derotate.common.errors import InputError
from derotate.design.schema import Design
from derotate.golden.stages import make_stage
from derotate.link.batch import Receiver

__all__ = ["make_receiver"]


def check_model(design: Design, model: str) -> None:
    """Refuse a design that `model` cannot run. This is quick, so it comes before any file is read."""
    design.receiver_spec().check_model(model)
    design.check_runnable()
    # Imported here because Numba and Amaranth are slow to load, and golden needs neither.
    if model == "fixed":
        from derotate.fixedpoint.stages import node_table

        node_table(design)
    elif model == "rtl":
        from derotate.rtl.core.stream import hardware_formats

        hardware_formats(design)


def make_receiver(design: Design, model: str = "golden", simulator: str = "verilator") -> Receiver:
    """Return `design.receiver` as a function from a batch to its reception.

    `model` is `golden`, `fixed` or `rtl`; the last runs the generated Verilog in `simulator`.
    """
    check_model(design, model)
    if model != "rtl" and simulator != "verilator":
        warnings.warn(f"--sim {simulator} is not used: only --model rtl runs in a simulator.", stacklevel=2)
    if model == "fixed":
        from derotate.fixedpoint.receiver import FixedReceiver

        return FixedReceiver(design)
    if model == "rtl":
        from derotate.cocotb_tests.simulators.receiver import SimulatedReceiver

        return SimulatedReceiver(design, simulator)
    return make_stage(design)


def check_symbols(design: Design, symbols: int | None, max_samples: int) -> int:
    """Return how many of the design's symbols fit in `max_samples`, and refuse a `--symbols` beyond that."""
    most = max_samples // design.link.fft_size
    if symbols is not None and not 1 <= symbols <= most:
        raise InputError(f"--symbols {symbols}: must be from 1 to {most} for symbols of this size.")
    return most
