"""``adapt="pairs"``: the record's own covariances between stations, lags and variables, shrunk towards the model's.

For the series of a neighbourhood over a window of a few steps, let C be the model's covariance matrix, and S the
mean of z z' over T windows of the record. Then

    K = (T S + n C) / (T + n)

is the posterior mean under an inverse Wishart prior that is worth n windows. It is positive definite, and for a short
record it is the model. `pairs_learning.py` finds S and n, and `prediction/paired.py` kriges with K.

The covariances within one step are few, and are where a model misses most. So the formula is used twice. It first
gives K₀ for a single step, with a smaller n. The prior of the whole window is then the model's, with each step's
values mixed by a matrix A such that A C₀ A' = K₀.

The record is cut into alternating blocks of time, which make two halves, and S is kept for each. So a time that was
learnt from can be validated with the half that has not seen it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stxr.estimation.adaptations.neighbourhoods import Series
from stxr.gaussian.lapack import invert_lower
from stxr.gaussian.windows import unfold
from stxr.stations.stamps import months, seconds
from stxr.stations.timeline import Timeline

#: The steps in a block. Five make a year of days, so each half sees each season.
BLOCK = 73
BOTH_HALVES = (0, 1)


@dataclass(frozen=True, eq=False)
class Scatter:
    """What the record says of one neighbourhood."""

    series: Series
    #: S on (half, entry, entry), in 32 bits. The entries run over the steps and then the series.
    matrices: np.ndarray
    #: T for each half.
    windows: np.ndarray

    def shrunk(self, prior: np.ndarray, weight: float, halves: Sequence[int] = BOTH_HALVES) -> np.ndarray:
        """K, from C and some halves. n is the `weight` times the matrix's size, and for K₀ its square root times."""
        series = len(self.series)
        steps = len(prior) // series
        count = self.windows[list(halves)].sum()
        summed = np.tensordot(self.windows[list(halves)].astype(float), self.matrices[list(halves)], axes=1)

        summed_in_step = np.einsum("sasb->ab", summed.reshape(steps, series, steps, series)) / steps
        prior_in_step = prior[:series, :series]
        n = np.sqrt(weight) * series
        mixing = _nearest_mixing(prior_in_step, (summed_in_step + n * prior_in_step) / (count + n))
        # The first step's rows hold all that there is of C, lag by lag (`gaussian/windows.py`).
        by_lag = prior[:series].reshape(series, steps, series).swapaxes(0, 1)
        mixed = mixing @ by_lag @ mixing.T
        mixed[0] = (mixed[0] + mixed[0].T) / 2

        n = weight * len(prior)
        return (summed + unfold(n * mixed)) / (count + n)


def _nearest_mixing(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """The A with A old A' = new that moves the values least. With old = L L', it is L⁻ᵀ (L' new L)^½ L⁻¹."""
    root = np.linalg.cholesky(old)
    eigenvalues, vectors = np.linalg.eigh(root.T @ new @ root)
    # With L' new L = U Λ U', A is H H' for H = L⁻ᵀ U Λ^¼.
    fourth_roots = np.maximum(eigenvalues, 0) ** 0.25
    half = (invert_lower(root).T @ vectors) * fourth_roots
    return half @ half.T


@dataclass(frozen=True, eq=False)
class Pairs:
    """The scatters of all neighbourhoods. Their stations are rows of the fit's."""

    scatters: Sequence[Scatter]
    #: The steps in a window.
    steps: int
    weight: float
    #: The first time of the record, as `position` gives it, and the number of steps that the record spans.
    first: float
    length: int
    #: The share of their squared error that held-out times lost, against the model alone.
    gain: float
    #: For each variable, the factor by which the squared errors at held-out times exceeded K's variances, or 1.
    widening: Sequence[float]

    def half_of(self, time: Timeline) -> np.ndarray:
        """The half that each time belongs to, or -1 outside the record."""
        steps = np.round(position(time) - self.first).astype(int)
        return np.where((steps >= 0) & (steps < self.length), steps // BLOCK % 2, -1)

    def __str__(self) -> str:
        return f"the record's own covariances lower the squared error at held-out times by {self.gain:.0%}"


def position(time: Timeline) -> np.ndarray:
    """Times in steps from a fixed date, which any record shares."""
    counted = months(time.stamps)[0] if time.step.unit == "months" else seconds(time.stamps)
    return counted / time.step.size


def extended(matrix: np.ndarray, series: int, steps: int) -> np.ndarray:
    """A window's matrix, carried on for so many further steps.

    Each new step follows from the ones before it as the window's last step does: a vector autoregression.
    """
    memory = len(matrix) - series
    slopes = np.linalg.solve(matrix[:memory, :memory], matrix[:memory, memory:])
    innovation = matrix[memory:, memory:] - matrix[memory:, :memory] @ slopes
    for _ in range(steps):
        cross = matrix[:, -memory:] @ slopes
        own = slopes.T @ cross[-memory:] + innovation
        matrix = np.block([[matrix, cross], [cross.T, (own + own.T) / 2]])
    return matrix
