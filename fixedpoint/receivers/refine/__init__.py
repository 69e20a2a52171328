"""Refinement: the phase of each sample, from decisions."""
