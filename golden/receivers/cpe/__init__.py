"""Equalisation, with at most one common phase from the pilots."""
