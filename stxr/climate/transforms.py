"""Transforms that make a variable more Gaussian, and the way back.

A prediction is Gaussian on the transformed scale. Its mean in the variable's own units is not the inverse transform
of its mean, which is only the median. So `Transform.moments` integrates, by Gauss-Hermite quadrature.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, logit, ndtri

from stxr.errors import StxrError

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(48)
#: Nodes that weigh less change no digit.
_NEGLIGIBLE = 1e-18
#: Normal scores are linear between at most this many knots.
_KNOTS = 120
_CHOICES = "'sqrt', 'log', ('logit', low, high) or 'normal_scores'"


@dataclass(frozen=True)
class Transform:
    """An increasing map from a variable's own units to the scale on which it is modelled."""

    name: str = "none"
    #: The two bounds of a logit, or the values at the knots of normal scores.
    values: tuple[float, ...] = ()
    #: The normal scores at those knots.
    scores: tuple[float, ...] = ()

    @classmethod
    def parse(cls, variable: str, spec: Any) -> "Transform":
        """The transform that a user asked for. Normal scores have yet to be `learnt`."""
        match spec:
            case None:
                return cls()
            case "sqrt" | "log" | "normal_scores":
                return cls(spec)
            case ("logit", low, high) if np.isreal([low, high]).all() and -np.inf < low < high < np.inf:
                return cls("logit", (float(low), float(high)))
        raise StxrError(f"Cannot use the transform {spec!r} for {variable}. Choose {_CHOICES}.")

    def learnt(self, sample: np.ndarray) -> "Transform":
        """Normal scores that fit a sample. Equal values share their middle rank."""
        values, counts = np.unique(sample[np.isfinite(sample)], return_counts=True)
        if len(values) < 2:
            return Transform()
        scores = ndtri((np.cumsum(counts) - counts / 2) / counts.sum())
        knots = np.unique(np.searchsorted(scores, np.linspace(scores[0], scores[-1], _KNOTS)))
        return Transform(self.name, tuple(values[knots].tolist()), tuple(scores[knots].tolist()))

    def __str__(self) -> str:
        return f"logit({self.values[0]:g}, {self.values[1]:g})" if self.name == "logit" else self.name

    def outside(self, x: np.ndarray) -> np.ndarray:
        """Where a value is outside the domain. NaN is not."""
        if self.name == "logit":
            return (x <= self.values[0]) | (x >= self.values[1])
        return x < 0 if self.name == "sqrt" else x <= 0 if self.name == "log" else np.isinf(x)

    def forward(self, x: np.ndarray) -> np.ndarray:
        """From the variable's units."""
        if self.name == "logit":
            return logit((x - self.values[0]) / (self.values[1] - self.values[0]))
        if self.name == "normal_scores":
            return np.interp(x, self.values, self.scores)
        return np.sqrt(x) if self.name == "sqrt" else np.log(x) if self.name == "log" else x

    def inverse(self, w: np.ndarray) -> np.ndarray:
        """To the variable's units, and always within its bounds."""
        if self.name == "logit":
            return self.values[0] + (self.values[1] - self.values[0]) * expit(w)
        if self.name == "normal_scores":
            return np.interp(w, self.scores, self.values)
        return np.maximum(w, 0) ** 2 if self.name == "sqrt" else np.exp(w) if self.name == "log" else w

    def moments(self, mean: np.ndarray, std: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation in the variable's units, for a Gaussian on the model's scale."""
        if self.name == "none":
            return mean, std
        # Moments about the median lose no digits, however far that is from 0.
        median = self.inverse(mean)
        first = np.zeros_like(mean)
        second = np.zeros_like(mean)
        for node, weight in zip(_NODES, _WEIGHTS / _WEIGHTS.sum(), strict=True):
            if weight > _NEGLIGIBLE:
                excess = self.inverse(mean + node * std) - median
                first += weight * excess
                second += weight * excess**2
        return median + first, np.sqrt(np.maximum(second - first**2, 0))
