"""The hardware blocks that receivers share."""
