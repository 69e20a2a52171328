"""The two searches behind the default formats, and what the present defaults lose.

python examples/wordlength_defaults.py CAPTURE.ci16 ...

It shows how to hold one set of formats to several links at once. It takes about a minute.
"""

import sys
from pathlib import Path

import numpy as np

from derotate.golden import Design, load_design, transmit
from derotate.studies.wordlength import Recorded, Simulated, cheapest_design, estimate_loss_db, read_recording


def link(qam: int, channel: str = "awgn") -> Design:
    return load_design("best-match", {"link.qam": qam, "channel.model": channel})


def quiet(design: Design) -> Recorded:
    """Return symbols with little noise, on which rounding shows in the EVM."""
    return Recorded.of(design, transmit(design, 2048, np.random.default_rng(1), single=True).batch(25.0))


if len(sys.argv) < 2:
    sys.exit(__doc__)
at_the_target_ber = [
    Simulated(link(16), 11.0, 1024, seed=1, spread_db=1.0),
    Simulated(link(64), 13.0, 1024, seed=1),
    Simulated(link(64, "rayleigh"), 18.0, 2048, seed=1),
]
wifi = load_design("wifi")
captures = [Recorded.of(wifi, read_recording(Path(path), wifi)) for path in sys.argv[1:]]
for conditions, budget_db in ((at_the_target_ber, 0.02), ([quiet(link(64)), *captures], 0.05)):
    found = cheapest_design(link(64), conditions, budget_db, keep=["rounding", "drafts"])
    print(f"Within {budget_db} dB: {found.cordic}")
    print(", ".join(f"{name} {choice.dtype}" for name, choice in found.formats.items()))
    print("The defaults lose, in dB:", *(f"{estimate_loss_db(link(64), [one]):.3f}" for one in conditions))
