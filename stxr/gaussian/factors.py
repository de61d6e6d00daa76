"""Factorising a covariance matrix, and saying whose fault it is if that fails."""

import numpy as np
from scipy.linalg import lapack

from stxr.errors import StxrError, listing

#: A value whose variance, given the others, is below this share of its own counts as determined by them.
_DETERMINED = 1e-13


class SingularError(StxrError):
    """A covariance matrix that cannot be inverted."""

    @classmethod
    def at(cls, stations: np.ndarray) -> "SingularError":
        """The error that names these stations."""
        return cls(
            f"The covariance matrix is singular: under the model, a value at station {listing(np.unique(stations))} "
            "is determined by others there. Stations may share a position, or variables may repeat each other. "
            "Add a nugget or a local part to the model, or drop one of them."
        )


def whitener(covariance: np.ndarray, stations: np.ndarray) -> np.ndarray:
    """The inverse of the lower Cholesky factor. `stations` holds the id behind each row."""
    if not len(covariance):
        return covariance
    if not np.isfinite(covariance).all():
        raise SingularError("The model's covariance is not finite. Check its parameters and its formula.")
    # The transposes let LAPACK work in the array's own memory order.
    upper, failed = lapack.dpotrf(covariance.T, lower=False)
    weak = np.flatnonzero(np.diag(upper) ** 2 <= _DETERMINED * np.diag(covariance))
    if failed or len(weak):
        row = min([*weak[:1], failed - 1 if failed else len(covariance)])
        weights = np.abs(np.linalg.solve(covariance[:row, :row], covariance[:row, row]))
        raise SingularError.at(stations[np.r_[np.flatnonzero(weights > 0.3 * weights.max(initial=0)), row]])
    return lapack.dtrtri(upper, lower=False, overwrite_c=True)[0].T


def patterns(missing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows of a mask, and which of them each row is."""
    if not missing.any():
        return missing[:1], np.zeros(len(missing), dtype=int)
    packed = np.ascontiguousarray(np.packbits(missing, axis=1))
    _, first, which = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_index=True, return_inverse=True)
    return missing[first], which


def members(which: np.ndarray) -> list[np.ndarray]:
    """The rows that have each of the values 0, 1, and so on."""
    return np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1])
