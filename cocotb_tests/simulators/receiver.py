"""The generated Verilog, in a simulator, behind the common receiver interface."""

import tempfile
from functools import cached_property
from pathlib import Path

import numpy as np

from derotate.cocotb_tests.simulators.builds import Sources, build_verilator, check_simulator, run_tool
from derotate.cocotb_tests.simulators.runner import patience, run_core
from derotate.cocotb_tests.stimulus.scenarios import Scenario
from derotate.cocotb_tests.stimulus.vectors import input_beats, read_outputs
from derotate.common.arrays import BoolArray, IntArray
from derotate.common.errors import InputError
from derotate.design.schema import Design
from derotate.fixedpoint.interface import Inputs, Outputs
from derotate.fixedpoint.receiver import receive_in_parts
from derotate.link.batch import Batch, Reception
from derotate.rtl.core.ports import core_ports
from derotate.rtl.tools.export import Tell, export_core, silent

_SAMPLES_AT_ONCE = 1 << 19


class SimulatedReceiver:
    """Every value that it returns comes from the simulator; the bit-true model only rounds the input."""

    def __init__(self, design: Design, simulator: str = "verilator", tell: Tell = silent) -> None:
        check_simulator(simulator)
        self.design, self.simulator, self._tell = design, simulator, tell
        self.core, self.ports = export_core(design, tell=tell), core_ports(design)

    def __call__(self, batch: Batch) -> Reception:
        return receive_in_parts(self.design, batch, self.run, _SAMPLES_AT_ONCE)

    def run(self, inputs: Inputs) -> Outputs:
        return read_outputs(
            self.ports, self.stream(*input_beats(self.ports, inputs)), self.design.link.fft_size
        )

    def stream(self, samples: IntArray, channel: IntArray, willing: BoolArray | None = None) -> IntArray:
        """Return `m_axis`'s beats for the inputs' beats, from reset, with stalls as in `Scenario.willing`."""
        willing = np.ones((1, 3), dtype=bool) if willing is None else willing
        blank = np.zeros((len(samples), self.ports.symbols.columns["tlast"].stop), dtype=np.uint8)
        if self.simulator != "verilator":
            scenario = Scenario("receive", samples, channel, blank, willing)
            (outcome,) = run_core(self.design, self.core, [scenario], self.simulator, tell=self._tell)
            if len(outcome.observed) != len(blank):
                raise InputError(f"the simulation on {self.simulator.capitalize()} failed: {outcome.fault}")
            return outcome.observed
        with tempfile.TemporaryDirectory(prefix="derotate-") as scratch:
            for name, rows in (("samples", samples), ("channel", channel), ("willing", willing)):
                rows.tofile(Path(scratch, f"{name}.bin"))
            run_tool([self._program, str(len(blank)), str(patience(self.core))], Path(scratch))
            return np.fromfile(Path(scratch, "symbols.bin"), dtype=np.uint8).reshape(blank.shape)

    @cached_property
    def _program(self) -> Path:
        sizes = "".join(
            f"#define {name.upper()}_{signal.upper()} {column.stop - column.start}\n"
            for name, port in vars(self.ports).items()
            for signal, column in port.columns.items()
        )
        main = sizes.encode() + Path(__file__).with_name("stream_driver.cpp").read_bytes()
        sources = Sources.of_text(self.core.top, self.core.verilog)
        return build_verilator(sources, main, [], [], self._tell) / self.core.top
