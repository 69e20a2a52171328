"""Decision feedback: from a receiver's output back to the symbols that were most likely sent."""

import numpy as np

from derotate.common.arrays import ComplexArray, FloatArray, IntArray
from derotate.common.errors import InputError
from derotate.design.schema import Design
from derotate.golden.receivers.refine.stage import decision_variance
from derotate.link.batch import Batch
from derotate.link.codes import frame_code
from derotate.link.keys import Link
from derotate.link.qam import bit_llrs, bits_to_labels, constellation
from derotate.link.transmission import data_symbols


def decoded_symbols(link: Link, symbols: ComplexArray, weights: FloatArray) -> ComplexArray:
    """Decode whole frames of equalised symbols, (M, N), and encode them again; pilots are left zero."""
    code, data = frame_code(link), data_symbols(link, symbols)
    llrs = bit_llrs(data, link.qam, data_symbols(link, np.broadcast_to(weights, symbols.shape)))
    bits = code.encode(code.decode(llrs.reshape(len(data), -1)))
    points = constellation(link.qam).astype(symbols.dtype)[bits_to_labels(bits.reshape(llrs.shape))]
    decoded = np.zeros((len(data), link.frame_length * link.fft_size), symbols.dtype)
    decoded[:, np.flatnonzero(link.frame_data_mask())] = points
    return decoded.reshape(symbols.shape)


def decided_symbols(link: Link, batch: Batch, symbols: ComplexArray, weights: FloatArray) -> ComplexArray:
    """Return the decoder's symbols, or with no code the nearest points, with the known ones put back."""
    if link.code == "none":
        decided = batch.nearest_points(link, symbols) * link.active_mask
    else:
        decided = decoded_symbols(link, symbols, weights)
    return np.where(batch.known_mask, batch.known, decided)


def check_frames(design: Design, symbols: int, orders: IntArray | None, decodes: bool) -> None:
    """Refuse a batch that a receiver which decodes, or estimates the channel, cannot take frame by frame."""
    link = design.link
    if (decodes or not design.channel.known) and (symbols % link.frame_length or not symbols):
        raise InputError(
            f"receiver {design.receiver} works on whole frames of {link.frame_length} symbols, and "
            f"{symbols % link.frame_length} are left over. Pass whole frames, or set link.frame_symbols."
            if symbols
            else f"receiver {design.receiver} works on whole frames, and was given no symbols."
        )
    if decodes and orders is not None and (orders != link.qam).any():
        raise InputError(
            f"receiver {design.receiver} decodes frames of link.qam = {link.qam}, and was given symbols of "
            "another constellation. Pass one constellation at a time."
        )


def told_noise_variance(design: Design, told: float | None) -> float:
    """Return the N0 that a receiver was told, or else the design's; never so small as to be singular."""
    return max(decision_variance(design, design.link.qam) if told is None else told, 1e-6)
