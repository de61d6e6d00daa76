"""The Gaussian density of many vectors with missing entries, from one precision matrix Q.

For the missing entries m, the observed ones have ln det = ln det Σ + ln det Q[m, m], and their quadratic form
is that of the vector completed with its conditional mean. So a gap costs a solve of its own size.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from stxr.gaussian.factors import patterns

#: Numbers of gaps are rounded up to these, so that their small systems are solved in few batches.
_WIDTHS = np.r_[0, 3 * np.unique(np.round(1.35 ** np.arange(26))).astype(int)]
#: The most matrix entries in a batch, which should stay in the processor's cache.
_BATCH = 200_000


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


def _root(rows: np.ndarray) -> np.ndarray:
    """A square matrix with the same scatter as the rows."""
    scatter = rows.T @ rows
    empty = np.diag(scatter) == 0
    try:
        return np.linalg.cholesky(scatter + np.diag(empty)).T * ~empty
    except np.linalg.LinAlgError:
        return np.asarray(np.linalg.qr(rows, mode="r"))


@dataclass(frozen=True)
class _Batch:
    """Rows with about equally many gaps."""

    #: The missing entries of each pattern, on (gap, pattern). The one past the vector's end fills it up.
    gaps: np.ndarray
    #: For each pattern: its density, the number of vectors that it stands for, and their stretch.
    density: np.ndarray
    counts: np.ndarray
    stretch: np.ndarray
    #: The pattern of each row, and the place of its gaps among all gaps, on (gap, row).
    which: np.ndarray
    slots: np.ndarray


class Densities:
    """The densities of several `Vectors`, each of so many leading entries.

    Their small systems are solved together. Few large NumPy calls let threads run side by side, and many small
    ones do not.
    """

    def __init__(self, vectors: Sequence[Vectors], sizes: Sequence[int]) -> None:
        self._vectors, self._sizes = vectors, np.array(sizes)
        masks = [some.missing[:, :size] for some, size in zip(vectors, sizes, strict=True)]
        #: For each density, where its gaps are in its flat rows.
        self._gaps = [np.flatnonzero(mask[some.which]) for mask, some in zip(masks, vectors, strict=True)]
        self._batches = list(self._batched(masks))

    def _batched(self, masks: list[np.ndarray]) -> Iterator[_Batch]:
        density = np.arange(len(masks)).repeat([len(mask) for mask in masks])
        which = np.concatenate([some.which + np.searchsorted(density, k) for k, some in enumerate(self._vectors)])
        counts, stretch = np.hstack([(some.counts, some.stretch) for some in self._vectors])
        lengths = np.concatenate([np.count_nonzero(mask, axis=1) for mask in masks])
        entries = np.concatenate([np.flatnonzero(mask) % mask.shape[1] for mask in masks])
        first_entry, first_slot = lengths.cumsum() - lengths, lengths[which].cumsum() - lengths[which]
        widths = _WIDTHS[np.searchsorted(_WIDTHS, lengths)]
        order = np.argsort((widths * len(widths) + np.arange(len(widths)))[which])
        which, first_slot = which[order], first_slot[order]
        first, edges = np.r_[True, which[1:] != which[:-1]], widths[which]
        for width in np.unique(widths[widths > 0]):
            (start, stop), rank = np.searchsorted(edges, [width, width + 1]), np.arange(width)[:, None]
            for low in range(start, stop, length := max(_BATCH // width**2, 1)):
                span = slice(low, min(low + length, stop))
                new = np.r_[True, first[span][1:]]
                used = which[span][new]
                gaps = entries.take(first_entry[used] + rank, mode="clip")
                gaps = np.where(rank < lengths[used], gaps, self._sizes[density[used]])
                slots = np.where(rank < lengths[which[span]], first_slot[span] + rank, -1)
                # A pattern that runs over into the next batch is counted where it begins.
                weights = counts[used] * first[span][new]
                yield _Batch(gaps, density[used], weights, stretch[used], np.cumsum(new) - 1, slots)

    def __call__(self, precisions: Sequence[np.ndarray], log_dets: Sequence[float]) -> Iterator[tuple]:
        """Each negative log density, and on (stretch, ...) its derivative by the covariance matrix."""
        terms = zip(self._vectors, self._gaps, precisions, log_dets, *self._completed(precisions), strict=True)
        for some, gaps, precision, log_det, fills, scatter, gap_log_det in terms:
            size = len(precision)
            filled, scatter = some.rows[:, :size].copy(), scatter[:, :size, :size]
            filled.put(gaps, fills)
            counts = np.bincount(some.stretch, some.counts, len(scatter))
            values = some.counts @ (size - np.count_nonzero(some.missing[:, :size], axis=1))
            total = counts.sum() * log_det + gap_log_det + values * np.log(2 * np.pi)
            slope = np.empty(scatter.shape)
            for k, (start, stop) in enumerate(pairwise(some.bounds)):
                rows = filled[start:stop]
                if len(rows) > 2 * size or scatter[k].trace():
                    completed = rows.T @ rows
                    total += np.vdot(precision, completed)
                    np.matmul(precision @ (completed + scatter[k]), precision, out=slope[k])
                else:
                    # The same, and cheaper for a few rows without gaps.
                    pulled = rows @ precision
                    total += np.vdot(rows, pulled)
                    np.matmul(pulled.T, pulled, out=slope[k])
                slope[k] = (counts[k] * precision - slope[k]) / 2
            yield total / 2, slope

    def _completed(self, precisions: Sequence[np.ndarray]) -> tuple[list[np.ndarray], list[np.ndarray], np.ndarray]:
        """For each density: the means of its gaps, and the sums of their covariances and of ln det Q[m, m]."""
        sides, stretches = self._sizes + 1, len(self._vectors[0].bounds) - 1
        starts = (sides**2).cumsum() - sides**2
        padded, scatter = np.zeros(sides @ sides), np.zeros(stretches * (sides @ sides))
        pulls, log_dets = [], np.zeros(len(sides))
        for some, gaps, precision, start, side in zip(
            self._vectors, self._gaps, precisions, starts, sides, strict=True
        ):
            padded[start : start + side**2].reshape(side, side)[:-1, :-1] = precision
            pulls.append((some.rows[:, : side - 1] @ precision).take(gaps) if len(gaps) else np.zeros(0))
        # Each pull gives way to its mean. The last slot takes what only fills a batch up, and stays 0.
        means = np.concatenate([*pulls, [0]])
        for batch in self._batches:
            side, start = sides[batch.density], starts[batch.density]
            index = (batch.gaps * side + start)[:, None] + batch.gaps
            matrices = padded.take(index)
            np.einsum("aam->am", matrices)[batch.gaps == side - 1] = 1
            covariance, own = _invert(matrices)
            log_dets += np.bincount(batch.density, own * batch.counts, len(sides))
            by_row = covariance.take(batch.which, axis=2) if len(batch.which) > len(side) else covariance
            means.put(batch.slots, -np.einsum("abr,br->ar", by_row, means.take(batch.slots)))
            if stretches > 1:
                index += (stretches - 1) * start + batch.stretch * side**2
            covariance *= batch.counts
            np.add.at(scatter, index.ravel(), covariance.ravel())
        pieces = zip(np.split(scatter, stretches * starts[1:]), sides, strict=True)
        fills = np.split(means, np.cumsum([len(gaps) for gaps in self._gaps]))[:-1]
        return fills, [piece.reshape(stretches, side, side) for piece, side in pieces], log_dets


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
