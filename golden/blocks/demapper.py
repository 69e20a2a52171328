"""Soft bits."""

import numpy as np

from derotate.common.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from derotate.common.errors import InputError
from derotate.link.batch import Batch, Reception
from derotate.link.codes import frame_code
from derotate.link.codes.standard import StandardCode
from derotate.link.keys import Link
from derotate.link.ofdm import power
from derotate.link.qam import bit_llrs
from derotate.link.standards.nr.mapping import codeword_order

_LEAST_NOISE = 1e-6
_ELEMENTS_AT_ONCE = 1 << 17


def soft_bits(link: Link, symbols: ComplexArray, orders: IntArray, precision: FloatArray) -> FloatArray:
    """Return log P(0)/P(1), (M, N, bits). A smaller constellation leaves the last ones zero."""
    soft = np.zeros((*symbols.shape, link.bits_per_symbol), dtype=np.float32)
    for order in np.unique(orders).tolist():
        alike = np.flatnonzero(orders == order)
        for rows in np.array_split(alike, min(1 + symbols.size // _ELEMENTS_AT_ONCE, len(alike))):
            soft[rows, :, : order.bit_length() - 1] = bit_llrs(symbols[rows], order, precision[rows])
    return soft


def ordered_soft_bits(link: Link, batch: Batch, reception: Reception) -> FloatArray:
    """Return the soft bits of a batch's data elements in one vector, in the order in which they were sent.

    That is a standard's own, or else symbol by symbol from the lowest frequency up, without any header.
    """
    data = np.resize(link.grid.data_mask, batch.samples.shape[:2])
    if batch.grids:
        data = np.vstack(
            [g.data_mask & (True if g.urgent is None else ~g.urgent[:, None]) for g in batch.grids]
        )
    orders = np.full(len(batch), link.qam) if batch.qam is None else batch.qam
    if (soft := reception.soft_bits) is None:
        soft = soft_bits(link, reception.symbols, orders, _precision(link, batch, reception, data))
    if link.standard:
        code = frame_code(link)
        assert isinstance(code, StandardCode)
        if spare := len(batch) % link.frame_length:
            raise InputError(
                f"soft bits are given for whole {link.standard.frame_name}s of {link.frame_length} symbols, "
                f"and {spare} are left over."
            )
        if link.standard.roles_vary:
            assert batch.grids is not None
            slots = soft.reshape(len(batch.grids), -1, *soft.shape[1:])
            return np.concatenate(list(map(codeword_order, batch.grids, slots)))
        return code.soft_bits(soft[data].reshape(len(batch) // link.frame_length, -1)).ravel()
    used = data[..., None] & (1 << np.arange(soft.shape[-1]) < orders[:, None, None])
    return np.fft.fftshift(soft, axes=1)[np.fft.fftshift(used, axes=1)]


def _precision(link: Link, batch: Batch, reception: Reception, data: BoolArray) -> FloatArray:
    """Return |H|² over the noise, which the distance to the nearest points stands for."""
    weights = np.broadcast_to(reception.weights, reception.symbols.shape)
    errors = power(reception.symbols - batch.nearest_points(link, reception.symbols)) * weights
    noise = errors[data].sum() / max(data.sum() * link.layers, 1)
    return weights / max(noise, _LEAST_NOISE * weights.max(), 1e-300)
