"""What passes through each node: its range, its overflows and the noise that it adds."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from derotate.design.schema import Design
from derotate.fixedpoint.numbers.quantiser import NodeRange, RangeLog
from derotate.fixedpoint.numbers.values import Fixed
from derotate.fixedpoint.receiver import FixedReceiver
from derotate.studies.corners import with_hardware
from derotate.studies.wordlength.loss.conditions import Condition, yardstick

RARE = 1e-5
"""The share of a node's values that its integer bits need not hold. 1/H on a fading channel has no bound."""


@dataclass
class Signal(NodeRange):
    """One node's values before they are rounded."""

    energy: float = 0.0
    error_energy: float = 0.0
    magnitude_bits: Counter[int] = field(default_factory=Counter)
    """How many values need each number of bits before the binary point, the sign apart."""

    def bits_needed(self, rare: float = 0.0) -> int | None:
        """Return the magnitude bits that hold all but a `rare` share of the values; None if all are zero."""
        beyond = 0
        for bits in sorted(self.magnitude_bits, reverse=True):
            beyond += self.magnitude_bits[bits]
            if beyond > rare * self.values:
                return bits
        return None


def observe(design: Design, *conditions: Condition) -> dict[str, Signal]:
    """Run the design's formats on the conditions. Nodes that are ROM tables do not appear."""
    signals: dict[str, Signal] = {}

    def observer(name: str, exact: Fixed, result: Fixed) -> None:
        if name not in log.nodes:  # Of a core that was rebuilt for another link.
            return
        signal = log.ranges[name] = signals.setdefault(name, Signal())
        log(name, exact, result)
        values = exact.to_float().ravel()
        error = result.to_float().ravel() - values
        if log.nodes[name].kind == "angle":
            error -= np.rint(error)
        signal.energy += float(np.square(values).sum())
        signal.error_energy += float(np.square(error).sum())
        if len(exponents := np.frexp(values[values != 0])[1]):
            counts = np.bincount(exponents - (least := int(exponents.min())))
            signal.magnitude_bits.update({least + n: int(count) for n, count in enumerate(counts) if count})

    receiver = FixedReceiver(with_hardware(conditions[0].core, design))
    log, batches = RangeLog(receiver.nodes), [yardstick(condition).batch for condition in conditions]
    for condition, batch in zip(conditions, batches, strict=True):
        FixedReceiver(with_hardware(condition.core, design), observer)(batch)
    # An input reaches its cast with only two bits below the format's last, too few to show the error.
    for name, member in (("sample", "samples"), ("channel", "channel"), ("known", "known")):
        given = np.concatenate([vars(batch)[member].ravel() for batch in batches])
        fmt, parts = receiver.nodes[name].format, np.stack([given.real, given.imag]).astype(float)
        if name in signals and receiver.nodes[name].kind == "input":
            signals[name].energy = float(np.square(parts).sum())
            signals[name].error_energy = float(np.square(fmt.round(parts) * fmt.step - parts).sum())
    return {name: signal for name, signal in signals.items() if signal.values}
