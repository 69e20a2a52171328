"""Plant faults in a core's Verilog, one at a time, and see which bench catches each.

The scenarios of `derotate verify` come first, and then the soak. A fault that passes both is listed with its
line, and the exit status is 1 unless `EQUIVALENT` says why it cannot change the core's behaviour.
"""

import argparse
import os
import sys
from collections import Counter
from dataclasses import replace

import numpy as np
from fault_sites import FAULT_VARIABLE, Fault, draw_faults, fault_sites, with_selector
from figures import record
from soak import soak

from derotate.cocotb_tests.simulators.receiver import SimulatedReceiver
from derotate.cocotb_tests.simulators.runner import run_core
from derotate.cocotb_tests.stimulus.scenarios import STANDARD_NAMES, Scenario, standard_scenarios
from derotate.common.errors import InputError
from derotate.fixedpoint.receiver import FixedReceiver
from derotate.golden import Design, load_design
from derotate.rtl.tools.export import ExportedCore
from derotate.scripts.output import tell
from derotate.studies.against_golden import DEFAULT_SYMBOLS, generated_stimulus

SOAK_SYMBOLS = 20_000
_SOAK_STEP = 2000
# For the default design and seed, by place and faulty text. A change to the RTL draws new faults to judge.
EQUIVALENT = {
    "datapath_vector_1.z_6: value_delayed_7 ? 8'hae : 8'h51": (
        "The arctangents' sum is always even, and one less rounds half up to the same angle."
    ),
    "datapath.last_6: _0548_": (
        "A pulse that survives reset starts an idle burst, which gives no output and ends before any symbol."
    ),
    "datapath.limited_6_im: rounded_6_im[22] ? 13'h1001 : 13'h0fff": "The next stage drops 4 low bits.",
    "datapath.rom_43: rom_43[27] = 7'h1": "Padding: the address runs from 0 to 26.",
    "datapath.rom_33: rom_33[47] = 1'h1": "Padding: the address runs from 0 to 39.",
    "top.\\wait: _02_[5:0]": "The counter runs out within 63 clocks, before a symbol's 64 beats can arrive.",
}


def verify_scenarios(design: Design, core: ExportedCore, symbols: int = DEFAULT_SYMBOLS) -> list[Scenario]:
    """Return what `derotate verify` runs with its default seed."""
    model, rng = FixedReceiver(design), np.random.default_rng(0)
    batch, _ = generated_stimulus(design, symbols, None, rng)
    return standard_scenarios(model, core, model.quantise(batch), rng)


def first_failure(
    design: Design, core: ExportedCore, scenarios: list[Scenario], simulator: str
) -> str | None:
    """Return the name of the first check of `derotate verify` that fails."""
    # Most faults show in the first symbols or in a short scenario, which spares the rest.
    first, beats = scenarios[0], 4 * design.symbol_beats
    opening = Scenario(first.name, first.samples[:beats], first.channel[:beats], first.expected[:beats])
    by_length = sorted(scenarios, key=lambda scenario: len(scenario.expected))
    for group in ([opening], by_length[:3], by_length[3:]):
        for outcome in run_core(design, core, group, simulator):
            if outcome.failure:
                assert "did not run" not in outcome.failure, outcome.failure
                return outcome.name
            timing = (outcome.latency, outcome.cycles_per_symbol)
            if outcome.name == "streaming" and timing != (core.latency, core.period):
                return "timing"
    return None


def soak_fails(receiver: SimulatedReceiver, symbols: int) -> bool:
    rng = np.random.default_rng(1)
    try:
        return any(soak(receiver, _SOAK_STEP, rng).mismatches for _ in range(0, symbols, _SOAK_STEP))
    except InputError as error:
        assert "hangs" in str(error), error
        return True


def report(faults: list[Fault], verdicts: list[str], verilog: str, keep: bool) -> None:
    columns = {
        "Caught by `verify`": (*STANDARD_NAMES, "timing"),
        "Caught only by the soak": ("soak",),
        "Equivalent": ("equivalent",),
        "Missed": ("MISSED",),
    }
    by_block: dict[str, list[str]] = {}
    for fault, verdict in zip(faults, verdicts, strict=True):
        by_block.setdefault(fault.block, []).append(verdict)
    rows = [
        [block, *(sum(map(own.count, names)) or "" for names in columns.values())]
        for block, own in (by_block | {"All": verdicts}).items()
    ]
    record("verification/faults", ["Block", *columns], rows, keep=keep)
    print(*(f"{count} {kind}" for kind, count in Counter(fault.kind for fault in faults).items()), sep=", ")
    for fault, verdict in zip(faults, verdicts, strict=True):
        if verdict in ("soak", "equivalent", "MISSED"):
            print(f"\n{verdict}: {fault.kind} at {fault.label}\n{EQUIVALENT.get(fault.label, '')}")
            print(f"Line {fault.line + 1} was: {verilog.splitlines()[fault.line].strip()}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("design", nargs="?", default="best-match")
    parser.add_argument("--each-block", type=int, default=3, help="faults in each block")
    parser.add_argument("--soak-symbols", type=int, default=SOAK_SYMBOLS)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    design = load_design(arguments.design)
    receiver = SimulatedReceiver(design, tell=tell)
    sound = receiver.core
    sites = fault_sites(design, sound.top, sound.verilog)
    faults = draw_faults(sites, arguments.each_block, np.random.default_rng(arguments.seed))
    receiver.core = core = replace(sound, verilog=with_selector(sound.verilog, faults))
    scenarios = verify_scenarios(design, core)

    os.environ[FAULT_VARIABLE] = "0"
    if first_failure(design, core, scenarios, "verilator") or soak_fails(receiver, _SOAK_STEP):
        sys.exit("the core fails with no fault in it")
    verdicts = []
    for number, fault in enumerate(faults, 1):
        os.environ[FAULT_VARIABLE] = str(number)
        verdict = first_failure(design, core, scenarios, "verilator")
        if not verdict and soak_fails(receiver, arguments.soak_symbols):
            verdict = "soak"
        verdicts.append(verdict or ("equivalent" if fault.label in EQUIVALENT else "MISSED"))
        tell(f"{number}/{len(faults)} {fault.block}, {fault.kind} at {fault.place}: {verdicts[-1]}")
    report(faults, verdicts, sound.verilog, keep=not sys.argv[1:])
    return int("MISSED" in verdicts)


if __name__ == "__main__":
    sys.exit(main())
