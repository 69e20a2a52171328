"""Each standard's numbers, and the grid that its keys describe."""
