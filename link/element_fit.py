"""Whether a user's resource elements have the order, phase and scale that they should. Noise is no cause."""

from collections.abc import Iterator

import numpy as np

from derotate.common.arrays import ComplexArray, FloatArray
from derotate.link.element_files import Elements
from derotate.link.grid import Grid
from derotate.link.keys import Link
from derotate.link.ofdm import phasor, power
from derotate.link.qam import hard_decisions
from derotate.link.standards.coherence import CERTAIN, layer_values, training_fit
from derotate.link.sync_fit import reference_steps
from derotate.link.waveform_fit import wrong_keys

_LEVEL_TOLERANCE_DB = 1.0


def elements_misfit(link: Link, frame: int, elements: Elements) -> str | None:
    """Return the likely cause if one of a standard's frames does not hold its references."""
    assert link.standard is not None
    grid, rows = link.grid_of(frame), slice(frame * link.frame_length, (frame + 1) * link.frame_length)
    given = elements.values[rows]
    if not given.any():
        return f"the {link.standard.frame_name} holds only zeros"

    def spectra_of(values: ComplexArray) -> ComplexArray:
        """Return the strongest antenna, or the first layer."""
        stream = power(values).sum(axis=(0, 1)).argmax() if elements.weights is None else 0
        return elements.in_fft_order(link, values)[..., stream]

    spectra = spectra_of(given)
    if not spectra[grid.known_mask].any():
        return f"{elements.name} is zero where the references are, and must include them"
    evidence = training_fit(grid, spectra).evidence
    for mistake, values in _other_orders(elements, rows):
        if training_fit(grid, spectra_of(values)).evidence > max(CERTAIN, 2 * evidence):
            return f"{elements.name} {mistake}"
    if elements.weights is None:
        return _phase_left_in(link, grid, spectra) or wrong_keys(link, frame, spectra)
    values, weights = (elements.in_fft_order(link, array) for array in (given, elements.weights[rows]))
    # An equaliser lifts the noise where the channel is weak, and the weights undo that.
    cause = wrong_keys(link, frame, spectra * weights[..., 0] ** 0.5) if link.layers == 1 else None
    return cause or (_wrong_equaliser(link, grid, values, weights) if evidence > CERTAIN else None)


def _other_orders(elements: Elements, rows: slice) -> Iterator[tuple[str, ComplexArray]]:
    values, lowest_first = elements.values[rows], "and must have the lowest subcarrier first"
    yield f"begins with the highest subcarrier, {lowest_first}", values[:, ::-1]
    yield f"is in FFT order, {lowest_first}: use fftshift", np.fft.fftshift(values, axes=1)
    yield "is conjugated, as by MATLAB's ', or has I and Q swapped", values.conj()
    if len(elements.values) == values.shape[1]:
        yield "is transposed: a square one must have its symbols first", elements.values.swapaxes(0, 1)[rows]
    symbols, subcarriers, streams = elements.values.shape
    reshaped = elements.values.reshape(subcarriers, symbols, streams).swapaxes(0, 1)
    yield "was reshaped where it should have been transposed", reshaped[rows]


def _phase_left_in(link: Link, grid: Grid, spectra: ComplexArray) -> str | None:
    def steadiness(spectra: ComplexArray) -> float:
        steps = [step for _, step in reference_steps(grid, spectra)]
        evidence = sum(step.evidence for step in steps)
        return float(
            sum(step.evidence * np.cos(np.angle(step.mean)) for step in steps) / max(evidence, CERTAIN)
        )

    if grid.turns is None:
        return None
    undone = steadiness(spectra * phasor(-2 * np.pi * grid.turns)[:, None])
    if undone < max(0.9, steadiness(spectra) + 0.2):
        return None
    return f"grid still holds each symbol's phase for link.carrier_hz = {link.carrier_hz:g}. Remove it first"


def _wrong_equaliser(link: Link, grid: Grid, values: ComplexArray, weights: FloatArray) -> str | None:
    """Judge the layers' order, the scale and the weights of one frame, each (S, N, layers)."""
    known = layer_values(grid)

    def gain(values: ComplexArray) -> float:
        along = np.abs((weights * values * known.conj()).sum(axis=(1, 2))).sum()
        return float(along / max((weights * power(known)).sum(), 1e-300))

    if gain(values[..., ::-1]) > 2 * gain(values):
        return "the layers of equalised are swapped: port 1000 must be first"
    data, strengths = values[grid.data_mask].ravel(), weights[grid.data_mask].ravel()
    if not (scale := gain(values)) or not strengths.any():
        return None
    received = (weights * power(values))[known != 0].sum() / (weights * power(known)).sum()
    noise, count = max(received - scale**2, 0), np.count_nonzero(known)
    # Noise scatters the references' gain, and phase noise lowers it by about its own power.
    tolerance_db = _LEVEL_TOLERANCE_DB + 8.7 * (
        4 * (noise / (2 * count)) ** 0.5 / scale + noise / received / 2
    )
    if abs(level_db := 20 * np.log10(scale)) > tolerance_db:
        return (
            f"the references of equalised lie {abs(level_db):.1f} dB {'above' if level_db > 0 else 'below'} "
            "what was sent. It must be at unit constellation energy, and an MMSE equaliser's bias removed"
        )
    energy = power(data) @ strengths / strengths.sum()
    if not 0.5 < energy < 2 * (1 + 3 * noise):
        return f"the data of equalised has an energy of {energy:.3g}, and must have about 1"
    errors, strong = power(data - hard_decisions(data, link.qam)), strengths > np.median(strengths)
    if (
        min(strong.sum(), (~strong).sum()) > 100
        and np.median(errors[strong]) > 1.5 * np.median(errors[~strong]) > 1e-12
    ):
        return "the errors grow with the weights: if those are noise variances, give the inverse"
    return None
