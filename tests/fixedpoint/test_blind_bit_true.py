from dataclasses import replace

import numpy as np
import pytest

from derotate.fixedpoint import FixedReceiver, node_table
from derotate.golden import InputError, changed, load_design, make_batch, transmit
from derotate.link.ofdm import to_samples
from derotate.link.qam import constellation
from derotate.studies.error_rates import Curve, Stop, error_rates, gap_db
from derotate.studies.models import make_receiver

VARIANTS = {
    "grid": {},
    "ascent": {"blind.search": "ascent"},
    "dd-ml": {"receiver": "dd-ml"},
    "dd-map": {"receiver": "dd-map"},
    "cpe-map": {"receiver": "cpe-map", "link.pilots": list(range(0, 64, 8))},
    "refined": {"receiver": "refined"},
    "refined from dd-map": {"receiver": "refined", "refine.start": "dd-map"},
}


@pytest.fixture(params=VARIANTS)
def design(request):
    return load_design("blind-cpe", VARIANTS[request.param] | {"oscillator.std_deg": 4})


def test_loss_against_golden_is_under_a_tenth_of_a_db(design):
    curves = [Curve(design, model=model) for model in ("fixed", "golden")]
    assert abs(gap_db(*error_rates(curves, [19, 24], Stop(3000)), 1e-2).value) < 0.1


def test_every_node_matters(design, rng):
    """So that a wordlength search is offered no node that it could shrink for nothing."""
    batch = transmit(design, 300, rng).batch(14)
    receiver = FixedReceiver(design)
    before = receiver(batch)
    for name, node in receiver.nodes.items():
        if name == "known" and not design.link.pilots:
            continue
        coarse = replace(node.format, width=4, fraction=4 if node.all_fraction else -3)
        after = FixedReceiver(changed(design, {f"formats.{name}": coarse.dtype}))(batch)
        assert (after.symbols != before.symbols).any(), name


@pytest.mark.parametrize("search", ["grid", "ascent"])
def test_each_symbol_is_judged_by_its_own_constellation(rng, search):
    design = load_design("blind-cpe", {"link.qam_per_symbol": True, "blind.search": search})
    orders = np.tile([2, 4, 16, 64], 5)
    sent = np.array([rng.choice(constellation(order), 64) for order in orders])
    batch = make_batch(design.link, to_samples(sent) * np.exp(0.16j), np.ones(64), [], orders)
    golden, fixed = (make_receiver(design, model)(batch) for model in ("golden", "fixed"))
    assert golden.common_phase == pytest.approx(0.16, abs=0.01)
    # The vectoring CORDIC leaves up to its last step, and half an LSB for each entry of its table of angles.
    steps, lsb = design.cordic.vector_iterations, 2 * np.pi * node_table(design)["angle"].format.step
    bound = 2.0 ** (1 - steps) + lsb / 2 * (1 + steps / 2**design.cordic.guard_bits)
    assert fixed.common_phase == pytest.approx(golden.common_phase, abs=bound)
    assert (fixed.trajectory == golden.trajectory)[orders == 64].all() and not fixed.overflow.any()


def test_formats_too_wide_for_exact_arithmetic_are_refused(rng):
    wide = {"formats.ascent_term": "fxp-s28/20", "formats.ascent_phase": "fxp-s28/40"}
    design = load_design("blind-cpe", wide | {"blind.search": "ascent"})
    with pytest.raises(InputError, match="exact arithmetic holds 63 bits"):
        FixedReceiver(design)(transmit(design, 1, rng).batch(20))
