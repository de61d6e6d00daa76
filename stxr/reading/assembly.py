"""Spreading records over (station, time), and settling those that fall on the same cell."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from stxr.errors import StxrError, listing, warn
from stxr.reading import crowding, limits, positions, steps
from stxr.reading.cells import texts
from stxr.reading.options import Options
from stxr.reading.records import Records
from stxr.stations import cadence
from stxr.stations.stamps import seconds
from stxr.stations.units import same_units

DIMS = ("station", "time")


class Conflict(StxrError):
    """Different values for one station and time."""


def conflict(name: object, station: object, time: object, values: Iterable[object]) -> Conflict:
    return Conflict(
        f"{name} has different values ({listing(values)}) for station {station} at {time}. If this is the hour "
        "that repeats when clocks go back, give timezone=. If the rows are of other stations or times, name those "
        "columns with columns=. If they are one reading given twice, give duplicates='first', 'last' or 'mean'."
    )


def scatter(
    values: np.ndarray, cells: np.ndarray, name: object, ids: Sequence[str], times: pd.Index, duplicates: str
) -> np.ndarray:
    """An array (station, time) with each value at its flat index in `cells`. A value prevails over a gap."""
    is_text = values.dtype.kind in "OSU"
    has_own_gap = values.dtype.kind in "fMm"
    dtype = values.dtype if has_own_gap else np.dtype(object if is_text else float)
    grid = np.full(len(ids) * len(times), "" if is_text else None, dtype)
    present = (cells >= 0) & (values != "" if is_text else ~pd.isna(values))
    values = values[present]
    cells = cells[present]
    grid[cells] = values
    if (differ := grid[cells] != values).any():
        if duplicates == "error":
            cell = cells[differ][0]
            station, time = divmod(cell, len(times))
            raise conflict(name, ids[station], times[time], pd.unique(values[cells == cell]))
        rule = "first" if is_text and duplicates == "mean" else duplicates
        settled = pd.Series(values).groupby(cells).agg(rule)
        grid[settled.index] = settled.to_numpy()
    return grid.reshape(len(ids), len(times))


def common_attrs(name: object, every: Sequence[Mapping[Any, Any]]) -> dict[Any, Any]:
    """A variable's attributes over several files, which must agree on its units."""
    units = sorted({str(attrs["units"]) for attrs in every if "units" in attrs} - {""})
    if not all(same_units(units[0], other) for other in units[1:]):
        raise StxrError(f"{name} has different units in different files ({listing(units)}). Read them apart.")
    return {key: value for attrs in reversed(every) for key, value in attrs.items()}


@dataclass(frozen=True, eq=False)
class _Placement:
    """Where the rows of all tables go. The arrays have an entry for each row."""

    ids: list[str]
    times: pd.DatetimeIndex
    #: The flat index on (station, time), or -1 for a row that is left out.
    cells: np.ndarray
    #: If the rows were put on a step: that step, and how far each row was from its new time, in seconds.
    step: float | None = None
    distance: np.ndarray | None = None

    def cells_of(self, rows: np.ndarray) -> np.ndarray:
        """The cells of the rows that hold one variable. Of those that were moved to one cell, the nearest has it."""
        cells = self.cells[rows]
        if self.distance is None:
            return cells
        return np.where(steps.nearest(cells, self.distance[rows]), cells, -1)


def assemble(parts: Sequence[Records], options: Options) -> xr.Dataset:
    """One Dataset from the records of all tables, with stations and times sorted."""
    zoned = {part.guesses["timezone"] != "none": part.label for part in parts}
    if len(zoned) > 1:
        raise StxrError(f"{zoned[True]} has a time zone and {zoned[False]} has none. Give timezone= for the latter.")
    placement = _place(parts, options.step)
    ids = placement.ids
    if (alike := pd.Index(map(positions.look, ids)).duplicated(keep=False)).any():
        warn(f"{listing(np.array(ids)[alike])} are kept as different stations, though their ids are alike.")
    if options.duplicates != "error":
        crowding.warn_of_collapse(parts, options.duplicates)
    try:
        variables = _variables(parts, placement, options.duplicates)
    except Conflict:
        crowding.refuse(parts)
        raise

    places = positions.settle([place for part in parts for place in part.places])
    coordinates = {
        "station": np.array(ids, dtype=object),
        "time": placement.times,
        **positions.as_coordinates(places, ids),
    }
    attrs = {
        f"read_{key}": " | ".join(dict.fromkeys(part.guesses[key] for part in parts if key in part.guesses))
        for key in sorted({key for part in parts for key in part.guesses})
    }
    if placement.step is not None:
        attrs["read_step"] = cadence.in_words(placement.step)
    return xr.Dataset(variables, coordinates, attrs | {"time_zone": "UTC" if True in zoned else "not stated"})


def _place(parts: Sequence[Records], step: float | None) -> _Placement:
    """The sorted stations and times, within the limits of size, and the cell of each row."""
    time_rows, stamps = pd.factorize(np.concatenate([part.times for part in parts]), sort=True)
    limits.check_breaks(pd.DatetimeIndex(stamps))
    found_rows, found = pd.factorize(np.concatenate([part.ids for part in parts]))
    ids = sorted(found, key=lambda station: (0, len(station), station) if station.isdigit() else (1, 0, station))
    station_rows = pd.Index(ids).get_indexer(found)[found_rows]
    cells = station_rows * len(stamps) + time_rows

    has_value = np.concatenate([part.has_value() for part in parts])
    filled = np.sort(cells[has_value])
    filled = filled[np.diff(filled, prepend=-1) > 0]
    readings = cadence.Readings(ids, filled // len(stamps), filled % len(stamps), seconds(stamps))
    moves = steps.plan(readings, step) if len(filled) else None
    distance = None
    if moves is not None:
        reading = np.searchsorted(filled, cells).clip(max=len(filled) - 1)
        # A row of flags or text goes along with the reading at its station and time, if there is one.
        is_reading = filled[reading] == cells
        new_rows, stamps = pd.factorize(moves.stamps(), sort=True)
        time_rows = np.where(is_reading, new_rows[reading], -1)
        cells = np.where(time_rows >= 0, station_rows * len(stamps) + time_rows, -1)
        distance = np.where(has_value, moves.distance[reading], np.inf)

    names = {name for part in parts for name in part.values}
    limits.check_size(len(ids), len(stamps), len(names), len(cells))
    cadence.refuse_scattered(np.bincount(readings.station), len(stamps))
    return _Placement(ids, pd.DatetimeIndex(stamps), cells, None if moves is None else moves.step, distance)


def _variables(parts: Sequence[Records], placement: _Placement, duplicates: str) -> dict[str, xr.Variable]:
    """Each variable on (station, time), from the tables that have it."""
    rows = np.split(np.arange(len(placement.cells)), np.cumsum([len(part.ids) for part in parts])[:-1])
    tables_of: dict[str, list[int]] = {}
    for at, part in enumerate(parts):
        for name in part.values:
            tables_of.setdefault(name, []).append(at)
    variables = {}
    for name, having in tables_of.items():
        arrays = [parts[at].values[name] for at in having]
        if len({array.dtype == object for array in arrays}) > 1:
            arrays = [texts(pd.Series(array)).to_numpy() for array in arrays]
        cells = placement.cells_of(np.concatenate([rows[at] for at in having]))
        grid = scatter(np.concatenate(arrays), cells, name, placement.ids, placement.times, duplicates)
        variables[name] = xr.Variable(DIMS, grid, common_attrs(name, [parts[at].attrs[name] for at in having]))
    return variables
