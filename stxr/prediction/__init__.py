"""Kriging, simulation, decomposition, validation and scores."""
