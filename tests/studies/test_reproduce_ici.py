import numpy as np
import pytest

from derotate.studies.error_rates import Curve, Stop, error_rates
from derotate.studies.reproduce import experiments, reproduce
from derotate.studies.reproduce.ici.paper import EVA, EVERY_NINTH, SNR_DB, ebn0_db, estimated, lte
from derotate.studies.reproduce.ici.sampling import check_sampling
from derotate.studies.reproduce.ici.tables import OSCILLATORS

# The SER of `cpe`, `petrovic` and `li-te` in an independent floating-point implementation, over 300 packets.
REFERENCE = {
    "PLL, 2 kHz loop": (7.4e-2, 1.4e-2, 5.8e-3),
    "PLL, 10 kHz loop": (8.7e-3, 9.1e-4, 1.0e-3),
    "Free-running, 100 Hz": (7.0e-3, 1.0e-3, 9.2e-4),
    "Jitter 20 ps": (2.7e-3, 7.5e-4, 6.5e-4),
    "Jitter 50 ps": (3.7e-2, 4.8e-3, 1.6e-3),
}


def test_jitter_acts_as_phase_noise_but_for_what_theory_leaves(rng):
    check = check_sampling(50, 50, rng)
    errors = check.model_error
    assert errors.mean() == pytest.approx(check.predicted_error, abs=4 * errors.std() / len(errors) ** 0.5)
    assert errors.mean() < 1e-4 * check.distortion.mean()


def test_without_jitter_the_sampled_waveform_is_the_links(rng):
    assert check_sampling(0, 1, rng).model_error.max() < 1e-18


@pytest.mark.parametrize("case", REFERENCE)
def test_the_reference_table_is_met_within_its_scatter(case):
    settings, rates = OSCILLATORS[case], REFERENCE[case]
    curves = [Curve(lte(settings), name) for name in ("cpe", "petrovic", "li-te")]
    for [point], reference in zip(error_rates(curves, [ebn0_db(SNR_DB)], Stop(3600)), rates, strict=True):
        # Both have 300 packets, so the difference scatters √2 times as much as ours. Allow three deviations.
        tally = point.symbol_errors
        assert point.ser == pytest.approx(reference, abs=3 * np.sqrt(2 * tally.variance) / tally.trials)


def test_separating_the_cpe_beats_one_shot_estimation():
    curves = [Curve(lte(EVA, EVERY_NINTH, estimated(method))) for method in ("separated", "one-shot")]
    [separated], [one_shot] = error_rates(curves, [ebn0_db(35)], Stop(480))
    assert separated.symbol_errors.interval()[1] < one_shot.symbol_errors.interval()[0]


def test_every_figure_is_listed_and_one_is_drawn(tmp_path):
    assert {f"lte-fig{number}" for number in range(2, 10)} <= {entry.name for entry in experiments(["lte"])}
    [outcome] = reproduce(["lte-fig2"], tmp_path)
    petrovic, bittner, li_te = outcome.comparisons
    assert max(bittner.measured, li_te.measured) < petrovic.measured
    assert {path.suffix for path in outcome.files if path.stat().st_size} == {".png", ".csv", ".json"}
