"""The whole receiver is judged on its soft bits, under all that its design assumes."""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from derotate.common.errors import InputError
from derotate.common.jobs.runner import Runner
from derotate.design.schema import Design
from derotate.studies.error_rates import Estimate
from derotate.studies.error_rates.information import needed_information
from derotate.studies.models import make_receiver
from derotate.studies.recorded.score import half_width
from derotate.studies.wordlength.loss.conditions import Simulated, draw, loss_shares, missing_bits
from derotate.studies.wordlength.loss.counted import LARGEST_LOSS_DB, RELATIVE_RESOLUTION

LEVEL_RANGE_DB = 12.0
"""A receiver that estimates the channel takes frames this much above or below unit power."""

# Smaller constellations are sent with codes down to this rate, where the soft bits are at their smallest.
_LOWEST_RATE = 1 / 2
_SMALLER_SHARE = 4
_EBN0_RANGE_DB = (-10.0, 60.0)
_MOST_DRAWS = 8


def radio_conditions(
    design: Design, symbols: int, fewest: int, spread_db: float, seed: int
) -> list[Simulated]:
    """Return the largest constellation at all levels, then at the lowest, and then each smaller one."""
    link, estimates = design.link, not design.channel.known
    spread = Simulated(design, 0.0, symbols, seed, LEVEL_RANGE_DB if estimates else spread_db)
    conditions = [_at_work(spread, needed_information(link))]
    if estimates:
        conditions.append(replace(conditions[0], seed=seed + 1, spread_db=0.0, back_off_db=LEVEL_RANGE_DB))
    for order in link.orders[:-1]:
        smaller = replace(
            spread, symbols=max(symbols // _SMALLER_SHARE, fewest), seed=seed + order, qam=order
        )
        conditions.append(_at_work(smaller, _LOWEST_RATE))
    return conditions


def worst_loss(
    design: Design, conditions: list[Simulated], resolution_db: float, runner: Runner
) -> Estimate | None:
    """Return the loss whose interval reaches highest, or None if it is beyond `LARGEST_LOSS_DB`.

    The conditions that may be the worst get further draws, until they are known to ± `resolution_db`.
    """
    shares, pending = {one: np.zeros(0) for one in conditions}, conditions
    losses: dict[Simulated, Estimate] = {}
    for draws in range(1, _MOST_DRAWS + 1):
        tasks = [(replace(one, seed=one.seed << 8 | draws), design) for one in pending]
        for one, new in zip(pending, runner.map(loss_shares, tasks), strict=True):
            shares[one] = np.append(shares[one], new)
            losses[one] = Estimate.around(float(shares[one].sum()) / draws, half_width(shares[one] / draws))
        most = max(loss.value for loss in losses.values())
        if most > LARGEST_LOSS_DB:
            return None
        enough = most + max(resolution_db, RELATIVE_RESOLUTION * most)
        if not (pending := [one for one in pending if losses[one].high > enough]):
            break
    return max(losses.values(), key=lambda loss: loss.high)


def _at_work(condition: Simulated, information: float) -> Simulated:
    """Return the condition at the Eb/N0 where golden's soft bits carry this much."""
    sent, batch_at = draw(condition)
    receiver = make_receiver(condition.design)

    def surplus(ebn0_db: float) -> float:
        batch = batch_at(ebn0_db)
        missing = missing_bits(sent, batch, receiver(batch)).sum()
        return float(1 - missing / (sent.labels.size * sent.link.bits_per_symbol)) - information

    if (best := surplus(_EBN0_RANGE_DB[1])) <= 0:
        raise InputError(
            f"the soft bits of receiver {condition.design.receiver} carry at most {best + information:.3f} "
            f"bit even in floating point, and {sent.link.qam}-QAM needs {information:.3f}. "
            "Choose a better receiver, or lower the phase noise or the offsets."
        )
    return replace(condition, ebn0_db=round(float(brentq(surplus, *_EBN0_RANGE_DB, xtol=0.1)), 2))
