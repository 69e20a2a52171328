"""The same stages in Amaranth, their export to Verilog, and synthesis reports."""

from derotate.rtl.block import Block
from derotate.rtl.cordic import Rotate, Vector
from derotate.rtl.core import Core
from derotate.rtl.fft import Fft
from derotate.rtl.standalone import design_block
from derotate.rtl.synthesis import synthesise

__all__ = ["Block", "Core", "Fft", "Rotate", "Vector", "design_block", "synthesise"]
