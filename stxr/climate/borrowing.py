"""The climate of a short series: that of its neighbours, moved by how it differs from them while both have data.

The regressions are those of `regression.py`. Their prior is the inverse-distance mean of the neighbours'
coefficients, and their ridge is worth some weeks of values. A warm spell that the neighbours had too is weather, and
not this station's climate, so their anomaly in each period is first taken out of its values.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from stxr.climate.cycles import Cycles
from stxr.climate.regression import Coefficients, fit_log_std, is_cycle, ridge_solve
from stxr.climate.survey import Sums, periods
from stxr.gaussian.factors import TINY
from stxr.grouping import summing_matrix
from stxr.stations.neighbours import nearest
from stxr.stations.timeline import Timeline

_LENDERS = 6
#: A neighbour nearer than this many km counts as being so far.
_NEAREST_KM = 1
#: The neighbours' cycle of the mean counts for this many days of a short series' own.
_BORROWED_DAYS = 60
#: A value of a coarser record is worth no more days than this, since it is no more independent.
_MOST_DAYS_PER_VALUE = 5
#: A standard deviation is harder to measure than a mean. The ridges of its level and its cycle are so much stronger.
_LEVEL_OF_STD = 2
_CYCLE_OF_STD = 6
#: Where no neighbour had data, weather and climate cannot be told apart. These raise the ridges there.
_UNAIDED_CYCLE = 20
_UNAIDED_LEVEL = 3
#: Keeps the equations regular where a ridge is 0.
_LEAST_RIDGE = 1e-9
#: A neighbour tells the weather of a period if it has this share of its values.
_COMPLETE = 0.9


@dataclass(frozen=True, eq=False)
class Design:
    """The basis functions, averaged over the observed times of each cell and of each period."""

    #: On (cell, function), and on (period, function).
    by_cell: np.ndarray
    by_period: np.ndarray
    period_length: np.ndarray
    days_per_value: float

    @classmethod
    def of(cls, cycles: Cycles, time: Timeline, observed: np.ndarray) -> "Design":
        """For a record that has values at the `observed` ones of these times."""
        basis = cycles.basis(time) * observed[:, None]
        period = periods(time)
        by_cell = summing_matrix(cycles.cells(time), cycles.cell_count)
        by_period = summing_matrix(period, period[-1] + 1)
        cell_length = np.maximum(by_cell @ observed, 1)
        period_length = np.maximum(by_period @ observed, 1)
        return cls(
            by_cell=by_cell @ basis / cell_length[:, None],
            by_period=by_period @ basis / period_length[:, None],
            period_length=period_length,
            days_per_value=min(np.nan_to_num(time.step.days, nan=1), _MOST_DAYS_PER_VALUE),
        )


@dataclass(frozen=True, eq=False)
class Lenders:
    """The stations on which each short series leans, on (short series, rank), the nearest first."""

    station: np.ndarray
    weight: np.ndarray

    @classmethod
    def near(cls, xyz: np.ndarray, is_short: np.ndarray, can_lend: np.ndarray) -> "Lenders":
        """The nearest of the stations that can lend."""
        around = nearest(KDTree(xyz[can_lend]), xyz[is_short], _LENDERS)
        return cls(np.flatnonzero(can_lend)[around.index], 1 / np.maximum(around.distance, _NEAREST_KM) ** 2)

    def average(self, coefficients: np.ndarray) -> np.ndarray:
        """The weighted mean of coefficients on (station, function), for each short series."""
        share = self.weight / self.weight.sum(axis=1, keepdims=True)
        return np.einsum("sl,slf->sf", share, coefficients[self.station])


@dataclass(frozen=True, eq=False)
class SharedWeather:
    """What the lenders tell of the weather while each short series had data."""

    #: The sum over its values of their anomaly times the basis functions, on (short series, function).
    effect: np.ndarray | float = 0.0
    #: The share of its values for which no lender had data, on (short series, 1).
    unaided: np.ndarray | float = 0.0

    @classmethod
    def of(
        cls,
        by_period: Sums,
        is_short: np.ndarray,
        lenders: Lenders,
        mean: np.ndarray,
        design: Design,
        count: np.ndarray,
    ) -> "SharedWeather":
        """From all stations' sums on (station, period) and `mean` coefficients, and each short series' `count`."""
        # On (short series, lender, period).
        theirs = by_period[lenders.station]
        weight = lenders.weight[..., None] * (theirs.count >= _COMPLETE * design.period_length)
        anomaly = theirs.total / np.maximum(theirs.count, 1) - mean[lenders.station] @ design.by_period.T

        own_count = by_period.count[is_short]
        summed_anomaly = own_count * (weight * anomaly).sum(axis=1) / np.maximum(weight.sum(axis=1), TINY)
        unaided_count = (own_count * ~weight.any(axis=1)).sum(axis=1, keepdims=True)
        return cls(summed_anomaly @ design.by_period, unaided_count / count[:, None])


def borrow(sums: Sums, known: Coefficients, lenders: Lenders, weather: SharedWeather, design: Design) -> Coefficients:
    """The cycles of short series with these sums on (series, cell). `known` has the coefficients of all stations."""
    basis = design.by_cell
    ridge = _BORROWED_DAYS / design.days_per_value
    distrust = 1 + _UNAIDED_CYCLE * weather.unaided

    prior_mean = lenders.average(known.mean)
    departure = (sums.total - sums.count * (prior_mean @ basis.T)) @ basis - weather.effect
    mean_ridge = ridge * np.where(is_cycle(basis), distrust, _UNAIDED_LEVEL * weather.unaided) + _LEAST_RIDGE
    mean = prior_mean + ridge_solve(sums.count, departure, basis, mean_ridge)

    std_ridge = ridge * np.where(is_cycle(basis), _CYCLE_OF_STD, _LEVEL_OF_STD) * distrust
    squares = sums.squares_about(mean @ basis.T)
    return Coefficients(mean, fit_log_std(sums.count, squares, basis, lenders.average(known.log_std), std_ridge))
