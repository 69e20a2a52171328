"""One common phase for each symbol, from decisions."""
