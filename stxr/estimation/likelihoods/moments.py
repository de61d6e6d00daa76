"""Lagged moments: four sums that stand for all pairs of values of two series at one lag.

Let x be variable i at one station, and y variable j at another, so many steps later. Over the times at which both
exist, the sums are the count n, Σx², Σy² and Σxy. The pairwise likelihood and the variogram need nothing else.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from stxr.errors import StxrError
from stxr.stations.neighbours import compact_groups

#: The most combinations of two series and a lag that a window may hold, and that one task takes.
MAX_COMBINATIONS = 200_000_000
COMBINATIONS_PER_TASK = 300_000
#: The most first stations of one task's pairs.
_STATIONS_PER_TASK = 256
#: About this many stations are asked how many neighbours they have, before all are.
_PROBES = 200
#: A pair at exactly the window's distance is inside it, whatever the rounding.
_INCLUSIVE = 1 + 1e-12


@dataclass(frozen=True, eq=False)
class Moments:
    """The four sums, each on (pair of stations, lag, i, j)."""

    n: np.ndarray
    xx: np.ndarray
    yy: np.ndarray
    xy: np.ndarray

    def map(self, function: Callable[[np.ndarray], np.ndarray]) -> "Moments":
        """The result of one function on each of the four."""
        return Moments(function(self.n), function(self.xx), function(self.yy), function(self.xy))

    def __add__(self, other: "Moments") -> "Moments":
        return Moments(self.n + other.n, self.xx + other.xx, self.yy + other.yy, self.xy + other.xy)


@dataclass(frozen=True, eq=False)
class Pairs:
    """Ordered pairs of stations, as rows of the network. Each first station is paired with itself too."""

    first: np.ndarray
    second: np.ndarray

    def __len__(self) -> int:
        return len(self.first)

    @property
    def same_station(self) -> np.ndarray:
        """Which pairs are of a station with itself."""
        return self.first == self.second

    def moments(self, values: np.ndarray, rows: np.ndarray) -> Moments:
        """The moments of values on (time, variable, station).

        `rows`, on (time, lag), are the rows of `values` that lie so many steps before each time, or -1.
        """
        variables = values.shape[1]
        first_stations, first = np.unique(self.first, return_inverse=True)
        second_stations, second = np.unique(self.second, return_inverse=True)
        start = rows[rows >= 0].min()
        needed = values[start : rows.max() + 1]
        x = needed[:, :, first_stations].reshape(len(needed), -1)
        y = needed[:, :, second_stations].reshape(len(needed), -1)
        has_gaps = bool(np.isnan(x).any() or np.isnan(y).any())

        sums = np.zeros((4, len(self), rows.shape[1], variables, variables))
        for lag in np.flatnonzero((rows >= 0).any(axis=0)):
            earlier = rows[:, lag]
            exists = earlier >= 0
            all_with_all = _products(x[earlier[exists] - start], y[rows[exists, 0] - start], has_gaps)
            by_station = all_with_all.reshape(4, variables, len(first_stations), variables, len(second_stations))
            sums[:, :, lag] = by_station[:, :, first, :, second].swapaxes(0, 1)
        return Moments(*sums)


def _products(x: np.ndarray, y: np.ndarray, has_gaps: bool) -> np.ndarray:
    """n, Σx², Σy² and Σxy for each series of x with each of y. Both are on (time, series), and are overwritten."""
    sums = np.empty((4, x.shape[1], y.shape[1]))
    if has_gaps:
        x_seen = _zero_the_gaps(x)
        y_seen = _zero_the_gaps(y)
        sums[0] = x_seen.T @ y_seen
        sums[1] = (x**2).T @ y_seen
        sums[2] = x_seen.T @ y**2
    else:
        sums[0] = len(x)
        sums[1] = (x**2).sum(axis=0)[:, None]
        sums[2] = (y**2).sum(axis=0)
    sums[3] = x.T @ y
    return sums


def _zero_the_gaps(values: np.ndarray) -> np.ndarray:
    """Write 0 for each NaN, and return an array that is 1 where there was a value."""
    gaps = np.isnan(values)
    values[gaps] = 0
    return (~gaps).astype(float)


def pairs_within(xyz: np.ndarray, km: float, steps: int, variables: int) -> list[Pairs]:
    """All ordered pairs of stations at most `km` apart, in groups of a size that suits a task."""
    tree = KDTree(xyz)
    radius = km * _INCLUSIVE
    probes = xyz[:: len(xyz) // _PROBES + 1]
    neighbours = tree.query_ball_point(probes, radius, return_length=True).mean()
    per_station = neighbours * (steps + 1) * variables**2
    if per_station * len(xyz) > MAX_COMBINATIONS:
        raise StxrError(
            f"A window of {km:,.0f} km and {steps} steps holds about {per_station * len(xyz):,.0f} combinations of two "
            f"series and a lag. The limit is {MAX_COMBINATIONS:,}. Use fewer km or steps."
        )
    groups = []
    for stations in compact_groups(xyz, int(np.clip(COMBINATIONS_PER_TASK / per_station, 1, _STATIONS_PER_TASK))):
        around = tree.query_ball_point(xyz[stations], radius, return_sorted=True)
        groups.append(Pairs(np.repeat(stations, [len(some) for some in around]), np.concatenate(around)))
    return groups
