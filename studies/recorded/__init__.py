"""Judging a model on recorded symbols: packet by packet, by what a decoder is given."""
