"""A common phase from decisions, fed back into the equaliser."""
