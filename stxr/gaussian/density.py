"""The Gaussian density of vectors with gaps, and its derivative by the covariance matrix.

A complete vector z of n entries, with the covariance matrix Σ and the precision matrix Q = Σ⁻¹, has

    -ln p(z) = (n ln 2π + ln det Σ + z' Q z) / 2

Now let the entries m be missing, and the entries o observed. Let ẑ be the vector with its gaps at their
conditional mean, and V = Q[m, m]⁻¹ their conditional covariance, which `completion.py` finds. Then exactly

    ln det Σ[o, o] = ln det Σ + ln det Q[m, m]          z[o]' Σ[o, o]⁻¹ z[o] = ẑ' Q ẑ

so Σ is factorised once, whatever the gaps. The derivative of -ln p by Σ is the expected derivative for the complete
vector (Dempster, Laird and Rubin, 1977):

    (Q - Q (ẑ ẑ' + V) Q) / 2          with V in the rows and columns m, and 0 elsewhere

For one pattern of gaps, ẑ is linear in z. So rows that only have the scatter matrix of the vectors (`vectors.py`)
give the same sums as the vectors themselves.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from stxr.gaussian.completion import Completion
from stxr.gaussian.factors import LOG_TWO_PI
from stxr.gaussian.vectors import GappyVectors

#: Up to this many rows for each entry, it is cheaper to multiply the rows by Q than their scatter matrix.
_FEW_ROWS_PER_ENTRY = 2


@dataclass(frozen=True, eq=False)
class Normal:
    """A Gaussian distribution with mean 0."""

    #: Q.
    precision: np.ndarray
    #: ln det Σ.
    log_det: float


@dataclass(frozen=True, eq=False)
class Density:
    """The sum of -ln p over some vectors."""

    nll: float
    #: Its derivative by Σ for each segment of time, on (segment, entry, entry).
    by_covariance: np.ndarray


def density(normal: Normal, vectors: GappyVectors, completion: Completion) -> Density:
    """-ln p of the vectors' observed entries, whose gaps have been completed under this distribution."""
    precision = normal.precision
    size = len(precision)
    completed = vectors.rows.copy()
    completed.put(completion.positions, completion.means)
    vectors_by_segment = np.bincount(vectors.segment, vectors.counts, vectors.segment_count)

    observed_values = vectors.counts @ (size - np.count_nonzero(vectors.missing, axis=1))
    log_dets = vectors_by_segment.sum() * normal.log_det + completion.log_det
    twice_nll = log_dets + observed_values * LOG_TWO_PI

    by_covariance = np.empty((vectors.segment_count, size, size))
    for segment, (start, stop) in enumerate(pairwise(vectors.segment_bounds)):
        quadratic, sandwich = _quadratic_forms(precision, completed[start:stop], completion.covariance[segment])
        twice_nll += quadratic
        by_covariance[segment] = (vectors_by_segment[segment] * precision - sandwich) / 2
    return Density(twice_nll / 2, by_covariance)


def _quadratic_forms(precision: np.ndarray, rows: np.ndarray, gap_covariance: np.ndarray) -> tuple[float, np.ndarray]:
    """ẑ' Q ẑ and Q (ẑ ẑ' + V) Q, each summed over the rows ẑ. `gap_covariance` is the sum of V."""
    has_gaps = gap_covariance.trace() != 0
    if not has_gaps and len(rows) <= _FEW_ROWS_PER_ENTRY * len(precision):
        weighted = rows @ precision
        return np.vdot(rows, weighted), weighted.T @ weighted
    scatter = rows.T @ rows
    return np.vdot(precision, scatter), precision @ (scatter + gap_covariance) @ precision
