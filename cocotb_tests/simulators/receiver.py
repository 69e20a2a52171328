"""The generated Verilog, in a simulator, behind the common receiver interface."""

from functools import cached_property

import numpy as np

from derotate.cocotb_tests.simulators.builds import Sources, check_simulator
from derotate.cocotb_tests.simulators.fast import Program, Run, run_stream, stream_driver
from derotate.cocotb_tests.simulators.runner import ScenarioRun, patience, run_core
from derotate.cocotb_tests.stimulus.scenarios import Scenario
from derotate.cocotb_tests.stimulus.vectors import input_beats, read_outputs
from derotate.common.arrays import IntArray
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

    def stream(self, samples: IntArray, channel: IntArray) -> IntArray:
        """Return `m_axis`'s beats for the inputs' beats, from reset."""
        blank = np.zeros((len(samples), self.ports.symbols.columns["tlast"].stop), dtype=np.uint8)
        scenario = Scenario("receive", samples, channel, blank)
        outcome: Run | ScenarioRun
        if self.simulator == "verilator":
            (outcome,) = run_stream(self._program, scenario, patience(self.core))
        else:
            (outcome,) = run_core(self.design, self.core, [scenario], self.simulator, tell=self._tell)
        if len(outcome.observed) != len(blank):
            raise InputError(f"the simulation on {self.simulator.capitalize()} failed: {outcome.fault}")
        return outcome.observed

    @cached_property
    def _program(self) -> Program:
        sources = Sources.of_text(self.core.top, self.core.verilog)
        return Program.build(sources, stream_driver(self.ports), tell=self._tell)
