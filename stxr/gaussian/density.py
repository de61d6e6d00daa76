"""The Gaussian density of the last entries of vectors given their first ones, with gaps, and its derivative.

A complete vector z of n entries, with the covariance matrix Σ and the precision matrix Q = Σ⁻¹, has

    -ln p(z) = (n ln 2π + ln det Σ + z' Q z) / 2

Now let the entries m be missing, and the entries o observed. Let ẑ be the vector with its gaps at their
conditional mean, and V = Q[m, m]⁻¹ their conditional covariance, which `completion.py` finds. Then exactly

    ln det Σ[o, o] = ln det Σ + ln det Q[m, m]          z[o]' Σ[o, o]⁻¹ z[o] = ẑ' Q ẑ

so Σ is factorised once, whatever the gaps. The derivative of -ln p by Σ is the expected derivative for the complete
vector (Dempster, Laird and Rubin, 1977):

    (Q - Q S Q) / 2          S = ẑ ẑ' + V, with V in the rows and columns m, and 0 elsewhere

The conditional density is -ln p(z) + ln p(y), where y are the first, or *given*, entries. Most of the two cancels.
Let G be the precision matrix of y, padded with zeros, and E the last rows of the whitener of Σ, which belong to the
*own* entries. Then Q = G + E' E. With ŷ and T = ŷ ŷ' + V for the given entries alone, what is left is

    twice the value       k ln 2π - 2 Σ ln diag E + |E ẑ|²                + ẑ' G ẑ - ŷ' G ŷ + the two ln det of the gaps
    twice the derivative  E' (I - E S E') E - G S E' E - E' E S G          - G (S - T) G

for k observed own entries. The terms on the right are 0 if no given entry is missing: ẑ and ŷ differ only in that
the own entries, too, tell ẑ something of the gaps.

For one pattern of gaps, ẑ is linear in z. So rows that only have the scatter matrix of the vectors (`vectors.py`)
give the same sums as the vectors themselves.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from stxr.gaussian.completion import complete
from stxr.gaussian.factors import LOG_TWO_PI
from stxr.gaussian.lapack import square_of_lower
from stxr.gaussian.vectors import GappyVectors


@dataclass(frozen=True, eq=False)
class Density:
    """The sum of -ln p over some vectors.

    In segment s of time, the derivative by Σ is the symmetric part of ``left.T @ right[s]``, with
    ``through_gaps[s]`` added to the rows and columns of the given entries.
    """

    nll: float
    #: E, on (own entry, entry).
    left: np.ndarray
    #: E S summed over the vectors of each segment, on (segment, own entry, entry), and the number of those vectors.
    own_scatter: np.ndarray
    counts: np.ndarray
    #: Multiplies some rows by G.
    times_given_precision: Callable[[np.ndarray], np.ndarray]
    #: For the segments in which a given entry is missing.
    through_gaps: dict[int, np.ndarray]

    @property
    def right(self) -> np.ndarray:
        """(I - E S E') E / 2 - E S G, on (segment, own entry, entry)."""
        return np.multiply.outer(self.counts / 2, self.left) - self._times_weights(self.own_scatter)

    def scores(self, left_times_slopes: np.ndarray) -> np.ndarray:
        """The gradient on (segment, parameter), but for `through_gaps`, from E ∂Σ on (parameter, own entry, entry).

        Each is the sum of the entries of `right` times those of E ∂Σ, but `right` is never made.
        """
        parameters = len(left_times_slopes)
        of_each_vector = left_times_slopes.reshape(parameters, -1) @ self.left.ravel() / 2
        weighted = self._times_weights(left_times_slopes).reshape(parameters, -1)
        return np.outer(self.counts, of_each_vector) - self.own_scatter.reshape(len(self.counts), -1) @ weighted.T

    def _times_weights(self, matrices: np.ndarray) -> np.ndarray:
        """Each of some matrices times E' E / 2 + G."""
        own, size = self.left.shape
        given = size - own
        # The rows of all, one below the other, make larger products.
        rows = matrices.reshape(-1, size)
        product = rows @ self.left.T @ (self.left / 2)
        product[:, :given] += self.times_given_precision(rows[:, :given])
        return product.reshape(matrices.shape)


def conditional_density(white: np.ndarray, given: int, vectors: GappyVectors) -> Density:
    """-ln p of the observed own entries, from the whitener of Σ and the number of entries that are `given`."""
    white_own = white[given:]
    # The whitener is lower triangular, so its leading part is the whitener of the given entries.
    white_given = white[:given, :given]
    own_values = vectors.counts @ np.count_nonzero(~vectors.missing[:, given:], axis=1)
    log_det = -2 * np.log(np.diag(white)[given:]).sum()
    twice_nll = own_values * LOG_TWO_PI + vectors.counts.sum() * log_det

    own_scatter = np.zeros((len(vectors.rows_of_segments), *white_own.shape))
    through_gaps = {}
    times_precision: Callable = partial(_times_precision, white=white_given)
    if vectors.most_gaps:
        given_precision = square_of_lower(white_given)
        times_precision = partial(_times, matrix=given_precision)
        precision = white_own.T @ white_own
        precision[:given, :given] += given_precision
    for segment, rows in enumerate(vectors.rows_of_segments):
        completed = vectors.rows[rows]
        if vectors.most_gaps:
            gaps = _gap_terms(precision, given_precision, vectors.segment(segment))
            completed = gaps.completed
            twice_nll += gaps.twice_nll
            own_scatter[segment] = white_own @ gaps.covariance
            if gaps.by_given is not None:
                through_gaps[segment] = gaps.by_given
        residuals = completed @ white_own.T
        twice_nll += np.vdot(residuals, residuals)
        own_scatter[segment] += residuals.T @ completed
    return Density(twice_nll / 2, white_own, own_scatter, vectors.vectors_in_segments, times_precision, through_gaps)


def add_to_entries(total: np.ndarray, entries: np.ndarray, through_gaps: np.ndarray) -> None:
    """Add a matrix of `Density.through_gaps` to these rows and columns of a larger one."""
    from stxr.compiled.gaps import add_to_part

    add_to_part(total, entries.astype(np.uint32), through_gaps)


def _times(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return rows @ matrix


def _times_precision(rows: np.ndarray, white: np.ndarray) -> np.ndarray:
    """Some rows times W' W, which is worth making only for many."""
    if 2 * len(rows) > len(white):
        return rows @ square_of_lower(white)
    return rows @ white.T @ white


@dataclass(frozen=True, eq=False)
class _GapTerms:
    """What the gaps of some vectors bring into the formulas."""

    #: The rows ẑ, and the sum of their V.
    completed: np.ndarray
    covariance: np.ndarray
    #: ẑ' G ẑ - ŷ' G ŷ + the two ln det.
    twice_nll: float
    #: -G (S - T) G / 2, or None if no given entry is missing.
    by_given: np.ndarray | None


def _gap_terms(precision: np.ndarray, given_precision: np.ndarray, vectors: GappyVectors) -> _GapTerms:
    from stxr.compiled.gaps import add_change_of_scatter

    given = len(given_precision)
    of_whole = complete(precision, vectors)
    gaps = np.flatnonzero(vectors.missing[:, :given].any(axis=0))
    if not len(gaps):
        return _GapTerms(of_whole.rows, of_whole.covariance, of_whole.log_det, None)
    of_given = complete(given_precision, vectors)

    # ẑ ẑ' - ŷ ŷ' is the symmetric part of (ẑ - ŷ)' (ẑ + ŷ). In that, as in V, only the rows of the gaps are not 0.
    change = np.zeros((given, given))
    add_change_of_scatter(of_whole.rows, of_given.rows, change)
    twice_nll = np.vdot(given_precision, change) + of_whole.log_det - of_given.log_det
    change += of_whole.covariance[:given, :given]
    change -= of_given.covariance
    by_given = (-0.5 * given_precision[gaps]).T @ (change[gaps] @ given_precision)
    return _GapTerms(of_whole.rows, of_whole.covariance, twice_nll, by_given)
