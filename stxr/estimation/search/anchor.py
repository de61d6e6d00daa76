"""Finishing a search on vast data without reading them all again.

One pass at the point x₀, the *anchor*, gives the value f and the gradient g of all the data there. Near it, only
their curvature is still unknown, and a sample s of the data, weighted to stand for all, may show that well:

    f(x) ≈ f(x₀) + s(x) - s(x₀) + (g(x₀) - ∇s(x₀))' (x - x₀)

This is the variance-reduced gradient of Johnson and Zhang (NeurIPS, 2013). Whether the sample does show it is
measured each time. There are two samples, and the result is their mean, so half of their difference is about its error.
If that error would cost more of the objective than the search's tolerance, all the data are read after all.
"""

from dataclasses import dataclass

import numpy as np

from stxr.estimation.likelihoods.objective import Evaluation, Samples
from stxr.estimation.uncertainty import VAGUE

#: Over a step of more standard errors than this, no sample is good enough, so none is tried.
_LONGEST_STEP = 100


@dataclass(frozen=True)
class Anchor:
    """An evaluation of all the data and of their samples, in the search's coordinates."""

    x: np.ndarray
    whole: Evaluation
    samples: Samples
    tolerance: float

    def is_near(self, x: np.ndarray, information: np.ndarray) -> bool:
        """Whether the samples are worth a try at a point."""
        step = x - self.x
        return bool(step @ information @ step < _LONGEST_STEP**2)

    def extended(self, x: np.ndarray, there: list[Evaluation], information: np.ndarray) -> Evaluation | None:
        """The evaluation of all the data at a point, from those of the samples `there`. None if these disagree."""
        first, second = (self._by_one(x, *both) for both in zip(self.samples.here, there, strict=True))
        error = (first.gradient - second.gradient) / 2
        cost = error @ np.linalg.solve(information + VAGUE * np.eye(len(x)), error) / 2
        if not cost < self.tolerance:
            return None
        return Evaluation((first.nll + second.nll) / 2, (first.scores + second.scores) / 2, first.information)

    def _by_one(self, x: np.ndarray, here: Evaluation, there: Evaluation) -> Evaluation:
        missed_scores = self.whole.scores - here.scores
        nll = self.whole.nll + (there.nll - here.nll) + missed_scores.sum(axis=0) @ (x - self.x)
        return Evaluation(nll, there.scores + missed_scores, there.information)
