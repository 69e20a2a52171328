"""The hand-off: Verilog, and all that an FPGA project needs beside it."""

from derotate.studies.handoff.package import Handoff, generate

__all__ = ["Handoff", "generate"]
