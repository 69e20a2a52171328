"""A fit in sentences and tables, for the terminal and the page."""

from derotate.rtl.tools.synthesis import RESOURCES
from derotate.studies.error_rates import Estimate
from derotate.studies.fit.findings import Candidate, Fit
from derotate.studies.fit.search import excess
from derotate.studies.gaps import FURTHEST_DB, NEVER
from derotate.studies.wording import TextTable, corner_table, corner_warnings

_HEADINGS = ("receiver", "golden gap, dB", "bit-true gap, dB", "LUTs", "DSPs", "RAMs", "cost", "outcome")


def verdict(result: Fit) -> list[str]:
    """Return what was found; then what was checked, or what would fit."""
    asked = f"{result.max_loss_db:g} dB on the {result.device.name} at {megahertz(result):g} MHz"
    if (winner := result.winner) is None:
        return [f"Nothing was found within {asked}.", *_advice(result)]
    area, checked = winner.synthesis, result.verification
    assert area and checked
    used = (f"{getattr(area, name):,} {label}" for name, label in RESOURCES.items())
    found = f"Within {asked}: {winner.name}. Its gap is {winner.loss} dB, and it takes {', '.join(used)}."
    if not checked.passed:
        failures = "; ".join(checked.failures)
        return [found, f"NOT VERIFIED: its simulation failed, and no hand-off was written. {failures}."]
    equal = "its Verilog equals the bit-true model in every simulated bit"
    if result.routed:
        return [found, f"Verified: it routes at {area.fmax_mhz:g} MHz, and {equal}."]
    if result.verified:
        return [
            found,
            f"Verified: {equal}. derotate cannot route this part, so check the clock in your tools.",
        ]
    return [found, f"NOT VERIFIED: it was not routed, though {equal}."]


def reasons(result: Fit) -> list[str]:
    """Return why the winner won."""
    if (winner := result.winner) is None:
        return []
    assert winner.floating and winner.tuned
    others = [one for one in result.candidates if one is not winner]
    failed = [one for one in others if one.fault and one.untuned.total < winner.untuned.total]
    lines = []
    if not any(one.untuned.total < winner.untuned.total for one in others):
        lines.append("It is the smallest receiver, and it is enough.")
    if losers := [one for one in failed if not one.synthesis]:
        near = min(losers, key=lambda one: (one.floating or NEVER).value)
        lines.append(
            f"Of the smaller receivers, {len(losers)} cannot meet the budget. The best of them is "
            f"{near.name}, with a gap of {gap_text(near.floating)} dB in floating point."
        )
    lines += [f"{_capital(one.name)}: {one.fault}." for one in others if one.fault and one.synthesis]
    if winner.tuned.total < winner.untuned.total:
        lines.append(
            f"The winner's gap is {winner.floating} dB in floating point. Spending the rest on narrower "
            f"formats took its cost from {winner.untuned.total:,} to {winner.tuned.total:,}."
        )
    lines += [
        f"{_capital(one.name)} also meets the budget, at a cost of {one.cost.total:,}."
        for one in others
        if one.tuned and not (one.fault or excess(one, result.device))
    ]
    if left := sum(not (one.tuned or one.fault) for one in others):
        lines.append(f"Not tuned, being too large for the part or unlikely to cost less: {left} more.")
    return lines


def table(result: Fit, candidates: list[Candidate]) -> TextTable:
    rows = [
        [
            one.name,
            *map(gap_text, (one.floating, one.loss)),
            *(f"{n:,}" for n in (one.cost.luts, one.cost.dsps, one.cost.brams, one.cost.total)),
            _outcome(result, one),
        ]
        for one in candidates
    ]
    return TextTable(_HEADINGS, rows)


def condition_table(result: Fit) -> TextTable:
    return corner_table(result.conditions, result.max_loss_db, "gap")


def warnings(result: Fit) -> list[str]:
    rebuilt = [
        f"this core does not take {one.corner}, which was measured on one with its receiver and formats. "
        "One core takes smaller constellations too with link.qam_per_symbol = true."
        for one in result.conditions
        if one.held and one.corner.rebuilt
    ]
    return [*rebuilt, *corner_warnings(result.conditions, result.max_loss_db, "gap")]


def measured(result: Fit) -> list[Candidate]:
    return [one for one in result.candidates if one.floating]


def gap_text(gap: Estimate | None) -> str:
    return "-" if gap is None else f"over {FURTHEST_DB:g}" if gap == NEVER else str(gap)


def megahertz(result: Fit) -> float:
    return (result.design.hardware.clock_hz or 0) / 1e6


def _outcome(result: Fit, one: Candidate) -> str:
    if one is result.winner:
        return "chosen"
    otherwise = "costs more" if one.tuned else "unlikely to cost less"
    return one.fault or excess(one, result.device) or (otherwise if result.winner else "not built")


def _advice(result: Fit) -> list[str]:
    advice = result.advice
    assert advice
    noise = "both oscillators" if result.design.tx_oscillator else "an oscillator"
    changes = [
        advice.device and f"the {advice.device}",
        advice.max_loss_db and f"a budget of {advice.max_loss_db:g} dB",
        advice.quieter_db and f"{noise} {advice.quieter_db} dB better",
    ]
    lines = []
    if reached := [
        one.synthesis.fmax_mhz for one in result.candidates if one.synthesis and one.synthesis.fmax_mhz
    ]:
        lines.append(f"The fastest core within the budget routed at {max(reached):g} MHz: lower the clock.")
    if changes := [change for change in changes if change]:
        lines.append(
            f"{'Any one of these' if len(changes) > 1 else 'This'} would do: {'; '.join(map(str, changes))}."
        )
    return lines or ["No larger part, looser budget or better oscillator would do alone."]


def _capital(text: str) -> str:
    return text[0].upper() + text[1:]
