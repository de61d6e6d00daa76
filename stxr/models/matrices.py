"""From a model to the table of its covariances, and from the table to matrices.

A table is on (pair of sites, step, i, j). It holds Cov(Z_i(first site, t), Z_j(second site, t + step)).
"""

import numpy as np

from stxr.gaussian.windows import unfold
from stxr.grouping import even_slices
from stxr.models.lag import Lag, lags_between, lags_of_pairs
from stxr.models.model import Model
from stxr.stations.places import Places

#: The tables of so many pairs of sites stay in the cache.
_PAIRS_AT_ONCE = 40_000


def tabulate(model: Model, lag: Lag) -> np.ndarray:
    """The covariances at a table of lags."""
    return model.lag_covariance(lag).transpose(2, 3, 0, 1)


def colocated(model: Model, places: Places) -> np.ndarray:
    """The covariance between the variables at one site and time, on (site, i, j)."""
    sites = np.arange(len(places))
    return tabulate(model, lags_of_pairs(places, sites, sites, np.zeros(1)))[:, 0]


def variances(model: Model, places: Places) -> np.ndarray:
    """The variance on (variable, site). A model may give each site its own."""
    return np.einsum("sii->is", colocated(model, places))


def table_index(pair: np.ndarray, first: np.ndarray, second: np.ndarray, steps: int, variables: int) -> np.ndarray:
    """Where a flat table holds Cov(series a at t, series b at t + u), on (u, a, b).

    `pair`, on (a, b), is the table's row for the stations of two series. `first` has the variable of each a, and
    `second` that of each b.
    """
    per_step = variables**2
    at_step_0 = pair * (steps * per_step) + first[:, None] * variables + second
    return at_step_0 + (np.arange(steps) * per_step)[:, None, None]


def window_covariance(
    model: Model, places: Places, station: np.ndarray, variable: np.ndarray, steps: int
) -> np.ndarray:
    """The covariance matrix of some series over consecutive steps. Each series is a `variable` at a `station`."""
    used, local = np.unique(station, return_inverse=True)
    sites = places.take(used)
    by_lag = np.empty((steps, len(station), len(station)))
    for first in even_slices(len(used), at_most=max(_PAIRS_AT_ONCE // len(used), 1)):
        same_station = used[first, None] == used
        table = tabulate(model, lags_between(sites.take(first), sites, same_station, np.arange(steps)))
        rows = np.flatnonzero((first.start <= local) & (local < first.stop))
        pair = (local[rows, None] - first.start) * len(used) + local
        by_lag[:, rows] = table.ravel()[table_index(pair, variable[rows], variable, steps, table.shape[-1])]
    return unfold(by_lag)
