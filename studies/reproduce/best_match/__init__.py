"""The best-match paper's experiments, and the measurements of our own receivers on its links."""

from derotate.studies.reproduce.best_match import codebook, complexity, curves, ours, sensitivity
from derotate.studies.reproduce.best_match.links import PAPER

__all__ = ["PAPER", "codebook", "complexity", "curves", "ours", "sensitivity"]
