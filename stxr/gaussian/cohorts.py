"""Sorting vectors with gaps into cohorts, each of which has much the same entries.

A gap costs far more than a value does (`completion.py`), and in a real network most gaps are stations that were not
yet open, or no longer. An entry that all vectors of a cohort lack is no gap of theirs: it is simply left out of their
covariance matrix. But each cohort's matrix must then be factorised. So a cohort is split for as long as that lowers
the estimated cost. The split changes no density.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyval

from stxr.gaussian.patterns import GapPatterns

#: It is worth asking which entries are missing together only if some vector lacks this share of them.
_MANY_GAPS = 0.2


@dataclass(frozen=True)
class Costs:
    """Rough times in ns, each a polynomial with its coefficients in rising order."""

    #: Of a cohort, by its number of entries.
    cohort: Sequence[float]
    #: Of a pattern, and of each of its vectors, by the number of gaps.
    pattern: Sequence[float]
    vector: Sequence[float]
    #: What a cohort costs more if it has any gap at all, by its number of entries.
    any_gap: Sequence[float] = (0,)

    @classmethod
    def of_likelihood(cls) -> "Costs":
        """Those of one evaluation of a density with its derivative."""
        return cls(cohort=(200_000, 0, 0, 0.2), pattern=(0, 0, 30, 0.2), vector=(0, 0, 5), any_gap=(300_000, 0, 0, 0.2))

    @classmethod
    def of_kriging(cls, targets: int, is_noisy: bool) -> "Costs":
        """Those of kriging so many values with their variances. Noisy vectors share no work with each other."""
        pattern = (0, 8 * targets, 20 + targets / 15, 0.08)
        cohort = (1_000_000, 30 * targets, 15 + targets / 10, 0.05)
        return cls(cohort, pattern, vector=pattern if is_noisy else (0,))


@dataclass(frozen=True, eq=False)
class Cohort:
    """Some of the vectors, and the entries that any of them has. Both are in rising order."""

    vectors: np.ndarray
    entries: np.ndarray


@dataclass(frozen=True, eq=False)
class _Group:
    """Some patterns, in the order in which they first occur."""

    patterns: np.ndarray
    #: The entries that any of them has, and which of those each lacks, on (pattern, entry).
    entries: np.ndarray
    missing: np.ndarray
    #: The number of vectors that each brings into the work.
    counts: np.ndarray

    def take(self, which: np.ndarray) -> "_Group":
        missing = self.missing[which]
        is_used = ~missing.all(axis=0)
        return _Group(self.patterns[which], self.entries[is_used], missing[:, is_used], self.counts[which])

    def cost_of_matrix(self, costs: Costs) -> float:
        return float(polyval(len(self.entries), costs.cohort))

    def cost_of_gaps(self, costs: Costs) -> float:
        gaps = np.count_nonzero(self.missing, axis=1)
        of_any = polyval(len(self.entries), costs.any_gap) * gaps.any()
        return float(of_any + polyval(gaps, costs.pattern).sum() + polyval(gaps, costs.vector) @ self.counts)

    def cost(self, costs: Costs) -> float:
        return self.cost_of_matrix(costs) + self.cost_of_gaps(costs)


def cohorts(gaps: np.ndarray, costs: Costs) -> list[Cohort]:
    """The cohorts of vectors in time order, from the mask of their gaps on (vector, entry)."""
    if not len(gaps):
        return []
    patterns = GapPatterns.of(gaps)
    _, first_vector, counts = np.unique(patterns.of_vector, return_index=True, return_counts=True)
    # No more vectors than entries are worked on (`vectors.py`).
    counts = np.minimum(counts, gaps.shape[1])
    everything = _Group(np.arange(len(patterns)), np.arange(gaps.shape[1]), patterns.missing, counts)
    groups = _split(everything.take(np.argsort(first_vector)), costs)
    return [Cohort(np.flatnonzero(np.isin(patterns.of_vector, group.patterns)), group.entries) for group in groups]


def _split(group: _Group, costs: Costs) -> list[_Group]:
    if len(group.patterns) == 1 or group.cost_of_gaps(costs) < group.cost_of_matrix(costs):
        return [group]
    splits = [(group.take(first), group.take(~first)) for first in _ways_to_split(group)]
    totals = [first.cost(costs) + second.cost(costs) for first, second in splits]
    if min(totals) >= group.cost(costs):
        return [group]
    first, second = splits[int(np.argmin(totals))]
    return _split(first, costs) + _split(second, costs)


def _ways_to_split(group: _Group) -> Iterator[np.ndarray]:
    """Masks of patterns: the earlier half, for stations that open and close; those that share a large outage; and the
    complete one, for a record whose only gaps are the steps before its first.
    """
    count, size = group.missing.shape
    yield np.arange(count) < count // 2

    gaps = np.count_nonzero(group.missing, axis=1)
    if not gaps.all():
        yield gaps == 0
    if gaps.max() > _MANY_GAPS * size:
        missing = group.missing.astype(np.float32)
        # For each entry, how many entries are missing in every pattern that lacks this one.
        missing_with_it = np.count_nonzero(missing.T @ (1 - missing) == 0, axis=1)
        gaps_of_its_patterns = (gaps * np.sqrt(group.counts)) @ missing
        yield group.missing[:, np.argmax(missing_with_it * gaps_of_its_patterns)]
