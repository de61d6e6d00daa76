"""Rough figures from a sample of the data, so that a search needs no hints.

They take the correlation of two stations at the distance h as exp(-h / range). So each pair tells a range, and how
that varies with the pair's direction tells an angle. A drift v makes the correlation one step later higher
downstream than upstream, by about 2 × autocorrelation × exp(-h / range) × (v along the pair) / range.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from stxr.estimation.likelihoods.moments import Moments, Pairs
from stxr.gaussian.factors import TINY
from stxr.models.parameters import Summary
from stxr.parallel import run, task
from stxr.stations.neighbours import nearest, thinned
from stxr.stations.record import Record

#: The sample has about so many stations, in clusters of so many for the short distances, and so many times.
_STATIONS = 48
_CLUSTER = 4
_TIMES = 1500
_AUTOCORRELATION_LIMITS = (0.05, 0.98)
_LEAST_EIGENVALUE = 0.01
#: A lower correlation is mostly noise, and a higher one would tell an endless range.
_TELLING_CORRELATION = 0.1
_HIGHEST_CORRELATION = 0.999
#: Standing still is a local optimum, so the drift is at least this share of the range in each step.
_LEAST_SPEED = 0.05
_EAST = 90.0


def summarise(record: Record, xyz: np.ndarray, count: np.ndarray) -> Summary:
    """The `Summary` of a record with these numbers of values on (variable, station)."""
    stations = np.arange(len(xyz))
    if len(xyz) > _STATIONS:
        # Each variable's best station is among them, in case few have that variable.
        centres = np.concatenate([thinned(xyz, len(xyz) * _CLUSTER // _STATIONS), count.argmax(axis=1)])
        stations = np.unique(nearest(KDTree(xyz), xyz[centres], _CLUSTER).index)
    times = record.time.sample(min(_TIMES, record.slab_length // 2))
    values, rows = record.at_stations(stations).read_rows(record.time.lagged_rows(times, 1))
    return run([task(_summary, values, rows=rows, xyz=xyz[stations])])[0]


@dataclass(frozen=True, eq=False)
class _InSpace:
    range: float
    velocity: np.ndarray
    angle: float = _EAST


def _summary(values: np.ndarray, rows: np.ndarray, xyz: np.ndarray) -> Summary:
    pairs = Pairs(*np.divmod(np.arange(len(xyz) ** 2), len(xyz)))
    moments = pairs.moments(values, rows)
    at_one_site_and_time = moments.map(lambda sums: sums[pairs.same_station].sum(axis=0)[0])
    variance = np.diag(at_one_site_and_time.xy) / np.maximum(np.diag(at_one_site_and_time.n), 1)
    std = np.sqrt(np.where(variance > 0, variance, 1))

    # Each variable with itself, pooled over the variables, on (pair, lag).
    pooled = moments.map(lambda sums: np.einsum("puii,i->pu", sums, std**-2))
    one_step_later = pooled.map(lambda sums: sums[pairs.same_station, 1].sum())
    autocorrelation = float(np.clip(_correlation(one_step_later), *_AUTOCORRELATION_LIMITS))

    in_space = _in_space(xyz[pairs.second] - xyz[pairs.first], pooled, autocorrelation)
    east, north = _not_still(in_space.velocity, _LEAST_SPEED * in_space.range)
    colocated = _valid_covariance(_correlation(at_one_site_and_time), std)
    return Summary(colocated, in_space.range, autocorrelation, (east, north), in_space.angle)


def _correlation(moments: Moments) -> np.ndarray:
    return moments.xy / np.maximum(np.sqrt(moments.xx * moments.yy), TINY)


def _valid_covariance(correlation: np.ndarray, std: np.ndarray) -> np.ndarray:
    """Correlations from whichever values exist need not form a valid matrix, so its eigenvalues are raised."""
    eigenvalues, vectors = np.linalg.eigh(correlation)
    matrix = vectors * np.maximum(eigenvalues, _LEAST_EIGENVALUE) @ vectors.T
    scale = std / np.sqrt(np.diag(matrix))
    return matrix * np.outer(scale, scale)


def _in_space(offsets: np.ndarray, pooled: Moments, autocorrelation: float) -> _InSpace:
    """The range, the drift and the angle, from all ordered pairs of stations, row by row."""
    now, later = _correlation(pooled).T
    distance = np.linalg.norm(offsets, axis=1)
    width = distance.max() or 1.0
    is_observed = (distance > 0) & (pooled.n[:, 0] > 0)
    telling = is_observed & (now > _TELLING_CORRELATION)
    if not telling.any():
        return _InSpace(float(distance[is_observed].min()) if is_observed.any() else width, np.zeros(2))

    log_ranges = np.log(distance[telling] / -np.log(np.minimum(now[telling], _HIGHEST_CORRELATION)))
    typical_range = np.exp(np.median(log_ranges))
    start_range = float(min(typical_range, 2 * width))
    if offsets.shape[1] != 2:
        return _InSpace(start_range, np.zeros(2))

    east, north = (offsets[telling] / distance[telling, None]).T
    # The last two are the cosine and the sine of twice the pair's bearing.
    design = np.array([np.ones_like(east), np.log(distance[telling]), north**2 - east**2, 2 * east * north])
    cosine, sine = np.linalg.lstsq(design.T, log_ranges)[0][2:]
    angle = float(np.degrees(np.arctan2(sine, cosine)) / 2 % 180)

    stations = round(len(later) ** 0.5)
    the_other_way = later.reshape(stations, stations).T.ravel()
    per_speed = 2 * autocorrelation * now[telling] / typical_range
    velocity = np.linalg.lstsq(np.array([east * per_speed, north * per_speed]).T, (later - the_other_way)[telling])[0]
    return _InSpace(start_range, velocity, angle)


def _not_still(velocity: np.ndarray, least_speed: float) -> np.ndarray:
    speed = np.hypot(*velocity)
    if speed >= least_speed:
        return velocity
    return least_speed * (velocity / speed if speed else np.array([1.0, 0.0]))
