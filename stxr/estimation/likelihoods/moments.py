"""Lagged moments: four sums that stand for all pairs of values of two series at one lag."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from stxr.errors import StxrError
from stxr.models.lag import Lag, lag_table
from stxr.stations.neighbours import tiles

#: The most combinations of two series and a lag that a window may hold, and that one task takes.
MAX_COMBINATIONS = 200_000_000
_PER_TASK = 300_000


@dataclass(frozen=True, eq=False)
class Pairs:
    """Ordered pairs of stations, whose first ones lie in one tile. Each of those is paired with itself too."""

    first: np.ndarray
    second: np.ndarray
    #: In km, from the first to the second.
    offsets: np.ndarray

    def lag(self, steps: int) -> Lag:
        """Their lags, from 0 to `steps` steps."""
        return lag_table(self.offsets, self.first == self.second, np.arange(steps + 1))

    def moments(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The count, Σx², Σy² and Σxy over the times at which both exist, on (4, pair, lag, i, j).

        x is variable i at the first station, and y is variable j at the second, `lag` steps later.
        """
        count, (own, a), (other, b) = (
            values.shape[1],
            *(np.unique(s, return_inverse=True) for s in (self.first, self.second)),
        )
        low, high = rows[rows >= 0].min(), rows.max() + 1
        x, y = (values[low:high, :, stations].reshape(high - low, -1) for stations in (own, other))
        x_seen, y_seen = ~np.isnan(x), ~np.isnan(y)
        complete = x_seen.all() and y_seen.all()
        if not complete:
            x, y = np.where(x_seen, x, 0), np.where(y_seen, y, 0)
        result = np.empty((4, len(a), rows.shape[1], count, count))
        for lag, earlier in enumerate(rows.T):
            before, after = earlier[earlier >= 0] - low, rows[earlier >= 0, 0] - low
            u, v = x[before], y[after]
            sums = np.empty((4, u.shape[1], v.shape[1]))
            sums[3] = u.T @ v
            if complete:
                sums[0], sums[1], sums[2] = len(u), (u * u).sum(axis=0)[:, None], (v * v).sum(axis=0)
            else:
                m, n = x_seen[before].astype(float), y_seen[after].astype(float)
                sums[0], sums[1], sums[2] = m.T @ n, (u * u).T @ n, m.T @ (v * v)
            result[:, :, lag] = sums.reshape(4, count, len(own), count, len(other))[:, :, a, :, b].swapaxes(0, 1)
        return result


def pairs_within(xyz: np.ndarray, km: float, steps: int, variables: int) -> list[Pairs]:
    """All ordered pairs of stations at most `km` apart, in tiles of a size that suits a task."""
    tree, km = KDTree(xyz), km * (1 + 1e-12)
    probe = xyz[:: len(xyz) // 200 + 1]
    per_station = tree.query_ball_point(probe, km, return_length=True).mean() * (steps + 1) * variables**2
    if per_station * len(xyz) > MAX_COMBINATIONS:
        raise StxrError(
            f"A window of {km:,.0f} km and {steps} steps holds about {per_station * len(xyz):,.0f} combinations of two "
            f"series and a lag. The limit is {MAX_COMBINATIONS:,}. Use fewer km or steps."
        )
    result = []
    for tile in tiles(xyz, int(np.clip(_PER_TASK / per_station, 1, 256))):
        near = tree.query_ball_point(xyz[tile], km, return_sorted=True)
        first, second = np.repeat(tile, [len(row) for row in near]), np.concatenate(near)
        result.append(Pairs(first, second, xyz[second] - xyz[first]))
    return result


def pair_weights(pairs: Pairs, steps: int, variables: int) -> np.ndarray:
    """How much each entry of the moments counts, if every unordered pair of distinct values counts once."""
    weights = np.ones((len(pairs.first), steps + 1, variables, variables))
    weights[:, 0] = 0.5
    weights[pairs.first == pairs.second, 0] *= 1 - np.eye(variables)
    return weights
