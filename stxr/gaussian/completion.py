"""The distribution of the gaps of Gaussian vectors, given their observed entries.

For a vector z with the precision matrix Q, and 0 written in its missing entries m, the gaps have

    covariance V = Q[m, m]⁻¹          mean = -V (Q z)[m]

(Rue and Held, Gaussian Markov Random Fields, 2005). That is all the mathematics, and
`GapSolver._solve` has it. A record has thousands of these small systems, and a NumPy call for each would hold
Python's lock while other tasks wait. So `GapSolver` pads the systems to a few sizes, and solves them in batches.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from stxr.gaussian.small_matrices import invert_all
from stxr.gaussian.vectors import GappyVectors
from stxr.grouping import starts

#: The sizes to which systems are padded. They grow by a third, which balances waste against the number of batches.
_PADDED_SIZES = np.r_[0, 3 * np.unique(np.round(1.35 ** np.arange(26))).astype(int)]
#: The most matrix entries in a batch, which should stay in the processor's cache.
_BATCH_ENTRIES = 200_000
#: The slot for the mean of a gap that is only padding: one past all real ones. It stays 0.
_SPARE_SLOT = -1


@dataclass(frozen=True, eq=False)
class GapEquations:
    """What the gaps of one set of `GappyVectors` are found from."""

    #: Q.
    precision: np.ndarray
    #: Q z, on (row, entry).
    weighted: np.ndarray


@dataclass(frozen=True, eq=False)
class Completion:
    """What the gaps of one set of `GappyVectors` are expected to hold."""

    #: Where the gaps are in the flattened rows, and the mean of each.
    positions: np.ndarray
    means: np.ndarray
    #: The sum of V over the vectors of each segment, on (segment, entry, entry).
    covariance: np.ndarray
    #: The sum of ln det Q[m, m] over all vectors.
    log_det: float

    def put_into(self, rows: np.ndarray) -> np.ndarray:
        """A copy of the rows, with the means in their gaps."""
        completed = rows.copy()
        completed.put(self.positions, self.means)
        return completed


@dataclass(frozen=True, eq=False)
class _Batch:
    """Rows whose systems have one padded size, and the patterns of gaps that they have."""

    #: The missing entries, on (gap, pattern). Padding points at the entry just past the vector's end.
    gaps: np.ndarray
    #: For each pattern: the set of vectors that it is from, the number of vectors that it stands for, their segment.
    owner: np.ndarray
    counts: np.ndarray
    segment: np.ndarray
    pattern_of_row: np.ndarray
    #: Where each gap's mean belongs among those of all sets, on (gap, row).
    slots: np.ndarray


class _Patterns:
    """The patterns of gaps of all sets of vectors, numbered through, and the rows that have them."""

    def __init__(self, sets: Sequence[GappyVectors]) -> None:
        pattern_counts = np.array([len(vectors.missing) for vectors in sets])
        self.owner = np.arange(len(sets)).repeat(pattern_counts)
        self.vector_size = np.array([vectors.rows.shape[1] for vectors in sets])[self.owner]
        self.counts = np.concatenate([vectors.counts for vectors in sets])
        self.segment = np.concatenate([vectors.segment for vectors in sets])
        self.gap_count = np.concatenate([np.count_nonzero(vectors.missing, axis=1) for vectors in sets])
        self.padded_size = _PADDED_SIZES[np.searchsorted(_PADDED_SIZES, self.gap_count)]
        # The missing entries of all patterns, end to end.
        self.entries = np.concatenate([np.flatnonzero(some.missing) % some.rows.shape[1] for some in sets])
        self.first_entry = starts(self.gap_count)
        numbered = zip(sets, starts(pattern_counts), strict=True)
        self.of_row = np.concatenate([vectors.pattern_of_row + first for vectors, first in numbered])

    def batches(self) -> Iterator[_Batch]:
        """All rows that have gaps, sorted by their padded size and then by their pattern."""
        rank = self.padded_size * len(self.owner) + np.arange(len(self.owner))
        order = np.argsort(rank[self.of_row])
        pattern = self.of_row[order]
        first_slot = starts(self.gap_count[self.of_row])[order]
        begins_pattern = np.r_[True, pattern[1:] != pattern[:-1]]
        size_of_row = self.padded_size[pattern]
        for size in np.unique(self.padded_size[self.padded_size > 0]):
            start, stop = np.searchsorted(size_of_row, [size, size + 1])
            length = max(_BATCH_ENTRIES // size**2, 1)
            for first in range(start, stop, length):
                rows = slice(first, min(first + length, stop))
                yield self._batch(size, pattern[rows], first_slot[rows], begins_pattern[rows])

    def _batch(self, size: int, pattern: np.ndarray, first_slot: np.ndarray, begins_pattern: np.ndarray) -> _Batch:
        is_new = np.r_[True, begins_pattern[1:]]
        distinct = pattern[is_new]
        gap = np.arange(size)[:, None]
        entries = self.entries.take(self.first_entry[distinct] + gap, mode="clip")
        return _Batch(
            gaps=np.where(gap < self.gap_count[distinct], entries, self.vector_size[distinct]),
            owner=self.owner[distinct],
            # A pattern whose rows run over from the batch before has been counted there.
            counts=self.counts[distinct] * begins_pattern[is_new],
            segment=self.segment[distinct],
            pattern_of_row=np.cumsum(is_new) - 1,
            slots=np.where(gap < self.gap_count[pattern], first_slot + gap, _SPARE_SLOT),
        )


@dataclass(frozen=True, eq=False)
class _Workspace:
    """The arrays of all sets, each flattened and laid end to end, so that one index reaches into any of them."""

    #: Each set's Q, with a further row and column of zeros for the padding.
    precisions: np.ndarray
    #: (Q z)[m] for each row, until the gaps' means take its place.
    means: np.ndarray
    #: The sums of V, with a matrix like Q's for each segment of each set.
    covariances: np.ndarray
    log_dets: np.ndarray


class GapSolver:
    """The gaps of several sets of vectors, sorted into batches once, to be completed under many distributions."""

    def __init__(self, sets: Sequence[GappyVectors]) -> None:
        self._sets = sets
        self._segment_counts = np.array([vectors.segment_count for vectors in sets])
        self._positions = [np.flatnonzero(vectors.missing[vectors.pattern_of_row]) for vectors in sets]
        self._sides = np.array([vectors.rows.shape[1] + 1 for vectors in sets])
        self._starts = starts(self._sides**2)
        self._covariance_starts = starts(self._segment_counts * self._sides**2)
        self._batches = list(_Patterns(sets).batches())

    def complete(self, equations: Iterable[GapEquations]) -> list[Completion]:
        """The gaps of each set of vectors, from that set's equations."""
        work = self._workspace(equations)
        for batch in self._batches:
            self._solve(batch, work)

        means = np.split(work.means, np.cumsum([len(positions) for positions in self._positions]))
        covariances = np.split(work.covariances, self._covariance_starts[1:])
        completions = []
        for k, side in enumerate(self._sides):
            padded = covariances[k].reshape(-1, side, side)
            completions.append(Completion(self._positions[k], means[k], padded[:, :-1, :-1], work.log_dets[k]))
        return completions

    def _workspace(self, equations: Iterable[GapEquations]) -> _Workspace:
        flat = np.zeros(self._sides @ self._sides)
        products = []
        for k, own in enumerate(equations):
            side = self._sides[k]
            padded = flat[self._starts[k] :][: side**2].reshape(side, side)
            padded[:-1, :-1] = own.precision
            products.append(own.weighted.take(self._positions[k]))
        means = np.concatenate([*products, [0.0]])
        return _Workspace(flat, means, np.zeros(self._segment_counts @ self._sides**2), np.zeros(len(self._sets)))

    def _solve(self, batch: _Batch, work: _Workspace) -> None:
        side = self._sides[batch.owner]
        start = self._starts[batch.owner]

        # Q[m, m] on (gap, gap, pattern). A 1 on the diagonal makes the padding harmless.
        index = (start + batch.gaps * side)[:, None] + batch.gaps
        matrices = work.precisions.take(index)
        diagonals = np.einsum("aap->ap", matrices)
        diagonals[batch.gaps == side - 1] = 1

        covariance, log_det = invert_all(matrices)
        work.log_dets[:] += np.bincount(batch.owner, log_det * batch.counts, len(self._sets))

        # -V (Q z)[m]
        rows_share_patterns = len(batch.pattern_of_row) > len(batch.owner)
        by_row = covariance.take(batch.pattern_of_row, axis=2) if rows_share_patterns else covariance
        work.means.put(batch.slots, -np.einsum("abr,br->ar", by_row, work.means.take(batch.slots)))

        if self._segment_counts.max() > 1:
            index += self._covariance_starts[batch.owner] - start + batch.segment * side**2
        covariance *= batch.counts
        np.add.at(work.covariances, index.ravel(), covariance.ravel())
