from functools import partial
from itertools import product

import numpy as np
import pytest

from derotate.design.devices import find_device
from derotate.fixedpoint.stages import node_names
from derotate.golden import InputError, changed, load_design
from derotate.link.transmission import transmit
from derotate.studies.fit.gaps import Gauge, quieter
from derotate.studies.fit.receivers import describe, receivers
from derotate.studies.fit.search import Search
from derotate.studies.gaps import NEVER
from derotate.studies.wordlength import Bench, estimate_cost

QUICK = partial(Bench, target_ber=0.02, symbols=256, spread_db=0)
ITERATIONS = ("cordic.rotate_iterations", "cordic.vector_iterations")
ALL_BUT_ITERATIONS = [*node_names(), "cordic.guard_bits"]


def test_the_search_is_as_good_as_brute_force(small):
    designs = [small(0.01, {"receiver": "cpe"}), small(0.01), small(0.01, {"refine.passes": 2})]
    settings = [dict(zip(ITERATIONS, sizes, strict=True)) for sizes in product(range(4, 8), repeat=2)]
    costs = {d: estimate_cost(d).total for d in (changed(d, keys) for d in designs for keys in settings)}
    for budget_db, receiver in ((1.6, "common phase + 1 fixed pass"), (3.0, "common phase")):
        gauge = Gauge(QUICK(designs[0]), budget_db)
        search = Search(designs, gauge, QUICK, "ecp5", ALL_BUT_ITERATIONS)
        found = next(search.cheapest_first(find_device("25k")))
        best = next(d for d in sorted(costs, key=costs.get) if gauge.gap(d, "fixed", 100).high <= budget_db)
        assert found.name == describe(best) == receiver
        assert found.loss.high <= budget_db
        # A design at the very edge of the budget passes or fails by the luck of its draws: allow one step.
        step = max(costs[changed(best, {key: 5})] - costs[changed(best, {key: 4})] for key in ITERATIONS)
        assert found.tuned.total <= costs[best] + step
        assert search.candidates[-1].tuned is None


def test_no_candidate_is_tuned_that_could_not_win(small):
    designs = [small(0.001, {"receiver": name}) for name in ("cpe", "codebook", "refined")]
    search = Search(designs, Gauge(QUICK(designs[0]), 2), QUICK, "ecp5", [*ALL_BUT_ITERATIONS, *ITERATIONS])
    assert next(search.cheapest_first(None)).name == "common phase"
    assert [one.name for one in search.candidates if one.tuned] == ["common phase"]


def test_a_gap_is_zero_with_nothing_to_mend_and_infinite_above_a_floor(small):
    clean, hopeless = (small(beta_t, {"receiver": "none"}) for beta_t in (0, 1))
    assert Gauge(QUICK(clean), 0.5).gap(clean).value == pytest.approx(0, abs=0.01)
    assert Gauge(QUICK(hopeless), 0.5).gap(hopeless) == NEVER


def test_a_core_that_fails_with_less_noise_is_noticed(small):
    sound, coarse = small(0.001), small(0.001, {"formats.sample": "fxp-s4/1"})
    gauge = Gauge(QUICK(sound), 0.5)
    assert gauge.holds_at_high_snr(sound) and not gauge.holds_at_high_snr(coarse)


def test_kept_keys_narrow_the_receivers(small):
    names = [describe(design) for design in receivers(small(0.01), ["refine.start", "codebook"])]
    assert {"common phase", "common phase + 1 fixed pass", "common phase + 3 adaptive passes"} <= set(names)
    assert not any(name.startswith("codebook") and "pass" in name for name in names)
    adaptive = receivers(small(0.01, {"refine.adaptive": True}), ["refine.adaptive", "receiver", "codebook"])
    assert len(adaptive) == 6 and all(design.adapts for design in adaptive)


def test_a_link_without_pilots_keeps_its_own_start():
    design = load_design("blind-cpe", {"link.pilots": []})
    assert {describe(one).split(" + ")[0] for one in receivers(design)} == {"blind"}


def test_a_clock_that_no_core_meets_is_refused_with_one_that_would_do(small):
    with pytest.raises(InputError, match=r"A clock of \d+ Hz would do"):
        receivers(small(0.01, {"hardware.clock_hz": 1e6}))


@pytest.mark.parametrize("oscillator", [{"model": "wiener", "beta_t": 0.01}, {"model": "tgn"}])
def test_a_quieter_design_has_that_much_less_noise_at_both_ends(oscillator):
    design = load_design(overrides={"oscillator": oscillator, "tx_oscillator": oscillator})
    better, link = quieter(design, 6), design.link
    predicted = better.assumed_oscillator.ici_power(link)
    assert predicted == pytest.approx(design.assumed_oscillator.ici_power(link) * 10**-0.6)
    drawn = better.assumed_oscillator.phase(link, 2000, np.random.default_rng(0), float).var(axis=2)
    assert drawn.mean() == pytest.approx(predicted, abs=4 * drawn.std() / len(drawn) ** 0.5)
    assert transmit(better, 4, np.random.default_rng(0)).batch(10).samples.shape == (4, link.fft_size)
