"""Margins in sentences and tables, for the terminal and the page."""

from derotate.studies.gaps import FURTHEST_DB, NEVER
from derotate.studies.mask.findings import CornerMargin, Margin, MaskResult
from derotate.studies.pages.setting import hertz
from derotate.studies.wording import TextTable


def verdict(result: MaskResult) -> list[str]:
    """Return a sentence for each receiver, and one on what the best gains over the first."""
    lines = [_sentence(one, result.max_loss_db) for one in result.margins]
    found = [(one.margin_db, one.receiver) for one in result.margins if one.margin_db is not None]
    if found and (best := max(found))[0] > found[0][0]:
        lines.append(f"{best[1]} bears {best[0] - found[0][0]:.1f} dB more phase noise than {found[0][1]}.")
    return lines


def margin_table(result: MaskResult) -> TextTable:
    columns = zip(*(one.conditions for one in result.margins), strict=True)
    rows = [[str(each[0].corner), *(str(one.margin or "none") for one in each)] for each in columns]
    return TextTable(["condition", *(f"margin with {one.receiver}, dB" for one in result.margins)], rows)


def decade_table(result: MaskResult) -> TextTable | None:
    """Return each mask's level where a decade starts, and the dB of the gap that are due to that decade."""
    if not (found := [one for one in result.margins if one.decades]):
        return None
    headings = [f"{one.receiver}: {what}" for one in found for what in ("dBc/Hz", "gap, dB")]
    rows = [
        [
            f"{hertz(each[0].low_hz)} to {hertz(each[0].high_hz)}",
            *(text for one in each for text in (f"{one.dbc_hz:.1f}", f"{one.saving_db:z.2f}")),
        ]
        for each in zip(*(one.decades for one in found), strict=True)
    ]
    return TextTable(["offsets", *headings], rows)


def _sentence(one: Margin, budget_db: float) -> str:
    worst = one.worst
    start = (
        f"With {one.receiver}, for a gap of {budget_db:g} dB{f' at {worst.corner}' * bool(worst.corner.keys)}"
    )
    if worst.margin is None:
        return f"{start}, no oscillator is good enough: with a perfect one the gap is {_floor(worst)} dB."
    size = f"{abs(worst.margin.value):.1f} ± {worst.margin.high - worst.margin.value:.1f} dB"
    change = f"may be {size} worse" if worst.margin.value >= 0 else f"must be {size} better"
    most = max(one.decades, key=lambda decade: decade.saving_db)
    band = f"{hertz(most.low_hz)} to {hertz(most.high_hz)}"
    return f"{start}, the oscillator {change}. Offsets from {band} matter most."


def _floor(one: CornerMargin) -> str:
    return f"over {FURTHEST_DB:g}" if one.floor == NEVER else str(one.floor)
