"""Decision tables."""

from derotate.fixedpoint.numbers.values import Fixed
from derotate.link.keys import Link
from derotate.rtl.interface import Inputs
from derotate.rtl.pipeline.arithmetic import masked, select
from derotate.rtl.pipeline.schedule import Pipeline
from derotate.rtl.pipeline.wire import Wire, concatenated


def look_up(p: Pipeline, table: Fixed, address: Wire, *selectors: Wire) -> Wire:
    """Read a table whose last axes are chosen by `address` and then, going back, by each selector."""
    return p.look_up(table.raw.ravel(), concatenated(*p.align(address, *selectors)), table.fraction)


def as_decided(p: Pipeline, link: Link, inputs: Inputs, real: Wire, imaginary: Wire) -> Wire:
    """Return the decisions on both axes as one symbol, with the known ones put back."""
    if link.orders[0] == 2:  # BPSK has no quadrature part.
        has_both = inputs.constellation.map(lambda code: code.any()) if link.qam > 2 else Wire.constant(0)
        imaginary = masked(p, imaginary, has_both)
    return select(p, inputs.known_mask, inputs.known, Wire.complex(*p.align(real, imaginary)))
