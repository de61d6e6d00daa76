"""Search coordinates for the sigmas and betas of all terms.

The covariance is linear in a term's amplitude, sigma[i] sigma[j] beta[i, j], and so are fixed sigmas and the
unit-variance constraint. The legal amplitudes are a convex set: those that are positive semi-definite. In
these coordinates a singular beta or a vanishing part is no trap, as it is for angles or Cholesky factors.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import null_space

from stxr.errors import StxrError
from stxr.models.model import Model


class Amplitudes:
    """An affine map from coordinates to a matrix for each term, which must stay positive semi-definite.

    That matrix is the amplitude in units of `scale`. If sigma is fixed it is beta, and if beta is fixed it is
    the diagonal of the variances. `scale` is a typical deviation of each variable.
    """

    def __init__(self, families: list[Model], scale: np.ndarray, unit_variance: bool) -> None:
        count = len(scale)
        self._families, self._diagonal = families, np.arange(count)
        scale = np.ones(count) if unit_variance else scale
        self._scales = np.array(
            [
                f.sigma if f.sigma is not None else np.full(count, scale.mean()) if "sigma" in f.shared else scale
                for f in families
            ]
        )
        #: The terms that have anything to estimate.
        self.free = [k for k, family in enumerate(families) if family.sigma is None or family.beta is None]
        self._varying = np.array([family.sigma is None for family in families])
        #: The matrices at the origin, on (term, i, j), and their change by coordinate.
        self.origin = ~self._varying[:, None, None] * np.eye(count)
        self.basis = np.array(list(self._directions(count))).reshape(-1, *self.origin.shape)
        self._room = None
        if unit_variance and self._varying.any():
            self._room = 1 - (self._scales[~self._varying] ** 2).sum(axis=0)
            if np.any(self._room <= 0):
                raise StxrError(
                    "The fixed sigmas already make up a variance of 1, which leaves nothing for the other "
                    "parts. Lower them, or pass unit_variance=False."
                )
            totals = np.einsum("xtii->ix", self.basis)
            shift = np.linalg.lstsq(totals, self._room)[0]
            if not np.allclose(totals @ shift, self._room):
                raise StxrError("A shared sigma cannot fill up unequal fixed ones to 1. Pass unit_variance=False.")
            self.origin = self.cones(shift)
            self.basis = np.tensordot(null_space(totals).T, self.basis, 1)
        self.size = len(self.basis)

    def _directions(self, count: int) -> Iterator[np.ndarray]:
        for k, family in enumerate(self._families):
            entries: list[tuple] = []
            if family.sigma is None:
                entries += [(i, i) for i in ([self._diagonal] if "sigma" in family.shared else range(count))]
            if family.beta is None:
                entries += zip(*np.triu_indices(count, 1), strict=True)
            for i, j in entries:
                direction = np.zeros(self.origin.shape)
                direction[k, i, j] = direction[k, j, i] = 1
                yield direction

    def cones(self, x: np.ndarray) -> np.ndarray:
        """The matrices that must stay positive semi-definite."""
        return self.origin + np.tensordot(x, self.basis, 1)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """The amplitudes, on (term, i, j)."""
        result = self.cones(x)
        for matrix, family in zip(result, self._families, strict=True):
            if family.beta is not None:
                deviation = np.sqrt(np.maximum(np.diag(matrix), 0))
                matrix[:] = family.beta * np.outer(deviation, deviation)
        return result * self._scales[:, :, None] * self._scales[:, None, :]

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        """The derivative of the upper triangles of the free terms' amplitudes, on (entry, coordinate)."""
        slopes = self.basis.copy()
        for k, (matrix, family) in enumerate(zip(self.cones(x), self._families, strict=True)):
            if family.beta is not None:
                deviation = np.sqrt(np.maximum(np.diag(matrix), 1e-30))
                half = np.einsum("xii,i,j->xij", slopes[:, k], 0.5 / deviation, deviation)
                slopes[:, k] = family.beta * (half + half.swapaxes(1, 2))
        slopes *= self._scales[:, :, None] * self._scales[:, None, :]
        upper = slopes[:, self.free][(..., *np.triu_indices(len(self._diagonal)))]
        return upper.reshape(self.size, upper.shape[1] * upper.shape[2]).T

    def coordinates(self, sigmas: list[np.ndarray], betas: list[np.ndarray]) -> np.ndarray:
        """Coordinates near these values that meet the constraints, and lie a little inside the legal set."""
        variances = np.ones_like(self._scales)
        shared = self._varying & ["sigma" in family.shared for family in self._families]
        for k in np.flatnonzero(self._varying):
            variance = np.maximum((sigmas[k] / self._scales[k]) ** 2, 1e-8)
            variances[k] = variance.mean() if shared[k] else variance
        if self._room is not None:
            own = self._varying & ~shared
            variances[shared] *= (self._room / variances[self._varying].sum(axis=0)).min()
            if own.any():
                variances[own] *= (self._room - variances[shared].sum(axis=0)) / variances[own].sum(axis=0)
        correlations = (1 - 1e-8) * np.array(betas) + 1e-8 * np.eye(len(self._diagonal))
        wanted = correlations * np.sqrt(variances[:, :, None] * variances[:, None, :])
        return np.linalg.lstsq(self.basis.reshape(self.size, wanted.size).T, (wanted - self.origin).ravel())[0]

    def values(self, x: np.ndarray) -> list[dict[str, np.ndarray]]:
        """The estimated sigma and beta of each term."""
        result = []
        for family, matrix, scale in zip(self._families, self.cones(x), self._scales, strict=True):
            variance = np.maximum(np.diag(matrix), 1e-300)
            beta = np.clip(matrix / np.outer(np.sqrt(variance), np.sqrt(variance)), -1, 1)
            np.fill_diagonal(beta, 1)
            sigma = np.sqrt(np.full_like(variance, variance[0]) if "sigma" in family.shared else variance) * scale
            values = {"sigma": sigma, "beta": beta}
            result.append({name: value for name, value in values.items() if vars(family)[name] is None})
        return result
