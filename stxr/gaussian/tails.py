"""The distribution of a standardised error: Gaussian, or with heavier tails.

An error whose size is itself uncertain is T = S z, where z is standard normal and S is an independent factor with
E S² = 1. Here ln S² is spread like a normal variable with the standard deviation `heaviness`, on five values. That is
close to Student's t with 2 / heaviness² degrees of freedom. Unlike t it has all moments, so the mean of a
transformed variable always exists.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtr, ndtri

from stxr.gaussian.factors import LOG_TWO_PI

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
#: The values of -T at which the normal scores are tabulated.
_TABLE = np.linspace(0, 6, 3001) ** 2


@dataclass(frozen=True)
class Tails:
    """The distribution of T."""

    heaviness: float = 0.0

    @property
    def weights(self) -> np.ndarray:
        """The probability of each of the `factors`."""
        return _WEIGHTS / _WEIGHTS.sum() if self.heaviness else np.ones(1)

    @property
    def factors(self) -> np.ndarray:
        """The values of S."""
        if not self.heaviness:
            return np.ones(1)
        squares = np.exp(self.heaviness * _NODES)
        return np.sqrt(squares / (self.weights @ squares))

    def cdf(self, t: np.ndarray) -> np.ndarray:
        """P(T < t)."""
        return np.sum([weight * ndtr(t / factor) for weight, factor in self._mixture()], axis=0)

    def log_cdf(self, t: np.ndarray) -> np.ndarray:
        """ln P(T < t), which keeps its digits far out."""
        return logsumexp([np.log(weight) + log_ndtr(t / factor) for weight, factor in self._mixture()], axis=0)

    def log_density(self, t: np.ndarray) -> np.ndarray:
        """ln p(t)."""
        terms = [np.log(weight / factor) - (t / factor) ** 2 / 2 for weight, factor in self._mixture()]
        # The widest factor is the last, and no other term exceeds its own by much.
        return terms[-1] + np.log(sum(np.exp(term - terms[-1]) for term in terms)) - LOG_TWO_PI / 2

    def at_score(self, z: np.ndarray | float) -> np.ndarray:
        """The quantile of T at the level Φ(z)."""
        if not self.heaviness:
            return np.asarray(z)
        return np.sign(z) * np.interp(np.abs(z), _scores(self), _TABLE)

    def crps(self, t: np.ndarray) -> np.ndarray:
        """E |T - t| - E |T - T'| / 2, for an independent copy T'."""
        distance = np.zeros_like(t)
        for weight, factor in self._mixture():
            z = t / factor
            distance += weight * factor * (z * (2 * ndtr(z) - 1) + np.sqrt(2 / np.pi) * np.exp(-(z**2) / 2))
        between_copies = np.sqrt(2 / np.pi) * self.weights @ np.hypot.outer(self.factors, self.factors) @ self.weights
        return distance - between_copies / 2

    def _mixture(self) -> list[tuple[float, float]]:
        return list(zip(self.weights, self.factors, strict=True))


@cache
def _scores(tails: Tails) -> np.ndarray:
    return -ndtri(np.maximum(tails.cdf(-_TABLE), np.finfo(float).tiny))
