"""The receiver chain: front end, estimator, equaliser, start, passes and demapper."""
