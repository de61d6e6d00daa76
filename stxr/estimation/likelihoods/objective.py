"""An objective that is a sum over shards of the network and slabs of the record, each a task for dask."""

import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, Protocol

import numpy as np
from dask.delayed import Delayed

from stxr.estimation.likelihoods.table import Point
from stxr.parallel import constant, keep, run, task
from stxr.stations.record import Record
from stxr.stations.timeline import Timeline

#: The record is cut into at most this many stretches, whose scores tell the variance of the whole score.
_STRETCHES = 40


@dataclass(frozen=True)
class Evaluation:
    """A negative log-likelihood, with its derivatives by the coordinates of a `Point`."""

    nll: float
    #: The gradient of each stretch of time, on (stretch, coordinate).
    scores: np.ndarray
    #: The expected Hessian.
    information: np.ndarray

    @property
    def gradient(self) -> np.ndarray:
        """That of the whole."""
        return self.scores.sum(axis=0)

    def __add__(self, other: "Evaluation") -> "Evaluation":
        return Evaluation(self.nll + other.nll, self.scores + other.scores, self.information + other.information)

    def through(self, jacobian: np.ndarray) -> "Evaluation":
        """The same in other coordinates."""
        return Evaluation(self.nll, self.scores @ jacobian, jacobian.T @ self.information @ jacobian)


class Objective(Protocol):
    """What the optimiser needs of a method."""

    #: The number of terms: values, or pairs of them.
    size: int
    #: Whether an ordinary evaluation has all that standard errors need.
    detailed: bool

    def __call__(self, point: Point, detailed: bool = False) -> Evaluation:
        """The objective at a point; if `detailed`, with a precise information and many stretches."""


class Shard(Protocol):
    """A part of the network."""

    def gather(self, values: np.ndarray, rows: np.ndarray, stretch: np.ndarray) -> Any:
        """All that the objective needs of some data, for each stretch from 0 to the last.

        `rows`, on (time, lag), are the rows of `values` that many steps before each time.
        """

    def evaluate(self, gathered: Any, point: Point, weight: float, precise: bool) -> Evaluation:
        """The objective of what was gathered. Its information counts `weight` times, and 0 spares it."""


def lagged_rows(time: Timeline, own: np.ndarray, steps: int) -> np.ndarray:
    """The row that lies each number of steps before the rows `own` in the same replicate, or -1."""
    rows = time.rows(time.steps[own, None] - np.arange(steps + 1))
    return np.where(time.replicate[rows] == time.replicate[own, None], rows, -1)


def lagged_slabs(record: Record, steps: int, times: np.ndarray | None = None) -> Iterator[tuple]:
    """For each slab: its own rows of the record, its lazy values, and their rows on (time, lag)."""
    for own in record.slabs(times):
        yield own, *record.read_rows(lagged_rows(record.time, own, steps))


def total(parts: Sequence[Any]) -> Any:
    """The sum, in an order that no scheduler changes."""
    return reduce(operator.add, parts)


class ShardedObjective:
    """A composite likelihood.

    If `additive`, what a shard gathers adds up over time. If `resident`, that stays in the workers' memory.
    Otherwise each evaluation reads the data again, so that its memory does not grow with the record.
    """

    def __init__(
        self,
        record: Record,
        shards: Sequence[Shard],
        steps: int,
        *,
        additive: bool,
        resident: bool,
        precise: bool = False,
        times: np.ndarray | None = None,
        stretches: int = _STRETCHES,
    ) -> None:
        self.size, self._precise = 0, precise
        self._shards = [constant(shard) for shard in shards]
        self._slabs = [(own, values, constant(rows)) for own, values, rows in lagged_slabs(record, steps, times)]
        lengths = np.array([len(own) for own, _, _ in self._slabs])
        # The information hardly varies along a long record, so a few slabs stand in for all.
        chosen = np.arange(len(lengths)) % 6 == min(len(lengths) // 2, 3)
        self._weights = chosen * lengths.sum() / lengths[chosen].sum()
        count = min(_STRETCHES, stretches, len(record.time))
        self._stretch = np.arange(len(record.time)) * count // len(record.time)
        # With enough slabs, they are the stretches.
        self.detailed = precise and not additive and len(lengths) >= count
        #: What each shard has gathered, on (slab, shard). If that is additive, there is one row.
        self.gathered = self._gather([0 * own for own, _, _ in self._slabs])
        if additive:
            self.gathered = [[reduce(_add, pieces) for pieces in zip(*self.gathered, strict=True)]]
        if resident:
            kept = iter(keep(piece for row in self.gathered for piece in row))
            self.gathered = [[next(kept) for _ in row] for row in self.gathered]

    def _gather(self, stretches: list[np.ndarray]) -> list[list[Delayed]]:
        return [
            [task(_gather, shard, values, rows, stretch=stretch) for shard in self._shards]
            for (_, values, rows), stretch in zip(self._slabs, stretches, strict=True)
        ]

    def __call__(self, point: Point, detailed: bool = False) -> Evaluation:
        gathered, first = self.gathered, list(range(len(self.gathered)))
        if detailed:
            stretches = [self._stretch[own] for own, _, _ in self._slabs]
            gathered, first = self._gather([s - s[0] for s in stretches]), [s[0] for s in stretches]
        shared, weights = constant(point), self._weights if len(gathered) > 1 else [1.0]
        parts = run(
            task(_evaluate, shard, piece, shared, weight=weight, precise=detailed or self._precise)
            for row, weight in zip(gathered, weights, strict=True)
            for shard, piece in zip(self._shards, row, strict=True)
        )
        slabs = [total(parts[k : k + len(self._shards)]) for k in range(0, len(parts), len(self._shards))]
        scores = np.zeros((first[-1] + len(slabs[-1].scores), point.size))
        for start, slab in zip(first, slabs, strict=True):
            scores[start : start + len(slab.scores)] += slab.scores
        return Evaluation(sum(slab.nll for slab in slabs), scores, total([slab.information for slab in slabs]))


def _add(first: Delayed, second: Delayed) -> Delayed:
    return task(operator.add, first, second)


def _gather(shard: Shard, values: np.ndarray, rows: np.ndarray, stretch: np.ndarray) -> Any:
    return shard.gather(values, rows, stretch)


def _evaluate(shard: Shard, gathered: Any, point: Point, weight: float, precise: bool) -> Evaluation:
    return shard.evaluate(gathered, point, weight, precise)
