"""Many vectors with gaps, stored as briefly as their Gaussian density allows.

The density sees the vectors that have one pattern of gaps only through their number and their scatter matrix
Σ z z'. So if there are more of them than entries, a square matrix with the same scatter stands in for them all.
That is why a complete record of any length costs the same in each step of a search.
"""

from dataclasses import dataclass

import numpy as np

from stxr.gaussian.patterns import GapPatterns

#: A pattern's vectors give way to a square matrix once they are this many times as many as its rows.
WORTH_COMPRESSING = 1.5


@dataclass(frozen=True, eq=False)
class GappyVectors:
    """Vectors in consecutive segments of time. A pattern that occurs in two segments counts as two patterns."""

    #: The vectors or their stand-ins, on (row, entry), with 0 in the gaps.
    rows: np.ndarray
    pattern_of_row: np.ndarray
    #: The rows of segment k run from ``segment_bounds[k]`` up to ``segment_bounds[k + 1]``.
    segment_bounds: np.ndarray
    #: Whether an entry is missing, on (pattern, entry).
    missing: np.ndarray
    #: For each pattern, the number of vectors that have it, and their segment.
    counts: np.ndarray
    segment: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, segment: np.ndarray, segment_count: int) -> "GappyVectors":
        """From values on (vector, entry) with NaN, which are overwritten, and each one's segment, in rising order."""
        size = values.shape[1]
        gaps = np.isnan(values)
        np.copyto(values, 0, where=gaps)
        shapes = GapPatterns.of(gaps)
        codes = segment * len(shapes) + shapes.of_vector
        codes, pattern_of_row, counts = np.unique(codes, return_inverse=True, return_counts=True)
        segment_of_pattern, shape_of_pattern = np.divmod(codes, max(len(shapes), 1))

        is_frequent = counts > WORTH_COMPRESSING * size
        if is_frequent.any():
            frequent = np.flatnonzero(is_frequent)
            stand_ins = [_same_scatter(values[pattern_of_row == pattern]) for pattern in frequent]
            is_rare = ~is_frequent[pattern_of_row]
            values = np.vstack([values[is_rare], *stand_ins])
            pattern_of_row = np.concatenate([pattern_of_row[is_rare], np.repeat(frequent, size)])
            if segment_count > 1:
                by_segment = np.argsort(pattern_of_row, kind="stable")
                values = values[by_segment]
                pattern_of_row = pattern_of_row[by_segment]

        bounds = np.searchsorted(segment_of_pattern[pattern_of_row], np.arange(segment_count + 1))
        return cls(values, pattern_of_row, bounds, shapes.missing[shape_of_pattern], counts, segment_of_pattern)

    @property
    def size(self) -> int:
        """The number of entries in a vector."""
        return self.rows.shape[1]

    @property
    def segment_count(self) -> int:
        """The number of segments, also of those without a vector."""
        return len(self.segment_bounds) - 1

    def leading(self, size: int) -> "GappyVectors":
        """The same vectors, cut to their first entries. Nothing is copied."""
        rows = self.rows[:, :size]
        missing = self.missing[:, :size]
        return GappyVectors(rows, self.pattern_of_row, self.segment_bounds, missing, self.counts, self.segment)


def _same_scatter(rows: np.ndarray) -> np.ndarray:
    """A square matrix R with R' R = rows' rows."""
    scatter = rows.T @ rows
    is_empty = np.diag(scatter) == 0
    try:
        # A 1 on the diagonal for each gap makes the matrix regular, and is taken out again.
        return np.linalg.cholesky(scatter + np.diag(is_empty)).T * ~is_empty
    except np.linalg.LinAlgError:
        return np.asarray(np.linalg.qr(rows, mode="r"))
