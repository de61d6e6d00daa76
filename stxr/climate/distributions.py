"""The predictive distribution of a variable in its own units. Means, quantiles, chances and scores all come from it.

On the model's scale a prediction is w = mean + std T, where T is Gaussian or has heavier tails. The variable is the
inverse transform of w, so it has a pile at each limit that w can pass. Its mean is not the inverse transform of w's
mean, which is only the median, and has to be integrated.

The scores are those of Gneiting and Raftery (2007). For a reading y, the density p and the quantiles q(level),

    log score = -ln p(y), or on a pile -ln P(y)
    CRPS = 2 ∫ (1{y < q(level)} - level) (q(level) - y) d level
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtr, ndtri

from stxr.climate.transforms import Transform
from stxr.gaussian.partial_moments import partial_moments
from stxr.gaussian.tails import Tails

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(48)
#: Nodes that weigh less change no digit.
_NEGLIGIBLE = 1e-18
#: The normal scores of the levels over which the CRPS is integrated.
_CRPS_NODES = np.linspace(-6, 6, 241)
#: The step on the transformed scale by which a transform's slope is found.
_SLOPE_STEP = 1e-5


@dataclass(frozen=True, eq=False)
class Verdict:
    """How each prediction fared against its reading."""

    #: The predicted mean minus the reading.
    error: np.ndarray
    crps: np.ndarray
    log_score: np.ndarray
    #: The predicted probability of a lower reading, and of one that is no higher. They differ on a pile.
    below: np.ndarray
    at_most: np.ndarray


@dataclass(frozen=True, eq=False)
class Distribution:
    """Many predictions of one variable. The arrays have one shape."""

    mean: np.ndarray
    std: np.ndarray
    transform: Transform = field(default_factory=Transform)
    tails: Tails = field(default_factory=Tails)

    def take(self, index: np.ndarray | tuple[np.ndarray, ...]) -> "Distribution":
        """Some of them."""
        return replace(self, mean=self.mean[index], std=self.std[index])

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation in the variable's units."""
        transform = self.transform
        if transform.name == "power":
            mean, variance = partial_moments(self.mean, self.std, transform.values[0], self.tails)
            return transform.limits[0] + mean, np.sqrt(variance)
        if transform.name != "none":
            return self._integrated_moments()
        return self._clipped_moments() if transform.is_limited else (self.mean, self.std)

    def at_score(self, z: np.ndarray | float) -> np.ndarray:
        """The quantile at the level Φ(z)."""
        return self.transform.inverse(self.mean + self.tails.at_score(z) * self.std)

    def quantile(self, level: float) -> np.ndarray:
        """The value below which the variable stays with this probability."""
        return self.at_score(ndtri(level))

    def at_least(self, value: float) -> np.ndarray:
        """The probability of this value or more."""
        lowest, highest = self.transform.range
        if value <= lowest or value > highest:
            return np.full_like(self.mean, value <= lowest)
        excess = self.mean - self.transform.forward(np.array(value))
        is_certain = self.std == 0
        return np.where(is_certain, excess >= 0, self.tails.cdf(excess / np.where(is_certain, 1, self.std)))

    def verdict(self, readings: np.ndarray) -> Verdict:
        """The scores of predictions that are not certain."""
        # A square root has a pile at 0 even where that is not taken for censored.
        transform = self.transform.limited(0, None) if self.transform == Transform("sqrt") else self.transform
        side = transform.side(readings)
        readings = np.clip(readings, *transform.limits)
        w = transform.forward(readings)
        t = (w - self.mean) / self.std

        log_score = np.log(self.std) - self.tails.log_density(t)
        if transform.name != "none":
            rise = transform.inverse(w + _SLOPE_STEP) - transform.inverse(w - _SLOPE_STEP)
            log_score[side == 0] += np.log(rise[side == 0] / (2 * _SLOPE_STEP))
        log_score[side != 0] = -self.tails.log_cdf((-side * t)[side != 0])
        crps = self.std * self.tails.crps(t) if transform == Transform() else self._integrated_crps(readings)
        level = self.tails.cdf(t)
        error = self.moments()[0] - readings
        return Verdict(error, crps, log_score, np.where(side < 0, 0, level), np.where(side > 0, 1, level))

    def _clipped_moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Each limit moves w by d = (limit - w)₊, and never both at once."""
        shift = np.zeros_like(self.mean)
        square = self.std**2
        for side, limit in zip((-1, 1), self.transform.limits, strict=True):
            if np.isfinite(limit):
                beyond = side * (self.mean - limit)
                move, variance = partial_moments(beyond, self.std, 1.0, self.tails)
                shift -= side * move
                # Where w is clipped, its square about the mean goes from (d - beyond)² to beyond².
                square -= variance + move**2 - 2 * beyond * move
        return np.clip(self.mean + shift, *self.transform.limits), np.sqrt(np.maximum(square - shift**2, 0))

    def _integrated_moments(self) -> tuple[np.ndarray, np.ndarray]:
        """By Gauss-Hermite quadrature. Moments about the median lose no digits, however far that is from 0."""
        median = self.transform.inverse(self.mean)
        first = np.zeros_like(self.mean)
        second = np.zeros_like(self.mean)
        for node, weight in zip(_NODES, _WEIGHTS / _WEIGHTS.sum(), strict=True):
            if weight > _NEGLIGIBLE:
                excess = self.at_score(node) - median
                first += weight * excess
                second += weight * excess**2
        return np.clip(median + first, *self.transform.range), np.sqrt(np.maximum(second - first**2, 0))

    def _integrated_crps(self, readings: np.ndarray) -> np.ndarray:
        weights = np.exp(Tails().log_density(_CRPS_NODES)) * (_CRPS_NODES[1] - _CRPS_NODES[0])
        crps = np.zeros_like(self.mean)
        for node, weight in zip(_CRPS_NODES, weights, strict=True):
            excess = self.at_score(node) - readings
            crps += 2 * weight * excess * ((excess > 0) - ndtr(node))
        return crps
