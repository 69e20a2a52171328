"""The K-way search over phase trajectories."""
