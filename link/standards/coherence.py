"""How well received values follow known ones, through a channel that is not known but is smooth."""

from typing import NamedTuple, Self

import numpy as np

from derotate.common.arrays import ComplexArray
from derotate.link.grid import Grid, ascending_bins

# Noise reaches an evidence of x with probability exp(-x). The higher one is for the best of many trials.
LIKELY, CERTAIN = 12, 20


class Coherence(NamedTuple):
    """The mean of phasors that would all be alike without noise."""

    mean: complex
    terms: int

    @classmethod
    def of(cls, values: ComplexArray) -> Self:
        phasors = values / np.maximum(np.abs(values), 1e-300)
        return cls(complex(phasors.sum()) / max(values.size, 1), values.size)

    @property
    def size(self) -> float:
        return abs(self.mean)

    @property
    def evidence(self) -> float:
        return self.terms * self.size**2

    @property
    def uncertainty(self) -> float:
        """What chance hardly ever adds to `size`."""
        return float(3 / max(self.terms, 1) ** 0.5)

    @property
    def angle_uncertainty(self) -> float:
        """Four standard deviations of the mean's angle, in radians."""
        return float(4 * (max(1 - self.size**2, 0) / (2 * self.evidence + 1e-12)) ** 0.5)

    def is_absent_beside(self, other: "Coherence") -> bool:
        """Whether chance could give this, where `other` is certain and far greater."""
        return (
            self.evidence < LIKELY
            and other.evidence > CERTAIN
            and other.size > 2 * self.size + self.uncertainty
        )


def smoothness(ratios: ComplexArray, layers: int = 1) -> Coherence:
    """Return how alike the turns from each tone to the next are, in rows of received over known values.

    A second layer's training alternates in sign, so only every other tone is then compared.
    """
    return Coherence.of(_turns(ratios, layers))


def layer_values(grid: Grid) -> ComplexArray:
    """Return a standard's known values, (S, N, layers)."""
    assert grid.values is not None
    return grid.values.reshape(*grid.roles.shape, -1)


def training_fit(grid: Grid, spectra: ComplexArray, first_only: bool = False) -> Coherence:
    """Return how well a frame's spectra, (S, N), follow its training. Timing hardly matters."""
    values, turns = layer_values(grid), []
    for row in np.flatnonzero(grid.trains)[: 1 if first_only else None]:
        tones = ascending_bins(grid.known_mask[row])
        turns.append(_turns(spectra[row, tones] * values[row, tones, 0].conj(), values.shape[-1]))
    return Coherence.of(np.concatenate(turns))


def _turns(ratios: ComplexArray, step: int) -> ComplexArray:
    return ratios[..., :-step] * ratios[..., step:].conj()
