"""The data in a window around each of some times."""

from dataclasses import dataclass, replace

import numpy as np
from dask.delayed import Delayed

from stxr.climate.station_climate import Climate
from stxr.climate.suspects import warn_of_codes
from stxr.errors import listing, warn
from stxr.estimation.adaptations.spread import Evidence
from stxr.gaussian.cohorts import Costs, cohorts
from stxr.parallel import task, warn_from_task
from stxr.prediction.wild import warn_of_wild_readings
from stxr.stations.record import Record, compact, windows
from stxr.stations.stamps import show
from stxr.stations.timeline import Timeline


@dataclass(frozen=True, eq=False)
class Readings:
    """The rows of a record that some windows need, each once. The arrays are on (row, variable, station)."""

    values: np.ndarray
    #: A censored reading has the anomaly of its limit, and a side of -1 or +1.
    anomalies: np.ndarray
    side: np.ndarray
    #: The row at each offset from each time, or -1, on (time, step).
    rows: np.ndarray
    offsets: np.ndarray

    @property
    def now(self) -> np.ndarray:
        """The values at the times themselves. NaN throughout if the windows end before them."""
        return windows(self.values, np.where(self.offsets == 0, self.rows, -1).max(axis=1))


@dataclass(frozen=True, eq=False)
class Windows:
    """What is conditioned on. The arrays are on (time, step of the window, variable, station)."""

    #: With stand-ins for the censored ones, and the variance of their errors if there are any.
    anomalies: np.ndarray
    noise: np.ndarray | None = None

    def take(self, times: np.ndarray | slice = slice(None), steps: slice = slice(None)) -> "Windows":
        """Some of the times, or of the steps. They are made contiguous, or `at_series` would copy all at each call."""
        noise = None if self.noise is None else np.ascontiguousarray(self.noise[times, steps])
        return Windows(np.ascontiguousarray(self.anomalies[times, steps]), noise)

    def only(self, stations: np.ndarray) -> "Windows":
        """With gaps at all but this mask of stations."""
        return replace(self, anomalies=np.where(stations, self.anomalies, np.nan))

    def cohorts(
        self, series: np.ndarray, targets: int, leaves_out: bool = False, times: np.ndarray | None = None
    ) -> list[np.ndarray]:
        """Some `times` or all, in cohorts (`gaussian/cohorts.py`) for kriging so many values from a mask of series."""
        times = np.arange(len(self.anomalies)) if times is None else times
        variable, station = np.nonzero(series)
        gaps = np.isnan(at_series(self.anomalies, variable, station)).reshape(len(self.anomalies), -1)
        costs = Costs.of_leaving_out if leaves_out else Costs.of_kriging
        return [times[cohort.vectors] for cohort in cohorts(gaps[times], costs(targets, self.noise is not None))]

    def reaching(self, step: int) -> "Windows":
        """With empty steps added, if needed, up to this one."""
        padding = [(0, 0), (0, max(step + 1 - self.anomalies.shape[1], 0)), (0, 0), (0, 0)]
        if not np.any(padding):
            return self
        noise = None if self.noise is None else np.pad(self.noise, padding)
        return Windows(np.pad(self.anomalies, padding, constant_values=np.nan), noise)


@dataclass(frozen=True, eq=False)
class Observed:
    """The data around some times, ready to be conditioned on."""

    windows: Windows
    #: The step of the windows that the times are at. For a forecast, it lies past the last.
    step: int
    #: In the data's units, on (time, variable, station).
    readings: np.ndarray
    evidence: Evidence | None = None


def at_series(values: np.ndarray, variable: np.ndarray, station: np.ndarray) -> np.ndarray:
    """``values[:, :, variable, station]`` of an array of `Windows`, by one flat index, which is faster."""
    times, steps, variables, stations = values.shape
    flat = values.reshape(times, steps, variables * stations)
    return flat.take(variable * stations + station, axis=2)


def readings_at(readings: np.ndarray, station: np.ndarray) -> np.ndarray:
    """From readings on (time, variable, station) to (variable, time, target). A target is a station, or -1."""
    times, variables, _ = readings.shape
    result = np.full((variables, times, len(station)), np.nan)
    result[..., station >= 0] = readings[:, :, station[station >= 0]].swapaxes(0, 1)
    return result


def readings_around(record: Record, time: Timeline, offsets: np.ndarray, warns_of_no_data: bool = False) -> Delayed:
    """The lazy `Readings` of a record that has a climate, at these offsets from each of these times."""
    used, rows = compact(record.time.rows(time.steps[:, None] + offsets))
    raw = replace(record, climate=None).read(used)
    watched = time if warns_of_no_data else None
    return task(
        _readings, raw, record.climate, time=record.time.take(used), rows=rows, offsets=offsets, watched=watched
    )


def _readings(
    raw: np.ndarray, climate: Climate, time: Timeline, rows: np.ndarray, offsets: np.ndarray, watched: Timeline | None
) -> Readings:
    warn_of_codes(np.fmin.reduce(raw), np.fmax.reduce(raw), climate.variables, climate.sites.ids)
    if watched is not None:
        # Windows without time stamps have been named before.
        is_blank = (np.isnan(raw).all(axis=(1, 2))[rows] | (rows < 0)).all(axis=1) & (rows >= 0).any(axis=1)
        if is_blank.any():
            cure = "If there should be some, was their file changed or overwritten after it was opened?"
            warn_from_task(f"{_no_data(watched, is_blank)} {cure}")
    anomalies = raw.copy()
    climate.standardise(anomalies, time)
    warn_of_wild_readings(raw, anomalies, climate, time)
    return Readings(raw, anomalies, climate.sides(raw, anomalies), rows, offsets)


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
        warn(_no_data(time, empty))


def _no_data(time: Timeline, empty: np.ndarray) -> str:
    return (
        f"There are no data in reach of {listing(show(time.stamps[empty]), 3)}. The prediction there is the "
        "climate, with its full spread."
    )
