from dataclasses import fields

import no_harm
import numpy as np
import pytest

from derotate.fixedpoint import FixedReceiver, RangeLog, node_table
from derotate.fixedpoint.receiver import receive_in_parts
from derotate.golden import load_design, transmit
from derotate.studies.error_rates.counting import frame_errors, scaled
from derotate.studies.models import make_receiver

DESIGN = load_design(overrides={"refine.adaptive": True})


@pytest.mark.parametrize("level_db", [-6, 6])
@pytest.mark.parametrize("qam", no_harm.CORE.link.orders)
def test_with_no_phase_noise_it_is_harmless_and_honest(qam, level_db):
    low, usual, high = no_harm.cells(no_harm.CORE, qam, 0.0, (-6, 0, 15), level_db, symbols=512)
    for cell in (low, usual, high):
        # So few symbols add a scatter of 0.02 dB, and three times that is allowed.
        assert cell.harm < no_harm.MOST_HARM_DB + 0.06
        # One phase for a symbol of 64 could fit no more than 1/128 of the noise, and that is restored.
        assert cell.above_noise > -0.02


@pytest.mark.parametrize("model", ["golden", "fixed"])
@pytest.mark.parametrize("gain", [0.5, 2])
@pytest.mark.parametrize(("qam", "ebn0_db"), [(4, 10), (16, 14), (256, 22)])
def test_the_reported_noise_is_that_of_each_symbol(qam, ebn0_db, gain, model, rng):
    design = load_design(
        overrides={"refine.adaptive": True, "link.qam": qam, "assumed.beta_t": 0.01, "oscillator.beta_t": 0}
    )
    sent = transmit(design, 400, rng)
    quiet, loud = (scaled(sent.batch(ebn0_db + more), gain) for more in (5, 0))
    quiet.samples[1::2] = loud.samples[1::2]
    reported = make_receiver(design, model)(quiet).noise_variance
    for rows, batch in ((reported[::2], quiet), (reported[1::2], loud)):
        # Soft decisions lose up to 0.5 dB of it, rounding adds some, and the logarithm's steps are 0.38 dB.
        assert abs(10 * np.log10(rows.mean() / batch.noise_variance)) < 1


@pytest.mark.parametrize("symbols_at_once", [2, 7, 33])
def test_the_result_does_not_depend_on_how_a_batch_is_split(symbols_at_once, rng):
    # So little phase noise that the verdict on the oscillator often changes.
    design = load_design(
        overrides={"refine.adaptive": True, "assumed.beta_t": 0.01, "oscillator.beta_t": 0.002}
    )
    model, batch = FixedReceiver(design), transmit(design, 100, rng).batch(11)
    whole, split = model(batch), receive_in_parts(design, batch, model.run, symbols_at_once * 64)
    for field in fields(whole):
        np.testing.assert_array_equal(getattr(split, field.name), getattr(whole, field.name))
    assert not np.array_equal(np.vstack([model(batch[n : n + 1]).symbols for n in range(100)]), whole.symbols)


def test_an_observer_sees_every_cast_and_changes_no_bit(rng):
    batch, log = transmit(DESIGN, 37, rng).batch(12), RangeLog(node_table(DESIGN))
    np.testing.assert_array_equal(
        FixedReceiver(DESIGN, log)(batch).symbols, FixedReceiver(DESIGN)(batch).symbols
    )
    assert set(log.ranges) == {
        name for name, node in log.nodes.items() if node.kind not in ("table", "mantissa")
    }
    # Two twiddle products in each of three transforms.
    assert log.ranges["fft"].values == 6 * 2 * batch.samples.size


def test_one_pass_makes_fewer_errors_than_a_fixed_one(rng):
    sent = transmit(DESIGN, 4000, rng, single=True)
    batch = sent.batch(11)

    def errors(model, adaptive):
        design = load_design(overrides={"refine.adaptive": adaptive, "refine.passes": 1})
        return frame_errors(sent, batch, make_receiver(design, model)(batch)).bits.sum()

    assert max(errors("golden", True), errors("fixed", True)) < errors("golden", False)
