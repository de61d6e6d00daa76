"""The data in a window around each of some times."""

from dataclasses import dataclass, replace

import numpy as np
from dask.delayed import Delayed

from stxr.climate.station_climate import Climate
from stxr.climate.suspects import warn_of_codes
from stxr.errors import listing, warn
from stxr.parallel import task
from stxr.stations.record import Record, compact, windows
from stxr.stations.stamps import show
from stxr.stations.timeline import Timeline


@dataclass(frozen=True, eq=False)
class Observed:
    """The data around some times."""

    #: On (time, step of the window, variable, station).
    anomalies: np.ndarray
    #: In the data's units, on (time, variable, station). NaN throughout if the window ends before its time.
    readings: np.ndarray

    def readings_at(self, station: np.ndarray) -> tuple[tuple, np.ndarray]:
        """Where on (variable, time, target) a target is a station with a reading, and these readings."""
        targets = np.flatnonzero(station >= 0)
        readings = self.readings[:, :, station[targets]]
        time, variable, which = np.nonzero(~np.isnan(readings))
        return (variable, time, targets[which]), readings[time, variable, which]


def observed_around(record: Record, steps: np.ndarray, offsets: np.ndarray) -> Delayed:
    """The lazy `Observed` of a record that has a climate, at these offsets from each of these steps."""
    used, rows = compact(record.time.rows(steps[:, None] + offsets))
    raw = replace(record, climate=None).read(used)
    return task(_observed, raw, record.climate, time=record.time.take(used), rows=rows, is_now=offsets == 0)


def _observed(raw: np.ndarray, climate: Climate, time: Timeline, rows: np.ndarray, is_now: np.ndarray) -> Observed:
    warn_of_codes(np.fmin.reduce(raw), np.fmax.reduce(raw), climate.variables, climate.sites.ids)
    anomalies = raw.copy()
    climate.standardise(anomalies, time)
    row_now = np.where(is_now, rows, -1).max(axis=1)
    return Observed(windows(anomalies, rows), windows(raw, row_now))


def without_data(record: Record, steps: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Which windows hold no reading. Lazy data are not read for this, so there only the time stamps tell."""
    rows = record.time.rows(steps[:, None] + offsets)
    if record.lazy:
        return np.asarray((rows < 0).all(axis=1))
    used, local = compact(rows)
    cells = np.ix_(record.rows[used], record.columns)
    is_blank = np.all([np.isnan(array[cells]).all(axis=1) for array in record.arrays], axis=0)
    return np.asarray((is_blank[local] | (rows < 0)).all(axis=1))


def warn_of_no_data(time: Timeline, empty: np.ndarray) -> None:
    """Say which predictions have no data in reach."""
    if empty.any():
        warn(
            f"There are no data in reach of {listing(show(time.stamps[empty]), 3)}. The prediction there is the "
            "climate, with its full spread."
        )
