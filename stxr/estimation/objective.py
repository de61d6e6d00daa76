"""An objective that is a sum over shards of the network and slabs of the record, each a task for dask."""

import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, Protocol

import numpy as np
from dask.delayed import Delayed

from stxr.estimation.tables import Point
from stxr.parallel import constant, keep, run, task
from stxr.stations.record import Record
from stxr.stations.timeline import Timeline

#: The record is cut into at most this many stretches, whose scores tell the variance of the whole score.
_BATCHES = 40


@dataclass(frozen=True)
class Evaluation:
    """A negative log-likelihood, with its derivatives by the coordinates of a `Point`."""

    nll: float
    #: For `Objective.scores`, on (stretch of time, coordinate).
    gradient: np.ndarray
    #: The expected Hessian.
    information: np.ndarray

    def __add__(self, other: "Evaluation") -> "Evaluation":
        return Evaluation(self.nll + other.nll, self.gradient + other.gradient, self.information + other.information)

    def through(self, jacobian: np.ndarray) -> "Evaluation":
        """The same in other coordinates."""
        return Evaluation(self.nll, self.gradient @ jacobian, jacobian.T @ self.information @ jacobian)


class Objective(Protocol):
    """What the optimiser needs of a method."""

    #: The number of terms: values, or pairs of them.
    size: int

    def __call__(self, point: Point) -> Evaluation:
        """The objective at a point."""

    def scores(self, point: Point) -> Evaluation | None:
        """The gradient by stretch of time and a precise information, if the likelihood is composite."""


class Shard(Protocol):
    """A part of the network. `rows`, on (time, lag), are the rows of `values` that many steps earlier."""

    def gather(self, values: np.ndarray, rows: np.ndarray) -> Any:
        """All that the objective needs of these data."""

    def evaluate(self, gathered: Any, point: Point, weight: float) -> Evaluation:
        """The objective of what was gathered. Its information counts `weight` times, and 0 spares it."""

    def scores(
        self, values: np.ndarray, rows: np.ndarray, batch: np.ndarray, point: Point, weight: float
    ) -> Evaluation:
        """The gradient for each value of `batch` from 0 to its largest, and the information."""


def lagged_rows(time: Timeline, own: np.ndarray, steps: int) -> np.ndarray:
    """The row that lies each number of steps before the rows `own` in the same replicate, or -1."""
    rows = time.rows(time.steps[own, None] - np.arange(steps + 1))
    return np.where(time.replicate[rows] == time.replicate[own, None], rows, -1)


def lagged_slabs(record: Record, steps: int, times: np.ndarray | None = None) -> Iterator[tuple]:
    """For each slab: its own rows of the record, its lazy values, and their rows on (time, lag)."""
    for own in record.slabs():
        own = own if times is None else np.intersect1d(own, times)
        if len(own):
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
        times: np.ndarray | None = None,
    ) -> None:
        self.size = 0
        self._shards = [constant(shard) for shard in shards]
        self._slabs = [(own, values, constant(rows)) for own, values, rows in lagged_slabs(record, steps, times)]
        lengths = np.array([len(own) for own, _, _ in self._slabs])
        # The information hardly varies along a long record, so a few slabs stand in for all.
        chosen = np.arange(len(lengths)) % 6 == min(len(lengths) // 2, 3)
        self._weights = chosen * lengths.sum() / lengths[chosen].sum()
        count = min(_BATCHES, len(record.time))
        self._batch = np.arange(len(record.time)) * count // len(record.time)
        self._pieces = [
            (shard, task(_gather, shard, values, rows), weight)
            for shard in self._shards
            for (_, values, rows), weight in zip(self._slabs, self._weights, strict=True)
        ]
        if additive:
            n = len(lengths)
            self._pieces = [
                (shard, reduce(_add, [piece for _, piece, _ in self._pieces[k * n : (k + 1) * n]]), 1.0)
                for k, shard in enumerate(self._shards)
            ]
        if resident:
            kept = keep(piece for _, piece, _ in self._pieces)
            self._pieces = [(shard, piece, w) for (shard, _, w), piece in zip(self._pieces, kept, strict=True)]

    @property
    def gathered(self) -> list[Delayed]:
        """What the shards have gathered."""
        return [piece for _, piece, _ in self._pieces]

    def __call__(self, point: Point) -> Evaluation:
        shared = constant(point)
        return total(run(task(_evaluate, shard, piece, shared, weight=w) for shard, piece, w in self._pieces))

    def scores(self, point: Point) -> Evaluation:
        shared, count = constant(point), self._batch[-1] + 1
        return total(
            run(
                task(_scores, shard, values, rows, shared, batch=self._batch[own], count=count, weight=weight)
                for (own, values, rows), weight in zip(self._slabs, self._weights, strict=True)
                for shard in self._shards
            )
        )


def _add(first: Delayed, second: Delayed) -> Delayed:
    return task(operator.add, first, second)


def _gather(shard: Shard, values: np.ndarray, rows: np.ndarray) -> Any:
    return shard.gather(values, rows)


def _evaluate(shard: Shard, gathered: Any, point: Point, weight: float) -> Evaluation:
    return shard.evaluate(gathered, point, weight)


def _scores(
    shard: Shard, values: np.ndarray, rows: np.ndarray, point: Point, batch: np.ndarray, count: int, weight: float
) -> Evaluation:
    part = shard.scores(values, rows, batch - batch[0], point, weight)
    return Evaluation(part.nll, np.pad(part.gradient, ((batch[0], count - 1 - batch[-1]), (0, 0))), part.information)
