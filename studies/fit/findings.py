"""What `fit` was asked, and what it found."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from derotate.design.devices import Device
from derotate.design.schema import Design
from derotate.rtl.tools.resources import WEIGHTS
from derotate.rtl.tools.synthesis import Synthesis
from derotate.studies.corners import CornerResult
from derotate.studies.error_rates import Estimate
from derotate.studies.handoff import Handoff
from derotate.studies.verify import Verification
from derotate.studies.wording import corners_json
from derotate.studies.wordlength.cost import Cost


@dataclass(eq=False)
class Candidate:
    """One receiver, and what is known of it. Each later field is None until its step has run."""

    name: str
    """The receiver, in words."""
    design: Design
    """With tuned formats, once its `loss` is known."""
    untuned: Cost
    """The estimated area with the formats that were given."""
    floating: Estimate | None = None
    """The gap of the floating-point model, in dB. Infinite if it does not reach the operating point."""
    tuned: Cost | None = None
    """The estimated area with tuned formats."""
    loss: Estimate | None = None
    """The gap of the bit-true model with tuned formats, in dB, on draws that no search has seen."""
    synthesis: Synthesis | None = None
    """What Yosys and nextpnr made of it."""
    fault: str | None = None
    """Why it cannot serve, if it was found not to."""
    gaps: Sequence[Estimate] = ()
    """At each combination of `over`. `loss` is the worst of them."""

    @property
    def cost(self) -> Cost:
        """The best estimate of its area."""
        return self.tuned or self.untuned

    def as_json(self) -> dict[str, Any]:
        """Return its figures as plain data. The area is the estimate; `synthesis` has the tools'."""
        gaps = {"floating_loss_db": self.floating, "loss_db": self.loss}
        return {
            "name": self.name,
            **{key: gap and gap.value for key, gap in gaps.items()},
            **{resource: getattr(self.cost, resource) for resource in WEIGHTS},
            "cost": self.cost.total,
            "synthesis": self.synthesis and asdict(self.synthesis),
            "fault": self.fault,
        }


@dataclass(frozen=True)
class Advice:
    """Changes of which each alone would let a core fit. None where no such change was found."""

    device: str | None = None
    """A larger part."""
    max_loss_db: float | None = None
    """A looser budget."""
    quieter_db: int | None = None
    """How much lower the phase noise must be, at every offset and at both ends of the link."""


@dataclass(frozen=True)
class Fit:
    """The result of `fit` for `design`, within `max_loss_db` on `device`."""

    design: Design
    """As it was given, with the clock."""
    device: Device
    max_loss_db: float
    measure: str
    """The gap, in words."""
    candidates: list[Candidate]
    """Every receiver that has a core at this clock, the cheapest first."""
    winner: Candidate | None
    """Within the budget and the part, and not slower than the clock if it was routed."""
    verification: Verification | None
    """Of the winner."""
    handoff: Handoff | None
    """Written only for a winner that passed its verification."""
    advice: Advice | None
    """If there is no winner."""
    design_file: Path | None
    """The winner's design."""
    report: Path
    """The HTML page."""
    conditions: Sequence[CornerResult] = ()
    """The winner's gap at each combination of `over`, or on its own link and at the ends of its range."""

    @property
    def met(self) -> bool:
        """Whether there is a winner."""
        return self.winner is not None

    @property
    def routed(self) -> bool:
        """Whether the winner was placed and routed."""
        return bool(self.winner and self.winner.synthesis and self.winner.synthesis.fmax_mhz)

    @property
    def verified(self) -> bool:
        """Whether every step ran and passed. Routing is one of them on a part that derotate can route."""
        passed = self.verification is not None and self.verification.passed
        return passed and self.handoff is not None and (self.routed or not self.device.nextpnr_name)

    def as_json(self) -> dict[str, Any]:
        """Return what `derotate fit --json` prints."""
        loss, area = (self.winner.loss, self.winner.synthesis) if self.winner else (None, None)
        return {
            "met": self.met,
            "verified": self.verified,
            "receiver": self.winner and self.winner.name,
            "design": self.design_file and str(self.design_file),
            "loss_db": loss and loss.value,
            "loss_interval_db": loss and [loss.low, loss.high],
            **{key: area and getattr(area, key) for key in (*WEIGHTS, "fmax_mhz")},
            "advice": self.advice and asdict(self.advice),
            "conditions": corners_json(self.conditions, self.max_loss_db),
            "report": str(self.report),
            "candidates": [candidate.as_json() for candidate in self.candidates],
        }
