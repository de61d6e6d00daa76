"""Choosing the kernel of a feature of the climate from few stations.

A dozen stations cannot pin down a variogram. So a grid of candidates is averaged, each weighted by its restricted
likelihood. Some candidates have a slope with elevation, which thus counts as far as it helps.

A candidate K has an unknown factor. With n stations, and the squares S = y' P y of `kernels.Contrasts`, the factor
is about S / (n - 1), and integrating it out leaves the evidence exp(-log_det / 2) S^(-(n - 1) / 2). The kernel is
the mean of factor × K over the candidates, under prior × evidence.
"""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy.special import softmax

from stxr.climate.kernels import Contrasts, Kernels, Terrain
from stxr.gaussian.factors import TINY
from stxr.stations.neighbours import diameter, neighbour_distance

#: So many ranges, from the stations' spacing to twice the network's width.
_RANGES = 4
#: The spacing counts as at least this share of the width, also where stations come in pairs.
_LEAST_SPACING = 0.01
#: The candidates' nuggets, relative to the variogram between neighbours.
_NUGGETS = (0.03, 0.3, 1.5, 8)
#: The variances of the slope, relative to the variogram across the network, with their prior weights.
_SLOPES = {0.0: 0.5, 1.0: 0.25, 30.0: 0.25}
#: S for a feature that is the same everywhere. It leaves room to be multiplied by a prior.
_LEAST_SQUARES = 1e-200


class AveragedKernels:
    """The kernels of some fields, with coefficients on (field, station, function) whose sizes `gram` measures."""

    def __init__(self, stations: Terrain, coefficients: np.ndarray, gram: np.ndarray) -> None:
        self._candidates, priors = _candidates(stations)
        centred = coefficients - np.median(coefficients, axis=1, keepdims=True)
        log_weights = [
            _log_weight(Contrasts.of(covariance), prior, centred, gram)
            for covariance, prior in zip(self._candidates.among(stations), priors, strict=True)
        ]
        #: On (candidate, field, case). The cases are each station left out, and last of all none.
        self._shares = softmax(log_weights, axis=0)

    def without(self, station: int | None) -> Kernels:
        """A kernel for each field, chosen as if one station, or none, had not been there."""
        case = -1 if station is None else station
        return self._candidates.mixed(self._shares[..., case].T)


def _candidates(stations: Terrain) -> tuple[Kernels, list[float]]:
    """Each shape with each nugget and each slope, and the prior weights of these."""
    width = diameter(stations.xyz) or 1.0
    spacing = max(neighbour_distance(stations.xyz), width * _LEAST_SPACING)
    one_each = np.eye(2 * _RANGES)
    none = np.zeros(2 * _RANGES)
    shapes = Kernels(
        np.geomspace(spacing, 2 * width, _RANGES), one_each[:, :_RANGES], one_each[:, _RANGES:], none, none
    )
    line = Terrain(np.array([[0], [spacing], [width / 2]]), np.zeros(3))
    _, between_neighbours, across_network = 1 - shapes.between(line.take([0]), line)[:, 0].T

    slopes = _SLOPES if stations.height.any() else {0.0: 1.0}
    shape, nugget, slope = map(np.array, zip(*product(range(len(shapes)), _NUGGETS, slopes), strict=True))
    nugget_variance = nugget * between_neighbours[shape]
    slope_variance = slope * (across_network[shape] + nugget_variance)
    candidates = replace(shapes.mixed(one_each[shape]), slope=slope_variance, nugget=nugget_variance)
    return candidates, [slopes[relative] for relative in slope]


def _log_weight(contrasts: Contrasts, prior: float, values: np.ndarray, gram: np.ndarray) -> np.ndarray:
    """ln(prior × evidence × factor) for one candidate, on (field, case), but for a constant."""
    stations = values.shape[1]
    weighted = contrasts.precision @ values
    squares = ((weighted @ gram) * values).sum(axis=(1, 2))

    # Leaving station s out takes (P y)[s]² / P[s, s] from the squares, and adds ln P[s, s] to log_det.
    own_precision = np.maximum(np.diag(contrasts.precision), TINY)
    own_squares = ((weighted @ gram) * weighted).sum(axis=2) / own_precision
    squares_by_case = np.maximum(np.column_stack([squares[:, None] - own_squares, squares]), _LEAST_SQUARES)
    log_det_by_case = contrasts.log_det + np.append(np.log(own_precision), 0)
    freedom_by_case = np.maximum(np.append(np.full(stations, stations - 2), stations - 1), 1)

    log_evidence = -(freedom_by_case * np.log(squares_by_case) + log_det_by_case) / 2
    return np.log(prior * squares_by_case) + log_evidence
