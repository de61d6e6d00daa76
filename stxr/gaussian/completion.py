"""The distribution of the gaps of Gaussian vectors, given their observed entries.

For a vector z with the precision matrix Q, and 0 written in its missing entries m, the gaps have

    covariance V = Q[m, m]⁻¹          mean = -V (Q z)[m]

(Rue and Held, Gaussian Markov Random Fields, 2005). A record has thousands of these small systems, so the loop over
them is compiled (`compiled/gaps.py`).
"""

from dataclasses import dataclass

import numpy as np

from stxr.gaussian.vectors import GappyVectors


@dataclass(frozen=True, eq=False)
class Completion:
    """What the gaps of some vectors are expected to hold."""

    #: The rows, with the means in their gaps.
    rows: np.ndarray
    #: The sum of V over the vectors, on (entry, entry).
    covariance: np.ndarray
    #: The sum of ln det Q[m, m].
    log_det: float


def complete(precision: np.ndarray, vectors: GappyVectors) -> Completion:
    """The gaps under this Q. If it is smaller than the vectors, only their first entries are looked at."""
    size = len(precision)
    rows = np.array(vectors.rows[:, :size], order="C")
    covariance = np.zeros((size, size))
    if not vectors.most_gaps:
        return Completion(rows, covariance, 0.0)

    from stxr.compiled import room_for_entries
    from stxr.compiled.gaps import complete_patterns
    from stxr.compiled.systems import work_array

    most = vectors.most_gaps
    room = (work_array(most, below=most, beside=most), room_for_entries(size), np.empty(size))
    precision = np.ascontiguousarray(precision)
    log_det = complete_patterns(precision, vectors.missing, vectors.counts, vectors.first_rows, rows, covariance, *room)
    return Completion(rows, covariance, log_det)
