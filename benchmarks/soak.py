"""A long run of a core on Verilator with random stalls, and the C++ driver's speed beside the Python one's.

Exits with status 1 if a beat differs from the bit-true model, or if the speed-up is below 10.
"""

import argparse
import os
import statistics
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from figures import record

from derotate.cocotb_tests.simulators.receiver import SimulatedReceiver
from derotate.cocotb_tests.simulators.runner import run_core
from derotate.cocotb_tests.stimulus.scenarios import faded_inputs, ordinary_then_extreme, stalls, streaming
from derotate.cocotb_tests.stimulus.vectors import compare
from derotate.fixedpoint.receiver import FixedReceiver
from derotate.golden import load_design, transmit
from derotate.scripts.output import tell

SYMBOLS_AT_ONCE = 1000
TIMED_SYMBOLS = 1000
TARGET_SPEED_UP = 10
REPEATS = 3


@dataclass
class Soak:
    symbols: int = 0
    beats: int = 0
    overflowed_symbols: int = 0
    mismatches: int = 0


def soak(receiver: SimulatedReceiver, symbols: int, rng: np.random.Generator) -> Soak:
    """Run at least `symbols` fresh symbols, in parts with their own noise level, corner cases and stalls.

    Every second part is faded. Each starts from reset.
    """
    design, total = receiver.design, Soak()
    model, size, port = FixedReceiver(design), design.symbol_beats, receiver.ports.symbols
    for part, start in enumerate(range(0, symbols, SYMBOLS_AT_ONCE)):
        count = min(SYMBOLS_AT_ONCE, symbols - start)
        inputs = model.quantise(transmit(design, count, rng).batch(rng.uniform(0, 25))[:count])
        if part % 2 == 0:
            inputs = faded_inputs(model, inputs, rng)
        scenario = streaming(model, ordinary_then_extreme(model, inputs, rng))
        chances = rng.uniform(0.6, 1, (64, 3)).repeat(count * size // 64 + 1, axis=0)
        willing = np.concatenate([stalls(receiver.core, size, rng), rng.random(chances.shape) < chances])
        observed = receiver.stream(scenario.samples, scenario.channel, willing)
        total.symbols += len(observed) // size
        total.beats += len(observed)
        total.overflowed_symbols += int(port.unpack(observed[::size])["overflow"].sum())
        total.mismatches += compare(port, size, scenario.expected, observed)[0]
    return total


def cpu_seconds(work: Callable[[], object]) -> float:
    """The simulators are child processes, so theirs count too."""
    before = sum(os.times()[:4])
    work()
    return sum(os.times()[:4]) - before


def driver_rates(receiver: SimulatedReceiver, rng: np.random.Generator) -> list[tuple[float, float]]:
    """Return pairs of symbols per CPU second: the Python driver's, and all of `--model rtl`'s."""
    design, model = receiver.design, FixedReceiver(receiver.design)
    batch = transmit(design, TIMED_SYMBOLS, rng).batch(12)
    scenario = streaming(model, model.quantise(batch))

    def per_beat(symbols: int | None = None) -> None:
        trial = streaming(model, model.quantise(batch[:symbols])) if symbols else scenario
        (outcome,) = run_core(design, receiver.core, [trial])
        assert not outcome.failure, outcome.failure

    per_beat(1), receiver(batch[:1])  # Both builds are made before the timing.
    return [
        (len(batch) / cpu_seconds(per_beat), len(batch) / cpu_seconds(partial(receiver, batch)))
        for _ in range(REPEATS)
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("design", nargs="?", default="best-match")
    parser.add_argument("--symbols", type=int, default=100_000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    receiver = SimulatedReceiver(load_design(arguments.design), tell=tell)
    rng = np.random.default_rng(arguments.seed)

    result = soak(receiver, arguments.symbols, rng)
    rates = driver_rates(receiver, rng)
    slow, fast = map(statistics.median, zip(*rates, strict=True))
    ratios = [new / old for old, new in rates]
    speed_up = statistics.median(ratios)
    rows = {
        "Symbols in the soak": (
            f"{result.symbols:,}, of which {result.overflowed_symbols:,} raise the overflow flag"
        ),
        "Beats that differ from the bit-true model": f"{result.mismatches} of {result.beats:,}",
        "Python driver": f"{slow:,.0f} symbols per CPU second",
        "`--model rtl`": f"{fast:,.0f} symbols per CPU second",
        "Speed-up": f"{speed_up:.0f} times ({min(ratios):.0f} to {max(ratios):.0f})",
    }
    record("verification/soak", ["Quantity", "Measured"], rows.items(), timed=True, keep=not sys.argv[1:])
    return int(result.mismatches > 0 or speed_up < TARGET_SPEED_UP)


if __name__ == "__main__":
    sys.exit(main())
