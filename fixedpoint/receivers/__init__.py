"""The bit-true receivers, a folder for each family."""
