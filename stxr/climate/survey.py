"""One pass over the data: the sums that the climate is fitted to, and the signs of bad values."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import ceil
from typing import Any

import numpy as np
from dask.delayed import Delayed
from scipy import sparse

from stxr.climate.cycles import Cycles
from stxr.climate.station_climate import transform_values
from stxr.climate.transforms import Transform
from stxr.grouping import slices, summing_matrix
from stxr.parallel import task
from stxr.stations.record import Record
from stxr.stations.sites import Sites
from stxr.stations.timeline import Timeline

#: The record is cut into at most this many periods, in which a short series is compared with its neighbours.
_PERIODS = 200
#: A sensor is stuck if it repeats one value for this many steps, and also for this many days.
_STUCK_STEPS = 16
_STUCK_DAYS = 1.3
#: Dry spells and fog sit on these values for long, and are no fault.
_NATURAL_PLATEAUS = (0, 100)


@dataclass(frozen=True, eq=False)
class Sums:
    """The number of values, their sum and their sum of squares, in arrays of one shape."""

    count: np.ndarray
    total: np.ndarray
    squares: np.ndarray
    #: How many are censored at the lower and at the upper limit, if any variable has one. They count as the threshold.
    below: np.ndarray | None = None
    above: np.ndarray | None = None

    @property
    def arrays(self) -> list[np.ndarray]:
        """Those that it has."""
        arrays = [self.count, self.total, self.squares, self.below, self.above]
        return [array for array in arrays if array is not None]

    @classmethod
    def stack(cls, parts: Sequence["Sums"], axis: int) -> "Sums":
        """Several, along a new axis."""
        return cls(*(np.stack(arrays, axis) for arrays in zip(*(part.arrays for part in parts), strict=True)))

    def map(self, function: Callable[[np.ndarray], np.ndarray]) -> "Sums":
        """The result of one function on each of the arrays."""
        return Sums(*map(function, self.arrays))

    def __getitem__(self, index: Any) -> "Sums":
        return self.map(lambda array: array[index])

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(*map(np.add, self.arrays, other.arrays))

    def where(self, kept: np.ndarray) -> "Sums":
        """The same, with 0 in place of what is not kept."""
        return self.map(lambda array: array * kept)

    def squares_about(self, fitted: np.ndarray) -> np.ndarray:
        """The sums of the squared differences from these values."""
        return np.maximum(self.squares - 2 * fitted * self.total + self.count * fitted**2, 0)


@dataclass(frozen=True, eq=False)
class Survey:
    """Sums over time. The arrays begin with the axes (variable, station)."""

    #: Of the transformed values in each cell of the cycles, and in each period of the record.
    by_cell: Sums
    by_period: Sums
    #: The extremes in the variable's own units, and how many values are exactly 0.
    lowest: np.ndarray
    highest: np.ndarray
    zeros: np.ndarray
    #: How many values equal the one before, and whether the series stays on one value for long.
    repeats: np.ndarray
    stuck: np.ndarray
    #: Whether there is any value, for each time.
    observed: np.ndarray

    @property
    def count(self) -> np.ndarray:
        """The number of values of each series."""
        return self.by_cell.count.sum(axis=-1).astype(int)

    @property
    def varies(self) -> np.ndarray:
        """Which series have more than one value."""
        return self.lowest < self.highest

    def __add__(self, later: "Survey") -> "Survey":
        return Survey(
            self.by_cell + later.by_cell,
            self.by_period + later.by_period,
            np.fmin(self.lowest, later.lowest),
            np.fmax(self.highest, later.highest),
            self.zeros + later.zeros,
            self.repeats + later.repeats,
            self.stuck | later.stuck,
            np.concatenate([self.observed, later.observed]),
        )


def periods(time: Timeline) -> np.ndarray:
    """The period of each time. Periods hold whole days."""
    per_day = round(1 / time.step.days) if time.step.days < 1 else 1
    days_in_period = ceil(len(time) / (_PERIODS * per_day))
    return np.arange(len(time)) // (per_day * days_in_period)


def survey(record: Record, transforms: Delayed, cycles: Cycles) -> Delayed:
    """The lazy `Survey` of raw values."""
    cell = cycles.cells(record.time)
    period = periods(record.time)
    parts = [
        task(
            _survey_slab,
            record.read(rows),
            transforms,
            variables=record.variables,
            sites=record.sites,
            time=record.time.take(rows),
            by_cell=summing_matrix(cell[rows], cycles.cell_count),
            by_period=summing_matrix(period[rows], period[-1] + 1),
        )
        for rows in record.slabs()
    ]
    # Two by two, so that few are in memory at once.
    while len(parts) > 1:
        pairs = [parts[pair] for pair in slices(len(parts), 2)]
        parts = [task(Survey.__add__, *pair) if len(pair) == 2 else pair[0] for pair in pairs]
    return parts[0]


def _survey_slab(
    raw: np.ndarray,
    transforms: tuple[Transform, ...],
    variables: tuple[str, ...],
    sites: Sites,
    time: Timeline,
    by_cell: sparse.csr_array,
    by_period: sparse.csr_array,
) -> Survey:
    cell_sums = []
    period_sums = []
    # Fresh memory is slow, so all variables use the same.
    each_time = Sums(*np.empty((3, len(raw), len(sites))))
    for k, (name, transform) in enumerate(zip(variables, transforms, strict=True)):
        values = each_time.total
        values[:] = raw[:, k]
        transform_values(values, name, transform, sites, time)
        is_gap = np.isnan(values)
        values[is_gap] = 0
        each_time.count[:] = ~is_gap
        np.square(values, out=each_time.squares)
        if any(other.is_limited for other in transforms):
            side = transform.side(raw[:, k])
            each_time = replace(each_time, below=(side < 0).astype(float), above=(side > 0).astype(float))
        cell_sums.append(each_time.map(lambda array: (by_cell @ array).T))
        period_sums.append(each_time.map(lambda array: (by_period @ array).T))
    repeats = raw[1:] == raw[:-1]
    return Survey(
        by_cell=Sums.stack(cell_sums, axis=0),
        by_period=Sums.stack(period_sums, axis=0),
        lowest=np.fmin.reduce(raw),
        highest=np.fmax.reduce(raw),
        zeros=(raw == 0).sum(axis=0),
        repeats=repeats.sum(axis=0),
        stuck=_is_stuck(raw[1:], repeats, time.step.days),
        observed=~np.isnan(raw).all(axis=(1, 2)),
    )


def _is_stuck(values: np.ndarray, repeats: np.ndarray, step_days: float) -> np.ndarray:
    """Which series have a long run of values that each repeat the one before."""
    needed = max(_STUCK_STEPS, _STUCK_DAYS / step_days) if step_days < 1 else _STUCK_STEPS
    begins_run = repeats.copy()
    for plateau in _NATURAL_PLATEAUS:
        begins_run &= values != plateau
    length = 1
    while length < needed:
        # Two runs, end to end, make one of twice the length.
        begins_run = begins_run[length:] & begins_run[:-length]
        length *= 2
    return np.asarray(begins_run.any(axis=0))
