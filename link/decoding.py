"""The decoder as a receiver's feedback: software, beside any model."""

import numpy as np

from derotate.common.arrays import ComplexArray, FloatArray
from derotate.common.errors import InputError
from derotate.link.codes import frame_code
from derotate.link.keys import Link
from derotate.link.qam import bit_llrs, bits_to_labels, constellation
from derotate.link.transmission import data_symbols


def decoded_symbols(link: Link, symbols: ComplexArray, weights: FloatArray) -> ComplexArray:
    """Decode whole frames of equalised symbols, (M, N), and encode them again; pilots are left zero."""
    if link.standard and link.standard.coding_varies:
        raise InputError(
            "a receiver with the decoder in its loop needs the same coding in every slot: one version in "
            "nr.redundancy, and no slots in nr.reserved."
        )
    code, data = frame_code(link), data_symbols(link, symbols)
    llrs = bit_llrs(data, link.qam, data_symbols(link, np.broadcast_to(weights, symbols.shape)))
    bits = code.encode(code.decode(llrs.reshape(len(data), -1)))
    points = constellation(link.qam).astype(symbols.dtype)[bits_to_labels(bits.reshape(llrs.shape))]
    decoded = np.zeros((len(data), link.frame_length * link.fft_size), symbols.dtype)
    decoded[:, np.flatnonzero(link.grid.data_mask)] = points
    return decoded.reshape(symbols.shape)
