"""From a model to the table of its covariances, and from the table to matrices.

A table is on (pair of sites, step, i, j). It holds Cov(Z_i(first site, t), Z_j(second site, t + step)).
"""

import numpy as np

from stxr.gaussian.windows import unfold
from stxr.models.lag import Lag, lags_among, lags_of_pairs
from stxr.models.model import Model
from stxr.stations.places import Places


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


def table_index(pair: np.ndarray, variable: np.ndarray, steps: int, variables: int) -> np.ndarray:
    """Where a flat table holds Cov(series a at t, series b at t + u), on (u, a, b).

    `pair`, on (a, b), is the table's row for the stations of two series, and `variable` is that of each series.
    """
    per_step = variables**2
    at_step_0 = pair * (steps * per_step) + variable[:, None] * variables + variable
    return at_step_0 + (np.arange(steps) * per_step)[:, None, None]


def window_covariance(
    model: Model, places: Places, station: np.ndarray, variable: np.ndarray, steps: int
) -> np.ndarray:
    """The covariance matrix of some series over consecutive steps. Each series is a `variable` at a `station`."""
    used, local = np.unique(station, return_inverse=True)
    table = tabulate(model, lags_among(places.take(used), np.arange(steps)))
    pair = local[:, None] * len(used) + local
    index = table_index(pair, variable, steps, table.shape[-1])
    return unfold(table.ravel()[index])
