"""Ordinary kriging of one feature of the stations' climate, such as the mean cycle of one variable.

A dozen stations cannot pin down a variogram. So a grid of candidates is averaged, each weighted by its
restricted likelihood. Some candidates have a slope with elevation, which thus counts as far as it helps.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from stxr.estimation.gaussian import whitener
from stxr.estimation.sequential import draw
from stxr.stations.neighbours import Patches, diameter, nearest

#: The most stations that choose the variogram or enter one system, and the stations in a patch past that.
_WHOLE, _PATCH = 200, 60
#: The candidates' nuggets, relative to the variogram between neighbours.
_NUGGETS = (0.03, 0.3, 1.5, 8)
#: The variances of the slope, relative to the variogram across the network, with their prior weights.
_SLOPES = {0.0: 0.5, 1.0: 0.25, 30.0: 0.25}


@dataclass(frozen=True)
class _Kernel:
    """A mixture of Matérn covariances, rough and smooth at each range, with a nugget and a slope."""

    ranges: np.ndarray
    #: The weights: rough ones, smooth ones, the nugget, the slope.
    weights: np.ndarray
    #: The covariance between the coefficients, which scales a kriging variance.
    scale: np.ndarray

    def between(self, a: np.ndarray, b: np.ndarray | None = None) -> np.ndarray:
        """For places on (place, coordinate), the last being the height. Without `b`, among those of `a`."""
        other = a if b is None else b
        distance = cdist(a[:, :-1], other[:, :-1])
        result = np.outer(self.weights[-1] * a[:, -1], other[:, -1])
        for reach, rough, smooth in zip(self.ranges, *self.weights[:-2].reshape(2, -1), strict=True):
            if rough or smooth:
                x = distance * (-1 / reach)
                result += np.exp(x) * (rough + smooth - smooth * x)
        return result if b is not None else result + self.weights[-2] * np.eye(len(a))

    def solve(self, stations: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The kriging weights on (target, station), and the kriging variances."""
        white = whitener(self.between(stations), np.arange(len(stations)))
        ones, cross = white.sum(axis=1), self.between(targets, stations) @ white.T
        shortfall = 1 - cross @ ones
        prior = self.weights[:-1].sum() + self.weights[-1] * targets[:, -1] ** 2
        variance = prior - np.einsum("ts,ts->t", cross, cross) + shortfall**2 / (ones @ ones)
        return (cross + np.outer(shortfall, ones / (ones @ ones))) @ white, np.maximum(variance, 0)


def _projected_precision(covariance: np.ndarray) -> tuple[np.ndarray, float]:
    """The precision of the contrasts, which an unknown constant does not affect, and their log determinant."""
    white = whitener(covariance, np.arange(len(covariance)))
    precision = white.T @ white
    pull = precision.sum(axis=0)
    return precision - np.outer(pull, pull) / pull.sum(), np.log(pull.sum()) - 2 * np.log(np.diag(white)).sum()


class ClimateField:
    """Coefficients on (station, function), with `gram` for their sizes. `height` is 0 where it is not used."""

    def __init__(self, xyz: np.ndarray, height: np.ndarray, coefficients: np.ndarray, gram: np.ndarray) -> None:
        self._centre, self._spread = height.mean(), height.std() or np.inf
        self._places, self._coefficients, self._gram = self._at(xyz, height), coefficients, gram
        self._sample = np.sort(np.random.default_rng(0).permutation(len(xyz))[:_WHOLE])
        self._tree = KDTree(xyz)

    def _at(self, xyz: np.ndarray, height: np.ndarray) -> np.ndarray:
        return np.column_stack([xyz, np.nan_to_num((height - self._centre) / self._spread)])

    @cached_property
    def _candidates(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The ranges; the weights of each candidate; and its log evidence and variance on (candidate, case).

        The cases are each station of the sample left out, and last of all none.
        """
        places, values = self._places[self._sample], self._coefficients[self._sample]
        xyz, values = places[:, :-1], values - np.median(values, axis=0)
        extent = diameter(xyz) or 1.0
        spacing = max(float(np.median(nearest(KDTree(xyz), xyz, 2)[0][:, -1])), extent / 100)
        ranges = np.geomspace(spacing, 2 * extent, 4)
        slopes = _SLOPES if np.isfinite(self._spread) else {0.0: 1.0}
        freedom = np.maximum(np.r_[np.full(len(xyz), len(xyz) - 2), len(xyz) - 1], 1)
        weights, evidence, variance = [], [], []
        for shape, nugget, slope in product(np.eye(2 * len(ranges)), _NUGGETS, slopes):
            pure = _Kernel(ranges, np.r_[shape, 0, 0], np.eye(1))
            near, far = 1 - pure.between(np.zeros((1, 2)), np.array([[spacing, 0], [extent / 2, 0]]))[0]
            weights.append(np.r_[shape, nugget * near, slope * (far + nugget * near)])
            precision, log_det = _projected_precision(replace(pure, weights=weights[-1]).between(places))
            pulled, own = precision @ values, np.maximum(np.diag(precision), 1e-300)
            # Leaving a station out is a downdate, which takes away exactly what it contributed.
            lost = np.r_[np.einsum("sk,sk->s", pulled @ self._gram, pulled) / own, 0]
            squares = np.maximum(np.vdot(pulled @ self._gram, values) - lost, 1e-200)
            log_dets = log_det + np.r_[np.log(own), 0]
            evidence.append(np.log(slopes[slope]) - (freedom * np.log(squares) + log_dets) / 2)
            variance.append(squares / freedom)
        return ranges, np.array(weights), np.array(evidence), np.array(variance)

    def _kernel(self, without: int = -1) -> _Kernel:
        ranges, weights, evidence, variance = self._candidates
        kept = self._sample != without
        case = -1 if kept.all() else int(np.argmin(kept))
        share = np.exp(evidence[:, case] - evidence[:, case].max()) * variance[:, case] / variance[:, case].max()
        kernel = _Kernel(ranges, share @ weights / share.sum(), np.eye(1))
        values = self._coefficients[self._sample[kept]]
        values = values - values.mean(axis=0)
        precision = _projected_precision(kernel.between(self._places[self._sample[kept]]))[0]
        # The variance of Student's t, since the scale is itself estimated from these stations.
        return replace(kernel, scale=values.T @ precision @ values / max(len(values) - 3, 1))

    @cached_property
    def kernel(self) -> _Kernel:
        """The averaged kernel, from all stations."""
        return self._kernel()

    def _apply(self, targets: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Values at the stations carried to the targets, and the kriging variances."""
        result, variance = np.zeros((len(targets), values.shape[1])), np.zeros(len(targets))
        patches = Patches(self._places[:, :-1], np.ones((1, len(values)), dtype=bool), _PATCH, _WHOLE)
        for (used,), index, blend in patches.covering(targets[:, :-1]):
            for low in range(0, len(index), 1000):
                tile, share = index[low : low + 1000], blend[low : low + 1000]
                weights, own = self.kernel.solve(self._places[used], targets[tile])
                result[tile] += share[:, None] * (weights @ values[used])
                variance[tile] += share * own
        return result, variance

    def at(self, xyz: np.ndarray, height: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The coefficients at other sites, and their error: a variance for each site times one matrix."""
        return *self._apply(self._at(xyz, height), self._coefficients), self.kernel.scale

    def left_out(self, station: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The same at one of the stations, as if it had never been there."""
        kernel, count = self._kernel(station), _WHOLE if len(self._places) <= _WHOLE else _PATCH
        used = nearest(self._tree, self._places[station, :-1], count)[1]
        used = used[used != station]
        weights, variance = kernel.solve(self._places[used], self._places[[station]])
        return weights @ self._coefficients[used], variance, kernel.scale

    def errors(self, xyz: np.ndarray, height: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
        """Draws of the error of `at`, joint over the sites, on (draw, site, function)."""
        targets, size = self._at(xyz, height), len(self._gram)
        places = np.vstack([self._places, targets])
        level = replace(self.kernel, weights=np.r_[self.kernel.weights[:-1], 0])
        field = draw(lambda sites, _: level.between(places[sites]), places[:, :-1], 1, 1, n * size, rng, 1500)[0, :, 0]
        field += np.outer(places[:, -1], np.sqrt(self.kernel.weights[-1]) * rng.standard_normal(n * size))
        error = field[len(self._places) :] - self._apply(targets, field[: len(self._places)])[0]
        eigenvalues, vectors = np.linalg.eigh(self.kernel.scale)
        return error.reshape(-1, n, size).swapaxes(0, 1) @ (vectors * np.sqrt(np.maximum(eigenvalues, 0))).T
