"""Stimulus, benches and simulation for the radio core."""
