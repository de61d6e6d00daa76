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
class Pile:
    """The values that are censored at one limit."""

    #: -1 if they lie below the threshold, and 1 if above.
    side: int
    threshold: float
    #: Their number, on (series, cell).
    count: np.ndarray

    def standardised(self, mean: np.ndarray, std: np.ndarray) -> np.ndarray:
        """The a for which Φ(a) is the probability that a value falls on the pile."""
        return self.side * (mean - self.threshold) / std


@dataclass(frozen=True, eq=False)
class _Information:
    """The covariances of z and z² that the readings reveal, on (series, cell). They are the information on μ and ln σ.

    For an exact value they are 1, 0 and 2. A pile hides their covariances within it.
    """

    of_mean: np.ndarray
    mixed: np.ndarray
    of_log_std: np.ndarray


@dataclass(frozen=True, eq=False)
class CensoredSums:
    """Sums on (series, cell), in which each censored value stands as its threshold."""

    sums: Sums
    thresholds: tuple[float, float]

    def piles(self) -> list[Pile]:
        """One for each limit that the variable has."""
        assert self.sums.below is not None and self.sums.above is not None
        lower, upper = self.thresholds
        piles = [Pile(-1, lower, self.sums.below), Pile(1, upper, self.sums.above)]
        return [pile for pile in piles if np.isfinite(pile.threshold)]

    def completed(self, mean: np.ndarray, std: np.ndarray) -> Sums:
        """The expected sums, if the cells have these means and standard deviations."""
        total = self.sums.total.copy()
        squares = self.sums.squares.copy()
        for pile in self.piles():
            cut = Truncated.below(pile.standardised(mean, std))
            mean_beyond = mean - pile.side * std * cut.mean
            variance_beyond = std**2 * (1 - cut.variance_lost)
            total += pile.count * (mean_beyond - pile.threshold)
            squares += pile.count * (mean_beyond**2 + variance_beyond - pile.threshold**2)
        return Sums(self.sums.count, total, squares)

    def log_likelihood(self, mean: np.ndarray, std: np.ndarray) -> float:
        """Up to a constant for each exact value."""
        exact = self.sums.count.copy()
        squares = self.sums.squares_about(mean)
        of_piles = 0.0
        for pile in self.piles():
            exact -= pile.count
            squares -= pile.count * (pile.threshold - mean) ** 2
            of_piles += np.sum(pile.count * log_ndtr(pile.standardised(mean, std)))
        of_exact = -np.sum(exact * np.log(std) + squares / (2 * std**2))
        return float(of_piles + of_exact)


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
    if sum(pile.count.sum() for pile in data.piles()) < _MUCH_CENSORED * count.sum():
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

        information = _information(data, mean, std)
        of_mean = summed(information.of_mean * (unit / std) ** 2)
        mixed = summed(information.mixed * unit / std)
        curvature = np.block([[of_mean, mixed], [mixed, summed(information.of_log_std)]])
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
    variance = sums.squares_about(mean[:, :1]).sum() / sums.count.sum()
    log_std[:, 0] = np.log(max(variance, TINY)) / 2
    return Coefficients(mean, log_std)


def _information(data: CensoredSums, mean: np.ndarray, std: np.ndarray) -> _Information:
    of_mean = np.ones_like(mean)
    mixed = np.zeros_like(mean)
    of_log_std = np.full_like(mean, 2)
    for pile in data.piles():
        cut = Truncated.below(pile.standardised(mean, std))
        share = ndtr(cut.a)
        of_mean -= share * (1 - cut.variance_lost)
        mixed -= share * -pile.side * (cut.mean_cube - cut.mean * cut.mean_square)
        of_log_std -= share * (cut.mean_fourth_power - cut.mean_square**2)
    count = data.sums.count
    return _Information(of_mean * count, mixed * count, of_log_std * count)
