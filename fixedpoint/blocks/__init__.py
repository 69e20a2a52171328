"""The bit-true blocks that receivers share."""
