"""What differs between the kinds of core: their stimulus, their timing and what is proved of them."""

from derotate.cocotb_tests.cores.radio import RadioUnderTest
from derotate.cocotb_tests.cores.stream import StreamUnderTest
from derotate.cocotb_tests.cores.under_test import CoreUnderTest
from derotate.design.schema import Design
from derotate.rtl.core.radio.build import as_built, is_radio
from derotate.rtl.tools.export import Tell, silent


def kind_of(design: Design) -> type[CoreUnderTest]:
    return RadioUnderTest if is_radio(design) else StreamUnderTest


def core_under_test(design: Design, tell: Tell = silent) -> CoreUnderTest:
    """Return a design's core. Its Verilog is generated when it is first needed."""
    return kind_of(design)(as_built(design, warn=True), tell)
