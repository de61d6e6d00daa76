"""The Gaussian density of many vectors with missing entries, from one precision matrix Q.

For the missing entries m, the observed ones have ln det = ln det Σ + ln det Q[m, m], and their quadratic form
is that of the vector completed with its conditional mean. So a gap costs a solve of its own size.
"""

from dataclasses import dataclass

import numpy as np

from stxr.estimation.gaussian import patterns

#: Numbers of gaps are rounded up to these, so that their small systems are solved in few batches.
_SIZES = np.unique(np.round(3 * 1.35 ** np.arange(32)).astype(int))
#: The most matrix entries in a batch, which should stay in the processor's cache.
_BATCH = 120_000


@dataclass(frozen=True)
class _Batch:
    """Rows with about equally many gaps."""

    rows: np.ndarray
    #: The missing entries of each pattern, on (gap, pattern). Dummies past the vector's end fill it up.
    gaps: np.ndarray
    #: The pattern of each row, and the number of vectors that each pattern stands for.
    which: np.ndarray
    counts: np.ndarray


@dataclass(frozen=True)
class Vectors:
    """Vectors with gaps. Many with one pattern are stored as a square root of their scatter matrix."""

    #: On (row, entry), and 0 where missing.
    rows: np.ndarray
    #: The patterns of gaps, the number of vectors that have each, and the pattern of each row.
    missing: np.ndarray
    counts: np.ndarray
    which: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, compress: bool) -> "Vectors":
        """From values with NaN, which are overwritten."""
        gaps = np.isnan(values)
        values[gaps] = 0
        missing, which = patterns(gaps)
        counts, size = np.bincount(which), values.shape[1]
        frequent = np.flatnonzero(compress & (counts > 1.5 * size))
        if len(frequent):
            rest = ~np.isin(which, frequent)
            roots = [_root(values[which == k]) * ~missing[k] for k in frequent]
            values, which = np.vstack([values[rest], *roots]), np.r_[which[rest], np.repeat(frequent, size)]
        return cls(values, missing, counts, which)

    def _batches(self, size: int) -> list[_Batch]:
        missing = self.missing[:, :size]
        lengths = missing.sum(axis=1)
        widths = np.where(lengths, _SIZES[np.searchsorted(_SIZES, lengths)], 0)
        order = np.lexsort((self.which, widths[self.which]))
        which = self.which[order]
        first = np.diff(which, prepend=-1) != 0
        batches = []
        for width in np.unique(widths[widths > 0]):
            start, stop = np.searchsorted(widths[which], [width, width + 1])
            for low in range(start, stop, length := max(_BATCH // width**2, 1)):
                span = slice(low, min(low + length, stop))
                used, local = np.unique(which[span], return_inverse=True)
                gaps = np.tile(np.arange(size, size + width), (len(used), 1))
                gaps[np.arange(width) < lengths[used, None]] = np.flatnonzero(missing[used]) % size
                # A pattern that runs over into the next batch is counted where it begins.
                counts = self.counts[used] * np.bincount(local, first[span])
                batches.append(_Batch(order[span], np.ascontiguousarray(gaps.T), local, counts))
        return batches

    def density(self, precision: np.ndarray, log_det: float) -> tuple[float, np.ndarray]:
        """The negative log density of the leading entries, and its derivative by their covariance matrix."""
        size, count = len(precision), self.counts.sum()
        rows, observed = self.rows[:, :size], self.counts @ (~self.missing[:, :size]).sum(axis=1)
        total, scatter = count * log_det + observed * np.log(2 * np.pi), np.zeros((size, size))
        if batches := self._batches(size):
            wide = size + len(batches[-1].gaps)
            padded = np.eye(wide)
            padded[:size, :size] = precision
            filled, pulled = np.zeros((2, len(rows), wide))
            filled[:, :size] = rows
            np.matmul(rows, precision, out=pulled[:, :size])
            spread = np.zeros(wide**2)
            for batch in batches:
                index = batch.gaps[:, None] * wide + batch.gaps
                covariance, log_dets = _invert(padded.ravel()[index])
                total += log_dets @ batch.counts
                np.add.at(spread, index.ravel(), (covariance * batch.counts).ravel())
                entries = batch.rows * wide + batch.gaps[:, batch.which]
                pull = pulled.ravel()[entries]
                filled.ravel()[entries] = -np.einsum("abr,br->ar", covariance[:, :, batch.which], pull)
            rows, scatter = filled[:, :size], spread.reshape(wide, wide)[:size, :size]
        completed = rows.T @ rows
        total += np.vdot(precision, completed)
        return total / 2, (count * precision - precision @ (completed + scatter) @ precision) / 2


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
    if size > 20 or count < 24:
        stack = matrices.transpose(2, 0, 1)
        return np.linalg.inv(stack).transpose(1, 2, 0), np.linalg.slogdet(stack)[1]
    # For tiny matrices, bordering them all at once is several times faster than a LAPACK call for each.
    pivots = np.empty((size, count))
    for k in range(size):
        done = matrices[:k, :k]
        solved = np.einsum("abm,bm->am", done, matrices[k, :k])
        pivots[k] = matrices[k, k] - np.einsum("am,am->m", solved, matrices[k, :k])
        matrices[k, k] = 1 / pivots[k]
        matrices[k, :k] = matrices[:k, k] = -solved * matrices[k, k]
        done -= solved[:, None] * matrices[k, :k]
    return matrices, np.log(np.abs(pivots)).sum(axis=0)
