"""The two searches behind the default formats, and what the present defaults lose.

python examples/wordlength_defaults.py CAPTURE.ci16 ...

It shows how to hold one set of formats to several links at once. It takes about a minute.
"""

import sys
from pathlib import Path

import numpy as np

from derotate.golden import Batch, Design, load_design, transmit
from derotate.golden.wifi import capture_batch
from derotate.studies.wordlength import Recorded, Simulated, cheapest_design, estimate_loss_db


def link(qam: int, channel: str = "awgn") -> Design:
    return load_design("best-match", {"link.qam": qam, "channel.model": channel})


def quiet(design: Design) -> Recorded:
    """Return symbols with little noise, on which rounding shows in the EVM."""
    return Recorded.of(design, transmit(design, 2048, np.random.default_rng(1), single=True).batch(25.0))


def captured(paths: list[str]) -> Recorded:
    """Return several captures as one recording."""
    wifi = load_design("wifi")
    batches = [capture_batch(Path(path), wifi) for path in paths]
    names = ("samples", "channel", "known", "qam")
    joined = {name: np.concatenate([getattr(batch, name) for batch in batches]) for name in names}
    return Recorded.of(wifi, Batch(**joined, known_mask=batches[0].known_mask))


if len(sys.argv) < 2:
    sys.exit(__doc__)
at_the_target_ber = [
    Simulated(link(16), 11.0, 1024, seed=1, spread_db=1.0),
    Simulated(link(64), 13.0, 1024, seed=1),
    Simulated(link(64, "rayleigh"), 18.0, 2048, seed=1),
]
for conditions, budget_db in ((at_the_target_ber, 0.02), ([quiet(link(64)), captured(sys.argv[1:])], 0.05)):
    found = cheapest_design(link(64), conditions, budget_db, keep=["rounding", "drafts"])
    print(f"Within {budget_db} dB: {found.cordic}")
    print(", ".join(f"{name} {choice.dtype}" for name, choice in found.formats.items()))
    print("The defaults lose, in dB:", *(f"{estimate_loss_db(link(64), [one]):.3f}" for one in conditions))
