"""How far the best trajectory stays from the true phase."""

from dataclasses import dataclass

import numpy as np

from derotate.design.schema import Design
from derotate.golden.receivers.codebook.plan import step_levels, trajectories
from derotate.link.oscillators.base import segment_of_sample

_ELEMENTS_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class CodebookError:
    """Mean square phase error as a fraction of that of CPE correction alone, as in the paper's Table I."""

    simulated: float
    standard_error: float
    analytic: float


def codebook_error(design: Design, rng: np.random.Generator, walks: int = 20_000) -> CodebookError:
    """Return the error of the best trajectory at its best offset (eq. 17), and its approximation (eq. 18).

    `rng` draws `walks` symbols of the phase of `design.oscillator`.
    """
    link = design.link.model_copy(update={"frame_symbols": 1, "training_symbols": 0})
    oscillator, levels, segments = design.oscillator, design.codebook.levels, design.codebook.segments
    cpe_error = oscillator.ici_power(link)
    if cpe_error == 0:
        return CodebookError(0.0, 0.0, 0.0)

    membership = np.eye(segments)[segment_of_sample(link.fft_size, segments)]
    share = membership.mean(axis=0)
    book = trajectories(design) - (trajectories(design) @ share)[:, None]
    book_power = book**2 @ share
    errors = []
    at_once = max(_ELEMENTS_AT_ONCE // max(len(book), link.fft_size), 1)
    for start in range(0, walks, at_once):
        phase = oscillator.phase(link, min(at_once, walks - start), rng, np.float64)[:, 0]
        phase -= phase.mean(axis=1, keepdims=True)
        excess = phase @ membership @ book.T
        excess *= -2 / link.fft_size
        excess += book_power
        errors.append((phase**2).mean(axis=1) + excess.min(axis=1))
    simulated = np.concatenate(errors) / cpe_error

    step_error = oscillator.step_variance(link, segments) * (1 - np.mean(step_levels(levels, 1.0) ** 2))
    analytic = oscillator.ici_power(link, segments) + (segments - 1) / segments * step_error
    return CodebookError(
        float(simulated.mean()), float(simulated.std() / np.sqrt(walks)), float(analytic / cpe_error)
    )
