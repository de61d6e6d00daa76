"""From a model to the table of its covariances, and from the table to matrices.

A series is one variable at one station. A window holds some series at consecutive steps, step by step.
"""

import numpy as np

from stxr.models.lag import Lag, lag_table
from stxr.models.model import Model


def tabulate(model: Model, lag: Lag) -> np.ndarray:
    """The covariances at a `lag_table`, on (pair, step, i, j)."""
    return model.lag_covariance(lag).transpose(2, 3, 0, 1)


def all_pairs(xyz: np.ndarray, steps: np.ndarray) -> Lag:
    """The lags from each station to each, row by row."""
    offsets = (xyz[None, :] - xyz[:, None]).reshape(-1, xyz.shape[1])
    return lag_table(offsets, np.eye(len(xyz), dtype=bool).ravel(), steps)


def colocated(model: Model, dimensions: int = 2) -> np.ndarray:
    """The covariance between the variables at one station and time."""
    return np.array(tabulate(model, all_pairs(np.zeros((1, dimensions)), np.zeros(1)))[0, 0])


def table_index(pair: np.ndarray, variable: np.ndarray, steps: int, variables: int) -> np.ndarray:
    """Where a flat table holds Cov(series a at t, series b at t + u), on (u, a, b).

    `pair` is the table's row for the stations of each two series, and `variable` is that of each series.
    """
    first = pair * (steps * variables**2) + variable[:, None] * variables + variable
    return first + (np.arange(steps) * variables**2)[:, None, None]


def unfold(by_lag: np.ndarray) -> np.ndarray:
    """The covariance matrix of a window, from the matrices on (..., u, a, b) for u = 0, 1, and so on."""
    *batch, steps, n, _ = by_lag.shape
    backward = by_lag[..., :0:-1, :, :].swapaxes(-1, -2)
    # Each block row is a stretch of one band, which holds the lags from -u to u side by side.
    band = np.concatenate([backward.swapaxes(-3, -2), by_lag.swapaxes(-3, -2)], axis=-2)
    window = np.empty((*batch, steps, n, steps, n))
    for t in range(steps):
        window[..., t, :, :, :] = band[..., steps - 1 - t : 2 * steps - 1 - t, :]
    return window.reshape(*batch, steps * n, steps * n)


def fold(matrix: np.ndarray, steps: int) -> np.ndarray:
    """The adjoint of `unfold`: turns a derivative by a symmetric window matrix into one by (..., u, a, b)."""
    n = matrix.shape[-1] // steps
    blocks = matrix.reshape(*matrix.shape[:-2], steps, n, steps, n)
    by_lag = np.zeros((*matrix.shape[:-2], steps, n, n))
    for t in range(steps):
        by_lag[..., : steps - t, :, :] += blocks[..., t, :, t:, :].swapaxes(-3, -2)
    by_lag[..., 1:, :, :] *= 2
    return by_lag


def window_covariance(
    model: Model, xyz: np.ndarray, station: np.ndarray, variable: np.ndarray, steps: int
) -> np.ndarray:
    """The covariance matrix of some series over consecutive steps. `station` gives their rows of `xyz`."""
    used, local = np.unique(station, return_inverse=True)
    table = tabulate(model, all_pairs(xyz[used], np.arange(steps)))
    index = table_index(local[:, None] * len(used) + local, variable, steps, table.shape[-1])
    return unfold(table.ravel()[index])
