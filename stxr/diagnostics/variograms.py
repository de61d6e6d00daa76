"""Empirical direct and cross covariances and variograms, from the lagged moments.

For anomalies x = Z_i(s, t) and y = Z_j(s + h, t + u), these are means over all pairs of values in a group:

    covariance = mean of x y          variogram = mean of (x - y)² / 2

Under a model with the variances v_x and v_y and the covariance c, they are expected to be c and (v_x + v_y) / 2 - c.
"""

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from stxr.errors import StxrError
from stxr.estimation.likelihoods.moments import Moments, Pairs, pairs_within
from stxr.grouping import even_parts, slices, summing_matrix
from stxr.models.lag import lags_of_pairs
from stxr.models.matrices import tabulate, variances
from stxr.models.model import Model
from stxr.parallel import constant, run, task
from stxr.stations.neighbours import diameter
from stxr.stations.places import Places
from stxr.stations.record import Record
from stxr.stations.timeline import Timeline

MAX_ENTRIES = 50_000_000
_MAX_BINS = 10_000
#: The most pairs of a time and a lag that a task looks up at once. Each takes some 50 bytes meanwhile.
_LAGGED_ROWS = 8_000_000
#: The most entries of the tasks' totals that wait to be added up. Each takes 32 bytes.
_WAITING_ENTRIES = 16_000_000
#: Keeps the longest distance inside the last bin, and lets the first edge be 0.
_SLACK = 1e-9


@dataclass(frozen=True, eq=False)
class Empirical:
    """Arrays on (i, j, group, signed lag).

    With `edges` in km, group 0 is the same station and the others are the bins (low, high]. Without, the groups
    are all ordered pairs of stations.
    """

    edges: np.ndarray | None
    count: np.ndarray
    mean_distance: np.ndarray
    value: np.ndarray
    #: What the model expects, if there is one.
    fitted: np.ndarray | None


@dataclass(frozen=True, eq=False)
class _Totals:
    """Sums over pairs of values, on (pair of stations or group, lag, i, j)."""

    count: np.ndarray
    distance: np.ndarray
    value: np.ndarray
    fitted: np.ndarray

    def map(self, function: Callable[[np.ndarray], np.ndarray]) -> "_Totals":
        return _Totals(*map(function, vars(self).values()))


def bin_edges(bins: Any, xyz: np.ndarray) -> np.ndarray:
    """The edges in km, from a list of them or from a number of equal bins over the network."""
    if isinstance(bins, int | np.integer) and 0 < bins <= _MAX_BINS:
        return np.linspace(0, max(diameter(xyz), _SLACK) * (1 + _SLACK), int(bins) + 1)
    edges = np.asarray(bins)
    is_list = edges.ndim == 1 and edges.dtype.kind in "iuf" and len(edges) >= 2
    if not (is_list and np.all(np.diff(edges, prepend=-_SLACK) > 0)):
        raise StxrError(
            f"bins must be a number of bins up to {_MAX_BINS:,}, or their rising edges in km, not {bins!r}."
        )
    return edges.astype(float)


def empirical(
    kind: str, record: Record, places: Places, edges: np.ndarray | None, steps: int, model: Model | None
) -> Empirical:
    """The ``"variogram"`` or the ``"covariance"`` of a record that reads as anomalies, up to so many steps."""
    variables = len(record.variables)
    stations = len(places)
    groups = stations**2 if edges is None else len(edges)
    if (size := groups * (2 * steps + 1) * variables**2) > MAX_ENTRIES:
        raise StxrError(
            f"The result would have {size:,} entries, and the limit is {MAX_ENTRIES:,}. Use bins or fewer lags."
        )
    # No pair of values is further apart than this, so longer lags stay empty.
    reach = min(steps, record.time.longest_replicate - 1)
    shards = pairs_within(places.xyz, np.inf if edges is None else edges[-1], reach, variables)
    largest_part = (max(map(len, shards)) if edges is None else groups) * (reach + 1) * variables**2
    at_once = max(_WAITING_ENTRIES // largest_part, 1)
    options = {"kind": kind, "places": places, "edges": edges, "model": model}
    totals = _Totals(*np.zeros((4, groups, steps + 1, variables, variables)))
    for pairs, part in _parts(record, shards, reach, at_once, options):
        own_groups = pairs.first * stations + pairs.second if edges is None else slice(None)
        for name, sums in vars(totals).items():
            sums[own_groups, : reach + 1] += getattr(part, name)
    other_way = np.arange(groups).reshape(stations, stations).T.ravel() if edges is None else np.arange(groups)

    def with_negative_lags(forward: np.ndarray) -> np.ndarray:
        # Looking back in time is looking forward with the two series exchanged.
        backward = forward[other_way, :0:-1].swapaxes(-1, -2)
        return np.concatenate([backward, forward], axis=1).transpose(2, 3, 0, 1)

    totals = totals.map(with_negative_lags)
    means = totals.map(lambda sums: sums / np.where(totals.count > 0, totals.count, np.nan))
    if edges is not None:
        # At lag 0, a bin has met each pair of one variable's values in both orders.
        totals.count[np.arange(variables), np.arange(variables), 1:, steps] /= 2
    count = totals.count.round().astype(np.int64)
    return Empirical(edges, count, means.distance, means.value, None if model is None else means.fitted)


def _parts(
    record: Record, shards: list[Pairs], steps: int, at_once: int, options: dict[str, Any]
) -> Iterator[tuple[Pairs, _Totals]]:
    """The totals of each shard in each slab, in a fixed order. So many are computed at once."""
    time = constant(record.time)
    work = []
    for own in record.slabs():
        start = int(np.searchsorted(record.time.steps, record.time.steps[own[0]] - steps))
        values = record.read(np.arange(start, own[-1] + 1))
        for pairs in shards:
            moments = task(_moments, values, time, start=start, own=own, steps=steps, pairs=pairs)
            work.append((pairs, task(_totals, moments, pairs=pairs, **options)))
    for batch in slices(len(work), at_once):
        batch_shards, tasks = zip(*work[batch], strict=True)
        yield from zip(batch_shards, run(tasks), strict=True)


def _moments(values: np.ndarray, time: Timeline, start: int, own: np.ndarray, steps: int, pairs: Pairs) -> Moments:
    """The moments of the rows `own` of a record, whose `values` are given from the row `start` on."""

    def of_rows(some: np.ndarray) -> Moments:
        rows = time.lagged_rows(some, steps)
        return pairs.moments(values, np.where(rows >= 0, rows - start, -1))

    return reduce(operator.add, map(of_rows, even_parts(own, cost=steps + 1, budget=_LAGGED_ROWS)))


def _totals(
    moments: Moments,
    pairs: Pairs,
    kind: str,
    places: Places,
    edges: np.ndarray | None,
    model: Model | None,
) -> _Totals:
    """The totals of some pairs of stations in one slab: by bin, or without any, by pair."""
    lag = lags_of_pairs(places, pairs.first, pairs.second, np.arange(moments.n.shape[1]))
    observed = np.maximum((moments.xx + moments.yy) / 2 - moments.xy, 0) if kind == "variogram" else moments.xy
    expected = np.zeros(()) if model is None else tabulate(model, lag)
    if model is not None and kind == "variogram":
        variance = variances(model, places).T
        expected = (variance[pairs.first, None, :, None] + variance[pairs.second, None, None, :]) / 2 - expected
    by_pair = _Totals(moments.n, moments.n * lag.distance[:, :, None, None], observed, moments.n * expected)
    if edges is None:
        return by_pair

    distance = lag.distance[:, 0]
    group = np.where(pairs.same_station, 0, np.clip(np.searchsorted(edges, distance), 1, len(edges) - 1))
    is_too_near = ~pairs.same_station & (distance <= edges[0]) & (edges[0] > 0)
    summing = summing_matrix(group, len(edges)) * ~is_too_near
    return by_pair.map(lambda sums: (summing @ sums.reshape(len(sums), -1)).reshape(-1, *sums.shape[1:]))
