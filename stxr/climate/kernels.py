"""The covariance in space of a feature of the climate, such as the mean temperature, and ordinary kriging with it.

A feature y is taken as an unknown constant plus a Gaussian field with the covariance K. Its best prediction at a
target with the covariances k is (Cressie, Statistics for Spatial Data, 1993, section 3.2)

    mean     = k' K⁻¹ y + (1 - k' K⁻¹ 1) c          c = 1' K⁻¹ y / 1' K⁻¹ 1
    variance = K(target, target) - k' K⁻¹ k + (1 - k' K⁻¹ 1)² / 1' K⁻¹ 1

K is known only up to a factor, which cancels in the mean. `field.py` estimates it.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from stxr.gaussian.factors import log_determinant, whitener
from stxr.grouping import even_parts

#: The targets that are kriged at once, so that their covariances stay in the processor's cache.
_TARGETS_AT_ONCE = 200


@dataclass(frozen=True, eq=False)
class Terrain:
    """Sites as the kernels see them."""

    #: In km, on (site, dimension).
    xyz: np.ndarray
    #: The elevation, with mean 0 and variance 1 over the stations. It is 0 where it is not used.
    height: np.ndarray

    def __len__(self) -> int:
        return len(self.xyz)

    def take(self, index: Any) -> "Terrain":
        """Some of the sites."""
        return Terrain(self.xyz[index], self.height[index])

    def join(self, other: "Terrain") -> "Terrain":
        """These sites, and then the others."""
        return Terrain(np.vstack([self.xyz, other.xyz]), np.concatenate([self.height, other.height]))


@dataclass(frozen=True, eq=False)
class Kernels:
    """Several covariances. At the distance h, between the heights z and z', each is

        Σ_r [rough_r + smooth_r (1 + h / r)] exp(-h / r)  +  slope z z'  +  nugget (at the same site)

    So it mixes Matérn covariances of smoothness 1/2 and 3/2 at the ranges r, with a random slope in the height.
    """

    ranges: np.ndarray
    #: On (kernel, range).
    rough: np.ndarray
    smooth: np.ndarray
    #: One for each kernel.
    slope: np.ndarray
    nugget: np.ndarray

    def __len__(self) -> int:
        return len(self.nugget)

    def mixed(self, shares: np.ndarray) -> "Kernels":
        """Weighted sums of these kernels, with the weights on (new kernel, kernel)."""
        return Kernels(
            self.ranges, shares @ self.rough, shares @ self.smooth, shares @ self.slope, shares @ self.nugget
        )

    def between(self, first: Terrain, second: Terrain) -> np.ndarray:
        """The covariances between different sites, on (kernel, first, second)."""
        count = len(self.ranges)
        shapes = np.empty((2 * count + 1, len(first), len(second)))
        # In place, since this is most of the work for a large map.
        rough = shapes[:count]
        smooth = shapes[count:-1]
        np.multiply.outer(-1 / self.ranges, cdist(first.xyz, second.xyz), out=smooth)
        np.exp(smooth, out=rough)
        np.subtract(1, smooth, out=smooth)
        smooth *= rough
        shapes[-1] = np.outer(first.height, second.height)
        return np.tensordot(np.column_stack([self.rough, self.smooth, self.slope]), shapes, 1)

    def among(self, sites: Terrain) -> np.ndarray:
        """The covariance matrices of some sites, on (kernel, site, site)."""
        matrices = self.between(sites, sites)
        diagonals = np.einsum("kss->ks", matrices)
        diagonals += self.nugget[:, None]
        return matrices

    def variance(self, sites: Terrain) -> np.ndarray:
        """The diagonals of `among`, on (kernel, site)."""
        at_mean_height = self.rough.sum(axis=1) + self.smooth.sum(axis=1) + self.nugget
        return at_mean_height[:, None] + np.outer(self.slope, sites.height**2)

    def without_slope(self, kernel: int) -> "Kernels":
        """One of the kernels, less its slope."""
        one = self.mixed(np.eye(len(self))[[kernel]])
        return replace(one, slope=np.zeros(1))


@dataclass(frozen=True, eq=False)
class Kriged:
    """Predictions at some targets."""

    #: On (kernel, target, column).
    mean: np.ndarray
    #: On (kernel, target), in the units of the kernel.
    variance: np.ndarray


def ordinary_kriging(kernels: Kernels, stations: Terrain, values: np.ndarray, targets: Terrain) -> Kriged:
    """Each kernel's own values, on (kernel, station, column), carried to the targets."""
    # With K⁻¹ = W' W, a' K⁻¹ b is the dot product of W a and W b. These hold W', on (kernel, station, station).
    white = np.array([_whitener(matrix).T for matrix in kernels.among(stations)])
    white_ones = white.sum(axis=1)[..., None]
    white_values = white.swapaxes(1, 2) @ values
    precision_of_constant = (white_ones**2).sum(axis=1)
    constant = white_ones.swapaxes(1, 2) @ white_values / precision_of_constant[..., None]

    means = []
    variances = []
    for rows in even_parts(np.arange(len(targets)), cost=1, budget=_TARGETS_AT_ONCE):
        some = targets.take(rows)
        white_cross = kernels.between(some, stations) @ white
        weight_of_constant = 1 - white_cross @ white_ones
        explained = np.einsum("kts,kts->kt", white_cross, white_cross)
        means.append(white_cross @ white_values + weight_of_constant * constant)
        variances.append(kernels.variance(some) - explained + weight_of_constant[..., 0] ** 2 / precision_of_constant)
    return Kriged(np.concatenate(means, axis=1), np.maximum(np.concatenate(variances, axis=1), 0))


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


def _whitener(covariance: np.ndarray) -> np.ndarray:
    # Each kernel has a nugget, so this cannot fail and has no station to name.
    return whitener(covariance, np.arange(len(covariance)))
