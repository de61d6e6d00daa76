"""How far and how long a model's correlation reaches: where it has fallen to one half."""

import numpy as np

from stxr.models.lag import lags_of_pairs
from stxr.models.matrices import tabulate
from stxr.models.model import Model
from stxr.stations.places import Places

_HALF = 0.5
#: The number of distances and of lags that are tried, and the shortest as a share of the longest.
_PROBES = 300
_SHORTEST = 1e-6
#: The correlation at a distance is the mean over so many directions.
_DIRECTIONS = 6


def halving_distance(model: Model, site: Places, farthest: float) -> np.ndarray:
    """The km for each variable, between sites with the attributes of this one. Infinite if beyond `farthest`."""
    distances = farthest * np.geomspace(_SHORTEST, 1, _PROBES)
    angles = np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS
    offsets = np.zeros((_PROBES, _DIRECTIONS, site.dimensions))
    offsets[..., 0] = np.outer(distances, np.cos(angles))
    offsets[..., 1] = np.outer(distances, np.sin(angles))
    copies = site.take(np.zeros(1 + _PROBES * _DIRECTIONS, dtype=int))
    copies.xyz[1:] += offsets.reshape(-1, site.dimensions)

    others = np.arange(len(copies))
    table = tabulate(model, lags_of_pairs(copies, np.zeros_like(others), others, np.zeros(1)))
    covariance = np.einsum("pii->ip", table[:, 0])
    correlation = covariance[:, 1:].reshape(-1, _PROBES, _DIRECTIONS).mean(axis=2) / covariance[:, :1]
    return _first_half(distances, correlation)


def halving_time(model: Model, site: Places, longest: float) -> np.ndarray:
    """The steps for each variable at one site, by interpolation between whole ones. Infinite if beyond `longest`."""
    steps = np.unique(np.round(np.r_[0, np.geomspace(1, longest, _PROBES)]))
    here = np.zeros(1, dtype=int)
    covariance = np.einsum("uii->iu", tabulate(model, lags_of_pairs(site, here, here, steps))[0])
    return _first_half(steps, covariance / covariance[:, :1])


def _first_half(lags: np.ndarray, correlations: np.ndarray) -> np.ndarray:
    result = np.full(len(correlations), np.inf)
    for k, correlation in enumerate(correlations):
        if (is_below := correlation <= _HALF).any():
            after = int(np.argmax(is_below))
            around = [after, after - 1]
            result[k] = np.interp(_HALF, correlation[around], lags[around]) if after else 0
    return result
