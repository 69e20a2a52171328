"""By how much the oscillator may be worse with the common phase alone, and with the passes.

python benchmarks/mask.py
"""

from collections.abc import Iterator

from figures import record

from derotate.golden import load_design
from derotate.studies.mask import mask

BUDGETS_DB = {"best-match": 1.0, "nr-fr2": 1.5}
RECEIVERS = ("cpe", "refined")


def rows() -> Iterator[list[str]]:
    for preset, budget_db in BUDGETS_DB.items():
        margins = mask(load_design(preset), budget_db, RECEIVERS).margins
        yield [f"`{preset}`", f"{budget_db:g}", *(str(one.worst.margin or "none") for one in margins)]


if __name__ == "__main__":
    record(
        "mask/margins", ["Preset", "Budget, dB", *(f"Margin with `{name}`, dB" for name in RECEIVERS)], rows()
    )
