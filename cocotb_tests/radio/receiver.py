"""A radio core's Verilog, in a simulator, behind the common receiver interface."""

from collections.abc import Sequence
from functools import cached_property, partial

from derotate.cocotb_tests.radio.frames import frames_of, read_results
from derotate.cocotb_tests.radio.runner import fast_program, play, play_fast
from derotate.cocotb_tests.radio.script import Played, Script, stimulus
from derotate.cocotb_tests.simulators.builds import check_simulator
from derotate.cocotb_tests.simulators.fast import Program
from derotate.common.errors import InputError
from derotate.design.schema import Design
from derotate.fixedpoint.interface import Inputs, Outputs
from derotate.fixedpoint.receiver import receive_in_parts
from derotate.link.batch import Batch, Reception
from derotate.link.grid import Grid
from derotate.rtl.core.radio.build import Build, as_built
from derotate.rtl.core.radio.ports import radio_ports
from derotate.rtl.tools.export import Tell, export_core, silent

_SAMPLES_AT_ONCE = 1 << 19


class SimulatedRadio:
    """Every value that it returns comes from the simulator, so all but data subcarriers are zero."""

    def __init__(self, design: Design, simulator: str = "verilator", tell: Tell = silent) -> None:
        check_simulator(simulator)
        self.build, self.simulator, self._tell = Build.of(as_built(design, warn=True)), simulator, tell
        self.core, self.ports = export_core(self.build.design, tell=tell), radio_ports(self.build)

    def __call__(self, batch: Batch) -> Reception:
        return receive_in_parts(
            self.build.design, batch, partial(self.run, grids=batch.grids), _SAMPLES_AT_ONCE
        )

    def run(self, inputs: Inputs, grids: Sequence[Grid] | None = None) -> Outputs:
        played = self.play(
            stimulus(self.build, frames_of(self.build, inputs, grids), "receive", inputs.shift)
        )
        outputs = read_results(self.build, self.ports, inputs, played.results, played.status)
        if played.fault or outputs is None:
            cause = played.fault or "the results are not those of the symbols that were sent"
            raise InputError(f"the simulation on {self.simulator.capitalize()} failed: {cause}")
        return outputs

    def play(self, script: Script) -> Played:
        if self.simulator == "verilator":
            return play_fast(self._program, self.core, script)
        return play(self.ports, self.core, [script], self.simulator, tell=self._tell)[0]

    @cached_property
    def _program(self) -> Program:
        return fast_program(self.ports, self.core, self._tell)
