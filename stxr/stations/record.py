"""The one internal form of station data: values by time, variable and station, read on demand."""

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from dask.delayed import Delayed

from stxr.grouping import even_parts, even_slices
from stxr.parallel import assemble, task
from stxr.stations.sites import Sites
from stxr.stations.timeline import Timeline

#: The most values that one task reads: 256 MB. Tasks are cut by this, not by the input's chunks, so that
#: the numbers do not depend on the chunking.
SLAB_VALUES = 32_000_000
#: A slab has at least this many times, however large the network is.
_SHORTEST_SLAB = 8


class Standardiser(Protocol):
    """What a record needs of the climate of its stations."""

    def standardise(self, values: np.ndarray, time: Timeline) -> None:
        """Turn values on (time, variable, station) into anomalies, in place."""

    def take(self, index: Any) -> "Standardiser":
        """The same for some of the stations."""


@dataclass(frozen=True, eq=False)
class Record:
    """Checked station data, in time order."""

    variables: tuple[str, ...]
    #: For each variable, and empty where they are not known.
    units: tuple[str, ...]
    sites: Sites
    time: Timeline
    #: For each variable, a NumPy or dask array on (time, station), in the order of the input.
    arrays: tuple[Any, ...]
    #: The rows and the columns of the arrays that `time` and `sites` describe.
    rows: np.ndarray
    columns: np.ndarray
    #: A lazy `Standardiser` for these sites. With it, `read` gives anomalies.
    climate: Delayed | None = None

    @property
    def lazy(self) -> bool:
        """Whether dask holds the values."""
        return not all(isinstance(array, np.ndarray) for array in self.arrays)

    def at_times(self, index: Any) -> "Record":
        """The record at some of its times."""
        return replace(self, time=self.time.take(index), rows=self.rows[index])

    def at_stations(self, index: Any) -> "Record":
        """The record at some of its stations."""
        climate = None if self.climate is None else task(_take, self.climate, index=index)
        return replace(self, sites=self.sites.take(index), columns=self.columns[index], climate=climate)

    @property
    def slab_length(self) -> int:
        """The most times that one task should read."""
        return max(SLAB_VALUES // (len(self.variables) * len(self.sites)), _SHORTEST_SLAB)

    def slabs(self, rows: np.ndarray | None = None) -> list[np.ndarray]:
        """Some rows or all, in slabs of about equal length that one task can hold."""
        rows = np.arange(len(self.time)) if rows is None else rows
        return even_parts(rows, cost=1, budget=self.slab_length)

    def read(self, rows: Any = slice(None)) -> Delayed:
        """The values at some rows, as floats on (time, variable, station) with NaN for the missing."""
        source = _as_slice(self.rows[rows])
        pieces = [array[source] for array in self.arrays]
        if not np.array_equal(self.columns, np.arange(pieces[0].shape[1])):
            pieces = [piece[:, _as_slice(self.columns)] for piece in pieces]
        if not self.lazy:
            return task(_stack, self.climate, pieces=pieces, time=self.time.take(rows))
        return task(_stack_lazy, self.climate, *pieces, time=self.time.take(rows))

    def as_array(self) -> Any:
        """All values on (variable, time, station), lazy if the input is."""
        # Zarr takes chunks of one size, but for the last.
        slabs = [np.arange(len(self.time))[rows] for rows in even_slices(len(self.time), at_most=self.slab_length)]
        grid = [[task(np.swapaxes, self.read(rows), axis1=0, axis2=1)] for rows in slabs]
        heights = [len(rows) for rows in slabs]
        return assemble(grid, (len(self.variables),), heights, [len(self.sites)], self.lazy)

    def read_rows(self, rows: np.ndarray) -> tuple[Delayed, np.ndarray]:
        """The values at the rows that occur in an array, and that array in terms of them."""
        used, local = compact(rows)
        return self.read(used), local


def compact(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows that occur in an array, at least one, and the array in terms of them. A -1 stays."""
    exists = rows >= 0
    used = np.unique(rows[exists]) if exists.any() else np.zeros(1, dtype=int)
    return used, np.where(exists, np.searchsorted(used, rows), -1)


def windows(values: np.ndarray, rows: np.ndarray, absent: float = np.nan) -> np.ndarray:
    """The values on (time, ...) at rows on (window, step), on (window, step, ...). Row -1 gives `absent`."""
    picked = values.take(rows, axis=0)
    picked[rows < 0] = absent
    return picked


def _as_slice(index: np.ndarray) -> Any:
    """Consecutive indices as a slice, which copies nothing and keeps a dask graph small."""
    is_consecutive = len(index) and np.all(np.diff(index) == 1)
    return slice(index[0], index[-1] + 1) if is_consecutive else index


def _take(climate: Standardiser, index: Any) -> Standardiser:
    return climate.take(index)


def _stack(climate: Standardiser | None, pieces: list[np.ndarray], time: Timeline) -> np.ndarray:
    values = np.empty((len(time), len(pieces), pieces[0].shape[1]))
    for variable, piece in enumerate(pieces):
        values[:, variable] = piece
    if climate is not None:
        climate.standardise(values, time)
    return values


def _stack_lazy(climate: Standardiser | None, *pieces: np.ndarray, time: Timeline) -> np.ndarray:
    return _stack(climate, list(pieces), time)
