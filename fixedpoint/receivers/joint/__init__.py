"""Phase noise, an unknown channel and decoder feedback together."""
