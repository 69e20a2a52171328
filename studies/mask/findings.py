"""What `mask` found."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from derotate.design.schema import Design
from derotate.studies.corners import Corner
from derotate.studies.error_rates import Estimate
from derotate.studies.mask.spectrum import Spectrum


class CornerMargin(NamedTuple):
    corner: Corner
    margin: Estimate | None
    """In dB. None if no oscillator is good enough."""
    floor: Estimate | None = None
    """Then, the gap that remains with a perfect one."""


class Decade(NamedTuple):
    low_hz: float
    high_hz: float
    dbc_hz: float
    """The mask's level at `low_hz`."""
    saving_db: float
    """By how much the gap shrinks if this decade of the mask has no noise."""


@dataclass(frozen=True)
class Margin:
    """By how much the oscillator may be worse with one `receiver`, named in the design's words."""

    receiver: str
    conditions: Sequence[CornerMargin]
    """At each combination of `over`."""
    decades: Sequence[Decade] = ()
    """Of the mask, at the combination that allows least."""
    table: Path | None = None
    """The file with the mask."""

    @property
    def worst(self) -> CornerMargin:
        """The combination that allows least."""
        return min(self.conditions, key=lambda one: one.margin.value if one.margin else -float("inf"))

    @property
    def margin_db(self) -> float | None:
        """At every offset at once. Negative if it must be better, and None if no oscillator would do."""
        return self.worst.margin.value if self.worst.margin else None


@dataclass(frozen=True)
class MaskResult:
    """The `margins` of the oscillator of `design`, within a bit-true gap of `max_loss_db`."""

    design: Design
    max_loss_db: float
    operating_point: str
    """Where the gap is read, in words."""
    spectrum: Spectrum
    """The oscillator as given. A receiver's mask is this plus its margin."""
    margins: Sequence[Margin]
    report: Path | None = None
    """The HTML page."""

    def as_json(self) -> dict[str, Any]:
        """Return what `derotate mask --json` prints."""
        margins = [
            {
                "receiver": one.receiver,
                **_figures(one.worst),
                "conditions": [{"keys": each.corner.keys, **_figures(each)} for each in one.conditions],
                "decades": [decade._asdict() for decade in one.decades],
                "table": one.table and str(one.table),
            }
            for one in self.margins
        ]
        return {
            "max_loss_db": self.max_loss_db,
            "operating_point": self.operating_point,
            "margins": margins,
            "report": self.report and str(self.report),
        }


def _figures(one: CornerMargin) -> dict[str, float | None]:
    figures = (one.margin.value, one.margin.low, one.margin.high) if one.margin else (None,) * 3
    return dict(zip(("margin_db", "margin_low_db", "margin_high_db"), figures, strict=True))
