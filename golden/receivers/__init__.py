"""The floating-point receivers, a folder for each family."""
