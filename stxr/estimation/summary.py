"""Rough figures from a sample of the data, so that a search needs no hints."""

import numpy as np
from scipy.spatial import KDTree

from stxr.estimation.likelihoods.moments import Pairs
from stxr.estimation.likelihoods.objective import lagged_rows
from stxr.models.parameters import Summary
from stxr.parallel import run, task
from stxr.stations.neighbours import nearest, thinned
from stxr.stations.record import Record

_STATIONS, _TIMES = 48, 1500


def summarise(record: Record, xyz: np.ndarray, count: np.ndarray) -> Summary:
    """The `Summary` of a record with these numbers of values on (variable, station)."""
    stations = np.arange(len(xyz))
    if len(xyz) > _STATIONS:
        # Stations from all over, each with its nearest ones for the short distances.
        seeds = np.r_[thinned(xyz, len(xyz) * 4 // _STATIONS), count.argmax(axis=1)]
        stations = np.unique(nearest(KDTree(xyz), xyz[seeds], 4)[1])
    times = record.time.spread(min(_TIMES, record.slab_length // 2))
    values, rows = record.at_stations(stations).read_rows(lagged_rows(record.time, times, 1))
    return run([task(_summary, values, rows=rows, xyz=xyz[stations])])[0]


def _summary(values: np.ndarray, rows: np.ndarray, xyz: np.ndarray) -> Summary:
    n = len(xyz)
    first, second = np.divmod(np.arange(n * n), n)
    pairs = Pairs(first, second, xyz[second] - xyz[first])
    moments = pairs.moments(values, rows)
    own = moments[:, first == second].sum(axis=1)
    variance = np.diag(own[3, 0]) / np.maximum(np.diag(own[0, 0]), 1)
    deviation = np.sqrt(np.where(variance > 0, variance, 1))
    # Correlations from whichever values exist need not form a valid matrix.
    eigenvalues, vectors = np.linalg.eigh(_correlation(own[:, 0]))
    matrix = vectors * np.maximum(eigenvalues, 0.01) @ vectors.T
    scale = deviation / np.sqrt(np.diag(matrix))
    direct = np.einsum("mplii,i->mpl", moments, deviation**-2)
    now, later = _correlation(direct).T
    autocorrelation = float(np.clip(_correlation(direct[:, first == second, 1].sum(axis=1)), 0.05, 0.98))

    distance = np.linalg.norm(pairs.offsets, axis=1)
    used = (distance > 0) & (direct[0, :, 0] > 0)
    extent = distance.max() or 1.0
    reach, velocity, angle = extent, np.zeros(2), 90.0
    if (telling := used & (now > 0.1)).any():
        log_range = np.log(distance[telling] / -np.log(np.minimum(now[telling], 0.999)))
        reach = float(min(np.exp(np.median(log_range)), 2 * extent))
        if xyz.shape[1] == 2:
            east, north = (pairs.offsets[telling] / distance[telling, None]).T
            design = np.array([np.ones_like(east), np.log(distance[telling]), north**2 - east**2, 2 * east * north])
            cosine, sine = np.linalg.lstsq(design.T, log_range)[0][2:]
            angle = float(np.degrees(np.arctan2(sine, cosine)) / 2 % 180)
            # A drift makes the lagged correlation higher downstream than upstream.
            asymmetry = (later - later.reshape(n, n).T.ravel())[telling]
            slope = 2 * autocorrelation * now[telling] / np.exp(np.median(log_range))
            velocity = np.linalg.lstsq(np.array([east * slope, north * slope]).T, asymmetry)[0]
    elif used.any():
        reach = float(distance[used].min())
    if (speed := np.hypot(*velocity)) < 0.05 * reach:
        velocity = 0.05 * reach * (velocity / speed if speed else np.array([1.0, 0.0]))
    return Summary(matrix * np.outer(scale, scale), reach, autocorrelation, (velocity[0], velocity[1]), angle)


def _correlation(moments: np.ndarray) -> np.ndarray:
    return moments[3] / np.maximum(np.sqrt(moments[1] * moments[2]), 1e-300)
