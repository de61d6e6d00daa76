"""The coefficients of one variable's climate as fields in space: kriged to new sites, with their error.

A field has a vector of coefficients at each station, such as those of the annual cycle. All of them share one
kernel, so the error at a site is the kriging variance there, times one matrix between the coefficients. That matrix
is estimated as Y' P Y / (n - 3), from the coefficients Y of n stations and the P of `kernels.Contrasts`. Dividing by
n - 3 and not n - 1 gives the variance of Student's t, which allows for the matrix being an estimate.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from stxr.climate.candidates import AveragedKernels
from stxr.climate.kernels import Contrasts, Kernels, Kriged, Terrain, ordinary_kriging
from stxr.gaussian.sampling import draw
from stxr.stations.neighbours import nearest
from stxr.stations.ordering import drawing_order
from stxr.stations.patches import Patches

#: The most stations that choose the kernel or enter one system, and the stations in a patch past that.
_WHOLE = 200
_PATCH = 60
#: Up to this many sites, the error is drawn from one exact factorisation.
_EXACT_DRAW = 1500


@dataclass(frozen=True, eq=False)
class FieldEstimate:
    """The coefficients at some sites, and the covariance of their error, which is ``variance`` times ``scale``."""

    #: On (field, site, function).
    coefficients: np.ndarray
    #: On (field, site), and on (field, function, function).
    variance: np.ndarray
    scale: np.ndarray


class ClimateFields:
    """Coefficients on (field, station, function). Each field has its own kernel.

    `gram` holds the mean products of the basis functions. `elevation` is 0 everywhere if it is not to be used.
    """

    def __init__(self, xyz: np.ndarray, elevation: np.ndarray, coefficients: np.ndarray, gram: np.ndarray) -> None:
        self._mean_elevation = elevation.mean()
        self._elevation_std = elevation.std() or np.inf
        self._stations = self._terrain(xyz, elevation)
        self._coefficients = coefficients
        self._tree = KDTree(xyz)
        self._sample = np.sort(np.random.default_rng(0).permutation(len(xyz))[:_WHOLE])
        self._choice = AveragedKernels(self._stations.take(self._sample), coefficients[:, self._sample], gram)
        self._kernels = self._choice.without(None)
        self._scale = self._error_scale(self._kernels, self._sample)

    def at(self, xyz: np.ndarray, elevation: np.ndarray) -> FieldEstimate:
        """The fields at other sites."""
        kriged = self._krige(self._coefficients, self._terrain(xyz, elevation))
        return FieldEstimate(kriged.mean, kriged.variance, self._scale)

    def left_out(self, station: int) -> FieldEstimate:
        """The fields at one of the stations, as if it had never been there."""
        is_it = self._sample == station
        kernels = self._choice.without(int(np.argmax(is_it)) if is_it.any() else None)
        count = _WHOLE if len(self._stations) <= _WHOLE else _PATCH
        around = nearest(self._tree, self._stations.xyz[station], count).index
        others = around[around != station]
        target = self._stations.take([station])
        kriged = ordinary_kriging(kernels, self._stations.take(others), self._coefficients[:, others], target)
        return FieldEstimate(kriged.mean, kriged.variance, self._error_scale(kernels, self._sample[~is_it]))

    def draw_errors(
        self, xyz: np.ndarray, elevation: np.ndarray, directions: np.ndarray, n: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Draws of the error of `at`, joint over the sites, on (field, draw, site, direction).

        `directions`, on (function, direction), are the combinations of the coefficients that are wanted. A draw of
        the error is a field drawn from the kernel, less its own kriging from the stations.
        """
        targets = self._terrain(xyz, elevation)
        everywhere = self._stations.join(targets)
        columns = n * directions.shape[1]
        fields = np.array([self._draw_field(k, everywhere, columns, rng) for k in range(len(self._kernels))])
        at_stations, at_targets = np.split(fields, [len(self._stations)], axis=1)
        errors = at_targets - self._krige(at_stations, targets).mean
        errors = errors.reshape(len(fields), len(targets), n, -1).swapaxes(1, 2)

        eigenvalues, vectors = np.linalg.eigh(directions.T @ self._scale @ directions)
        root_of_scale = np.sqrt(np.maximum(eigenvalues, 0))[..., None] * vectors.swapaxes(1, 2)
        return errors @ root_of_scale[:, None]

    def _terrain(self, xyz: np.ndarray, elevation: np.ndarray) -> Terrain:
        return Terrain(xyz, np.nan_to_num((elevation - self._mean_elevation) / self._elevation_std))

    def _error_scale(self, kernels: Kernels, stations: np.ndarray) -> np.ndarray:
        values = self._coefficients[:, stations]
        values = values - values.mean(axis=1, keepdims=True)
        matrices = kernels.among(self._stations.take(stations))
        precision = np.array([Contrasts.of(matrix).precision for matrix in matrices])
        return values.swapaxes(1, 2) @ precision @ values / max(len(stations) - 3, 1)

    def _krige(self, values: np.ndarray, targets: Terrain) -> Kriged:
        """Values on (field, station, column) at the targets, from blended patches if the stations are many."""
        mean = np.zeros((len(values), len(targets), values.shape[2]))
        variance = np.zeros((len(values), len(targets)))
        all_stations = np.ones((1, len(self._stations)), dtype=bool)
        for patch in Patches(self._stations.xyz, all_stations, _PATCH, _WHOLE).covering(targets.xyz):
            used = patch.series[0]
            own = ordinary_kriging(
                self._kernels, self._stations.take(used), values[:, used], targets.take(patch.targets)
            )
            mean[:, patch.targets] += patch.weights[:, None] * own.mean
            variance[:, patch.targets] += patch.weights * own.variance
        return Kriged(mean, variance)

    def _draw_field(self, field: int, sites: Terrain, n: int, rng: np.random.Generator) -> np.ndarray:
        """Draws from one field's kernel, on (site, draw). The slope reaches everywhere, so it is drawn apart."""
        kernel = self._kernels.without_slope(field)

        def covariance(rows: np.ndarray, steps: int) -> np.ndarray:
            return kernel.among(sites.take(rows))[0]

        tiles = drawing_order(sites.xyz, variables=1, steps=1, exact=_EXACT_DRAW)
        level = draw(covariance, tiles, (1, len(sites), 1, n), rng, _EXACT_DRAW)[0, :, 0]
        slope = np.sqrt(self._kernels.slope[field]) * rng.standard_normal(n)
        return level + np.outer(sites.height, slope)
