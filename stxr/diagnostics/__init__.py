"""Judging a model: variograms, cross-validation, scores and comparisons."""
