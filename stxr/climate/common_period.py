"""Bringing the climates of stations with gaps to one common period.

A station that missed one cold January of four has a January climate that is too warm and too calm, beside its
neighbours'. Their anomalies then disagree in every January, and its gaps are filled badly. But the neighbours saw
what it missed. Let r be their weighted mean anomaly, and z = ρ r + e the station's own, where e has the variance v.
In each cell of the cycles, with E over all times and E° over those at which the station has a value,

    μ    rises by  σ ρ (E r - E° r)
    ln σ rises by  ½ ln [(ρ² E r² + v) / (ρ² E° r² + v)]

These are the regression and the ratio estimator of survey sampling. Both vanish for a station without gaps. They
are smoothed over the cells with the climate's own basis functions.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from stxr.climate.borrowing import Design
from stxr.climate.regression import ridge_solve
from stxr.climate.station_climate import Climate
from stxr.climate.survey import Sums
from stxr.gaussian.truncation import first_guess
from stxr.grouping import slices, summing_matrix
from stxr.parallel import one_blas_thread, run, task
from stxr.stations.neighbours import nearest
from stxr.stations.record import Record
from stxr.stations.timeline import Timeline

_NEIGHBOURS = 16
#: One wild reading must not move a neighbour's climate. An anomaly counts for no more than this.
_LARGEST_ANOMALY = 5
#: In numbers of values. It keeps a change near 0 in the seasons that a station never saw.
_RIDGE = 1.0
_LEAST_VARIANCE = 0.01


@dataclass(frozen=True, eq=False)
class _Seen:
    """What the neighbours of some stations saw of one variable."""

    #: Of r on (station, cell): at all times, and at those at which the station has a value.
    always: Sums
    together: Sums
    #: The sums of z r and of z², for each station.
    products: np.ndarray
    own_squares: np.ndarray

    def __add__(self, other: "_Seen") -> "_Seen":
        return _Seen(
            self.always + other.always,
            self.together + other.together,
            self.products + other.products,
            self.own_squares + other.own_squares,
        )


def on_common_period(record: Record, climate: Climate, xyz: np.ndarray) -> Climate:
    """The climate of a record's stations, which lie at `xyz` in km. A short series has had their help already."""
    is_open = climate.known & ~climate.borrowed & (climate.count < len(record.time))
    if climate.mode == "none" or not is_open.any():
        return climate
    weights = [_weights(xyz, known) for known in climate.known]
    raw = replace(record, climate=None)
    parts = [
        task(_seen_in_slab, raw.read(rows), climate=climate, time=record.time.take(rows), weights=weights)
        for rows in record.slabs()
    ]
    # Two by two, so that few are in memory at once.
    while len(parts) > 1:
        parts = [task(_summed, *parts[pair]) for pair in slices(len(parts), 2)]
    (by_variable,) = run(parts)

    basis = Design.of(climate.cycles, record.time, np.ones(len(record.time))).by_cell
    mean = climate.mean.copy()
    log_std = climate.log_std.copy()
    with one_blas_thread():
        for k, seen in enumerate(by_variable):
            std = np.exp(np.nan_to_num(log_std[k]) @ basis.T)
            to_mean, to_log_std = _changes(seen, std, basis)
            mean[k, is_open[k]] += to_mean[is_open[k]]
            log_std[k, is_open[k]] += to_log_std[is_open[k]]
    return replace(climate, mean=mean, log_std=log_std)


def _weights(xyz: np.ndarray, known: np.ndarray) -> sparse.csr_array:
    """Inverse squared distances on (station, neighbour). The nearest weighs no more than the second."""
    stations = np.flatnonzero(known)
    around = nearest(KDTree(xyz[stations]), xyz, _NEIGHBOURS + 1)
    neighbour = stations[around.index]
    least_distance = around.distance[:, :3].max(axis=1, keepdims=True) + 1e-3
    station = np.arange(len(xyz))[:, None]
    weight = (neighbour != station) / np.maximum(around.distance, least_distance) ** 2
    cells = (np.broadcast_to(station, neighbour.shape).ravel(), neighbour.ravel())
    return sparse.csr_array((weight.ravel(), cells), shape=(len(xyz), len(xyz)))


def _seen_in_slab(raw: np.ndarray, climate: Climate, time: Timeline, weights: list[sparse.csr_array]) -> list[_Seen]:
    by_cell = summing_matrix(climate.cycles.cells(time), climate.cycles.cell_count)
    anomalies = raw.copy()
    climate.standardise(anomalies, time)
    side = climate.sides(raw, anomalies)

    def sums(values: np.ndarray, is_used: np.ndarray) -> Sums:
        used = values * is_used
        return Sums(is_used.astype(float), used, used**2).map(lambda array: (by_cell @ array).T)

    result = []
    for k, weight in enumerate(weights):
        has_value = ~np.isnan(anomalies[:, k])
        own = np.nan_to_num(first_guess(anomalies[:, k], side[:, k])).clip(-_LARGEST_ANOMALY, _LARGEST_ANOMALY)
        total_weight = has_value @ weight.T
        has_neighbours = total_weight > 0
        around = own @ weight.T / np.where(has_neighbours, total_weight, 1)
        products = np.einsum("ts,ts->s", own, around)
        own_squares = np.einsum("ts,ts->s", own, own * has_neighbours)
        result.append(
            _Seen(sums(around, has_neighbours), sums(around, has_neighbours & has_value), products, own_squares)
        )
    return result


def _summed(*parts: list[_Seen]) -> list[_Seen]:
    return [sum(later, first) for first, *later in zip(*parts, strict=True)]


def _changes(seen: _Seen, std: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What is added to the coefficients of μ and of ln σ, on (station, function)."""
    always = seen.always
    together = seen.together

    def mean(total: np.ndarray, sums: Sums) -> np.ndarray:
        return total / np.maximum(sums.count, 1)

    def smoothed(by_cell: np.ndarray) -> np.ndarray:
        return ridge_solve(together.count, (together.count * by_cell) @ basis, basis, np.full(basis.shape[1], _RIDGE))

    slope = np.clip(seen.products / np.maximum(together.squares.sum(axis=1), 1), 0, None)
    unexplained = (seen.own_squares - slope * seen.products) / np.maximum(together.count.sum(axis=1), 1)
    unexplained = np.maximum(unexplained, _LEAST_VARIANCE)[:, None]
    slope = slope[:, None]

    missed = mean(always.total, always) - mean(together.total, together)
    # The station's σ was measured about its own mean, which followed the weather that it saw.
    seen_variance = slope**2 * mean(together.squares_about(-smoothed(missed) @ basis.T), together) + unexplained
    whole_variance = slope**2 * mean(always.squares, always) + unexplained
    # A ratio of two smooth curves, since a cell has too few values for a ratio of its own.
    unit = np.maximum(smoothed(seen_variance + whole_variance) @ basis.T, unexplained) / 2
    return smoothed(std * slope * missed), smoothed((whole_variance - seen_variance) / unit) / 2
