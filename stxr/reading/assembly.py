"""Spreading records over (station, time), and settling those that fall on the same cell."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from stxr.errors import StxrError, listing, warn
from stxr.reading import limits, positions
from stxr.reading.cells import texts
from stxr.reading.records import Records

DIMS = ("station", "time")


def conflict(name: object, station: object, time: object, values: Iterable[object]) -> StxrError:
    return StxrError(
        f"{name} has different values ({listing(values)}) for station {station} at {time}. Give "
        "duplicates='first', 'last' or 'mean'. If the rows are not duplicates, name the station and time "
        "columns with columns=, or give timezone= for the hour that repeats when clocks go back."
    )


def scatter(
    values: np.ndarray, cells: np.ndarray, name: object, ids: Sequence[str], times: pd.Index, duplicates: str
) -> np.ndarray:
    """An array (station, time) with each value at its flat index in `cells`. A value prevails over a gap."""
    is_text = values.dtype.kind in "OSU"
    dtype = object if is_text else values.dtype if values.dtype.kind in "fMm" else float
    grid = np.full(len(ids) * len(times), "" if is_text else None, dtype)
    present = (cells >= 0) & (values != "" if is_text else ~pd.isna(values))
    values, cells = values[present], cells[present]
    grid[cells] = values
    if (differ := grid[cells] != values).any():
        if duplicates == "error":
            station, time = divmod(cell := cells[differ][0], len(times))
            raise conflict(name, ids[station], times[time], pd.unique(values[cells == cell]))
        rule = "first" if is_text and duplicates == "mean" else duplicates
        settled = pd.Series(values).groupby(cells).agg(rule)
        grid[settled.index] = settled.to_numpy()
    return grid.reshape(len(ids), len(times))


def common_attrs(name: object, every: Sequence[Mapping[Any, Any]]) -> dict[Any, Any]:
    """A variable's attributes over several files, which must agree on its units."""
    if len(units := {str(attrs["units"]) for attrs in every if "units" in attrs}) > 1:
        raise StxrError(f"{name} has different units in different files ({listing(sorted(units))}). Read them apart.")
    return {key: value for attrs in reversed(every) for key, value in attrs.items()}


def assemble(parts: Sequence[Records], duplicates: str) -> xr.Dataset:
    """One Dataset from the records of all tables, with stations and times sorted."""
    zoned = {part.guesses["timezone"] != "none": part.label for part in parts}
    if len(zoned) > 1:
        raise StxrError(f"{zoned[True]} has a time zone and {zoned[False]} has none. Give timezone= for the latter.")
    time_rows, stamps = pd.factorize(np.concatenate([part.times for part in parts]), sort=True)
    limits.check_breaks(times := pd.DatetimeIndex(stamps))
    station_rows, found = pd.factorize(np.concatenate([part.ids for part in parts]))
    ids = sorted(found, key=lambda station: (0, len(station), station) if station.isdigit() else (1, 0, station))
    names = list(dict.fromkeys(name for part in parts for name in part.values))
    limits.check_size(len(ids), len(times), len(names), len(time_rows))
    if (alike := pd.Index(map(positions.look, ids)).duplicated(keep=False)).any():
        warn(f"{listing(np.array(ids)[alike])} are kept as different stations, though their ids are alike.")

    flat = pd.Index(ids).get_indexer(found)[station_rows] * len(times) + time_rows
    cells = np.split(flat, np.cumsum([len(part.ids) for part in parts])[:-1])
    variables = {}
    for name in names:
        having = [at for at, part in enumerate(parts) if name in part.values]
        arrays = [parts[at].values[name] for at in having]
        if any(array.dtype == object for array in arrays):
            arrays = [texts(pd.Series(array)).to_numpy() for array in arrays]
        where = np.concatenate([cells[at] for at in having])
        grid = scatter(np.concatenate(arrays), where, name, ids, times, duplicates)
        variables[name] = (DIMS, grid, common_attrs(name, [parts[at].attrs[name] for at in having]))

    places = positions.settle([place for part in parts for place in part.places])
    coordinates = {
        "station": np.array(ids, dtype=object),
        "time": times,
        **positions.as_coordinates(places, ids),
    }
    attrs = {
        f"read_{key}": " | ".join(dict.fromkeys(part.guesses[key] for part in parts if key in part.guesses))
        for key in sorted({key for part in parts for key in part.guesses})
    }
    return xr.Dataset(variables, coordinates, attrs | {"time_zone": "UTC" if True in zoned else "not stated"})
