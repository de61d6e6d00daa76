"""Ordinary kriging of the features of one variable's climate, such as its mean level or its cycle.

A dozen stations cannot pin down a variogram. So a grid of candidates is averaged, each weighted by its
restricted likelihood. Some candidates have a slope with elevation, which thus counts as far as it helps.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.special import softmax

from stxr.gaussian.factors import whitener
from stxr.models.sampling import draw
from stxr.stations.neighbours import diameter, nearest
from stxr.stations.patches import Patches

#: The most stations that choose the variogram or enter one system, and the stations in a patch past that.
_WHOLE, _PATCH = 200, 60
#: The candidates' nuggets, relative to the variogram between neighbours.
_NUGGETS = (0.03, 0.3, 1.5, 8)
#: The variances of the slope, relative to the variogram across the network, with their prior weights.
_SLOPES = {0.0: 0.5, 1.0: 0.25, 30.0: 0.25}


@dataclass(frozen=True)
class _Kernels:
    """Mixtures of Matérn covariances, rough and smooth at each range, with a nugget and a slope."""

    ranges: np.ndarray
    #: On (kernel, weight): the rough ones, the smooth ones, the slope, the nugget.
    weights: np.ndarray

    def between(self, a: np.ndarray, b: np.ndarray | None = None) -> np.ndarray:
        """On (kernel, a, b), for places whose last coordinate is the height. Without `b`, among those of `a`."""
        other, count = a if b is None else b, len(self.ranges)
        shapes = np.empty((2 * count + 1, len(a), len(other)))
        rough, smooth = shapes[:count], shapes[count:-1]
        np.multiply.outer(-1 / self.ranges, cdist(a[:, :-1], other[:, :-1]), out=smooth)
        np.exp(smooth, out=rough)
        np.subtract(1, smooth, out=smooth)
        smooth *= rough
        shapes[-1] = np.outer(a[:, -1], other[:, -1])
        result = np.tensordot(self.weights[:, :-1], shapes, 1)
        if b is None:
            np.einsum("kaa->ka", result)[:] += self.weights[:, -1:]
        return result

    def krige(self, stations: np.ndarray, values: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Values on (kernel, station, column) at the targets, and the kriging variances on (kernel, target)."""
        white = np.array([_whitener(matrix).T for matrix in self.between(stations)])
        ones, white_values = white.sum(axis=1)[..., None], white.swapaxes(1, 2) @ values
        total = (ones**2).sum(axis=1)
        level = ones.swapaxes(1, 2) @ white_values / total[..., None]
        means, variances = [], []
        for tile in np.array_split(targets, -(-len(targets) // 200)):
            cross = self.between(tile, stations) @ white
            shortfall = 1 - cross @ ones
            prior = self.weights.sum(axis=1, keepdims=True) + self.weights[:, -2:-1] * (tile[:, -1] ** 2 - 1)
            means.append(cross @ white_values + shortfall * level)
            variances.append(prior - np.einsum("kts,kts->kt", cross, cross) + shortfall[..., 0] ** 2 / total)
        return np.concatenate(means, axis=1), np.maximum(np.concatenate(variances, axis=1), 0)


def _whitener(covariance: np.ndarray) -> np.ndarray:
    # Each kernel has a nugget, so this cannot fail and has no station to name.
    return whitener(covariance, np.arange(len(covariance)))


def _projected_precision(covariance: np.ndarray) -> tuple[np.ndarray, float]:
    """The precision of the contrasts, which an unknown constant does not affect, and their log determinant."""
    white = _whitener(covariance)
    precision = white.T @ white
    pull = precision.sum(axis=0)
    return precision - np.outer(pull, pull) / pull.sum(), np.log(pull.sum()) - 2 * np.log(np.diag(white)).sum()


class ClimateFields:
    """Coefficients on (field, station, function), with `gram` for their sizes. Each field has its own kernel.

    `height` is 0 everywhere if elevation is not used. An error is a variance on (field, site) times a matrix on
    (field, function, function).
    """

    def __init__(self, xyz: np.ndarray, height: np.ndarray, coefficients: np.ndarray, gram: np.ndarray) -> None:
        self._centre, self._spread = height.mean(), height.std() or np.inf
        self._places, self._coefficients = self._at(xyz, height), coefficients
        self._sample = np.sort(np.random.default_rng(0).permutation(len(xyz))[:_WHOLE])
        self._tree = KDTree(xyz)
        self._candidates, self._share = self._weigh_candidates(gram)
        self._kernels, self._scales = self._averaged(-1)

    def _at(self, xyz: np.ndarray, height: np.ndarray) -> np.ndarray:
        return np.column_stack([xyz, np.nan_to_num((height - self._centre) / self._spread)])

    def _weigh_candidates(self, gram: np.ndarray) -> tuple[_Kernels, np.ndarray]:
        """The candidates, and the evidence for each times its variance, on (candidate, field, case).

        The cases are each station of the sample left out, and last of all none.
        """
        places, values = self._places[self._sample], self._coefficients[:, self._sample]
        xyz, values = places[:, :-1], values - np.median(values, axis=1, keepdims=True)
        extent = diameter(xyz) or 1.0
        spacing = max(float(np.median(nearest(KDTree(xyz), xyz, 2)[0][:, -1])), extent / 100)
        pure = _Kernels(np.geomspace(spacing, 2 * extent, 4), np.eye(8, 10))
        variograms = 1 - pure.between(np.zeros((1, 2)), np.array([[spacing, 0], [extent / 2, 0]]))[:, 0]
        slopes = _SLOPES if np.isfinite(self._spread) else {0.0: 1.0}
        weights, priors = [], []
        for (shape, (near, far)), nugget, slope in product(zip(np.eye(8), variograms, strict=True), _NUGGETS, slopes):
            weights.append([*shape, slope * (far + nugget * near), nugget * near])
            priors.append(slopes[slope])
        candidates, log_share = replace(pure, weights=np.array(weights)), []
        freedom = np.maximum(np.r_[np.full(len(xyz), len(xyz) - 2), len(xyz) - 1], 1)
        for covariance, prior in zip(candidates.between(places), priors, strict=True):
            precision, log_det = _projected_precision(covariance)
            pulled, own = precision @ values, np.maximum(np.diag(precision), 1e-300)
            # Leaving a station out is a downdate, which takes away exactly what it contributed.
            lost = np.pad(((pulled @ gram) * pulled).sum(axis=2) / own, ((0, 0), (0, 1)))
            squares = np.maximum(((pulled @ gram) * values).sum(axis=(1, 2))[:, None] - lost, 1e-200)
            log_share.append(
                np.log(prior * squares) - (freedom * np.log(squares) + log_det + np.r_[np.log(own), 0]) / 2
            )
        return candidates, softmax(log_share, axis=0)

    def _averaged(self, without: int) -> tuple[_Kernels, np.ndarray]:
        """Each field's kernel and the matrix that scales its errors, as if one station were not there."""
        kept = self._sample != without
        share = self._share[..., -1 if kept.all() else np.argmin(kept)]
        kernels = replace(self._candidates, weights=share.T @ self._candidates.weights)
        values = self._coefficients[:, self._sample[kept]]
        values = values - values.mean(axis=1, keepdims=True)
        precision = np.array([_projected_precision(c)[0] for c in kernels.between(self._places[self._sample[kept]])])
        # The variance of Student's t, since the scale is itself estimated from these stations.
        return kernels, values.swapaxes(1, 2) @ precision @ values / max(kept.sum() - 3, 1)

    def _apply(self, targets: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Values at the stations carried to the targets, and the kriging variances."""
        result, variance = np.zeros((len(values), len(targets), values.shape[2])), np.zeros((len(values), len(targets)))
        patches = Patches(self._places[:, :-1], np.ones((1, len(self._places)), dtype=bool), _PATCH, _WHOLE)
        for (used,), index, blend in patches.covering(targets[:, :-1]):
            mean, own = self._kernels.krige(self._places[used], values[:, used], targets[index])
            result[:, index] += blend[:, None] * mean
            variance[:, index] += blend * own
        return result, variance

    def at(self, xyz: np.ndarray, height: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The coefficients at other sites, and their error."""
        return *self._apply(self._at(xyz, height), self._coefficients), self._scales

    def left_out(self, station: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The same at one of the stations, as if it had never been there."""
        kernels, scales = self._averaged(station)
        used = nearest(self._tree, self._places[station, :-1], _WHOLE if len(self._places) <= _WHOLE else _PATCH)[1]
        used = used[used != station]
        return *kernels.krige(self._places[used], self._coefficients[:, used], self._places[[station]]), scales

    def errors(
        self, xyz: np.ndarray, height: np.ndarray, directions: np.ndarray, n: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Draws of the error of `at`, times `directions`, joint over the sites, on (field, draw, site, direction)."""
        targets, (count, stations, _), size = self._at(xyz, height), self._coefficients.shape, directions.shape[1]
        places = np.vstack([self._places, targets])
        level = places * np.r_[np.ones(xyz.shape[1]), 0]
        fields = np.empty((count, len(places), n * size))
        for field, weights in zip(fields, self._kernels.weights, strict=True):
            kernel = replace(self._kernels, weights=weights[None])
            covariance = lambda sites, _, kernel=kernel: kernel.between(level[sites])[0]  # noqa: E731
            field[:] = draw(covariance, places[:, :-1], 1, 1, n * size, rng, 1500)[0, :, 0]
            field += np.outer(places[:, -1], np.sqrt(weights[-2]) * rng.standard_normal(n * size))
        error = fields[:, stations:] - self._apply(targets, fields[:, :stations])[0]
        eigenvalues, vectors = np.linalg.eigh(directions.T @ self._scales @ directions)
        root = np.sqrt(np.maximum(eigenvalues, 0))[..., None] * vectors.swapaxes(1, 2)
        return error.reshape(count, -1, n, size).swapaxes(1, 2) @ root[:, None]
