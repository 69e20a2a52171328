"""The best-match paper's baselines."""
