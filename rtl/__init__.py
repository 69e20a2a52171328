"""The same stages in Amaranth, their export to Verilog, and synthesis reports."""

from derotate.rtl.blocks.cordic import Rotate, Vector
from derotate.rtl.blocks.fft import Fft
from derotate.rtl.core.radio.driver import Driver
from derotate.rtl.core.standalone import design_block
from derotate.rtl.core.stream import Core
from derotate.rtl.pipeline.arithmetic import add, cast, masked, multiply, subtract
from derotate.rtl.pipeline.block import Block
from derotate.rtl.tools.synthesis import synthesise

__all__ = [
    "Block",
    "Core",
    "Driver",
    "Fft",
    "Rotate",
    "Vector",
    "add",
    "cast",
    "design_block",
    "masked",
    "multiply",
    "subtract",
    "synthesise",
]
