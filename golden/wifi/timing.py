"""Where the FFT windows of a frame's data open, for every receiver.

The channel estimate suggests a place. But a sender's cyclic shifts look like echoes there and move no
symbol's edge, and a short guard leaves no room to be wrong. So the data has the last word.
"""

from typing import NamedTuple

import numpy as np

from derotate.common.arrays import ComplexArray
from derotate.golden.wifi.channel import ChannelFit, delay_response, measure_channel
from derotate.link.ofdm import inverse_channel, power, to_subcarriers, unit_phasor
from derotate.link.qam import hard_decisions
from derotate.link.standards.wifi.frame import Header
from derotate.link.standards.wifi.legacy import FFT_SIZE, PREFIX

_MOVES = np.arange(-9, 10)
_SYMBOLS_TRIED = 8
_SUBCARRIERS = np.fft.fftfreq(FFT_SIZE, 1 / FFT_SIZE)
_WINDOW = np.arange(FFT_SIZE)


class Timing(NamedTuple):
    advance: int
    """How many samples early the data's windows open, by the strongest path of the preamble."""
    channel: ChannelFit
    """From the frame's last training."""
    training: slice
    """The symbols that hold it."""


def data_timing(header: Header, samples: ComplexArray, advance: int) -> Timing:
    """Return the timing of a frame whose header was read with windows that open `advance` samples early."""
    grid = header.grid
    assert grid.values is not None
    values, last = grid.values, int(np.flatnonzero(grid.trains)[-1])
    training, prefix = slice(last - int(grid.trains[last - 1]), last + 1), int(grid.prefixes[-1])

    def channel(early: int) -> ChannelFit:
        return measure_channel(samples[grid.starts[training, None] - early + _WINDOW], values[last], early)

    fit = channel(advance + (int(grid.prefixes[training.start]) - PREFIX) // 2)
    centred = fit.advance(prefix)
    if not header.is_ht and fit.width <= prefix // 2:
        return Timing(centred, fit, training)
    best = centred + _best_move(header, samples, fit, centred)
    if header.is_ht and best != centred:
        fit = channel(best + (PREFIX - prefix) // 2)
    return Timing(best, fit, training)


def _best_move(header: Header, samples: ComplexArray, fit: ChannelFit, advance: int) -> int:
    """Return how much earlier the windows should open, for the least error on the first data symbols."""
    grid = header.grid
    assert grid.values is not None
    rows = np.arange(len(grid) - header.data_symbols, len(grid))[:_SYMBOLS_TRIED]
    windows = samples[(grid.starts[rows] - advance - _MOVES[:, None])[..., None] + _WINDOW]
    spectra = to_subcarriers(windows) * delay_response(-_MOVES, _SUBCARRIERS)[:, None] / fit.gain
    channel, known = fit.seen(advance), grid.values[rows]
    spectra *= unit_phasor(np.vecdot(spectra, channel * known))[..., None]
    decided = hard_decisions(spectra * inverse_channel(channel), header.rate.qam)
    errors = power(spectra - channel * np.where(grid.data_mask[rows], decided, known))[..., 1:].sum(
        axis=(1, 2)
    )
    # Each sample of a move exchanges one sample's noise, which changes the error by about this part of it.
    chance = np.sqrt(2 * np.abs(_MOVES) / len(rows)) / FFT_SIZE
    return int(_MOVES[np.argmin((errors + 1e-9) * (1 + 2 * chance))])
