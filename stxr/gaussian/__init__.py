"""Gaussian vectors with gaps: conditioning, densities and draws. Arrays go in, and arrays come out."""
