"""The channel estimate: from training, from pilots as the sampling clock drifts, and from decisions."""
