"""The climate of a censored variable (Tobin, 1958).

As in `regression.py`, the values of a cell are Gaussian with the mean μ = m' f and the standard deviation
σ = exp(s' f). An exact value adds its density to the likelihood, and one that is censored below a threshold c adds
Φ((c - μ) / σ). With z = (w - μ) / σ, a value's derivatives by μ and by ln σ are

    z / σ          z² - 1

and for a censored value they are the means of these beyond the threshold. `fit_censored` follows them by Fisher
scoring. `completed` then gives the sums that the values would have had, and these go on as any others do.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from scipy.special import log_ndtr, ndtr

from stxr.climate.regression import Coefficients, is_cycle
from stxr.climate.survey import Sums
from stxr.gaussian.factors import TINY
from stxr.gaussian.truncation import Truncated
from stxr.stations.neighbours import nearest

#: A station's few wet days say little of its cycles. So they lean on those of this many stations around, taken
#: together, which count for so many days of its own.
_POOLED_STATIONS = 12
_POOLED_DAYS = 1500
#: The levels of μ and of ln σ lean on theirs by so many values. That gives a climate to a station that was always dry.
_LEVEL_RIDGES = (1.0, 300.0)
#: With a smaller share censored, a station's cycles are its own, and the leaning only helps to complete the sums.
_MUCH_CENSORED = 0.25
_SLIGHT_RIDGE = 0.5
_MOST_STEPS = 40
_CONVERGED = 1e-6


@dataclass(frozen=True, eq=False)
class CensoredSums:
    """Sums on (series, cell), in which each censored value stands as its threshold."""

    sums: Sums
    thresholds: tuple[float, float]

    def piles(self) -> list[tuple[int, float, np.ndarray]]:
        """For each limit: the side beyond it, its threshold, and the number of values there."""
        assert self.sums.below is not None and self.sums.above is not None
        piles = [(-1, self.thresholds[0], self.sums.below), (1, self.thresholds[1], self.sums.above)]
        return [pile for pile in piles if np.isfinite(pile[1])]

    def completed(self, mean: np.ndarray, std: np.ndarray) -> Sums:
        """The expected sums, if the cells have these means and standard deviations."""
        total = self.sums.total.copy()
        squares = self.sums.squares.copy()
        for side, threshold, count in self.piles():
            cut = Truncated.below(side * (mean - threshold) / std)
            beyond = mean - side * std * cut.mean
            total += count * (beyond - threshold)
            squares += count * (beyond**2 + std**2 * (1 - cut.variance_lost) - threshold**2)
        return Sums(self.sums.count, total, squares)

    def log_likelihood(self, mean: np.ndarray, std: np.ndarray) -> float:
        """Up to a constant for each exact value."""
        exact = self.sums.count.copy()
        squares = self.sums.squares_about(mean)
        of_piles = 0.0
        for side, threshold, count in self.piles():
            exact -= count
            squares -= count * (threshold - mean) ** 2
            of_piles += np.sum(count * log_ndtr(side * (mean - threshold) / std))
        return float(of_piles - np.sum(exact * np.log(std) + squares / (2 * std**2)))


def completed(data: CensoredSums, basis: np.ndarray, xyz: np.ndarray, days_per_value: float) -> Sums:
    """The expected sums of some stations, on (station, cell). The basis is on (cell, function)."""
    around = nearest(KDTree(xyz), xyz, _POOLED_STATIONS).index
    starts = np.arange(0, around.size + 1, around.shape[1])
    pooling = sparse.csr_array((np.ones(around.size), around.ravel(), starts), shape=(len(xyz), len(xyz)))
    pooled = CensoredSums(data.sums.map(lambda array: pooling @ array), data.thresholds)
    regional = fit_censored(pooled, basis)

    ridges = [np.where(is_cycle(basis), _POOLED_DAYS / days_per_value, level) for level in _LEVEL_RIDGES]
    own = fit_censored(data, basis, regional, np.concatenate(ridges))
    mean = own.mean @ basis.T
    std = np.exp(own.log_std @ basis.T)
    count = data.sums.count
    if sum(pile.sum() for _, _, pile in data.piles()) < _MUCH_CENSORED * count.sum():
        return data.completed(mean, std)
    # Sums that give just these coefficients back. A station's own would undo the leaning.
    return Sums(count, count * mean, count * (mean**2 + std**2))


def fit_censored(
    data: CensoredSums, basis: np.ndarray, prior: Coefficients | None = None, ridge: np.ndarray | float = _SLIGHT_RIDGE
) -> Coefficients:
    """m and s of each series. The `ridge`, in numbers of values for m and then for s, draws them to the prior."""
    size = basis.shape[1]
    prior = prior or _one_for_all(data.sums, size)
    # m counts in the prior's standard deviations, so that the units of the variable do not matter.
    typical_log_std = prior.log_std @ np.average(basis, axis=0, weights=data.sums.count.sum(axis=0) + TINY)
    unit = np.exp(typical_log_std)[:, None]
    start = np.hstack([prior.mean / unit, prior.log_std])
    ridge = np.broadcast_to(ridge, 2 * size)
    products = (basis[:, :, None] * basis[:, None, :]).reshape(-1, size**2)

    def summed(weights: np.ndarray) -> np.ndarray:
        return (weights @ products).reshape(-1, size, size)

    x = start.copy()
    for _ in range(_MOST_STEPS):
        mean = unit * (x[:, :size] @ basis.T)
        std = np.exp(x[:, size:] @ basis.T)
        expected = data.completed(mean, std)
        by_mean = (expected.total - expected.count * mean) / std * (unit / std)
        by_log_std = expected.squares_about(mean) / std**2 - expected.count
        uphill = np.hstack([by_mean @ basis, by_log_std @ basis]) - ridge * (x - start)

        mean_mean, mean_std, std_std = _information(data, mean, std)
        mixed = summed(mean_std * unit / std)
        curvature = np.block([[summed(mean_mean * (unit / std) ** 2), mixed], [mixed, summed(std_std)]])
        step = np.linalg.solve(curvature + np.diag(ridge), uphill[..., None])[..., 0]
        largest_change = np.abs(step.reshape(len(x), 2, size) @ basis.T).max(axis=(1, 2))[:, None]
        x += step / np.maximum(largest_change, 1)
        if np.abs(step).max(initial=0) < _CONVERGED:
            break
    return Coefficients(unit * x[:, :size], x[:, size:])


def _one_for_all(sums: Sums, size: int) -> Coefficients:
    """The mean and the standard deviation of all values, as the coefficients of every series."""
    mean = np.zeros((len(sums.count), size))
    log_std = np.zeros_like(mean)
    mean[:, 0] = sums.total.sum() / sums.count.sum()
    log_std[:, 0] = np.log(max(sums.squares_about(mean[:, :1]).sum() / sums.count.sum(), TINY)) / 2
    return Coefficients(mean, log_std)


def _information(data: CensoredSums, mean: np.ndarray, std: np.ndarray) -> np.ndarray:
    """The covariances of z and z² that the readings reveal, for each cell: (z, z), (z, z²) and (z², z²).

    For exact values they are 1, 0 and 2. A pile hides their covariances within it.
    """
    revealed = np.multiply.outer([1.0, 0.0, 2.0], np.ones_like(mean))
    for side, threshold, _ in data.piles():
        cut = Truncated.below(side * (mean - threshold) / std)
        share = ndtr(cut.a)
        revealed[0] -= share * (1 - cut.variance_lost)
        revealed[1] -= share * -side * (cut.mean_cube - cut.mean * cut.mean_square)
        revealed[2] -= share * (cut.mean_fourth_power - cut.mean_square**2)
    return revealed * data.sums.count
