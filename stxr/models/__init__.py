"""Covariance models: the contract, the families, sums, wrappers and the registry."""
