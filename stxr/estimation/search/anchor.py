"""Finishing a search on vast data without reading them all again.

One pass at the point x₀, the *anchor*, gives the value f and the gradient g of all the data there. Near it, only
their curvature is still unknown, and a sample s of the data, weighted to stand for all, shows that well:

    f(x) ≈ f(x₀) + s(x) - s(x₀) + (g(x₀) - ∇s(x₀))' (x - x₀)

This is the variance-reduced gradient of Johnson and Zhang (NeurIPS, 2013). If the sample's curvature is off by the
share ε, the optimum of this function misses the share ε² of what was left to gain at the anchor.
"""

from dataclasses import dataclass

import numpy as np

from stxr.estimation.likelihoods.objective import Evaluation, Sample

#: With an ε of 2%, a search may gain so many tolerances near one anchor, and miss less than one.
_MOST_GAIN = 2500


@dataclass(frozen=True)
class Anchor:
    """An evaluation of all the data and of their sample, in the search's coordinates."""

    x: np.ndarray
    whole: Evaluation
    sample: Sample

    def is_near(self, x: np.ndarray, tolerance: float, information: np.ndarray) -> bool:
        """Whether the sample will do at a point."""
        step = x - self.x
        return bool(step @ information @ step / 2 < _MOST_GAIN * tolerance)

    def extended(self, x: np.ndarray, of_sample: Evaluation) -> Evaluation:
        """The evaluation of all the data at a point, from the sample's there."""
        missed_scores = self.whole.scores - self.sample.here.scores
        nll = self.whole.nll + (of_sample.nll - self.sample.here.nll) + missed_scores.sum(axis=0) @ (x - self.x)
        return Evaluation(nll, of_sample.scores + missed_scores, of_sample.information)
