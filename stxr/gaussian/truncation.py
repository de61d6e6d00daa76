"""The moments of a standard normal value z, given that it lies below a.

With the inverse Mills ratio λ = φ(a) / Φ(a), integration by parts gives

    E z = -λ          E z² = 1 - a λ          E z³ = -(a² + 2) λ          E z⁴ = 3 - (a³ + 3 a) λ

For a value that lies above a limit, turn the signs of z and a.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import erfcx

#: Beyond this many standard deviations, a limit tells nothing on one side. On the other it tells of a faulty reading.
_FARTHEST = 12


@dataclass(frozen=True, eq=False)
class Truncated:
    """z, given z < a, for an array of a."""

    a: np.ndarray
    mills: np.ndarray

    @classmethod
    def below(cls, a: np.ndarray) -> "Truncated":
        """For these limits, which may be infinite."""
        a = np.clip(a, -_FARTHEST, _FARTHEST)
        # The scaled error function keeps its digits where φ and Φ both vanish.
        return cls(a, np.sqrt(2 / np.pi) / erfcx(-a / np.sqrt(2)))

    @property
    def mean(self) -> np.ndarray:
        """E z."""
        return -self.mills

    @property
    def mean_square(self) -> np.ndarray:
        """E z²."""
        return 1 - self.a * self.mills

    @property
    def variance_lost(self) -> np.ndarray:
        """1 - Var z, which is the share of an exact reading's information that the limit gives."""
        return self.mills * (self.a + self.mills)

    @property
    def mean_cube(self) -> np.ndarray:
        """E z³."""
        return -(self.a**2 + 2) * self.mills

    @property
    def mean_fourth_power(self) -> np.ndarray:
        """E z⁴."""
        return 3 - (self.a**3 + 3 * self.a) * self.mills


def first_guess(limits: np.ndarray, side: np.ndarray) -> np.ndarray:
    """Standard normal values, with each censored one at its mean beyond its limit, whatever the others say."""
    values = limits.copy()
    is_censored = side != 0
    values[is_censored] = -side[is_censored] * Truncated.below(-side[is_censored] * limits[is_censored]).mean
    return values
