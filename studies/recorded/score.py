"""What a model loses against golden on a recording, in both outputs that a decoder reads.

The symbols lose their rise in EVM. The weights lose the SNR that their soft bits cost at the decoder's
threshold. A packet's loss is the sum, each against its own noise, so that no packet hides another's.
"""

import hashlib
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from derotate.common.arrays import ComplexArray, FloatArray, IntArray
from derotate.common.errors import InputError
from derotate.link.batch import Batch, Reception
from derotate.link.keys import Link
from derotate.link.ofdm import complex_noise, power
from derotate.link.qam import bit_llrs, constellation, labels_to_bits
from derotate.link.soft_bits import missing_information
from derotate.studies.error_rates.points import student_factor
from derotate.studies.recorded.packets import as_packets

EVM_FLOOR_DB = -40.0
"""A noise-free input would otherwise count any rounding at all as a large loss."""
# About where 802.11a's code of rate 3/4 begins to lose frames. Stronger codes forgive more.
_THRESHOLD_INFORMATION = 0.92
_LOSSES_DB = (-1, 0, 1, 3, 6, 12, 24)
_FEWEST_POINTS = 512
# Weights that are all right within this part lose less than 0.001 dB.
_CLOSE = 0.01


def half_width(shares: FloatArray) -> float:
    """Return half the 95 % interval of a sum of independent shares, or infinity for one share.

    A few packets in deep fades may hold most of a loss, so Student's interval is widened by the first term
    of the Cornish-Fisher expansion in the sum's skewness.
    """
    if len(shares) < 2:
        return math.inf
    offsets, factor = shares - shares.mean(), student_factor(len(shares))
    deviation = float(np.std(shares, ddof=1) * len(shares) ** 0.5)
    skewness = float(np.sum(offsets**3)) / deviation**3 if deviation else 0.0
    return deviation * (factor + abs(skewness) * (2 * factor**2 + 1) / 6)


def packet_evm(
    reception: Reception, sent: ComplexArray, weights: FloatArray, packets: Sequence[slice | IntArray]
) -> FloatArray:
    """Return the weighted mean square error of each packet's symbols."""
    errors, totals = (
        part.reshape(len(sent), -1).sum(axis=1)
        for part in (power(reception.symbols - sent) * weights, weights)
    )
    return np.array([errors[rows].sum(dtype=float) / totals[rows].sum() for rows in packets])


class RecordedScore:
    """Golden's result on a recording's packets, against which any other reception of it is scored."""

    def __init__(self, link: Link, batch: Batch, golden: Reception) -> None:
        packets = as_packets(link, batch)
        self._sent = packets.sent(link, golden)
        self._weights = np.broadcast_to(
            golden.weights * (link.active_mask & ~batch.known_mask), self._sent.shape
        )
        self._packets = [rows for rows in packets.scored_rows() if self._weights[rows].any()]
        if not self._packets:
            raise InputError("the recording's channel is zero on every data subcarrier, so it has no EVM.")
        self._golden_evm = self.evm(golden)
        orders = np.full(len(batch), link.qam) if batch.qam is None else batch.qam
        # The densest constellation is the first to fail.
        self._channels = [
            _Channel(self._on_data(golden, rows), int(orders[rows].max()), seed)
            for seed, rows in enumerate(self._packets)
        ]
        self._weight_losses: dict[bytes, list[float]] = {}

    def evm(self, reception: Reception) -> FloatArray:
        """Return each packet's mean square error, weighted by |H|²."""
        return packet_evm(reception, self._sent, self._weights, self._packets)

    def losses_db(self, reception: Reception) -> FloatArray:
        """Return each packet's loss."""
        noise = np.maximum(self._golden_evm, 10 ** (EVM_FLOOR_DB / 10))
        rise = np.maximum((self.evm(reception) - self._golden_evm) / noise, -0.999)
        # Few formats touch the weights, so a search meets the same ones again and again.
        if (key := hashlib.sha256(reception.weights.tobytes()).digest()) not in self._weight_losses:
            pairs = zip(self._channels, self._packets, strict=True)
            self._weight_losses[key] = [one.loss_db(self._on_data(reception, rows)) for one, rows in pairs]
        return 10 * np.log10(1 + rise) + self._weight_losses[key]

    def _on_data(self, reception: Reception, rows: IntArray) -> FloatArray:
        return np.broadcast_to(reception.weights, self._sent.shape)[rows][self._weights[rows] > 0]


class _Channel:
    """A packet's subcarriers, with random data and as much noise as a decoder can bear."""

    def __init__(self, weights: FloatArray, order: int, seed: int) -> None:
        self._gains, self._order, self._seed = weights / weights.mean(), order, seed

    def loss_db(self, weights: FloatArray) -> float:
        """Return the rise in noise that takes as much information from the true weights as these lose."""
        weights = weights / max(weights.mean(), 1e-30)
        if np.allclose(weights, self._gains, rtol=_CLOSE, atol=0):
            return 0.0
        return float(np.interp(np.log(self._missing(weights, self._threshold_db)), self._curve, _LOSSES_DB))

    @cached_property
    def _threshold_db(self) -> float:
        """On a flat channel it is near an SNR that equals the order, and in fading above. Bisect."""
        snr_db = 10 * np.log10(self._order) + 6
        for step_db in (6, 3, 1.5, 0.75):
            snr_db += -step_db if 1 - self._missing(self._gains, snr_db) > _THRESHOLD_INFORMATION else step_db
        return float(snr_db)

    @cached_property
    def _curve(self) -> FloatArray:
        missing = [self._missing(self._gains, self._threshold_db - loss_db) for loss_db in _LOSSES_DB]
        return np.log(np.maximum.accumulate(missing))

    def _missing(self, weights: FloatArray, snr_db: float) -> float:
        rng, snr = np.random.default_rng(self._seed), 10 ** (snr_db / 10)
        shape = (-(-_FEWEST_POINTS // len(weights)), len(weights))
        labels = rng.integers(self._order, size=shape)
        points = constellation(self._order)[labels] + complex_noise(rng, shape) / np.sqrt(snr * self._gains)
        llrs = bit_llrs(points.astype(np.complex64), self._order, snr * weights)
        return float(missing_information(llrs, labels_to_bits(labels, llrs.shape[-1])).mean()) + 1e-12
