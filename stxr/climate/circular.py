"""The predictive distribution of a direction: that of a Gaussian vector (Mardia and Jupp, 2000).

Let the vector's mean be ρ standard deviations long, as measured across it. The angle δ from the mean has the density

    p(δ) = exp(-ρ² / 2) / 2π  +  ρ cos δ  Φ(ρ cos δ)  φ(ρ sin δ)

which is uniform for ρ = 0, and Gaussian with the standard deviation 1 / ρ for a large ρ. Its quantiles are tabulated.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.special import ndtr

from stxr.climate.directions import direction, shorter_way
from stxr.climate.distributions import Distribution, Verdict
from stxr.gaussian.factors import TINY

#: The table's ρ, and the number of angles at each, which reach to π or to so many times 1 / ρ.
_LENGTHS = np.sinh(np.linspace(0, 14, 700))
_ANGLES = 801
_REACH = 8
#: The levels over which means are taken.
_LEVELS = (np.arange(100) + 0.5) / 100


@dataclass(frozen=True, eq=False)
class Circular:
    """Many predictions of a direction. It has the methods of `Distribution`, with differences the shorter way round."""

    centre: np.ndarray
    #: ρ.
    length: np.ndarray
    full_turn: float

    @classmethod
    def of(cls, east: Distribution, north: Distribution, full_turn: float) -> "Circular":
        """From the predictions of the vector's two parts."""
        angle = np.arctan2(east.mean, north.mean)
        across = np.hypot(east.std * np.cos(angle), north.std * np.sin(angle))
        length = np.hypot(east.mean, north.mean) / np.maximum(across, 1 / _LENGTHS[-1])
        return cls(direction(east.mean, north.mean, full_turn), length, full_turn)

    def take(self, index: np.ndarray) -> "Circular":
        """Some of them."""
        return replace(self, centre=self.centre[index], length=self.length[index])

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean direction, and the root mean square angle from it."""
        angles, levels = _table()
        squares = np.sum(np.diff(levels) * ((angles[:, 1:] + angles[:, :-1]) / 2) ** 2, axis=1)
        return self.centre, self._in_units(np.sqrt(squares))

    def quantile(self, level: float) -> np.ndarray:
        """Going clockwise from the direction opposite the mean."""
        return (self.centre + self._in_units(_quantiles(level))) % self.full_turn

    def verdict(self, readings: np.ndarray) -> Verdict:
        """The CRPS is the mean angle to the reading, less half that to a copy (Grimit and others, 2006)."""
        error = shorter_way(self.centre - readings, self.full_turn)
        to_reading = np.zeros_like(error)
        below = np.zeros_like(error)
        for level in _LEVELS:
            beyond_reading = error + self._in_units(_quantiles(level))
            to_reading += np.abs(shorter_way(beyond_reading, self.full_turn)) / len(_LEVELS)
            below += (beyond_reading < 0) / len(_LEVELS)
        quantiles = np.array([_quantiles(level) for level in _LEVELS])
        to_copy = np.abs(shorter_way(quantiles[:, None] - quantiles, 2 * np.pi)).mean(axis=(0, 1))
        radians = 2 * np.pi / self.full_turn
        log_score = -np.log(radians * _density(error * radians, self.length) + TINY)
        return Verdict(error, to_reading - self._in_units(to_copy) / 2, log_score, below, below)

    def _in_units(self, radians_by_length: np.ndarray) -> np.ndarray:
        return np.interp(self.length, _LENGTHS, radians_by_length) * self.full_turn / (2 * np.pi)


def _density(angle: np.ndarray, length: np.ndarray) -> np.ndarray:
    """p(δ) of the formula at the top, for an angle in radians and ρ."""
    along = length * np.cos(angle)
    across = length * np.sin(angle)
    uniform = np.exp(-(length**2) / 2) / (2 * np.pi)
    peaked = along * ndtr(along) * np.exp(-(across**2) / 2) / np.sqrt(2 * np.pi)
    return uniform + peaked


@cache
def _table() -> tuple[np.ndarray, np.ndarray]:
    """Angles and their levels, on (ρ, angle)."""
    angles = np.minimum(_REACH / (_LENGTHS[:, None] + TINY), np.pi) * np.linspace(-1, 1, _ANGLES)
    levels = cumulative_trapezoid(_density(angles, _LENGTHS[:, None]), angles, initial=0)
    return angles, levels / levels[:, -1:]


@cache
def _quantiles(level: float) -> np.ndarray:
    return np.array([np.interp(level, levels, angles) for angles, levels in zip(*_table(), strict=True)])
