"""Sorting vectors with gaps into cohorts, each of which has much the same entries.

A gap costs far more than a value does (`completion.py`), and in a real network most gaps are stations that were not
yet open, or no longer. An entry that all vectors of a cohort lack is no gap of theirs: it is simply left out of their
covariance matrix. But each cohort's matrix must then be factorised. So a cohort is split for as long as that lowers
the estimated cost. The split changes no density.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stxr.gaussian.patterns import GapPatterns

#: Costs in ns, measured on one core. A cohort of n entries costs the first, and the second times n³.
_COST_OF_COHORT = 500_000
_COST_PER_CUBED_ENTRY = 0.4
#: A pattern of m gaps costs these times m² and m³, and each of its vectors the last times m².
_COST_PER_SQUARED_GAP = 30
_COST_PER_CUBED_GAP = 0.2
_COST_OF_VECTOR = 5
#: It is worth asking which entries are missing together only if some vector lacks this share of them.
_MANY_GAPS = 0.2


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

    def cost_of_matrix(self) -> float:
        return _COST_OF_COHORT + _COST_PER_CUBED_ENTRY * len(self.entries) ** 3

    def cost_of_gaps(self) -> float:
        gaps = np.count_nonzero(self.missing, axis=1).astype(float)
        per_squared_gap = _COST_PER_SQUARED_GAP + _COST_PER_CUBED_GAP * gaps + _COST_OF_VECTOR * self.counts
        return float(per_squared_gap @ gaps**2)

    def cost(self) -> float:
        return self.cost_of_matrix() + self.cost_of_gaps()


def cohorts(gaps: np.ndarray) -> list[Cohort]:
    """The cohorts of vectors in time order, from the mask of their gaps on (vector, entry)."""
    if not len(gaps):
        return []
    patterns = GapPatterns.of(gaps)
    _, first_vector, counts = np.unique(patterns.of_vector, return_index=True, return_counts=True)
    # No more vectors than entries are worked on (`vectors.py`).
    counts = np.minimum(counts, gaps.shape[1])
    everything = _Group(np.arange(len(patterns)), np.arange(gaps.shape[1]), patterns.missing, counts)
    groups = _split(everything.take(np.argsort(first_vector)))
    return [Cohort(np.flatnonzero(np.isin(patterns.of_vector, group.patterns)), group.entries) for group in groups]


def _split(group: _Group) -> list[_Group]:
    if group.cost_of_gaps() < group.cost_of_matrix():
        return [group]
    splits = [(group.take(first), group.take(~first)) for first in _ways_to_split(group)]
    costs = [first.cost() + second.cost() for first, second in splits]
    if min(costs) >= group.cost():
        return [group]
    first, second = splits[int(np.argmin(costs))]
    return _split(first) + _split(second)


def _ways_to_split(group: _Group) -> Iterator[np.ndarray]:
    """Masks of patterns: the earlier half, for stations that open and close; and those that share a large outage."""
    count, size = group.missing.shape
    yield np.arange(count) < count // 2

    gaps = np.count_nonzero(group.missing, axis=1)
    if gaps.max() > _MANY_GAPS * size:
        missing = group.missing.astype(np.float32)
        # For each entry, how many entries are missing in every pattern that lacks this one.
        missing_with_it = np.count_nonzero(missing.T @ (1 - missing) == 0, axis=1)
        gaps_of_its_patterns = (gaps * np.sqrt(group.counts)) @ missing
        yield group.missing[:, np.argmax(missing_with_it * gaps_of_its_patterns)]
