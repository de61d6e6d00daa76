"""Ordinary kriging of a feature of the climate, such as the mean temperature.

A feature y is taken as an unknown constant plus a Gaussian field with the covariance K. Its best prediction at a
target with the covariances k is (Cressie, Statistics for Spatial Data, 1993)

    mean     = k' K⁻¹ y + (1 - k' K⁻¹ 1) c          c = 1' K⁻¹ y / 1' K⁻¹ 1
    variance = K(target, target) - k' K⁻¹ k + (1 - k' K⁻¹ 1)² / 1' K⁻¹ 1

K is a *kernel* times a scale, which cancels in the mean. A kernel is chosen by `averaged_kernels.py` if the stations
are few, and by `fitted_kernels.py` if they are many.

The feature may be a vector, such as the coefficients of the annual cycle. Its entries share one kernel, and the scale
is then a matrix between them. It is estimated as Y' P Y / (n - 3), from the values Y at n stations and the P of
`Contrasts`. Dividing by n - 3 and not by n - 1 gives the variance of Student's t, which allows for that estimate.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np
from scipy.linalg import solve_triangular

from stxr.gaussian.factors import Covariance, log_determinant, whitener
from stxr.gaussian.maps import WORTH_COMPILED_LOOPS
from stxr.gaussian.radial import RadialCurves
from stxr.grouping import slices

#: The targets that are kriged at once, so that their covariances stay in the processor's cache. Tables need less room.
_TARGETS_AT_ONCE = 500
_TABULATED_AT_ONCE = 2048


@dataclass(frozen=True, eq=False)
class Terrain:
    """Sites as the kernels see them."""

    #: In km, on (site, dimension).
    xyz: np.ndarray
    #: The elevation and the covariates in use, on (site, attribute), with mean 0 and variance 1 over the stations.
    attributes: np.ndarray
    #: How much less than the others a station is to be trusted, on (site, reason). It is 0 at a target.
    doubt: np.ndarray

    def __len__(self) -> int:
        return len(self.xyz)

    def take(self, index: Any) -> "Terrain":
        """Some of the sites."""
        return Terrain(self.xyz[index], self.attributes[index], self.doubt[index])

    def join(self, other: "Terrain") -> "Terrain":
        """These sites, and then the others."""
        return Terrain(*(np.vstack(both) for both in zip(vars(self).values(), vars(other).values(), strict=True)))


class Kernels(Protocol):
    """A kernel for each of several fields. Each has a random slope in each attribute, and a nugget."""

    @property
    def slopes(self) -> np.ndarray:
        """The variances of the slopes, on (kernel, attribute)."""

    def between(self, first: Terrain, second: Terrain) -> np.ndarray:
        """The covariances between different sites, on (kernel, first, second)."""

    def points(self, kernel: int, sites: Terrain) -> np.ndarray:
        """Coordinates in km, on (site, dimension). But for its slopes, a kernel depends only on their distances."""

    def of_distance(self, kernel: int, km: np.ndarray) -> np.ndarray:
        """That function of the distance."""

    def variance(self, sites: Terrain) -> np.ndarray:
        """Those of each site with itself, which include the nugget, on (kernel, site)."""

    def without_slopes(self, kernel: int) -> "Kernels":
        """One of the kernels, less its slopes."""


@dataclass(frozen=True, eq=False)
class ScaledKernels:
    """Kernels, with the scale of each on (kernel, function, function)."""

    kernels: Kernels
    scale: np.ndarray


class KernelChoice(Protocol):
    """What the stations say of the kernels of their fields."""

    #: The most stations in one kriging system, and the stations in a patch if there are more.
    whole: int
    patch: int

    def without(self, station: int | None) -> ScaledKernels:
        """The choice as it would be if one station, or none, had not been there."""


def matrices(kernels: Kernels, sites: Terrain) -> np.ndarray:
    """The covariance matrices of some sites, on (kernel, site, site)."""
    result = kernels.between(sites, sites)
    diagonals = np.einsum("kss->ks", result)
    diagonals[:] = kernels.variance(sites)
    return result


def error_scale(squares: np.ndarray, stations: int) -> np.ndarray:
    """The scale, from Y' P Y."""
    return squares / max(stations - 3, 1)


@dataclass(frozen=True, eq=False)
class Kriged:
    """Predictions at some targets."""

    #: On (kernel, target, column).
    mean: np.ndarray
    #: On (kernel, target), in the units of the kernel.
    variance: np.ndarray


def ordinary_kriging(
    kernels: Kernels, stations: Terrain, values: np.ndarray, targets: Terrain, new_sites: int = 0
) -> Kriged:
    """Each kernel's own values, on (kernel, station, column), carried to the targets.

    If they are part of a map with many `new_sites`, the shortcuts of `gaussian/maps.py` are taken.
    """
    is_map = new_sites >= WORTH_COMPILED_LOOPS
    by_kernel = []
    for k, matrix in enumerate(matrices(kernels, stations)):
        # Each kernel has a nugget, so there is no station to name for a singular matrix.
        covariance = Covariance(matrix, np.arange(len(stations)))
        by_kernel.append(_OrdinaryKriging.of(covariance, values[k]))
    prior = kernels.variance(targets)
    result = Kriged(np.empty((len(values), len(targets), values.shape[2])), np.empty(prior.shape))
    between = _tabulated(kernels, stations, targets) if is_map else None
    for rows in slices(len(targets), _TABULATED_AT_ONCE if is_map else _TARGETS_AT_ONCE):
        crosses = between(rows) if between else kernels.between(stations, targets.take(rows))
        for k, (system, cross) in enumerate(zip(by_kernel, crosses, strict=True)):
            result.mean[k, rows], result.variance[k, rows] = system.at(cross, prior[k, rows], new_sites)
    return result


def krige_last(kernels: Kernels, sites: Terrain, values: np.ndarray) -> Kriged:
    """`ordinary_kriging` of a single target, the last of the `sites`, with all kernels in one call of LAPACK.

    The mean at the top is λ' y, with the weights λ = K⁻¹ k + K⁻¹ 1 (1 - k' K⁻¹ 1) / 1' K⁻¹ 1.
    """
    covariance = matrices(kernels, sites)
    cross = covariance[:, :-1, -1]
    solved = np.linalg.solve(covariance[:, :-1, :-1], np.stack([cross, np.ones_like(cross)], axis=2))
    weighted_cross, weighted_ones = solved.transpose(2, 0, 1)
    weight_of_constant = 1 - weighted_cross.sum(axis=1)
    share = weight_of_constant / weighted_ones.sum(axis=1)
    weights = weighted_cross + share[:, None] * weighted_ones
    variance = covariance[:, -1, -1] - np.vecdot(weighted_cross, cross) + share * weight_of_constant
    return Kriged(weights[:, None] @ values, np.maximum(variance, 0)[:, None])


@dataclass(frozen=True, eq=False)
class _OrdinaryKriging:
    """All of one kernel's equations that is the same for every target."""

    covariance: Covariance
    #: c, and 1' K⁻¹ 1.
    constant: np.ndarray
    precision_of_constant: float
    #: K⁻¹ 1 in the first row, and below it K⁻¹ (y - 1 c) on (column, station).
    weighted: np.ndarray

    @classmethod
    def of(cls, covariance: Covariance, values: np.ndarray) -> "_OrdinaryKriging":
        # With K⁻¹ = W' W, a' K⁻¹ b is the dot product of W a and W b.
        white = covariance.white
        white_ones = white.sum(axis=1)
        white_values = white @ values
        precision_of_constant = white_ones @ white_ones
        constant = white_ones @ white_values / precision_of_constant
        white_residuals = white_values.T - np.outer(constant, white_ones)
        return cls(
            covariance=covariance,
            constant=constant,
            precision_of_constant=precision_of_constant,
            weighted=np.vstack([white_ones, white_residuals]) @ white,
        )

    def at(self, cross: np.ndarray, prior: np.ndarray, new_sites: int) -> tuple[np.ndarray, np.ndarray]:
        """The mean on (target, column) and the variance, from k on (station, target) and K(target, target)."""
        products = self.weighted @ cross
        weight_of_constant = 1 - products[0]
        mean = self.constant + products[1:].T
        explained = self.covariance.explained(cross, new_sites)
        variance = prior - explained + weight_of_constant**2 / self.precision_of_constant
        return mean, np.maximum(variance, 0)


def _tabulated(kernels: Kernels, stations: Terrain, targets: Terrain) -> Callable[[slice], Iterator[np.ndarray]]:
    """What gives each kernel's covariances on (station, target) for some of the targets, from tables."""
    curves = [
        RadialCurves.of(partial(kernels.of_distance, k), kernels.points(k, stations), kernels.points(k, targets))
        for k in range(len(kernels.slopes))
    ]
    each_station = np.arange(len(stations))
    only_curve = np.zeros_like(each_station)

    def between(rows: slice) -> Iterator[np.ndarray]:
        for curve, slopes in zip(curves, kernels.slopes, strict=True):
            cross = np.empty((len(stations), rows.stop - rows.start))
            by_slopes = (stations.attributes * slopes, targets.attributes[rows].T)
            curve.add_to(cross, each_station, only_curve, rows, start=by_slopes)
            yield cross

    return between


@dataclass(frozen=True, eq=False)
class Contrasts:
    """The distribution of the differences between stations, which the unknown constant does not affect.

    Their density is the restricted likelihood (Harville, Biometrika, 1974): -2 ln p = log_det + y' P y + a constant.
    """

    #: P = K⁻¹ - K⁻¹ 1 1' K⁻¹ / 1' K⁻¹ 1.
    precision: np.ndarray
    #: ln det K + ln 1' K⁻¹ 1.
    log_det: float

    @classmethod
    def of(cls, covariance: np.ndarray) -> "Contrasts":
        """For stations with this covariance matrix K."""
        white = _whitener(covariance)
        inverse = white.T @ white
        row_sums = inverse.sum(axis=0)
        precision = inverse - np.outer(row_sums, row_sums) / row_sums.sum()
        return cls(precision, np.log(row_sums.sum()) + log_determinant(white))


def restricted_squares(covariance: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Y' P Y for the values Y on (station, column), without the cost of P."""
    ones_and_values = np.column_stack([np.ones(len(values)), values - values.mean(axis=0)])
    whitened = solve_triangular(np.linalg.cholesky(covariance), ones_and_values, lower=True, check_finite=False)
    ones = whitened[:, :1]
    contrasts = whitened[:, 1:] - ones @ (ones.T @ whitened[:, 1:]) / np.vdot(ones, ones)
    return contrasts.T @ contrasts


def _whitener(covariance: np.ndarray) -> np.ndarray:
    # Each kernel has a nugget, so this cannot fail and has no station to name.
    return whitener(covariance, np.arange(len(covariance)))
