"""Algorithm 2 of Negusse, Zetterberg and Händel as printed: a channel estimate for each trajectory.

With E = Y/Ĥ on the known subcarriers and η of eq. 23 or 25, the distance Σ|E/η - S|² of eq. 21 or 24 is least
where |Σ E·conj(S)|² / Σ|E|² is greatest, so no candidate needs dividing by its η.
"""

from dataclasses import replace

import numpy as np

from derotate.common.arrays import ComplexArray, IntArray
from derotate.design.schema import Design
from derotate.golden.blocks.decisions import decided_symbols
from derotate.golden.receivers.codebook.plan import trajectories
from derotate.golden.receivers.codebook.stage import segment_spectra
from derotate.golden.receivers.joint.plan import (
    frequency_modes,
    schedule,
    told_noise_variance,
    window_filters,
)
from derotate.link.batch import Batch, Reception
from derotate.link.ofdm import inverse_channel, phasor, power, to_subcarriers
from derotate.link.oscillators.base import segment_of_sample


def receive(design: Design, batch: Batch, iterations: int) -> Reception:
    reception = _search_frames(design, batch, decided=False)
    for _ in range(iterations):
        known = decided_symbols(design.link, batch, reception.symbols, reception.weights)
        fed_back = replace(batch, known=known, known_mask=design.link.active_mask[None])
        reception = _search_frames(design, fed_back, decided=True)
    return reception


def _search_frames(design: Design, batch: Batch, decided: bool) -> Reception:
    """Run steps 4 to 20 once."""
    link, dtype = design.link, batch.samples.dtype
    rotations = phasor(-trajectories(design)).astype(dtype)
    known, channel = (np.broadcast_to(array, batch.samples.shape) for array in (batch.known, batch.channel))
    estimate = None if design.channel.known else _Estimate(design, batch, rotations, decided)
    index, gain = np.zeros(len(batch), dtype=int), np.ones(len(batch), dtype=dtype)
    for place, rows, bins in schedule(design, np.broadcast_to(batch.known_mask, known.shape)):
        partial = segment_spectra(batch.samples[rows], design.codebook.segments, bins).astype(dtype)
        sent = known[rows][:, bins].T
        if estimate is None:
            responses = channel[rows][:, bins].T
        else:
            responses = estimate.candidates(place, rows, bins, partial * inverse_channel(sent))
        equalised = np.tensordot(rotations, partial, 1) * inverse_channel(responses) * (sent != 0)
        correlation = (equalised * sent.conj()).sum(axis=1)
        index[rows] = (power(correlation) / np.maximum(power(equalised).sum(axis=1), 1e-30)).argmax(axis=0)
        gain[rows] = correlation[index[rows], np.arange(len(rows))] / np.maximum(
            power(sent).sum(axis=0), 1e-30
        )
        if estimate is not None:
            estimate.keep(rows, index[rows])
    gain[gain == 0] = 1  # Nothing was known.
    channel = batch.channel if estimate is None else estimate.amplitudes @ estimate.modes.T
    segment = segment_of_sample(link.fft_size, design.codebook.segments)
    spectrum = to_subcarriers(batch.samples * rotations[index].take(segment, axis=1))
    return Reception(
        spectrum * inverse_channel(channel * gain[:, None]), power(channel), index, np.angle(gain)
    )


class _Estimate:
    """Eq. 29 for every trajectory, from the current symbol and the winners of the symbols before it."""

    def __init__(self, design: Design, batch: Batch, rotations: ComplexArray, decided: bool) -> None:
        noise_variance = told_noise_variance(design, batch.noise_variance)
        self.modes = frequency_modes(design)[0].astype(rotations.dtype)
        self.amplitudes = np.zeros((len(batch), self.modes.shape[1]), rotations.dtype)
        self._projections = np.zeros_like(self.amplitudes)
        self._rotations = rotations
        filters = window_filters(design, design.joint.symbols, noise_variance, decided)
        self._filters = filters.astype(rotations.dtype)

    def candidates(self, place: int, rows: IntArray, bins: IntArray, ratios: ComplexArray) -> ComplexArray:
        """Return each trajectory's channel, (K, bins, rows), from each segment's Y/S, (J, bins, rows)."""
        filters = self._filters[place, : place + 1]
        self._past = np.zeros((self.modes.shape[1], len(rows)), ratios.dtype)
        for age in range(1, len(filters)):
            self._past += filters[age] @ self._projections[rows - age].T
        # The estimate is linear in Y, so J segments are filtered and not K trajectories.
        self._segments = self.modes[bins].conj().T @ ratios
        self._current = filters[0]
        responses = self.modes[bins] @ self._current @ self._segments
        return np.tensordot(self._rotations, responses, 1) + self.modes[bins] @ self._past

    def keep(self, rows: IntArray, index: IntArray) -> None:
        """Record the winners among the last candidates."""
        self._projections[rows] = np.einsum("rj,jlr->rl", self._rotations[index], self._segments)
        self.amplitudes[rows] = self._projections[rows] @ self._current.T + self._past.T
