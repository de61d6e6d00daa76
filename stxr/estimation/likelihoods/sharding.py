"""A likelihood that is a sum over parts of the network and of the record, each of them a task for dask.

Three words for parts are used here, and each means one thing:

- A *shard* is a part of the network. It knows the mathematics.
- A *slab* is as many times as one task can read.
- A *segment* is one of a few dozen equal parts of the record. The scores of the segments give the standard errors.

A *cell* is one shard in one slab. Where a few cells stand in for all, each shard has some of them, and these lie in
other slabs from one shard to the next. So they cover both the network and the record.
"""

import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, Protocol

import numpy as np
from dask.delayed import Delayed

from stxr.estimation.likelihoods.objective import Evaluation, Samples
from stxr.estimation.likelihoods.table import Trial
from stxr.grouping import slices
from stxr.parallel import constant, keep, run, task, total
from stxr.stations.record import Record

MOST_SEGMENTS = 40
#: One cell in this many stands in for all: in the information, which hardly varies along a record, and in a sample.
_CELLS_PER_CHOSEN = 12
#: If each evaluation must read the record again, and that has so many cells and slabs, it comes with `Samples`.
_CELLS_WORTH_SAMPLING = 300
_SLABS_WORTH_SAMPLING = 6

#: The number of a slab, and that of a shard.
Cell = tuple[int, int]


class Shard(Protocol):
    """A part of the network."""

    def gather(self, values: np.ndarray, rows: np.ndarray, segment: np.ndarray, once: bool = False) -> Any:
        """All that the likelihood needs of a slab, whatever the model, for each segment from 0 to the last.

        `values` are on (time, variable, station). `rows`, on (time, lag), are the rows of `values` that lie so many
        steps before each of the slab's own times, and `segment` is that of each such time. What is used only
        `once` may be an iterator, which holds less at a time.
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

        #: What each shard has gathered, on (slab, shard), if that is kept. If it is additive, there is one row.
        self.gathered = self._gather_to_keep() if schedule.resident or schedule.additive else None

    def __call__(self, trial: Trial, detailed: bool = False, informed: bool = True) -> Evaluation:
        everything = self._weights(1, detailed)
        cells = self._evaluate_cells(trial, everything, detailed, informed)
        evaluation = self._total(cells, everything, detailed)
        is_vast = everything.size >= _CELLS_WORTH_SAMPLING and len(everything) >= _SLABS_WORTH_SAMPLING
        if self.gathered is not None or detailed or not is_vast:
            return evaluation
        here = [self._total(cells, weights) for weights in self._weights_of_samples()]
        return replace(evaluation, samples=Samples(here, self._evaluate_samples))

    def information(self, trial: Trial) -> np.ndarray:
        """That of an ordinary evaluation, without the rest."""
        weights = self._weights(_CELLS_PER_CHOSEN)
        shared_trial = constant(trial)
        parts = run(
            self._task(_information, cell, False, shared_trial, weight=weights[cell]) for cell in _cells(weights)
        )
        return total(parts)

    def _evaluate_samples(self, trial: Trial, informed: bool) -> list[Evaluation]:
        first, second = self._weights_of_samples()
        cells = self._evaluate_cells(trial, first + second, False, informed)
        return [self._total(cells, first), self._total(cells, second)]

    def _evaluate_cells(
        self, trial: Trial, weights: np.ndarray, detailed: bool, informed: bool
    ) -> dict[Cell, Evaluation]:
        """The cells that have a weight. Only their information is multiplied by one, which is its own."""
        of_information = self._weights(_CELLS_PER_CHOSEN, detailed) * informed
        shared_trial = constant(trial)
        cells = _cells(weights)
        parts = run(
            self._task(_evaluate, cell, detailed, shared_trial, information_weight=of_information[cell])
            for cell in cells
        )
        return dict(zip(cells, parts, strict=True))

    def _total(self, cells: dict[Cell, Evaluation], weights: np.ndarray, detailed: bool = False) -> Evaluation:
        """The weighted sum. Unless it is `detailed`, each slab is a segment."""
        information = total([part.information for part in cells.values()])
        nll = 0.0
        segments = self._segment_of_time[self._slabs[-1].own[-1]] + 1 if detailed else len(weights)
        scores = np.zeros((segments, len(information)))
        for slab, shard in _cells(weights):
            part = cells[slab, shard]
            # A segment may lie in two slabs.
            first = self._segment_of_time[self._slabs[slab].own[0]] if detailed else slab
            nll += weights[slab, shard] * part.nll
            scores[first : first + len(part.scores)] += weights[slab, shard] * part.scores
        return Evaluation(nll, scores, information)

    def _task(self, function: Callable, cell: Cell, detailed: bool, trial: Delayed, **constants: Any) -> Delayed:
        """``function(shard, gathered, trial, precise, ...)`` for one cell."""
        slab, shard = cell
        constants["precise"] = detailed or self._schedule.always_precise
        if self.gathered is not None and not detailed:
            return task(function, self._shards[shard], self.gathered[slab][shard], trial, **constants)
        segment = self._segment_of_time[self._slabs[slab].own] * detailed
        inputs = (self._shards[shard], self._slabs[slab].values, self._rows[slab], trial)
        return task(_after_gathering, *inputs, segment=segment - segment[0], then=partial(function, **constants))

    def _gather_to_keep(self) -> list[list[Delayed]]:
        gathered = [
            [task(_gather, shard, slab.values, rows) for shard in self._shards]
            for slab, rows in zip(self._slabs, self._rows, strict=True)
        ]
        if self._schedule.additive:
            gathered = [[reduce(_add, by_slab) for by_slab in zip(*gathered, strict=True)]]
        if not self._schedule.resident:
            return gathered
        kept = keep(piece for row in gathered for piece in row)
        return [kept[row] for row in slices(len(kept), len(self._shards))]

    def _weights(self, every: int, detailed: bool = False, later: int = 0) -> np.ndarray:
        """The weights on (slab, shard) with which one cell in so many stands for all. The others have 0."""
        if self._schedule.additive and not detailed:
            return np.ones((1, len(self._shards)))
        lengths = np.array([len(slab.own) for slab in self._slabs])[:, None]
        # The first shard takes a slab in the middle.
        turn = np.arange(len(lengths))[:, None] - np.arange(len(self._shards)) - len(lengths) // 2 - later
        is_chosen = turn % len(lengths) % every == 0
        return is_chosen * lengths.sum() / (is_chosen * lengths).sum(axis=0)

    def _weights_of_samples(self) -> list[np.ndarray]:
        """The first has the cells of the information, and the second those half-way between."""
        half_way = min(len(self._slabs), _CELLS_PER_CHOSEN) // 2
        samples = [self._weights(_CELLS_PER_CHOSEN, later=later) for later in (0, half_way)]
        for weights in samples:
            # The first shard spans the network, and alone tells of what all stations share. So it is taken whole.
            weights[:, 0] = 1
        return samples


def _cells(weights: np.ndarray) -> list[Cell]:
    return [(slab, shard) for slab, shard in np.argwhere(weights).tolist()]


def _add(first: Delayed, second: Delayed) -> Delayed:
    return task(operator.add, first, second)


def _gather(shard: Shard, values: np.ndarray, rows: np.ndarray) -> Any:
    return shard.gather(values, rows, np.zeros(len(rows), dtype=int))


def _after_gathering(
    shard: Shard, values: np.ndarray, rows: np.ndarray, trial: Trial, segment: np.ndarray, then: Callable
) -> Any:
    return then(shard, shard.gather(values, rows, segment, once=True), trial)


def _evaluate(shard: Shard, gathered: Any, trial: Trial, information_weight: float, precise: bool) -> Evaluation:
    return shard.evaluate(gathered, trial, information_weight, precise)


def _information(shard: Shard, gathered: Any, trial: Trial, weight: float, precise: bool) -> np.ndarray:
    return weight * shard.information(gathered, trial, precise)
