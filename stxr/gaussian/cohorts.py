"""Sorting vectors with gaps into cohorts, each of which has much the same entries.

A gap costs far more than a value does (`completion.py`), and in a real network most gaps are stations that were not
yet open, or no longer. An entry that all vectors of a cohort lack is no gap of theirs: it is simply left out of their
covariance matrix. But each cohort's matrix must then be factorised. So a cohort is split for as long as that lowers
the estimated cost. The split changes no density.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stxr.caching import cached_property
from stxr.gaussian.patterns import GapPatterns

#: It is worth asking which entries are missing together only if some vector lacks this share of them.
_MANY_GAPS = 0.2
#: A complete record's windows lack only the steps before its first, and have no more patterns than this. Each is then
#: a cohort, so that there is no gap left to load the compiled loops for.
_FEW_PATTERNS = 5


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
    #: So few patterns are a cohort each, whatever that costs.
    few_patterns: int = 1

    @classmethod
    def of_likelihood(cls) -> "Costs":
        """Those of one evaluation of a density with its derivative."""
        return cls(
            cohort=(700_000, 0, 15, 0.18),
            pattern=(0, 0, 10, 0.12),
            vector=(0, 100),
            any_gap=(300_000, 0, 15, 0.4),
            few_patterns=_FEW_PATTERNS,
        )

    @classmethod
    def of_kriging(cls, targets: int, is_noisy: bool) -> "Costs":
        """Those of kriging so many values with their variances. Noisy vectors share no work with each other."""
        pattern = (0, 3 * targets, 3 + targets / 18, 0.02)
        cohort = (1_000_000, 30 * targets, 15 + targets / 12, 0.045)
        return cls(cohort, pattern, vector=pattern if is_noisy else (0,))

    @classmethod
    def of_leaving_out(cls, columns: int, is_noisy: bool) -> "Costs":
        """Those of a cross-validation with so many hidden and wanted entries. It needs no kriging weights."""
        return replace(cls.of_kriging(columns, is_noisy), cohort=(2_000_000, 10 * columns, 30, 0.035))


@dataclass(frozen=True, eq=False)
class Cohort:
    """Some of the vectors, and the entries that any of them has. Both are in rising order."""

    vectors: np.ndarray
    entries: np.ndarray
    #: The gaps of these vectors, among these entries.
    patterns: GapPatterns


@dataclass(frozen=True, eq=False)
class _Group:
    """Some patterns, in the order in which they first occur."""

    patterns: np.ndarray
    #: Which of all entries each lacks, on (pattern, entry), and how many those are.
    missing: np.ndarray
    missing_count: np.ndarray
    #: The number of vectors that each brings into the work.
    counts: np.ndarray
    costs: Costs

    def take(self, which: np.ndarray) -> "_Group":
        return _Group(
            self.patterns[which], self.missing[which], self.missing_count[which], self.counts[which], self.costs
        )

    @cached_property
    def entries(self) -> np.ndarray:
        """The entries that any of them has."""
        return np.flatnonzero(~self.missing.all(axis=0))

    @cached_property
    def gaps(self) -> np.ndarray:
        """How many of those each lacks."""
        return self.missing_count - (self.missing.shape[1] - len(self.entries))

    @property
    def cost_of_matrix(self) -> float:
        return _polynomial(self.costs.cohort, len(self.entries))

    @cached_property
    def cost_of_gaps(self) -> float:
        of_any = _polynomial(self.costs.any_gap, len(self.entries)) * self.gaps.any()
        of_patterns = _polynomial(self.costs.pattern, self.gaps)
        of_vectors = _polynomial(self.costs.vector, self.gaps) * self.counts
        return of_any + (of_patterns + of_vectors).sum()

    @property
    def cost(self) -> float:
        return self.cost_of_matrix + self.cost_of_gaps

    def cohort(self, pattern_of_vector: np.ndarray) -> Cohort:
        own_number = np.full(pattern_of_vector.max() + 1, -1)
        own_number[self.patterns] = np.arange(len(self.patterns))
        of_vector = own_number[pattern_of_vector]
        vectors = np.flatnonzero(of_vector >= 0)
        has_all_entries = len(self.entries) == self.missing.shape[1]
        missing = self.missing if has_all_entries else self.missing.take(self.entries, axis=1)
        return Cohort(vectors, self.entries, GapPatterns(missing, of_vector[vectors]))


def _polynomial(coefficients: Sequence[float], x: Any) -> Any:
    """By Horner's rule. NumPy's `polyval` would spend most of a search for cohorts on checking its arguments."""
    value = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        value = value * x + coefficient
    return value


def cohorts(gaps: np.ndarray, costs: Costs) -> list[Cohort]:
    """The cohorts of vectors in time order, from the mask of their gaps on (vector, entry)."""
    if not len(gaps):
        return []
    patterns = GapPatterns.of(gaps)
    _, first_vector, counts = np.unique(patterns.of_vector, return_index=True, return_counts=True)
    # No more vectors than entries are worked on (`vectors.py`).
    counts = np.minimum(counts, gaps.shape[1])
    missing_count = np.count_nonzero(patterns.missing, axis=1)
    everything = _Group(np.arange(len(patterns)), patterns.missing, missing_count, counts, costs)
    in_order = np.argsort(first_vector)
    if len(patterns) <= costs.few_patterns:
        groups = [everything.take(pattern) for pattern in in_order[:, None]]
    else:
        groups = _split(everything.take(in_order))
    return [group.cohort(patterns.of_vector) for group in groups]


def _split(group: _Group) -> list[_Group]:
    if len(group.patterns) == 1 or group.cost_of_gaps < group.cost_of_matrix:
        return [group]
    splits = [(group.take(first), group.take(~first)) for first in _ways_to_split(group)]
    first, second = min(splits, key=lambda parts: sum(part.cost for part in parts))
    if first.cost + second.cost >= group.cost:
        return [group]
    return _split(first) + _split(second)


def _ways_to_split(group: _Group) -> Iterator[np.ndarray]:
    """Masks of patterns: the earlier half, for stations that open and close; the complete one, for a record with few
    gaps; and those that share a large outage.
    """
    count = len(group.patterns)
    yield np.arange(count) < count // 2

    if not group.gaps.all():
        yield group.gaps == 0
    if group.gaps.max() > _MANY_GAPS * len(group.entries):
        is_missing = group.missing.take(group.entries, axis=1)
        missing = is_missing.astype(np.float32)
        # For each entry, how many entries are missing in every pattern that lacks this one.
        missing_together = missing.T @ missing
        missing_with_it = np.count_nonzero(missing_together == missing_together.diagonal()[:, None], axis=1)
        gaps_of_its_patterns = (group.gaps * np.sqrt(group.counts)).astype(np.float32) @ missing
        yield is_missing[:, np.argmax(missing_with_it * gaps_of_its_patterns)]
