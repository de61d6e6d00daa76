"""One pass over the data: the sums that the climate is fitted to, and the signs of bad values."""

from dataclasses import dataclass

import numpy as np
from dask.delayed import Delayed
from scipy import sparse

from stxr.climate.cycles import Cycles
from stxr.climate.station_climate import transform_values
from stxr.climate.transforms import Transform
from stxr.parallel import task
from stxr.stations.record import Record
from stxr.stations.sites import Sites
from stxr.stations.timeline import Timeline

#: The record is cut into at most this many periods, in which a short series is compared with its neighbours.
_PERIODS = 200


@dataclass(frozen=True, eq=False)
class Survey:
    """Sums over time. The last two axes are (variable, station)."""

    #: The count, the sum and the sum of squares of the transformed values, on (3, cell, ...).
    by_cell: np.ndarray
    #: Their count and sum, on (2, period, ...).
    by_period: np.ndarray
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
        return self.by_cell[0].sum(axis=0).astype(int)

    def __add__(self, later: "Survey") -> "Survey":
        return Survey(
            self.by_cell + later.by_cell,
            self.by_period + later.by_period,
            np.fmin(self.lowest, later.lowest),
            np.fmax(self.highest, later.highest),
            self.zeros + later.zeros,
            self.repeats + later.repeats,
            self.stuck | later.stuck,
            np.r_[self.observed, later.observed],
        )


def periods(time: Timeline) -> np.ndarray:
    """The period of each time. Periods hold whole days."""
    per_day = round(1 / time.step.days) if time.step.days < 1 else 1
    return np.arange(len(time)) // (per_day * -(-len(time) // (_PERIODS * per_day)))


def grouping(group: np.ndarray, count: int) -> sparse.csr_array:
    """The matrix that sums rows by their group."""
    return sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))), (count, len(group)))


def survey(record: Record, transforms: Delayed, cycles: Cycles) -> Delayed:
    """The lazy `Survey` of raw values."""
    cell, period = cycles.cells(record.time), periods(record.time)
    parts = [
        task(
            _survey_slab,
            record.read(rows),
            transforms,
            variables=record.variables,
            sites=record.sites,
            time=record.time.take(rows),
            by_cell=grouping(cell[rows], cycles.cell_count),
            by_period=grouping(period[rows], period[-1] + 1),
        )
        for rows in record.slabs()
    ]
    while len(parts) > 1:
        parts = [
            task(Survey.__add__, *parts[k : k + 2]) if parts[k + 1 :] else parts[k] for k in range(0, len(parts), 2)
        ]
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
    cell_sums, period_sums = [], []
    for k in range(len(variables)):
        values = raw[:, [k]]
        transform_values(values, variables[k : k + 1], transforms[k : k + 1], sites, time)
        values = values[:, 0]
        seen = ~np.isnan(values)
        values[~seen] = 0
        cell_sums.append([by_cell @ seen, by_cell @ values, by_cell @ values**2])
        period_sums.append([by_period @ seen, by_period @ values])
    same = raw[1:] == raw[:-1]
    # Dry spells and fog sit on 0 or on 100 for long, and are no fault.
    run, length = same & (raw[1:] != 0) & (raw[1:] != 100), 1
    while length < (max(16, 1.3 / time.step.days) if time.step.days < 1 else 16):
        run, length = run[length:] & run[:-length], 2 * length
    return Survey(
        np.stack(cell_sums, axis=2),
        np.stack(period_sums, axis=2),
        np.fmin.reduce(raw),
        np.fmax.reduce(raw),
        (raw == 0).sum(axis=0),
        same.sum(axis=0),
        run.any(axis=0),
        ~np.isnan(raw).all(axis=(1, 2)),
    )
