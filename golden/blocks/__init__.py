"""The floating-point blocks that receivers share."""
