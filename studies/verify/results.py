"""What `verify` returns."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from derotate.cocotb_tests.signoff.coverage import Coverage
from derotate.cocotb_tests.signoff.proofs import Proof
from derotate.studies.verify.faults import Faults
from derotate.studies.verify.gain import Gain
from derotate.studies.verify.simulated import Check
from derotate.studies.verify.soak import Soak


@dataclass(frozen=True)
class Verification:
    """What `verify` found on `symbols` OFDM symbols. `plot`, `junit` and any `waveform` are its files."""

    simulator: str
    symbols: int
    mismatches: int
    """Output beats, over all scenarios, that are wrong, missing or extra."""
    evm_db: dict[str, float]
    """By model, over the data subcarriers, weighted by |H|². NaN if the simulator gave too few symbols."""
    overflowed_symbols: int
    """Symbols of the stimulus that raised the overflow flag."""
    cycles_per_symbol: int | None
    """Clocks from one symbol to the next, as simulated with no stalls."""
    latency_cycles: int | None
    """Clocks from a symbol's first sample to its first result, likewise.

    In a radio core they run from its last sample to its last result, with every pass.
    """
    checks: tuple[Check, ...]
    """The outcome of each check."""
    plot: Path
    junit: Path
    waveform: Path | None
    loss_db: float = np.nan
    """The RTL's against golden: in EVM, and on a capture also what its weights cost a decoder."""
    allowed_loss_db: float = np.nan
    """The limit that `loss_db` was held to."""
    report: Path | None = None
    """All of this as one HTML page."""
    soak: Soak | None = None
    """Its `symbols`, output `bits` and `mismatches`. Like the next three, it is None unless it ran."""
    faults: Faults | None = None
    """How many were `planted`, `caught` and proved `equivalent`, and `each` with its line and verdict."""
    coverage: Coverage | None = None
    """`line` and `toggle` in per cent, and the counts of the `blocks`."""
    proofs: tuple[Proof, ...] | None = None
    """Each one's `name` and `claim`, and whether it was `proved`."""
    against_cpe: Gain | None = None
    """The `evm_db` of common-phase correction in floating point, and the RTL's `gain_db` over it.

    A loss is negative. It is None if the core does no more than receiver `cpe`, or that cannot run.
    """

    @property
    def failures(self) -> list[str]:
        """Each failed check's name and reason."""
        return [f"{check.name}: {check.failure}" for check in self.checks if check.failure]

    @property
    def passed(self) -> bool:
        """Whether every check holds."""
        return not self.failures
