"""From Amaranth to Verilog, area and clock rate."""
