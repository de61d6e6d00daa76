"""The cycles of some series, from the sums of their values in each cell of the year and the day.

With the basis functions f of a cell, its n values x are taken as Gaussian with the mean m' f and the standard
deviation exp(s' f). m is found by least squares. Then s minimises the negative log-likelihood

    Σ_cells  n s' f + S exp(-2 s' f) / 2          S = Σ (x - m' f)²

(Harvey, Estimating regression models with multiplicative heteroscedasticity, Econometrica, 1976). The logarithm keeps
the standard deviation positive. Both fits have a ridge, which draws each coefficient towards a prior value.
"""

from dataclasses import dataclass

import numpy as np

from stxr.climate.survey import Sums
from stxr.gaussian.factors import TINY

#: Slight ridges, in numbers of values. They settle the harmonics that a part of the year or of the day leaves open.
_MEAN_RIDGE = 0.02
_LOG_STD_RIDGE = 4.0
#: A cell that never varies must not pull the standard deviation to 0. It has at least this share of the variance.
_LEAST_VARIANCE = 1e-4
_MOST_STEPS = 50
_CONVERGED = 1e-9


@dataclass(frozen=True, eq=False)
class Coefficients:
    """m and s, on (series, function)."""

    mean: np.ndarray
    log_std: np.ndarray


def is_cycle(basis: np.ndarray) -> np.ndarray:
    """Which basis functions are not the constant."""
    return np.arange(basis.shape[1]) > 0


def fit_cycles(sums: Sums, basis: np.ndarray) -> Coefficients:
    """Each series' cycles from its own values alone. The sums are on (series, cell), the basis on (cell, function)."""
    mean = ridge_solve(sums.count, sums.total @ basis, basis, _MEAN_RIDGE * is_cycle(basis))
    squares = sums.squares_about(mean @ basis.T)
    variance = squares.sum(axis=1) / sums.count.sum(axis=1)
    without_cycle = np.zeros_like(mean)
    without_cycle[:, 0] = np.log(np.maximum(variance, TINY)) / 2
    return Coefficients(mean, fit_log_std(sums.count, squares, basis, without_cycle, _LOG_STD_RIDGE * is_cycle(basis)))


def ridge_solve(weights: np.ndarray, right: np.ndarray, basis: np.ndarray, ridge: np.ndarray) -> np.ndarray:
    """(Σ_cells weight f f' + diag(ridge))⁻¹ right, for each series. The weights are on (series, cell)."""
    size = basis.shape[1]
    products = (basis[:, :, None] * basis[:, None, :]).reshape(-1, size**2)
    gram = (weights @ products).reshape(-1, size, size)
    return np.linalg.solve(gram + ridge[..., None] * np.eye(size), right[..., None])[..., 0]


def fit_log_std(
    count: np.ndarray, squares: np.ndarray, basis: np.ndarray, prior: np.ndarray, ridge: np.ndarray
) -> np.ndarray:
    """s, by Newton's method from the `prior`, for each cell's number of values n and its S."""
    floor = _LEAST_VARIANCE * count * squares.sum(axis=1, keepdims=True) / count.sum(axis=1, keepdims=True)
    squares = np.maximum(squares, floor)
    log_std = prior.copy()
    for _ in range(_MOST_STEPS):
        standardised_squares = squares * np.exp(-2 * log_std @ basis.T)
        downhill = (standardised_squares - count) @ basis - ridge * (log_std - prior)
        # The mean of the observed curvature and the expected one, which is safe far from the optimum too.
        step = ridge_solve(count + standardised_squares, downhill, basis, ridge)
        largest_change = np.abs(step @ basis.T).max(axis=1, keepdims=True)
        log_std += step / np.maximum(largest_change, 1)
        if np.abs(step).max(initial=0) < _CONVERGED:
            break
    return log_std
