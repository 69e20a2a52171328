"""A channel that the user gives as a function of the waveform."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from derotate.common.arrays import ComplexArray
from derotate.common.errors import InputError
from derotate.link.ofdm import phasor, to_subcarriers
from derotate.link.simulator.multipath import Multipath

ChannelFunction = Callable[[ComplexArray, np.random.Generator], ArrayLike]


@dataclass(frozen=True)
class OwnChannel:
    """The function between a `Multipath` that only times the layers, and the receiver."""

    function: ChannelFunction
    timing: Multipath
    seed: int

    def __call__(self, sent: ComplexArray) -> ComplexArray:
        """Map (L, samples) to (A, samples), with the same draws in each call."""
        antennas, samples = self.timing.timeline.link.antennas, sent.shape[1]
        given = sent.T.copy() if len(sent) > 1 else sent[0].copy()
        received = np.asarray(self.function(given, np.random.default_rng(self.seed)))
        wanted = (samples, antennas) if antennas > 1 else (samples,)
        if received.shape[1:] != wanted[1:] or not received.ndim or len(received) < samples:
            raise InputError(
                f"the channel function returned shape {received.shape}, and {wanted} is needed: at least "
                f"as many samples as it was given, for link.antennas = {antennas}."
            )
        if received.dtype.kind not in "iufc" or not np.isfinite(received).all():
            raise InputError("the channel function returned values that are not finite numbers.")
        return received[:samples].reshape(samples, antennas).T.astype(sent.dtype, order="C")

    def response(self, dtype: np.dtype[np.complexfloating]) -> ComplexArray:
        """Measure the response in each window, (M, A, L, N), by sending QPSK on one layer at a time."""
        line, link = self.timing.timeline, self.timing.timeline.link
        quarters = np.random.default_rng(0).integers(0, 4, (len(line), 1, link.fft_size))
        probe = (phasor(np.pi / 2 * (quarters + 0.5)) * link.active_mask).astype(dtype)
        columns = [
            to_subcarriers(line.unturned(self(self.timing.carry(probe * chosen[:, None]))))
            for chosen in np.eye(link.layers, dtype=dtype)
        ]
        return np.stack(columns, axis=2).swapaxes(0, 1) * probe.conj()[:, None]
