"""Running the models: comparison, error rates, wordlengths, and the papers' figures."""
