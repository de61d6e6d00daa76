"""Empirical direct and cross covariances and variograms, from the lagged moments."""

from typing import Any

import numpy as np

from stxr.climate.survey import grouping
from stxr.errors import StxrError
from stxr.estimation.likelihoods.moments import Pairs, pairs_within
from stxr.estimation.likelihoods.objective import lagged_slabs, total
from stxr.models.matrices import colocated, tabulate
from stxr.models.model import Model
from stxr.parallel import run, task
from stxr.stations.neighbours import diameter
from stxr.stations.record import Record

MAX_ENTRIES = 50_000_000


def bin_edges(bins: Any, xyz: np.ndarray) -> np.ndarray:
    """The edges in km, from a list of them or from a number of equal bins over the network."""
    if isinstance(bins, int | np.integer) and 0 < bins <= 10_000:
        return np.linspace(0, max(diameter(xyz), 1e-9) * (1 + 1e-9), int(bins) + 1)
    edges = np.asarray(bins)
    if (
        edges.ndim != 1
        or edges.dtype.kind not in "iuf"
        or len(edges) < 2
        or not np.all(np.diff(edges, prepend=-1e-9) > 0)
    ):
        raise StxrError(f"bins must be a number of bins up to 10,000, or their rising edges in km, not {bins!r}.")
    return edges.astype(float)


def empirical(
    record: Record, xyz: np.ndarray, edges: np.ndarray | None, steps: int, variogram: bool, model: Model | None
) -> dict[str, np.ndarray]:
    """The ``count``, ``mean_distance``, ``value`` and the model's ``fitted`` value, on (i, j, group, signed lag).

    With `edges`, group 0 is the same station and the others are the bins (low, high]. Without, the groups
    are all ordered pairs of stations.
    """
    count, n = len(record.variables), len(xyz)
    groups = n * n if edges is None else len(edges)
    if (size := groups * (2 * steps + 1) * count**2) > MAX_ENTRIES:
        raise StxrError(
            f"The result would have {size:,} entries, and the limit is {MAX_ENTRIES:,}. Use bins or fewer lags."
        )
    tiles = pairs_within(xyz, np.inf if edges is None else edges[-1], steps, count)
    slabs = list(lagged_slabs(record, steps))
    options = {"edges": edges, "stations": n, "variogram": variogram, "model": model}
    sums = np.zeros((groups, 4, steps + 1, count, count))
    jobs = [task(_sums, values, rows=rows, pairs=pairs, **options) for _, values, rows in slabs for pairs in tiles]
    done = run(jobs)
    for k in range(len(tiles)):
        sums[done[k][0]] += total([part for _, part in done[k :: len(tiles)]])
    # Looking back in time is looking forward with the two series exchanged.
    backward = (sums.reshape(n, n, -1).swapaxes(0, 1).reshape(sums.shape) if edges is None else sums).swapaxes(-1, -2)
    pairs, *totals = np.concatenate([backward[:, :, :0:-1], sums], axis=2).transpose(1, 3, 4, 0, 2)
    means = np.array(totals) / np.where(pairs > 0, pairs, np.nan)
    if edges is not None:
        # At lag 0, a bin has met each pair of one variable's values in both orders.
        pairs[np.arange(count), np.arange(count), 1:, steps] /= 2
    result = {"count": pairs.round().astype(np.int64), "mean_distance": means[0], "value": means[1]}
    return result if model is None else result | {"fitted": means[2]}


def _sums(
    values: np.ndarray,
    rows: np.ndarray,
    pairs: Pairs,
    edges: np.ndarray | None,
    stations: int,
    variogram: bool,
    model: Model | None,
) -> tuple[np.ndarray, np.ndarray]:
    """The groups that a tile touches, and their sums on (group, 4, lag, i, j)."""
    n, xx, yy, xy = pairs.moments(values, rows)
    lag, fitted = pairs.lag(rows.shape[1] - 1), np.zeros(())
    if model is not None:
        fitted, variance = tabulate(model, lag), np.diag(colocated(model, lag.dimensions))
        fitted = (variance[:, None] + variance) / 2 - fitted if variogram else fitted
    observed = np.maximum((xx + yy) / 2 - xy, 0) if variogram else xy
    sums = np.stack([n, n * lag.distance[:, :, None, None], observed, n * fitted], axis=1)
    if edges is None:
        return pairs.first * stations + pairs.second, sums
    distance, same = lag.distance[:, 0], pairs.first == pairs.second
    group = np.where(same, 0, np.clip(np.searchsorted(edges, distance), 1, len(edges) - 1))
    sums[~same & (distance <= edges[0]) & (edges[0] > 0)] = 0
    return np.arange(len(edges)), (grouping(group, len(edges)) @ sums.reshape(len(sums), -1)).reshape(
        -1, *sums.shape[1:]
    )
