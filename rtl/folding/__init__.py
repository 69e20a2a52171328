"""Folding: with clocks to spare, one copy of a block or a multiplier serves several places in a pipeline."""
