"""Gaussian conditioning, the one routine behind predictions, gap filling, validation and simulation."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from stxr.gaussian.factors import SingularError, members, patterns, whitener


class Conditioning:
    """Many data vectors with one covariance matrix, and each with its own gaps.

    The matrix is factorised once. Vectors with the same gaps share their weights, and a few gaps are a
    low-rank update: with the precision Q and the missing entries m, the precision of the others is
    Q - Q[:, m] Q[m, m]⁻¹ Q[m, :].
    """

    def __init__(self, covariance: np.ndarray, ids: np.ndarray, data: np.ndarray) -> None:
        self._covariance, self._ids = covariance, ids
        gaps = np.isnan(data)
        self._data = np.where(gaps, 0, data)
        self._missing, self.pattern = patterns(gaps)
        self._rows = members(self.pattern)

    @cached_property
    def _white(self) -> np.ndarray:
        return whitener(self._covariance, self._ids)

    @cached_property
    def _precision(self) -> np.ndarray:
        return self._white.T @ self._white

    def _gap_whitener(self, gaps: np.ndarray) -> np.ndarray:
        return whitener(self._precision[np.ix_(gaps, gaps)], self._ids[gaps]) if len(gaps) else np.zeros((0, 0))

    @cached_property
    def _solved(self) -> tuple[np.ndarray, list[tuple[bool, np.ndarray, np.ndarray]]]:
        """The data times their precision; and for each pattern whether it is an update, its entries and factor."""
        updates = self._missing.mean(axis=1) <= 0.5 if self._missing.size else np.ones(1, dtype=bool)
        # Updates need a second product of the whole's size, which a few patterns alone are cheaper without.
        if (gappy := self._missing.any(axis=1)).sum() < 10 and (
            (~self._missing[gappy]).sum(axis=1) ** 2
        ).sum() < self._data.shape[1] ** 2:
            updates = ~gappy
        pulled = None
        if updates.any():
            # The whole may be singular although no pattern is, as when a station took another's place.
            with suppress(SingularError):
                pulled = self._data @ self._white.T @ self._white
        if pulled is None:
            pulled, updates[:] = np.zeros_like(self._data), False
        factors = []
        for missing, rows, update in zip(self._missing, self._rows, updates, strict=True):
            entries = np.flatnonzero(missing if update else ~missing)
            if not update:
                white = whitener(self._covariance[np.ix_(entries, entries)], self._ids[entries])
                pulled[rows] = 0
                pulled[np.ix_(rows, entries)] = self._data[np.ix_(rows, entries)] @ white.T @ white
            elif len(white := self._gap_whitener(entries)):
                pulled[rows] -= pulled[np.ix_(rows, entries)] @ white.T @ white @ self._precision[entries]
            factors.append((bool(update), entries, white))
        return pulled, factors

    def mean(self, cross: np.ndarray) -> np.ndarray:
        """The expected targets on (vector, target), given their covariances on (entry, target)."""
        return self._solved[0] @ cross

    def variance(self, cross: np.ndarray, prior: np.ndarray) -> np.ndarray:
        """The targets' variances on (pattern, target), given their own as `prior`."""
        factors = self._solved[1]
        result = np.tile(prior, (len(factors), 1))
        if any(update for update, _, _ in factors):
            whitened = _triangular_product(self._white, cross)
            explained = _squares(whitened)
            if any(update and len(entries) for update, entries, _ in factors):
                weights = _triangular_product(self._white.T, whitened, lower=False)
        for variance, (update, entries, white) in zip(result, factors, strict=True):
            if not update:
                variance -= _squares(_triangular_product(white, cross[entries]))
            else:
                variance -= explained - _squares(white @ weights.take(entries, axis=0)) if len(entries) else explained
        # Only rounding can take a variance below 0.
        return np.maximum(result, 0)

    def leave_out(self, hidden: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Hide each row of entries in turn, and predict that row of `wanted`, which are among them.

        Returns the means on (vector, group, wanted) and the covariances on (pattern, group, wanted, wanted).
        """
        q, size = self._precision, hidden.shape[1]
        means = np.empty((len(self._data), *wanted.shape))
        covariances = np.empty((len(self._missing), *wanted.shape, wanted.shape[1]))
        own, pulled = q[hidden[:, :, None], hidden[:, None, :]], self._data @ q
        same = wanted[:, :, None] == hidden[:, None, :]
        for missing, rows, covariance in zip(self._missing, self._rows, covariances, strict=True):
            gaps, seen = np.flatnonzero(missing), ~missing[hidden]
            white = self._gap_whitener(gaps)
            update, filled = white @ q[gaps], self._data[rows]
            filled[:, gaps] = -pulled[np.ix_(rows, gaps)] @ white.T @ white
            slope = pulled[rows] + filled[:, gaps] @ q[gaps]
            by_group = update[:, hidden].transpose(1, 0, 2)
            both = seen[:, :, None] & seen[:, None, :]
            spread = np.linalg.inv(np.where(both, own - by_group.swapaxes(1, 2) @ by_group, np.eye(size))) * both
            # A wanted entry that is a gap follows the hidden ones through its regression on them.
            gap_root = np.zeros((len(missing), len(gaps)))
            gap_root[gaps] = white.T
            response = (same & seen[:, None, :]) - gap_root[wanted] @ by_group
            gain = response @ spread
            means[rows] = filled[:, wanted] - np.einsum("gwh,rgh->rgw", gain, slope[:, hidden])
            covariance[:] = gain @ response.swapaxes(1, 2) + gap_root[wanted] @ gap_root[wanted].swapaxes(1, 2)
        return means, covariances


def _squares(columns: np.ndarray) -> np.ndarray:
    return np.einsum("em,em->m", columns, columns)


def _triangular_product(triangle: np.ndarray, other: np.ndarray, lower: bool = True) -> np.ndarray:
    """A product that skips most of the zeros. SciPy's own would hold Python's lock, and stall other tasks."""
    result = np.empty(other.shape)
    for low in range(0, len(triangle), 128):
        rows, used = slice(low, low + 128), slice(low + 128) if lower else slice(low, None)
        np.matmul(triangle[rows, used], other[used], out=result[rows])
    return result
