"""What the benches share inside the simulator: the job that they were given, the clock, and the pins."""

import json
import os
from pathlib import Path
from typing import Any

from cocotb.triggers import Timer

JOB_VARIABLE = "DEROTATE_BENCH_JOB"
_HALF_PERIOD_NS = 5
_DEPOSIT = 0


def job_folder() -> Path:
    return Path(os.environ[JOB_VARIABLE])


def job() -> dict[str, Any]:
    """Return the runner's description of the work; it is empty outside a simulation."""
    return json.loads((job_folder() / "job.json").read_text()) if JOB_VARIABLE in os.environ else {}


def pin(dut: Any, name: str) -> Any:
    handle = dut._get(name)
    assert handle is not None, f"the top module has no port {name}"
    return handle


def bits(handle: Any) -> str:
    """Return a pin's bits, which must all be defined. This and `put` avoid `value`, which is slow."""
    text: str = handle._handle.get_signal_val_binstr()
    assert not text.strip("01"), f"{handle._name} is undefined: {text.upper()}"
    return text


def put(handle: Any, text: str) -> None:
    """Give a pin these bits at once. Inputs never change with the clock's rising edge, so none can race."""
    handle._handle.set_signal_val_binstr(_DEPOSIT, text)


def read(handle: Any) -> int:
    return int(bits(handle), 2)


class Clock:
    """Driven by the bench itself, so that inputs change and outputs are read half a period from the edge."""

    def __init__(self, dut: Any) -> None:
        self._clk, self._rst = pin(dut, "clk"), pin(dut, "rst")
        self._half = Timer(_HALF_PERIOD_NS, "ns")

    def settle(self) -> Timer:
        put(self._clk, "0")
        return self._half

    def rise(self) -> Timer:
        put(self._clk, "1")
        return self._half

    async def reset(self) -> None:
        """Hold reset for a single edge, which is all that the cores need."""
        self._rst.value = 1
        await self.settle()
        await self.rise()
        self._rst.value = 0
