"""Simulated data to learn with. Nothing here was measured."""

from stxr.tutorial.france import western_france
from stxr.tutorial.highlands import mountains, mountains_dem

__all__ = ["mountains", "mountains_dem", "western_france"]
