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
from itertools import pairwise

import numpy as np

from stxr.caching import cached_property
from stxr.gaussian.completion import Completion, GapEquations
from stxr.gaussian.factors import LOG_TWO_PI
from stxr.gaussian.lapack import square_of_lower
from stxr.gaussian.vectors import GappyVectors


class ConditionalNormal:
    """A Gaussian distribution with mean 0, from its whitener and the number of entries that are `given`."""

    def __init__(self, white: np.ndarray, given: int) -> None:
        self.given = given
        # The whitener is lower triangular, so its leading part is the whitener of the given entries.
        self._white_given = white[:given, :given]
        #: E.
        self.white_own = white[given:]
        self.log_det = -2 * np.log(np.diag(white)[given:]).sum()

    @cached_property
    def given_precision(self) -> np.ndarray:
        """G, without its padding."""
        return square_of_lower(self._white_given)

    def times_given_precision(self, rows: np.ndarray) -> np.ndarray:
        """A few rows times G, which need not be made for that."""
        return rows @ self._white_given.T @ self._white_given

    def gap_equations(self, vectors: GappyVectors) -> tuple[GapEquations, GapEquations]:
        """What completes the whole vectors, and what completes their given entries alone."""
        given = slice(self.given)
        of_given = GapEquations(self.given_precision, vectors.rows[:, given] @ self.given_precision)
        precision = self.white_own.T @ self.white_own
        precision[given, given] += of_given.precision
        weighted = (vectors.rows @ self.white_own.T) @ self.white_own
        weighted[:, given] += of_given.weighted
        return GapEquations(precision, weighted), of_given


@dataclass(frozen=True, eq=False)
class Density:
    """The sum of -ln p over some vectors."""

    nll: float
    #: On (segment of time, entry, entry). The mean of each matrix and its transpose is the derivative by Σ.
    by_covariance: np.ndarray


def conditional_density(
    normal: ConditionalNormal, vectors: GappyVectors, completions: tuple[Completion, Completion] | None
) -> Density:
    """-ln p of the observed own entries, given the others. Vectors with gaps need both solutions of `gap_equations`."""
    given = normal.given
    white_own = normal.white_own
    vectors_by_segment = np.bincount(vectors.segment, vectors.counts, vectors.segment_count)
    own_values = vectors.counts @ np.count_nonzero(~vectors.missing[:, given:], axis=1)
    twice_nll = own_values * LOG_TWO_PI + vectors_by_segment.sum() * normal.log_det

    completed = vectors.rows
    if completions:
        of_whole, of_given = completions
        completed = of_whole.put_into(vectors.rows)
        completed_given = of_given.put_into(vectors.rows[:, :given])
        twice_nll += of_whole.log_det - of_given.log_det
    residuals = completed @ white_own.T
    twice_nll += np.vdot(residuals, residuals)

    by_covariance = np.empty((vectors.segment_count, vectors.size, vectors.size))
    for segment, (start, stop) in enumerate(pairwise(vectors.segment_bounds)):
        rows = slice(start, stop)
        # E S, summed over the vectors.
        own_scatter = residuals[rows].T @ completed[rows]
        if completions:
            own_scatter += white_own @ of_whole.covariance[segment]
        unexplained = vectors_by_segment[segment] * np.eye(len(white_own)) - own_scatter @ white_own.T
        right_factor = unexplained @ white_own / 2
        right_factor[:, :given] -= normal.times_given_precision(own_scatter[:, :given])
        np.matmul(white_own.T, right_factor, out=by_covariance[segment])

        if not completions:
            continue
        # The given entries that any vector of this segment lacks.
        gaps = np.flatnonzero(np.diag(of_given.covariance[segment]))
        if len(gaps):
            covariance = of_whole.covariance[segment, gaps, :given] - of_given.covariance[segment, gaps]
            quadratic, by_given = _through_gaps(
                normal, completed[rows, :given], completed_given[rows], covariance, gaps
            )
            twice_nll += quadratic
            by_covariance[segment, :given, :given] -= by_given
    return Density(twice_nll / 2, by_covariance)


def _through_gaps(
    normal: ConditionalNormal, z: np.ndarray, y: np.ndarray, covariance: np.ndarray, gaps: np.ndarray
) -> tuple[float, np.ndarray]:
    """ẑ' G ẑ - ŷ' G ŷ and G (S - T) G / 2, summed over the rows.

    ẑ ẑ' - ŷ ŷ' is the symmetric part of (ẑ - ŷ)(ẑ + ŷ)', and only the rows of the `gaps` are not 0 in that.
    `covariance` holds these rows of the difference of the two V.
    """
    precision = normal.given_precision
    of_gaps = precision[gaps]
    change_of_scatter = (z - y)[:, gaps].T @ (z + y)
    quadratic = np.vdot(of_gaps, change_of_scatter)
    change = (change_of_scatter + covariance) / 2
    return quadratic, of_gaps.T @ (change @ precision)
