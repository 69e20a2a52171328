"""The generated Verilog, in a simulator, behind the common receiver interface."""

from functools import cached_property, partial

from derotate.cocotb_tests.benches.scenario import Scenario
from derotate.cocotb_tests.benches.scoreboard import Outcome
from derotate.cocotb_tests.cores import core_under_test
from derotate.cocotb_tests.cores.under_test import Grids
from derotate.cocotb_tests.simulators.builds import check_simulator
from derotate.cocotb_tests.simulators.fast import Program
from derotate.common.errors import InputError
from derotate.design.schema import Design
from derotate.fixedpoint.interface import Inputs, Outputs
from derotate.fixedpoint.receiver import receive_in_parts
from derotate.link.batch import Batch, Reception
from derotate.rtl.tools.export import Tell, silent

_SAMPLES_AT_ONCE = 1 << 19


class SimulatedReceiver:
    """Every value that it returns comes from the simulator; the bit-true model only rounds the input.

    A radio core gives only data subcarriers, so the others are zero.
    """

    def __init__(self, design: Design, simulator: str = "verilator", tell: Tell = silent) -> None:
        check_simulator(simulator)
        self.subject, self.simulator, self._tell = core_under_test(design, tell), simulator, tell
        self.design, self.core = self.subject.design, self.subject.core

    def __call__(self, batch: Batch) -> Reception:
        return receive_in_parts(self.design, batch, partial(self.run, grids=batch.grids), _SAMPLES_AT_ONCE)

    def run(self, inputs: Inputs, grids: Grids = None) -> Outputs:
        run = self.play(self.subject.stimulus(inputs, grids)).last
        outputs = self.subject.outputs(inputs, run)
        if run.fault or outputs is None:
            cause = run.fault or "the results are not those of the symbols that were sent"
            raise InputError(f"the simulation on {self.simulator.capitalize()} failed: {cause}")
        return outputs

    def play(self, scenario: Scenario) -> Outcome:
        if self.simulator == "verilator":
            return self._program.run(self.subject.interface, scenario)
        return self.subject.simulate([scenario], self.simulator)[0]

    @cached_property
    def _program(self) -> Program:
        return Program.build(self.subject.sources, tell=self._tell)
