"""Putting the labels back: what each method of the accessor returns."""

from stxr.results.validation import Validation

__all__ = ["Validation"]
