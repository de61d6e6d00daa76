"""Many vectors with gaps, stored as briefly as their Gaussian density allows.

The density sees the vectors that have one pattern of gaps only through their number and their scatter matrix
Σ z z'. So if there are more of them than entries, a square matrix with the same scatter stands in for them all.
That is why a complete record of any length costs the same in each step of a search.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from stxr.caching import cached_property
from stxr.gaussian.cohorts import Cohort
from stxr.grouping import starts

#: A pattern's vectors give way to a square matrix once they are this many times as many as its rows.
WORTH_COMPRESSING = 2


@dataclass(frozen=True, eq=False)
class GappyVectors:
    """Vectors in consecutive segments of time. A pattern that occurs in two segments counts as two patterns."""

    #: The vectors or their stand-ins, on (row, entry), with 0 in the gaps.
    rows: np.ndarray
    #: The rows of pattern k run from ``first_rows[k]`` up to ``first_rows[k + 1]``.
    first_rows: np.ndarray
    #: In the same way, the patterns of each segment.
    first_patterns: np.ndarray
    #: Whether an entry is missing, on (pattern, entry).
    missing: np.ndarray
    #: For each pattern, the number of vectors that have it.
    counts: np.ndarray

    @classmethod
    def of_cohort(cls, values: np.ndarray, cohort: Cohort, segment: np.ndarray | int = 0) -> "GappyVectors":
        """A cohort's part of some values on (vector, entry), which have 0 in their gaps.

        `segment` is that of each of the cohort's vectors, counted from 0.
        """
        shapes = cohort.patterns
        size = len(cohort.entries)
        codes = segment * len(shapes) + shapes.of_vector
        by_pattern = cohort.vectors[np.argsort(codes, kind="stable")]
        codes, counts = np.unique(codes, return_counts=True)
        segment_of_pattern, shape_of_pattern = np.divmod(codes, len(shapes))

        def pick(vectors: np.ndarray) -> np.ndarray:
            picked = values.take(vectors, axis=0)
            return picked if size == values.shape[1] else picked.take(cohort.entries, axis=1)

        # A frequent pattern keeps only as many rows as its stand-in will need.
        is_frequent = counts > WORTH_COMPRESSING * size
        row_counts = np.where(is_frequent, size, counts)
        first_vectors = starts(counts)
        first_rows = np.append(starts(row_counts), row_counts.sum())
        place_in_pattern = np.arange(len(by_pattern)) - first_vectors.repeat(counts)
        rows = pick(by_pattern[place_in_pattern < row_counts.repeat(counts)])
        for k in np.flatnonzero(is_frequent):
            of_pattern = by_pattern[first_vectors[k] : first_vectors[k] + counts[k]]
            rows[first_rows[k] : first_rows[k + 1]] = _same_scatter(pick(of_pattern))

        first_patterns = np.searchsorted(segment_of_pattern, np.arange(segment_of_pattern[-1] + 2))
        return cls(rows, first_rows, first_patterns, shapes.missing.take(shape_of_pattern, axis=0), counts)

    @cached_property
    def most_gaps(self) -> int:
        """The most entries that any vector lacks."""
        return int(np.count_nonzero(self.missing, axis=1).max(initial=0))

    @cached_property
    def rows_of_segments(self) -> list[slice]:
        """The rows of each segment."""
        return [slice(*bounds) for bounds in pairwise(self.first_rows[self.first_patterns].tolist())]

    @cached_property
    def vectors_in_segments(self) -> np.ndarray:
        """The number of vectors in each segment."""
        return np.add.reduceat(self.counts, self.first_patterns[:-1])

    def segment(self, number: int) -> "GappyVectors":
        """One segment by itself. No values are copied."""
        if len(self.rows_of_segments) == 1:
            return self
        rows = self.rows_of_segments[number]
        first, last = self.first_patterns[number : number + 2]
        first_rows = self.first_rows[first : last + 1] - rows.start
        first_patterns = np.array([0, last - first])
        return GappyVectors(
            self.rows[rows], first_rows, first_patterns, self.missing[first:last], self.counts[first:last]
        )


def _same_scatter(rows: np.ndarray) -> np.ndarray:
    """A square matrix R with R' R = rows' rows, and with zeros in the columns where the rows have them."""
    scatter = rows.T @ rows
    is_empty = np.diag(scatter) == 0
    try:
        # A 1 on the diagonal for each gap makes the matrix regular, and is taken out again.
        return np.linalg.cholesky(scatter + np.diag(is_empty)).T * ~is_empty
    except np.linalg.LinAlgError:
        return np.asarray(np.linalg.qr(rows, mode="r"))
