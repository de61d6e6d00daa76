"""Features of one variable's climate as fields in space: kriged to new sites, with their error.

A field has a vector of coefficients at each station, such as those of the annual cycle. The error at a site is the
kriging variance there, times one matrix between the coefficients (`kernels.py`).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from stxr.caching import cached_property
from stxr.climate.kernels import KernelChoice, Kriged, Terrain, krige_last, matrices, ordinary_kriging
from stxr.gaussian.maps import WORTH_COMPILED_LOOPS
from stxr.gaussian.sampling import draw
from stxr.stations.neighbours import nearest
from stxr.stations.ordering import drawing_order
from stxr.stations.patches import Patches

#: Up to this many sites, the error is drawn from one exact factorisation.
_EXACT_DRAW = 1500
#: On a map, a patch that serves so many targets repays its own tables.
_WORTH_A_TABLE = 1000


@dataclass(frozen=True, eq=False)
class FieldEstimate:
    """The coefficients at some sites, and the covariance of their error, which is ``variance`` times ``scale``."""

    #: On (field, site, function).
    coefficients: np.ndarray
    #: On (field, site), and on (field, function, function).
    variance: np.ndarray
    scale: np.ndarray


class ClimateFields:
    """Coefficients on (field, station, function), with the choice of a kernel for each field."""

    def __init__(self, stations: Terrain, coefficients: np.ndarray, choice: KernelChoice) -> None:
        self._stations = stations
        self._coefficients = coefficients
        self._choice = choice
        self._tree = KDTree(stations.xyz)
        chosen = choice.without(None)
        self._kernels = chosen.kernels
        self._scale = chosen.scale

    def at(self, targets: Terrain) -> FieldEstimate:
        """The fields at other sites."""
        kriged = self._krige(self._coefficients, targets)
        return FieldEstimate(kriged.mean, kriged.variance, self._scale)

    def left_out(self, stations: np.ndarray, targets: Terrain) -> Iterator[FieldEstimate]:
        """The fields at each target in turn. It is one of these stations, which counts as never having been there."""
        count = self._choice.whole if len(self._stations) <= self._choice.whole else self._choice.patch
        neighbours = nearest(self._tree, self._stations.xyz[stations], count).index
        with_targets = self._stations.join(targets)
        for row, (station, around) in enumerate(zip(stations.tolist(), neighbours, strict=True)):
            chosen = self._choice.without(station)
            others = around[around != station]
            sites = with_targets.take(np.append(others, len(self._stations) + row))
            kriged = krige_last(chosen.kernels, sites, self._coefficients[:, others])
            yield FieldEstimate(kriged.mean, kriged.variance, chosen.scale)

    def error_covariance(self, targets: Terrain) -> tuple[np.ndarray, np.ndarray]:
        """The covariance of the error of `at` on (field, target, target), less the targets' nugget, and its scale."""
        distance, _ = KDTree(targets.xyz).query(self._stations.xyz)
        count = max(self._choice.patch, len(targets))
        stations = self._stations.take(np.argsort(distance, kind="stable")[:count])
        among_stations = matrices(self._kernels, stations)
        identity = np.broadcast_to(np.eye(len(stations)), among_stations.shape)
        weights = ordinary_kriging(self._kernels, stations, identity, targets).mean
        with_truth = weights @ self._kernels.between(stations, targets)
        of_estimates = weights @ among_stations @ weights.swapaxes(1, 2)
        of_truth = self._kernels.between(targets, targets)
        return of_truth - with_truth - with_truth.swapaxes(1, 2) + of_estimates, self._scale

    def draw_errors(self, targets: Terrain, combinations: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
        """Draws of the error of `at`, joint over the targets, on (field, draw, target, combination).

        The `combinations` of the coefficients that are wanted are on (function, combination). A draw of
        the error is a field drawn from the kernel, less its own kriging from the stations.
        """
        everywhere = self._stations.join(targets)
        columns = n * combinations.shape[1]
        fields = np.array([self._draw_field(k, everywhere, columns, rng) for k in range(len(self._coefficients))])
        at_stations, at_targets = np.split(fields, [len(self._stations)], axis=1)
        errors = at_targets - self._krige(at_stations, targets).mean
        errors = errors.reshape(len(fields), len(targets), n, -1).swapaxes(1, 2)

        eigenvalues, vectors = np.linalg.eigh(combinations.T @ self._scale @ combinations)
        # The symmetric root. Rounding may flip an eigenvector's sign, and a seed must give the same draws anywhere.
        roots = np.sqrt(np.maximum(eigenvalues, 0))
        root_of_scale = (vectors * roots[:, None, :]) @ vectors.swapaxes(1, 2)
        return errors @ root_of_scale[:, None]

    @cached_property
    def _patches(self) -> Patches:
        all_stations = np.ones((1, len(self._stations)), dtype=bool)
        return Patches(self._stations.xyz, all_stations, self._choice.patch, self._choice.whole)

    def _krige(self, values: np.ndarray, targets: Terrain) -> Kriged:
        """Values on (field, station, column) at the targets, from blended patches if the stations are many."""
        mean = np.zeros((len(values), len(targets), values.shape[2]))
        variance = np.zeros((len(values), len(targets)))
        for patch in self._patches.covering(targets.xyz):
            used = patch.series[0]
            served = targets.take(patch.targets)
            is_map = len(targets) >= WORTH_COMPILED_LOOPS and len(served) >= _WORTH_A_TABLE
            new_sites = len(targets) if is_map else 0
            own = ordinary_kriging(self._kernels, self._stations.take(used), values[:, used], served, new_sites)
            if len(served) == len(targets) and np.all(patch.weights == 1):
                return own
            mean[:, patch.targets] += patch.weights[:, None] * own.mean
            variance[:, patch.targets] += patch.weights * own.variance
        return Kriged(mean, variance)

    def _draw_field(self, field: int, sites: Terrain, n: int, rng: np.random.Generator) -> np.ndarray:
        """Draws from one field's kernel, on (site, draw). The slopes reach everywhere, so they are drawn apart."""
        kernel = self._kernels.without_slopes(field)

        def covariance(rows: np.ndarray, steps: int) -> np.ndarray:
            return matrices(kernel, sites.take(rows))[0]

        tiles = drawing_order(sites.xyz, variables=1, steps=1, exact=_EXACT_DRAW)
        level = draw(covariance, tiles, (1, len(sites), 1, n), rng, _EXACT_DRAW)[0, :, 0]
        slope_std = np.sqrt(self._kernels.slopes[field])
        return level + sites.attributes @ (slope_std[:, None] * rng.standard_normal((len(slope_std), n)))
