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

from dataclasses import dataclass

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
    #: On (own entry, entry), and on (segment, own entry, entry).
    left: np.ndarray
    right: np.ndarray
    #: For the segments in which a given entry is missing.
    through_gaps: dict[int, np.ndarray]


def conditional_density(white: np.ndarray, given: int, vectors: GappyVectors) -> Density:
    """-ln p of the observed own entries, from the whitener of Σ and the number of entries that are `given`."""
    white_own = white[given:]
    # The whitener is lower triangular, so its leading part is the whitener of the given entries.
    white_given = white[:given, :given]
    own_values = vectors.counts @ np.count_nonzero(~vectors.missing[:, given:], axis=1)
    log_det = -2 * np.log(np.diag(white)[given:]).sum()
    twice_nll = own_values * LOG_TWO_PI + vectors.counts.sum() * log_det

    # E S, summed over the vectors of each segment.
    own_scatter = np.zeros((len(vectors.rows_of_segments), *white_own.shape))
    through_gaps = {}
    if vectors.most_gaps:
        given_precision = square_of_lower(white_given)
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

    # The rows of all segments, one below the other, make larger products.
    stacked = own_scatter.reshape(-1, len(white))
    identities = np.multiply.outer(vectors.vectors_in_segments, np.eye(len(white_own)))
    # I - E S E', and then (I - E S E') E / 2 - E S G.
    unexplained = identities.reshape(len(stacked), -1) - stacked @ white_own.T
    right = unexplained @ (white_own / 2)
    if vectors.most_gaps:
        right[:, :given] -= stacked[:, :given] @ given_precision
    else:
        right[:, :given] -= _times_precision(stacked[:, :given], white_given)
    return Density(twice_nll / 2, white_own, right.reshape(own_scatter.shape), through_gaps)


def add_to_entries(total: np.ndarray, entries: np.ndarray, through_gaps: np.ndarray) -> None:
    """Add a matrix of `Density.through_gaps` to these rows and columns of a larger one."""
    from stxr.compiled.gaps import add_to_part

    add_to_part(total, entries.astype(np.uint32), through_gaps)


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
