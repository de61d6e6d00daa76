"""Each entry's error when it is predicted from the others, with the entries that look wrong taken out first.

With the precision matrix A of a vector z, and w = A z, entry i is predicted from the rest with

    error = w[i] / A[i, i]          variance = 1 / A[i, i]

One wrong entry gives its neighbours large errors too, but in standard deviations its own is expected to be the
largest. So the worst is taken out, and the rest are judged again: Baarda's data snooping. Taking out entry j is a
*sweep*, an update of rank one. With the unit vector e of that entry,

    u = (A[:, j] - e) / √A[j, j]          A ← A - u u' - 2 e e'          w ← w - u w[j] / √A[j, j]

The first line then holds for the entries that are still in. One that is out has the error w[j] and the variance
-A[j, j], given those that are in. Gaps are swept out too, all at once. A is never formed, since the u are few.
"""

from dataclasses import dataclass

import numpy as np

from stxr.gaussian.factors import Covariance, column_squares
from stxr.gaussian.patterns import GapPatterns
from stxr.grouping import slices

#: At most this share of a vector's entries is taken out, and this number. With more, it is the model that is wrong.
_MOST_SHARE = 0.4
_MOST_TAKEN_OUT = 16
_VECTORS_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class Errors:
    """Readings less their predictions, with the standard deviations. They are NaN in the gaps."""

    error: np.ndarray
    std: np.ndarray


def snoop(covariance: Covariance, data: np.ndarray, suspect: np.ndarray, limit: float) -> Errors:
    """The errors of vectors on (vector, entry).

    Entries that are `suspect`, a mask like the data, are out from the start. Others are taken out while the worst
    error is beyond `limit` standard deviations.
    """
    error = np.empty(data.shape)
    variance = np.empty(data.shape)
    is_out = np.isnan(data) | suspect
    # What is out counts as 0 until the end, so that a value of 1e20 costs no digits.
    weighted = np.where(is_out, 0, data) @ covariance.precision
    patterns = GapPatterns.of(is_out)
    for missing, vectors in zip(patterns.missing, patterns.vectors, strict=True):
        swept = _Swept(covariance, missing)
        for some in slices(len(vectors), _VECTORS_AT_ONCE):
            error[vectors[some]], variance[vectors[some]] = swept.errors(weighted[vectors[some]], limit)
    error += np.where(is_out, data, 0)
    return Errors(error, np.sqrt(np.where(np.isnan(data), np.nan, variance)))


class _Swept:
    """A, for the vectors that have the same entries out from the start."""

    def __init__(self, covariance: Covariance, missing: np.ndarray) -> None:
        self._precision = covariance.precision
        self._missing = missing
        self._gaps = np.flatnonzero(missing)
        self._white = covariance.white_of_gaps(self._gaps)
        #: The u of the gaps, on (gap, entry).
        self._updates = self._white @ self._precision[self._gaps]
        self._updates[:, self._gaps] -= self._white
        self._diagonal = np.diag(self._precision) - column_squares(self._updates)
        self._diagonal[self._gaps] = -column_squares(self._white)
        self._most = min(int(_MOST_SHARE * (~missing).sum()), _MOST_TAKEN_OUT)

    def errors(self, weighted: np.ndarray, limit: float) -> tuple[np.ndarray, np.ndarray]:
        """The errors and their variances, from w before any sweep."""
        weighted = weighted - weighted[:, self._gaps] @ self._white.T @ self._updates
        diagonal = np.tile(self._diagonal, (len(weighted), 1))
        updates = np.empty((len(weighted), self._most, len(self._missing)))
        active = np.arange(len(weighted))
        for turn in range(self._most):
            # An entry that is out has a negative diagonal, and so is never the worst.
            squares = weighted[active] ** 2 / diagonal[active]
            goes_on = squares.max(axis=1) > limit**2
            worst = squares.argmax(axis=1)[goes_on]
            active = active[goes_on]
            if not len(active):
                break
            pivot = diagonal[active, worst]
            u = self._precision[worst] - self._updates[:, worst].T @ self._updates
            u -= np.einsum("vt,vte->ve", updates[active, :turn, worst], updates[active, :turn])
            u[np.arange(len(active)), worst] -= 1
            u /= np.sqrt(pivot)[:, None]
            updates[active, turn] = u
            weighted[active] -= u * (weighted[active, worst] / np.sqrt(pivot))[:, None]
            diagonal[active] -= u**2
            diagonal[active, worst] = -1 / pivot
        is_in = diagonal > 0
        return np.where(is_in, weighted / diagonal, weighted), np.where(is_in, 1 / diagonal, -diagonal)
