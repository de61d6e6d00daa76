"""The variance of a weighted sum of transformed Gaussian values, by a Hermite expansion.

Let x_i = g_i(S z_i), where the z_i are standard normal with the correlations ρ_ij, and S is the factor of `tails.py`,
which they all share. For a given S, each x_i is a series in the normalised Hermite polynomials H_n. Polynomials of
different orders are uncorrelated, and those of the order n have the correlation ρⁿ (Chilès and Delfiner,
Geostatistics, 2012). So

    x_i = Σ_n h_in H_n(z_i)                 h_in = E x_i H_n(z_i)
    Cov(x_i, x_j) = Σ_n h_in h_jn ρ_ijⁿ     over n ≥ 1

The covariance without S being given is the mean of that over S, plus the covariance of the means h_i0 over S.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import eval_hermitenorm, factorial

from stxr.gaussian.tails import Tails

#: The orders that are worked out. Only a value that is almost surely at its limit has much variance beyond them.
_ORDERS = 7
#: g is evaluated at these values of S z, and is a spline between them. They lie closest where most of the weight is.
_KNOTS = 2 * np.sinh(np.linspace(-2.4, 2.4, 33))
#: The z over which that spline is integrated.
_FINE = np.linspace(-8, 8, 1601)


@dataclass(frozen=True, eq=False)
class Expansion:
    """Some values x, for each of many cases."""

    #: h_in times the root of the probability of S, on (order from 1, case, value, S).
    coefficients: np.ndarray
    #: h_i0 less its mean over S, times the same root, on (case, value, S).
    shifts: np.ndarray

    @classmethod
    def of_linear(cls, std: np.ndarray) -> "Expansion":
        """For x = mean + std S z, on (case, value). The first order is all there is, and S averages out."""
        return cls(std[None, ..., None], np.zeros((*std.shape, 1)))

    @classmethod
    def of(cls, function: Callable[[np.ndarray], np.ndarray], tails: Tails) -> "Expansion":
        """For x = g(S z). The `function` takes values of S z, and gives g on (case, value, these).

        One last order stands for all higher ones, so that each value keeps its whole variance.
        """
        values = function(_KNOTS)
        # Differences from the median lose no digits when they are squared.
        values -= values[..., [len(_KNOTS) // 2]]
        integrals = _integrals(tails)
        by_order = values.reshape(-1, len(_KNOTS)) @ integrals
        squares = values.reshape(-1, len(_KNOTS)) ** 2 @ integrals[0]
        rest = np.sqrt(np.maximum(squares - np.einsum("nvs,nvs->vs", by_order, by_order), 0))

        root = np.sqrt(tails.weights)
        shifts = root * (by_order[0] - (by_order[0] @ tails.weights)[:, None])
        coefficients = root * np.concatenate([by_order[1:], rest[None]])
        shape = (*values.shape[:2], len(root))
        return cls(coefficients.reshape(-1, *shape), shifts.reshape(shape))

    def covariance(self, first: np.ndarray, second: np.ndarray, correlation: np.ndarray) -> np.ndarray:
        """Σ_ij first_i second_j Cov(x_i, x_j) for each case, from two sets of weights and ρ on (case, i, j)."""
        total = np.einsum("cs,cs->c", first @ self.shifts, second @ self.shifts)
        power = np.ones_like(correlation)
        for of_order in self.coefficients:
            power *= correlation
            total += np.einsum("cis,cis->c", first[:, None] * of_order, power @ (second[:, None] * of_order))
        return total

    def covariance_with_twin(self, correlation: np.ndarray) -> np.ndarray:
        """Cov(x, x') on (case, value), where x' has the same g, and a z with this correlation to that of x."""
        squares = np.einsum("ncvs,ncvs->ncv", self.coefficients, self.coefficients)
        of_shifts = np.einsum("cvs,cvs->cv", self.shifts, self.shifts)
        return of_shifts + correlation * np.polynomial.polynomial.polyval(correlation, squares, tensor=False)


@cache
def _integrals(tails: Tails) -> np.ndarray:
    """The weights that turn g at the knots into h_n, on (order from 0, knot, S)."""
    density = np.exp(-(_FINE**2) / 2)
    orders = np.arange(_ORDERS + 1)[:, None]
    polynomials = eval_hermitenorm(orders, _FINE) / np.sqrt(factorial(orders))
    errors = np.clip(np.multiply.outer(_FINE, tails.factors), _KNOTS[0], _KNOTS[-1])
    splines = CubicSpline(_KNOTS, np.eye(len(_KNOTS)))(errors)
    return np.einsum("nz,zsk->nks", polynomials * density / density.sum(), splines)
