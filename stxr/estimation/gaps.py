"""The Gaussian density of many vectors with missing entries, from one precision matrix Q.

For the missing entries m, the observed ones have ln det = ln det Σ + ln det Q[m, m], and their quadratic form
is that of the vector completed with its conditional mean. So a gap costs a solve of its own size.
"""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from stxr.estimation.gaussian import patterns

#: Numbers of gaps are rounded up to these, so that their small systems are solved in few batches.
_WIDTHS = np.r_[0, 3 * np.unique(np.round(1.35 ** np.arange(26))).astype(int)]
#: The most matrix entries in a batch, which should stay in the processor's cache.
_BATCH = 200_000


@dataclass(frozen=True)
class _Batch:
    """Rows with about equally many gaps."""

    rows: np.ndarray
    #: The missing entries of each pattern, on (gap, pattern). The one past the vector's end fills it up.
    gaps: np.ndarray
    #: The pattern of each row; and the number of vectors that each pattern stands for, and their stretch.
    which: np.ndarray
    counts: np.ndarray
    stretch: np.ndarray


@dataclass(frozen=True)
class Vectors:
    """Vectors with gaps, in stretches. Many with one pattern are stored as a root of their scatter matrix."""

    #: On (row, entry), and 0 where missing. Each stretch's rows lie between two `bounds`.
    rows: np.ndarray
    bounds: np.ndarray
    #: The patterns of gaps, with the number of vectors and the stretch of each; and the pattern of each row.
    missing: np.ndarray
    counts: np.ndarray
    stretch: np.ndarray
    which: np.ndarray
    _batches: dict[int, list[_Batch]] = field(default_factory=dict)

    @classmethod
    def of(cls, values: np.ndarray, stretch: np.ndarray, stretches: int) -> "Vectors":
        """From values with NaN, which are overwritten, and the rising number of each one's stretch."""
        gaps, size = np.isnan(values), values.shape[1]
        np.copyto(values, 0, where=gaps)
        missing, which = patterns(gaps)
        kinds, which, counts = np.unique(stretch * len(missing) + which, return_inverse=True, return_counts=True)
        stretch, kinds = np.divmod(kinds, max(len(missing), 1))
        if len(frequent := np.flatnonzero(counts > 1.5 * size)):
            rest = counts[which] <= 1.5 * size
            values = np.vstack([values[rest], *(_root(values[which == k]) for k in frequent)])
            which = np.r_[which[rest], np.repeat(frequent, size)]
            if stretches > 1:
                order = np.argsort(which, kind="stable")
                values, which = values[order], which[order]
        bounds = np.searchsorted(stretch[which], np.arange(stretches + 1))
        return cls(values, bounds, missing[kinds], counts, stretch, which)

    def _batched(self, size: int) -> list[_Batch]:
        missing = self.missing[:, :size]
        lengths = missing.sum(axis=1)
        widths = _WIDTHS[np.searchsorted(_WIDTHS, lengths)]
        order = np.argsort((widths * len(widths) + np.arange(len(widths)))[self.which])
        which = self.which[order]
        first, edges, batches = np.r_[True, which[1:] != which[:-1]], widths[which], []
        for width in np.unique(widths[widths > 0]):
            start, stop = np.searchsorted(edges, [width, width + 1])
            for low in range(start, stop, length := max(_BATCH // width**2, 1)):
                span = slice(low, min(low + length, stop))
                new = np.r_[True, first[span][1:]]
                used = which[span][new]
                gaps = np.full((len(used), width), size)
                gaps[np.arange(width) < lengths[used, None]] = np.flatnonzero(missing[used]) % size
                # A pattern that runs over into the next batch is counted where it begins.
                counts = self.counts[used] * first[span][new]
                batches.append(_Batch(order[span], gaps.T.copy(), np.cumsum(new) - 1, counts, self.stretch[used]))
        return batches

    def density(self, precision: np.ndarray, log_det: float) -> tuple[float, np.ndarray]:
        """The negative log density of the leading entries, and for each stretch its derivative by their covariance."""
        size, stretches = len(precision), len(self.bounds) - 1
        if size not in self._batches:
            self._batches[size] = self._batched(size)
        counts = np.bincount(self.stretch, self.counts, stretches)
        total = counts.sum() * log_det + self.counts @ (size - self.missing[:, :size].sum(axis=1)) * np.log(2 * np.pi)
        padded, scatter = np.zeros((size + 1, size + 1)), np.zeros((stretches, size + 1, size + 1))
        padded[:size, :size] = precision
        filled = np.zeros((len(self.rows), size + 1))
        filled[:, :size] = self.rows[:, :size]
        for batch in self._batches[size]:
            index = batch.gaps[:, None] * (size + 1) + batch.gaps
            matrices = padded.take(index)
            np.einsum("aam->am", matrices)[batch.gaps == size] = 1
            covariance, log_dets = _invert(matrices)
            total += log_dets @ batch.counts
            gaps, by_row = batch.gaps, covariance
            if len(batch.which) > len(batch.counts):
                gaps, by_row = gaps.take(batch.which, axis=1), covariance.take(batch.which, axis=2)
            pulled = (filled.take(batch.rows, axis=0) @ padded).take(np.arange(len(batch.rows)) * (size + 1) + gaps)
            filled.put(batch.rows * (size + 1) + gaps, -np.einsum("abr,br->ar", by_row, pulled))
            if stretches > 1:
                index += batch.stretch * padded.size
            np.add.at(scatter.ravel(), index.ravel(), (covariance * batch.counts).ravel())
        for own, (start, stop) in zip(scatter, pairwise(self.bounds), strict=True):
            completed = filled[start:stop].T @ filled[start:stop]
            total += np.vdot(padded, completed)
            own += completed
        slope = precision @ scatter[:, :size, :size] @ (-0.5 * precision)
        slope += counts[:, None, None] / 2 * precision
        return total / 2, slope


def _root(rows: np.ndarray) -> np.ndarray:
    """A square matrix with the same scatter as the rows."""
    scatter = rows.T @ rows
    empty = np.diag(scatter) == 0
    try:
        return np.linalg.cholesky(scatter + np.diag(empty)).T * ~empty
    except np.linalg.LinAlgError:
        return np.asarray(np.linalg.qr(rows, mode="r"))


def _invert(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverses and log determinants of positive definite matrices on (row, column, matrix)."""
    size, _, count = matrices.shape
    if size > 36 or count < 16:
        stack = matrices.transpose(2, 0, 1)
        return np.linalg.inv(stack).transpose(1, 2, 0), np.linalg.slogdet(stack)[1]
    # For tiny matrices, working on all at once is several times faster than a LAPACK call for each. Row by
    # row, `white` grows into the inverse of the Cholesky factor.
    white = np.zeros_like(matrices)
    for k in range(size):
        row = np.einsum("abm,bm->am", white[:k, :k], matrices[k, :k])
        white[k, k] = 1 / np.sqrt(np.abs(matrices[k, k] - np.einsum("am,am->m", row, row)))
        white[k, :k] = np.einsum("am,abm->bm", row, white[:k, :k]) * -white[k, k]
    for k in range(size):
        matrices[k, : k + 1] = matrices[: k + 1, k] = np.einsum("am,abm->bm", white[k:, k], white[k:, : k + 1])
    return matrices, -2 * np.log(np.einsum("aam->am", white)).sum(axis=0)
