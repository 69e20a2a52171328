"""What other users' signals beside an NR allocation cost, with adaptive passes and without."""

import warnings

import numpy as np
from figures import record

from derotate.golden import changed, load_design, transmit
from derotate.golden.recordings import Recording
from derotate.studies.decode import decode

SLOTS = 100
NEIGHBOURS_DB = (None, -30, -20, -10, 0)
# The MCS of table 2, and an SNR at which the preset decodes most of its blocks.
LINKS = ((24, 32), (13, 22))


def beside_neighbours(mcs: int, snr_db: float, passes: int) -> list[str]:
    own = load_design("nr-fr2", {"nr.blocks": 33, "nr.mcs": mcs, "refine.passes": passes})
    other = changed(own, {"nr.first_block": 33, "nr.mcs": 0, "nr.rnti": 2})
    # One seed gives both users the same channel and oscillators.
    wanted, unwanted = (
        transmit(design, 14 * SLOTS, np.random.default_rng(0)).waveform(snr)
        for design, snr in ((own, snr_db), (other, np.inf))
    )
    cells = []
    for level_db in NEIGHBOURS_DB:
        air = wanted if level_db is None else wanted + 10 ** (level_db / 20) * unwanted
        slots = list(decode(Recording((), iter([(air, 1.0)]).__iter__), own, "fixed"))
        cells.append(
            f"{sum(slot.fcs_ok for slot in slots)}, {np.median([slot.evm_db for slot in slots]):.1f} dB"
        )
    return cells


def main() -> None:
    warnings.simplefilter("ignore")
    levels = ["Alone" if level_db is None else f"{level_db} dB" for level_db in NEIGHBOURS_DB]
    rows = ([*link, passes, *beside_neighbours(*link, passes)] for link in LINKS for passes in (2, 0))
    record("captures/neighbours", ["MCS", "SNR, dB", "Passes", *levels], rows)


if __name__ == "__main__":
    main()
