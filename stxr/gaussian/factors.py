"""Cholesky factors of covariance matrices, and saying whose fault it is if there is none.

With Σ = L L', the whitener W = L⁻¹ turns a Gaussian vector z into independent standard normal values W z. So

    Σ⁻¹ = W' W        z' Σ⁻¹ z = |W z|²        ln det Σ = -2 sum(ln diag W)

W is lower triangular, and its row k gives the standardised error of predicting entry k from the entries before it.
"""

import numpy as np

from stxr.caching import cached_property
from stxr.errors import StxrError, listing
from stxr.gaussian.lapack import cholesky, invert_lower, solve_rows, square_of_lower, triangular_product
from stxr.gaussian.maps import WORTH_COMPILED_LOOPS, WORTH_SINGLE_PRECISION
from stxr.grouping import slices

LOG_TWO_PI = float(np.log(2 * np.pi))
#: Stands in for 0 where it would be divided by, or its logarithm taken.
TINY = 1e-300
#: A value whose variance, given the others, is below this share of its own counts as determined by them.
DETERMINED = 1e-13
#: An error names the stations whose kriging weights are at least this share of the largest.
_TO_BLAME = 0.3
#: The shares by which `sampling_root` raises the variances, in turn. More would hide an invalid model.
_ROUNDING_ALLOWANCES = (1e-12, 1e-9, 1e-6)
#: So many numbers stay in the cache between picking rows and picking columns.
_GATHERED_AT_ONCE = 100_000
#: Up to this share of the rows of Q, solving for them is cheaper than inverting.
_FEW_ROWS = 0.4
#: Single precision will do for rough work if each entry, given all others, keeps this share of its variance. A map's
#: variances are then off by about 10⁻⁶ of the variance without data.
_LEAST_SHARE_LEFT = 1e-3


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
    """W, the inverse of the lower Cholesky factor. `stations` holds the id behind each row, for an error to name."""
    if not len(covariance):
        return covariance
    return invert_lower(_regular_factor(covariance, stations))


def _regular_factor(covariance: np.ndarray, stations: np.ndarray) -> np.ndarray:
    """L, of a matrix that must not be singular."""
    if not np.isfinite(covariance).all():
        raise SingularError("The model's covariance is not finite. Check its parameters and its formula.")
    lower, failed_row = cholesky(covariance)
    variance_left = lower.diagonal() ** 2
    determined = np.flatnonzero(variance_left <= DETERMINED * covariance.diagonal()).tolist()
    if failed_row:
        # LAPACK counts rows from 1.
        determined.append(failed_row - 1)
    if determined:
        raise SingularError.at(stations[_rows_that_determine(covariance, min(determined))])
    return lower


def _rows_that_determine(covariance: np.ndarray, row: int) -> np.ndarray:
    """A row, with the earlier ones that weigh most in predicting it."""
    weights = np.abs(np.linalg.solve(covariance[:row, :row], covariance[:row, row]))
    heavy = np.flatnonzero(weights > _TO_BLAME * weights.max(initial=0))
    return np.append(heavy, row)


def log_determinant(white: np.ndarray) -> float:
    """ln det Σ, from the whitener of Σ."""
    return -2 * np.log(np.diag(white)).sum()


def sampling_root(covariance: np.ndarray) -> np.ndarray:
    """L, for drawing. A field may well be degenerate, so rounding is allowed for. The matrix is overwritten."""
    variance = np.diag(covariance).copy()
    for allowance in _ROUNDING_ALLOWANCES:
        np.fill_diagonal(covariance, variance * (1 + allowance) + TINY)
        lower, failed = cholesky(covariance)
        if not failed:
            return lower
    raise StxrError("The model's covariance is not positive semi-definite. Test it with stxr.testing.check_model.")


class Covariance:
    """A covariance matrix Σ, which is factorised when that is first needed. `ids` names each row's station."""

    def __init__(self, matrix: np.ndarray, ids: np.ndarray) -> None:
        self.matrix = matrix
        self.ids = ids

    @cached_property
    def white(self) -> np.ndarray:
        """W."""
        return whitener(self.matrix, self.ids)

    @cached_property
    def precision(self) -> np.ndarray:
        """Q = Σ⁻¹."""
        return square_of_lower(self.white)

    def rows_of_precision(self, entries: np.ndarray, others: np.ndarray | None = None) -> np.ndarray:
        """Q[entries], and below them some `others` rows times Q. A few rows cost half of what all of Q does."""
        size = len(self.matrix)
        others = np.zeros((0, size)) if others is None else others
        if len(entries) + len(others) >= _FEW_ROWS * size:
            return np.vstack([self.precision[entries], others @ self.precision])
        rows = np.vstack([entries[:, None] == np.arange(size), others])
        return solve_rows(_regular_factor(self.matrix, self.ids), rows)

    @cached_property
    def rough_white(self) -> np.ndarray:
        """W in single precision, with which products are twice as fast, unless Σ is too nearly singular for that."""
        share_left = 1 / (column_squares(self.white) * self.matrix.diagonal())
        return self.white.astype(np.float32) if np.all(share_left > _LEAST_SHARE_LEFT) else self.white

    def white_for(self, new_sites: int) -> np.ndarray:
        """W in the precision that suits the variances of a task with so many new sites (`maps.py`)."""
        return self.rough_white if new_sites >= WORTH_SINGLE_PRECISION else self.white

    def explained(self, cross: np.ndarray, new_sites: int = 0) -> np.ndarray:
        """c' Σ⁻¹ c for each column c, in such a task."""
        white = self.white_for(new_sites)
        if new_sites < WORTH_COMPILED_LOOPS or white.dtype != np.float32 or not len(white):
            return column_squares(triangular_product(white, cross))
        from stxr.compiled.squares import squared_lengths

        return squared_lengths(self._strips, cross)

    @cached_property
    def _strips(self) -> np.ndarray:
        from stxr.compiled.squares import in_strips

        return in_strips(self.rough_white)

    def part(self, entries: np.ndarray) -> "Covariance":
        """The covariance of some entries, in rising order."""
        if len(entries) == len(self.matrix):
            return self
        return Covariance(submatrix(self.matrix, entries), self.ids[entries])

    def white_of_gaps(self, gaps: np.ndarray) -> np.ndarray:
        """The whitener G of Q[gaps, gaps]. Given all other entries, the gaps have the covariance G' G."""
        if not len(gaps):
            return np.zeros((0, 0))
        return whitener(submatrix(self.precision, gaps), self.ids[gaps])


def submatrix(matrix: np.ndarray, entries: np.ndarray) -> np.ndarray:
    """A copy of these rows and columns. It is faster than indexing with `np.ix_`."""
    if len(entries) * len(matrix) <= _GATHERED_AT_ONCE:
        return matrix.take(entries, axis=0).take(entries, axis=1)
    part = np.empty((len(entries), len(entries)), dtype=matrix.dtype)
    for rows in slices(len(entries), max(_GATHERED_AT_ONCE // len(matrix), 1)):
        part[rows] = matrix.take(entries[rows], axis=0).take(entries, axis=1)
    return part


def column_squares(matrix: np.ndarray) -> np.ndarray:
    """The sum of the squares in each column."""
    return np.einsum("rc,rc->c", matrix, matrix)
