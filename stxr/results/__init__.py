"""Putting the labels back: what each method of the accessor returns."""

from stxr.results.quality import Check
from stxr.results.validation import Validation

__all__ = ["Check", "Validation"]
