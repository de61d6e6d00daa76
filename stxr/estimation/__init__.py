"""Estimation: moments, the three likelihoods, the optimiser, uncertainty and the `Fit`."""
