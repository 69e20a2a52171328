"""What a core gains over common-phase correction, on `verify`'s stimulus."""

import math
from dataclasses import dataclass

from derotate.common.errors import InputError
from derotate.design.schema import Design
from derotate.link.batch import Batch
from derotate.studies.against_golden import Score, data_mask
from derotate.studies.models import make_receiver


@dataclass(frozen=True)
class Gain:
    evm_db: float
    """Of receiver `cpe`. It runs in floating point, so that its rounding is no part of the gain."""
    gain_db: float
    """How much lower the simulated RTL's EVM is. A loss is negative."""

    def __str__(self) -> str:
        return (
            f"The RTL {'gains' if self.gain_db > 0 else 'loses'} {abs(self.gain_db):.2f} dB in EVM against "
            f"common-phase correction (cpe in floating point: {self.evm_db:.2f} dB)"
        )


def gain_over_common_phase(design: Design, batch: Batch, score: Score, rtl_evm_db: float) -> Gain | None:
    """Return None for a core that does no more than `cpe`, and where there is nothing fair to compare."""
    is_unrefined = design.receiver == "refined" and not design.refine.passes
    if (design.refine.start if is_unrefined else design.receiver) in ("ideal", "none", "cpe"):
        return None
    # On some links `cpe` runs without pilots, but then it corrects nothing.
    if not (batch.known_mask.any(axis=-1) & data_mask(design, batch).any(axis=-1)).any():
        return None
    try:
        evm_db, _ = score(make_receiver(design.with_receiver("cpe"))(batch))
    except InputError:
        return None
    return Gain(evm_db, evm_db - rtl_evm_db) if math.isfinite(evm_db - rtl_evm_db) else None
