"""Choosing the kernel of a feature of the climate from few stations.

A dozen stations cannot pin down a variogram. So a grid of candidates is averaged, each weighted by its restricted
likelihood. Some candidates have a slope with elevation, which thus counts as far as it helps.

A candidate K has an unknown factor. With n stations, and the squares S = y' P y of `kernels.Contrasts`, the factor
is about S / (n - 1), and integrating it out leaves the evidence exp(-log_det / 2) S^(-(n - 1) / 2). The kernel is
the mean of factor × K over the candidates, under prior × evidence.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import softmax

from stxr.caching import cached_property
from stxr.climate.kernels import Contrasts, ScaledKernels, Terrain, error_scale, matrices, restricted_squares
from stxr.gaussian.factors import TINY
from stxr.stations.neighbours import diameter, neighbour_distance

#: At most so many stations choose the kernel.
_SAMPLE = 200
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


@dataclass(frozen=True, eq=False)
class Mixtures:
    """Several kernels. At the distance h, between the standardised elevations z and z', each is

        Σ_r [rough_r + smooth_r (1 + h / r)] exp(-h / r)  +  slope z z'  +  nugget (at the same site)

    So it mixes Matérn covariances of smoothness 1/2 and 3/2 at the ranges r, with a random slope.
    """

    ranges: np.ndarray
    #: On (kernel, range).
    rough: np.ndarray
    smooth: np.ndarray
    #: On (kernel, attribute). There is one attribute, or none if elevation is not used.
    slopes: np.ndarray
    nugget: np.ndarray

    def mixed(self, shares: np.ndarray) -> "Mixtures":
        """Weighted sums of these kernels, with the weights on (new kernel, kernel)."""
        return Mixtures(self.ranges, *(shares @ own for own in (self.rough, self.smooth, self.slopes, self.nugget)))

    def between(self, first: Terrain, second: Terrain) -> np.ndarray:
        return self.of_shapes(self.shapes(first, second))

    def of_shapes(self, shapes: np.ndarray) -> np.ndarray:
        """The covariances, from the `shapes` of any mixtures with these ranges."""
        count, first, second = shapes.shape
        return (self._shares @ shapes.reshape(count, first * second)).reshape(len(self.nugget), first, second)

    @cached_property
    def _shares(self) -> np.ndarray:
        return np.hstack([self.rough, self.smooth, self.slopes])

    def shapes(self, first: Terrain, second: Terrain) -> np.ndarray:
        """What is mixed, on (shape, first, second)."""
        count = len(self.ranges)
        shapes = np.empty((2 * count + self.slopes.shape[1], len(first), len(second)))
        rough = shapes[:count]
        smooth = shapes[count : 2 * count]
        sloping = shapes[2 * count :]
        np.multiply.outer(-1 / self.ranges, cdist(first.xyz, second.xyz), out=smooth)
        np.exp(smooth, out=rough)
        np.subtract(1, smooth, out=smooth)
        smooth *= rough
        np.multiply(first.attributes.T[:, :, None], second.attributes.T[:, None, :], out=sloping)
        return shapes

    def points(self, kernel: int, sites: Terrain) -> np.ndarray:
        return sites.xyz

    def of_distance(self, kernel: int, km: np.ndarray) -> np.ndarray:
        in_ranges = km / self.ranges[:, None]
        exponentials = np.exp(-in_ranges)
        return self.rough[kernel] @ exponentials + self.smooth[kernel] @ ((1 + in_ranges) * exponentials)

    def variance(self, sites: Terrain) -> np.ndarray:
        at_mean_elevation = self.rough.sum(axis=1) + self.smooth.sum(axis=1) + self.nugget
        return at_mean_elevation[:, None] + self.slopes @ sites.attributes.T**2

    def without_slopes(self, kernel: int) -> "Mixtures":
        one = self.mixed(np.eye(len(self.nugget))[[kernel]])
        return replace(one, slopes=np.zeros_like(one.slopes))


class AveragedKernels:
    """The kernels of some fields, with coefficients on (field, station, function) whose sizes `gram` measures."""

    whole = 200
    patch = 60

    def __init__(self, stations: Terrain, coefficients: np.ndarray, gram: np.ndarray) -> None:
        self._sample = np.sort(np.random.default_rng(0).permutation(len(stations))[:_SAMPLE])
        self._stations = stations.take(self._sample)
        self._values = coefficients[:, self._sample]
        self._candidates, priors = _candidates(self._stations)
        centred = self._values - np.median(self._values, axis=1, keepdims=True)
        log_weights = [
            _log_weight(Contrasts.of(covariance), prior, centred, gram)
            for covariance, prior in zip(matrices(self._candidates, self._stations), priors, strict=True)
        ]
        #: On (candidate, field, case). The cases are each station of the sample left out, and last of all none.
        self._shares = softmax(log_weights, axis=0)

    def without(self, station: int | None) -> ScaledKernels:
        is_it = self._sample == station
        return self._in_case(int(np.argmax(is_it))) if is_it.any() else self._of_all

    @cached_property
    def _of_all(self) -> ScaledKernels:
        return self._in_case(len(self._sample))

    @cached_property
    def _shapes(self) -> np.ndarray:
        return self._candidates.shapes(self._stations, self._stations)

    def _in_case(self, case: int) -> ScaledKernels:
        is_kept = np.arange(len(self._sample)) != case
        kernels = self._candidates.mixed(self._shares[..., case].T)
        covariances = kernels.of_shapes(self._shapes)
        np.einsum("kss->ks", covariances)[:] = kernels.variance(self._stations)
        squares = [
            restricted_squares(covariance[is_kept].compress(is_kept, axis=1), values[is_kept])
            for covariance, values in zip(covariances, self._values, strict=True)
        ]
        return ScaledKernels(kernels, error_scale(np.array(squares), is_kept.sum()))


def _candidates(stations: Terrain) -> tuple[Mixtures, list[float]]:
    """Each shape with each nugget and each slope, and the prior weights of these."""
    width = diameter(stations.xyz) or 1.0
    spacing = max(neighbour_distance(stations.xyz), width * _LEAST_SPACING)
    attributes = stations.attributes.shape[1]
    one_each = np.eye(2 * _RANGES)
    shapes = Mixtures(
        ranges=np.geomspace(spacing, 2 * width, _RANGES),
        rough=one_each[:, :_RANGES],
        smooth=one_each[:, _RANGES:],
        slopes=np.zeros((len(one_each), attributes)),
        nugget=np.zeros(len(one_each)),
    )
    line = Terrain(np.array([[0], [spacing], [width / 2]]), np.zeros((3, attributes)), np.zeros((3, 0)))
    _, between_neighbours, across_network = 1 - shapes.between(line.take([0]), line)[:, 0].T

    slopes = _SLOPES if attributes else {0.0: 1.0}
    shape, nugget, slope = map(np.array, zip(*product(range(len(one_each)), _NUGGETS, slopes), strict=True))
    nugget_variance = nugget * between_neighbours[shape]
    slope_variance = np.outer(slope * (across_network[shape] + nugget_variance), np.ones(attributes))
    candidates = replace(shapes.mixed(one_each[shape]), slopes=slope_variance, nugget=nugget_variance)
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
