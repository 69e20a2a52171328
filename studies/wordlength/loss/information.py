"""The full receiver's loss: it is judged on its soft bits, under all that its design assumes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, cached_property

from scipy.optimize import brentq

from derotate.design.schema import Design
from derotate.studies.corners import Corner, OutOfReach, estimates_channel
from derotate.studies.error_rates.counting import sent_bits
from derotate.studies.error_rates.information import needed_information
from derotate.studies.models import make_receiver
from derotate.studies.wording import noise_level
from derotate.studies.wordlength.loss.conditions import Simulated, draw, missing_bits
from derotate.studies.wordlength.loss.estimated import worst_loss
from derotate.studies.wordlength.loss.meter import FEWEST_FRAMES, Draws, Loss, Meter

LEVEL_RANGE_DB = 12.0
"""A receiver that estimates the channel takes frames this much above or below unit power."""

# Smaller constellations are sent with codes down to this rate, where the soft bits are at their smallest.
_LOWEST_RATE = 1 / 2
_SMALLER_SHARE = 4
_EBN0_RANGE_DB = (-10.0, 60.0)


class InformationMeter(Meter):
    """Measures the extra SNR at which the soft bits carry what the link's code needs."""

    def __init__(self, corner: Corner, draws: Draws, smaller_constellations: bool) -> None:
        self._corner, self._draws, self._link = corner, draws, corner.design.link
        self._smaller = self._link.orders[:-1] if smaller_constellations else ()

    @property
    def measure(self) -> str:
        cases = ["each constellation"] * bool(self._smaller)
        cases += [f"levels within ±{LEVEL_RANGE_DB:g} dB"] * estimates_channel(self._corner.core)
        worst = f"; the worst over {' and '.join(cases)}" if cases else ""
        return f"extra SNR over golden for {self.operating_point}{worst}"

    @property
    def operating_point(self) -> str:
        level = noise_level(self._link, self.own.ebn0_db)
        return f"{needed_information(self._link):.3f} bit in each soft bit, which golden reaches at {level}"

    @property
    def own(self) -> Simulated:
        return self.conditions[0]

    @property
    def judged(self) -> Sequence[Simulated]:
        return self.conditions

    @cached_property
    def conditions(self) -> Sequence[Simulated]:
        """The largest constellation at all levels, then at the lowest, and then each smaller one."""
        corner, draws, seed = self._corner, self._draws, self._draws.seed_for(1)
        draws.tell("Finding where golden's soft bits suffice" + f", at {corner}" * bool(corner.keys))
        has_agc = estimates_channel(corner.core)
        spread_db = LEVEL_RANGE_DB if has_agc else draws.spread_db
        spread = Simulated(corner.design, 0.0, draws.symbols, seed, spread_db, built_for=corner.built_for)
        conditions = [self._at_work(spread, needed_information(self._link))]
        if has_agc:
            conditions.append(
                replace(conditions[0], seed=seed + 1, spread_db=0.0, back_off_db=LEVEL_RANGE_DB)
            )
        fewer = max(draws.symbols // _SMALLER_SHARE, FEWEST_FRAMES * self._link.frame_length)
        for order in self._smaller:
            smaller = replace(spread, symbols=fewer, seed=seed + order, qam=order)
            conditions.append(self._at_work(smaller, _LOWEST_RATE))
        return conditions

    def loss(self, design: Design, resolution_db: float, back_off_db: float, attempt: int) -> Loss | None:
        seed = self._draws.seed_for(3 + attempt)
        fresh = [
            replace(one, seed=seed + number, back_off_db=one.back_off_db + back_off_db)
            for number, one in enumerate(self.conditions)
        ]
        worst = worst_loss(design, fresh, resolution_db, self._draws.runner)
        return Loss(**vars(worst)) if worst else None

    def _at_work(self, condition: Simulated, information: float) -> Simulated:
        """Return the condition at the Eb/N0 where golden's soft bits carry this much."""
        sent, batch_at = draw(condition)
        receiver, bits = make_receiver(condition.core), sent_bits(sent)

        @cache
        def surplus(ebn0_db: float) -> float:
            batch = batch_at(ebn0_db)
            missing = missing_bits(sent, batch, bits, receiver(batch)).sum()
            return float(1 - missing / bits.size) - information

        if (best := surplus(_EBN0_RANGE_DB[1])) <= 0:
            raise OutOfReach.at(
                self._corner,
                f"the soft bits of receiver {condition.core.receiver} carry at most {best + information:.3f} "
                f"bit even in floating point, and {sent.link.qam}-QAM needs {information:.3f}. "
                "Choose a better receiver, or lower the phase noise or the offsets.",
            )
        return replace(condition, ebn0_db=round(float(brentq(surplus, *_EBN0_RANGE_DB, xtol=0.1)), 2))
