"""A likelihood that is a sum over parts of the network and of the record, each of them a task for dask.

Three words for parts are used here, and each means one thing:

- A *shard* is a part of the network. It knows the mathematics.
- A *slab* is as many times as one task can read.
- A *segment* is one of a few dozen equal parts of the record. The scores of the segments give the standard errors.
"""

import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, Protocol

import numpy as np
from dask.delayed import Delayed

from stxr.estimation.likelihoods.objective import Evaluation
from stxr.estimation.likelihoods.table import Trial
from stxr.grouping import slices
from stxr.parallel import constant, keep, run, task, total
from stxr.stations.record import Record

MOST_SEGMENTS = 40
#: The information hardly varies along a long record, so one slab in this many stands in for all.
_SLABS_PER_INFORMATION = 6


class Shard(Protocol):
    """A part of the network."""

    def gather(self, values: np.ndarray, rows: np.ndarray, segment: np.ndarray) -> Any:
        """All that the likelihood needs of a slab, whatever the model, for each segment from 0 to the last.

        `values` are on (time, variable, station). `rows`, on (time, lag), are the rows of `values` that lie so many
        steps before each of the slab's own times, and `segment` is that of each such time.
        """

    def evaluate(self, gathered: Any, trial: Trial, information_weight: float, precise: bool) -> Evaluation:
        """The likelihood of what was gathered. The information is multiplied by its weight, and 0 spares it."""

    def information(self, gathered: Any, trial: Trial, precise: bool) -> np.ndarray:
        """The information alone."""


@dataclass(frozen=True, eq=False)
class Slab:
    """Some times of a record, with the steps before them."""

    #: The rows of the record that it is responsible for.
    own: np.ndarray
    #: The lazy values, and their rows on (own time, lag), with -1 where there is none.
    values: Delayed
    rows: np.ndarray


def lagged_slabs(record: Record, steps: int, times: np.ndarray | None = None) -> Iterator[Slab]:
    """The slabs of all rows of a record, or of some, with so many `steps` before each."""
    for own in record.slabs(times):
        values, rows = record.read_rows(record.time.lagged_rows(own, steps))
        yield Slab(own, values, rows)


@dataclass(frozen=True, eq=False)
class Schedule:
    """How the work of a `ShardedObjective` is arranged. None of it changes the likelihood of the times in use."""

    #: Whether what a shard gathers adds up over the slabs.
    additive: bool
    #: Whether it stays in the workers' memory. If not, each evaluation reads the data again.
    resident: bool
    #: Whether the precise information is no dearer than the rough one.
    always_precise: bool = False
    #: The rows of the record to use, if not all.
    times: np.ndarray | None = None
    segments: int = MOST_SEGMENTS


class ShardedObjective:
    """The sum of some shards' likelihoods, each of which looks so many `steps` back in time."""

    def __init__(self, record: Record, shards: Sequence[Shard], steps: int, schedule: Schedule, size: int = 0) -> None:
        self.size = size
        self._schedule = schedule
        self._shards = [constant(shard) for shard in shards]
        self._slabs = list(lagged_slabs(record, steps, schedule.times))
        self._rows = [constant(slab.rows) for slab in self._slabs]
        segments = min(MOST_SEGMENTS, schedule.segments, len(record.time))
        self._segment_of_time = np.arange(len(record.time)) * segments // len(record.time)
        # With enough slabs, they serve as the segments.
        self.always_detailed = schedule.always_precise and not schedule.additive and len(self._slabs) >= segments

        #: What each shard has gathered, on (slab, shard). If that is additive, there is one row.
        self.gathered = self._gather([np.zeros_like(slab.own) for slab in self._slabs])
        if schedule.additive:
            self.gathered = [[reduce(_add, by_slab) for by_slab in zip(*self.gathered, strict=True)]]
        if schedule.resident:
            self.gathered = self._by_slab(keep(piece for row in self.gathered for piece in row))

    def __call__(self, trial: Trial, detailed: bool = False, informed: bool = True) -> Evaluation:
        if detailed:
            segments = [self._segment_of_time[slab.own] for slab in self._slabs]
            first_segments = [segment[0] for segment in segments]
            gathered = self._gather([segment - segment[0] for segment in segments])
        else:
            gathered = self.gathered
            first_segments = list(range(len(gathered)))
        weights = self._information_weights(len(gathered)) * informed
        precise = detailed or self._schedule.always_precise

        shared_trial = constant(trial)
        parts = run(
            task(_evaluate, shard, piece, shared_trial, information_weight=weight, precise=precise)
            for row, weight in zip(gathered, weights, strict=True)
            for shard, piece in zip(self._shards, row, strict=True)
        )
        slabs: list[Evaluation] = [total(row) for row in self._by_slab(parts)]

        # A segment may lie in two slabs.
        scores = np.zeros((first_segments[-1] + len(slabs[-1].scores), trial.size))
        for first, slab in zip(first_segments, slabs, strict=True):
            scores[first : first + len(slab.scores)] += slab.scores
        return Evaluation(sum(slab.nll for slab in slabs), scores, total([slab.information for slab in slabs]))

    def information(self, trial: Trial) -> np.ndarray:
        """That of an ordinary evaluation, without the rest."""
        weights = self._information_weights(len(self.gathered))
        precise = self._schedule.always_precise
        shared_trial = constant(trial)
        parts = run(
            task(_information, shard, piece, shared_trial, weight=weight, precise=precise)
            for row, weight in zip(self.gathered, weights, strict=True)
            for shard, piece in zip(self._shards, row, strict=True)
            if weight
        )
        return total(parts)

    def _gather(self, segments: list[np.ndarray]) -> list[list[Delayed]]:
        return [
            [task(_gather, shard, slab.values, rows, segment=segment) for shard in self._shards]
            for slab, rows, segment in zip(self._slabs, self._rows, segments, strict=True)
        ]

    def _by_slab(self, flat: list) -> list[list]:
        return [flat[row] for row in slices(len(flat), len(self._shards))]

    def _information_weights(self, slabs: int) -> np.ndarray:
        if slabs == 1:
            return np.ones(1)
        lengths = np.array([len(slab.own) for slab in self._slabs])
        middle_of_first_few = min(len(lengths), _SLABS_PER_INFORMATION) // 2
        is_chosen = np.arange(len(lengths)) % _SLABS_PER_INFORMATION == middle_of_first_few
        return is_chosen * lengths.sum() / lengths[is_chosen].sum()


def _add(first: Delayed, second: Delayed) -> Delayed:
    return task(operator.add, first, second)


def _gather(shard: Shard, values: np.ndarray, rows: np.ndarray, segment: np.ndarray) -> Any:
    return shard.gather(values, rows, segment)


def _evaluate(shard: Shard, gathered: Any, trial: Trial, information_weight: float, precise: bool) -> Evaluation:
    return shard.evaluate(gathered, trial, information_weight, precise)


def _information(shard: Shard, gathered: Any, trial: Trial, weight: float, precise: bool) -> np.ndarray:
    return weight * shard.information(gathered, trial, precise)
