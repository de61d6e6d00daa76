"""Search coordinates for the sigmas and betas of all terms.

The covariance is linear in a term's amplitude, sigma[i] sigma[j] beta[i, j], and so are fixed sigmas and the
unit-variance constraint. The legal amplitudes are a convex set: those that are positive semi-definite. In
these coordinates a singular beta or a vanishing part is no trap, as it is for angles or Cholesky factors.

So each term has a matrix that is affine in the coordinates x, and must stay positive semi-definite:

    M(x) = origin + Σ_k x[k] basis[k]          amplitude[i, j] = scale[i] scale[j] M[i, j]

If sigma is fixed, it is the scale, and M is beta. If beta is fixed, M holds only the variances, and the amplitude
takes its correlations from beta.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy.linalg import null_space

from stxr.errors import StxrError
from stxr.gaussian.factors import TINY
from stxr.models.model import Model, values_of

#: A start keeps this far inside the legal set.
_INSIDE = 1e-8
#: A variance of 0 has an infinite derivative of its root, so it counts as this much.
_LEAST_VARIANCE = 1e-30


class Amplitudes:
    """The map from coordinates to the amplitudes of some families. `typical` is each variable's standard deviation."""

    def __init__(self, families: list[Model], typical: np.ndarray, unit_variance: bool) -> None:
        self._families = families
        self._variables = len(typical)
        typical = np.ones(self._variables) if unit_variance else typical
        #: On (term, variable).
        self._scales = np.array([_scale(family, typical) for family in families])
        self._sigma_is_free = np.array([family.sigma is None for family in families])
        #: The terms that have anything to estimate.
        self.free_terms = [k for k, family in enumerate(families) if family.sigma is None or family.beta is None]
        #: On (term, i, j), and on (coordinate, term, i, j).
        self.origin = ~self._sigma_is_free[:, None, None] * np.eye(self._variables)
        self.basis = np.array(list(self._directions())).reshape(-1, *self.origin.shape)
        #: Under the constraint, the variance that the fixed sigmas leave to the others.
        self._room: np.ndarray | None = None
        if unit_variance and self._sigma_is_free.any():
            self._constrain_to_unit_variance()
        self.size = len(self.basis)

    def _directions(self) -> Iterator[np.ndarray]:
        """A matrix for each term, with 1 in the entries that one free number moves."""
        variables = np.arange(self._variables)
        for k, family in enumerate(self._families):
            entries: list[tuple] = []
            if family.sigma is None and "sigma" in family.shared:
                entries.append((variables, variables))
            elif family.sigma is None:
                entries += [(i, i) for i in variables]
            if family.beta is None:
                entries += combinations(variables, 2)
            for i, j in entries:
                direction = np.zeros(self.origin.shape)
                direction[k, i, j] = direction[k, j, i] = 1
                yield direction

    def _constrain_to_unit_variance(self) -> None:
        """Move the origin to where each variable's variances add to 1, and keep only the directions that stay there."""
        self._room = room = 1 - (self._scales[~self._sigma_is_free] ** 2).sum(axis=0)
        if np.any(room <= 0):
            raise StxrError(
                "The fixed sigmas already make up a variance of 1, which leaves nothing for the other "
                "parts. Lower them, or pass unit_variance=False."
            )
        variance_by_coordinate = np.einsum("xtii->ix", self.basis)
        shift = np.linalg.lstsq(variance_by_coordinate, room)[0]
        if not np.allclose(variance_by_coordinate @ shift, room):
            raise StxrError("A shared sigma cannot fill up unequal fixed ones to 1. Pass unit_variance=False.")
        self.origin = self.matrices(shift)
        self.basis = np.tensordot(null_space(variance_by_coordinate).T, self.basis, 1)

    def matrices(self, x: np.ndarray) -> np.ndarray:
        """M(x), on (term, i, j)."""
        return self.origin + np.tensordot(x, self.basis, 1)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """The amplitudes, on (term, i, j)."""
        matrices = self.matrices(x)
        for matrix, family in zip(matrices, self._families, strict=True):
            if family.beta is not None:
                std = np.sqrt(np.maximum(np.diag(matrix), 0))
                matrix[:] = family.beta * np.outer(std, std)
        return matrices * self._scales[:, :, None] * self._scales[:, None, :]

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        """The derivative of the upper triangles of the free terms' amplitudes, on (entry, coordinate)."""
        slopes = self.basis.copy()
        for k, (matrix, family) in enumerate(zip(self.matrices(x), self._families, strict=True)):
            if family.beta is not None:
                # The product rule for std[i] std[j], where d std = d variance / (2 std).
                std = np.sqrt(np.maximum(np.diag(matrix), _LEAST_VARIANCE))
                through_first = np.einsum("xii,i,j->xij", slopes[:, k], 0.5 / std, std)
                slopes[:, k] = family.beta * (through_first + through_first.swapaxes(1, 2))
        slopes *= self._scales[:, :, None] * self._scales[:, None, :]
        i, j = np.triu_indices(self._variables)
        upper = slopes[:, self.free_terms][..., i, j]
        return upper.reshape(self.size, len(self.free_terms) * len(i)).T

    def coordinates(self, sigmas: list[np.ndarray], betas: list[np.ndarray]) -> np.ndarray:
        """Coordinates near these values that meet the constraints, and lie a little inside the legal set."""
        variances = np.ones_like(self._scales)
        is_shared = self._sigma_is_free & ["sigma" in family.shared for family in self._families]
        for k in np.flatnonzero(self._sigma_is_free):
            variance = np.maximum((sigmas[k] / self._scales[k]) ** 2, _INSIDE)
            variances[k] = variance.mean() if is_shared[k] else variance
        if self._room is not None:
            # A shared variance must fit in for every variable. The others then fill up what is left.
            variances[is_shared] *= (self._room / variances[self._sigma_is_free].sum(axis=0)).min()
            is_own = self._sigma_is_free & ~is_shared
            if is_own.any():
                left = self._room - variances[is_shared].sum(axis=0)
                variances[is_own] *= left / variances[is_own].sum(axis=0)
        correlations = (1 - _INSIDE) * np.array(betas) + _INSIDE * np.eye(self._variables)
        wanted = correlations * np.sqrt(variances[:, :, None] * variances[:, None, :])
        return np.linalg.lstsq(self.basis.reshape(self.size, wanted.size).T, (wanted - self.origin).ravel())[0]

    def values(self, x: np.ndarray) -> list[dict[str, np.ndarray]]:
        """The sigma and the beta of each term, as far as they are estimated."""
        result = []
        for family, matrix, scale in zip(self._families, self.matrices(x), self._scales, strict=True):
            std = np.sqrt(np.maximum(np.diag(matrix), TINY))
            beta = np.clip(matrix / np.outer(std, std), -1, 1)
            np.fill_diagonal(beta, 1)
            sigma = (std[0] if "sigma" in family.shared else std) * scale
            given = values_of(family)
            result.append({name: value for name, value in [("sigma", sigma), ("beta", beta)] if given[name] is None})
        return result


def _scale(family: Model, typical: np.ndarray) -> np.ndarray:
    if family.sigma is not None:
        return family.sigma
    return np.full_like(typical, typical.mean()) if "sigma" in family.shared else typical
