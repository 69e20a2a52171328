"""Phrases and tables that several studies share."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from derotate.link.keys import Link
from derotate.link.transmission import to_snr_db
from derotate.studies.corners import Corner, CornerResult

# Integer bits are set so that a few symbols in a hundred may overflow, which costs next to nothing.
_NOTABLE_OVERFLOW = 0.2
_MOST_PHRASES = 4


class TextTable(NamedTuple):
    headings: Sequence[str]
    rows: list[list[str]]


def noise_level(link: Link, ebn0_db: float) -> str:
    """Return an operating point in words: as an SNR on a standard's link, and otherwise as Eb/N0."""
    if link.standard:
        return f"an SNR of {to_snr_db(link, ebn0_db):z.1f} dB"
    return f"an Eb/N0 of {ebn0_db:z.1f} dB"


def at_each_corner(corners: Sequence[Corner], phrases: Sequence[str]) -> str:
    """Return one phrase for each corner as a text. Of many, the first and the last stand for all."""
    if not corners[0].keys:
        return f"{phrases[0]}."
    parts = [f"At {corner}: {phrase}." for corner, phrase in zip(corners, phrases, strict=True)]
    return " ".join(parts if len(parts) <= _MOST_PHRASES else [parts[0], "…", parts[-1]])


def corner_table(results: Sequence[CornerResult], budget_db: float, figure: str) -> TextTable:
    """Return a row for each corner. `figure` is the word for what was measured: loss or gap."""
    flags = any(one.overflow is not None for one in results)
    rows = [
        [
            _place(one),
            f"{one.figure.value:z.3f} ± {one.figure.high - one.figure.value:.3f}" if one.figure else "-",
            *["-" if one.overflow is None else f"{one.overflow:.0%}"] * flags,
            _outcome(one, budget_db),
        ]
        for one in results
    ]
    return TextTable(
        ["condition", f"{figure}, dB", *["overflow"] * flags, f"budget of {budget_db:g} dB"], rows
    )


def corners_json(results: Sequence[CornerResult], budget_db: float) -> list[dict[str, Any]]:
    """Return the combinations of `--over`; without it, the design's own link and the ends of its range."""
    over = any(one.held and one.corner.keys for one in results)
    return [one.as_json(budget_db) for one in results if one.held or not over]


def corner_warnings(results: Sequence[CornerResult], budget_db: float, figure: str) -> Iterator[str]:
    """Yield a sentence or two for each corner at which the core is worse than the headline figure says."""
    for one in results:
        keys, faults = one.corner.keys, []
        if one.reachable and not one.held and not one.is_within(budget_db):
            found = f"the {figure} is {one.figure} dB" if one.figure else "the operating point is not reached"
            faults.append(f"the budget of {budget_db:g} dB does not hold: {found}")
        if (one.overflow or 0) > _NOTABLE_OVERFLOW:
            faults.append(f"{one.overflow:.0%} of the symbols overflow")
        if faults:
            advice = f"Add {'those values' if keys else 'it'} to --over"
            advice = "Give the nodes more integer bits" if one.held else advice
            yield f"at {_place(one)}, {', and '.join(faults)}. {advice} if the core will meet this."


def _place(one: CornerResult) -> str:
    return one.name if one.held or not one.corner.keys else f"{one.name} ({one.corner})"


def _outcome(one: CornerResult, budget_db: float) -> str:
    if not one.reachable:
        return "out of reach in floating point too"
    notes = ["not searched"] * (not one.held) + ["on a core built for it"] * one.corner.rebuilt
    return ", ".join(["met" if one.is_within(budget_db) else "NOT MET", *notes])
