"""`open_stations`: sort the sources into tables, station lists and array stores, and join what they hold."""

import datetime
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from stxr.errors import StxrError, listing, warn
from stxr.reading import (
    assembly,
    cf,
    columns,
    dataset_steps,
    long_tables,
    merging,
    plausibility,
    sources,
    station_lists,
    structure,
    survey,
    tables,
    wide_tables,
)
from stxr.reading.options import Options
from stxr.reading.station_lists import StationList

Source = str | os.PathLike[str] | pd.DataFrame | xr.Dataset

_FOR_TABLES = "layout variable date_format timezone provider encoding separator decimal header sheet"


def open_stations(
    source: Source | Iterable[Source],
    stations: Source | None = None,
    *,
    columns: Mapping[str, str | Sequence[str] | None] | str | None = None,
    layout: str | None = None,
    variable: str | None = None,
    units: Mapping[str, str] | str | None = None,
    missing: Iterable[float | str] | float | str | bool | None = None,
    duplicates: str = "error",
    date_format: str | None = None,
    timezone: str | None = None,
    provider: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header: int | str | None = None,
    sheet: str | None = None,
    step: str | datetime.timedelta | None = None,
) -> xr.Dataset:
    """Read station data into a Dataset on (station, time).

    What is not given is worked out from the file, and recorded in the attributes ``read_*``. What the file
    leaves ambiguous raises a `StxrError` that names the argument to give. Every keyword takes a string.

    Parameters
    ----------
    source
        A path, a glob, a DataFrame, a Dataset, or a list of these. NetCDF and Zarr are read lazily. Tables
        may be long or wide, as delimited text (also compressed), Parquet or xlsx.
    stations
        A table of ids and positions, as a file, a DataFrame, a Dataset or a GeoDataFrame in any CRS. It prevails
        over the source's own. Its further columns of numbers become coordinates, for ``fit(covariates=)``.
    columns
        The column for a role, as ``{"station": "Code", "time": ["Day", "Hour"]}`` or
        ``"station=Code,time=Day+Hour"``. The roles are station, time, lat, lon, x, y, elevation, name,
        variable, value and skip. An empty name says that no column has the role.
    layout
        "long" if the columns are variables, "wide" if they are stations.
    variable
        The name of a wide table's variable. By default, the name of the file or the sheet.
    units
        Units for variables, or for x and y, as ``{"TMAX": "degF"}`` or ``"TMAX=degF"``. Nothing is converted.
    missing
        More codes or words for a missing value, as ``[-99, "M"]`` or ``"-99,M"``. False keeps -999 and the
        other usual codes as numbers.
    duplicates
        What to do with different values for one station and time: "error", "first", "last" or "mean".
    date_format
        "dmy", "mdy", "ymd", "excel", "unix", "unix_ms", or a format such as ``"%d/%m/%Y %H:%M"``.
    timezone
        The zone of the times that name none, such as "Europe/Paris" or "+01:00". They are converted to UTC.
    provider
        Whose habits to apply: "knmi", "meteofrance", "dwd", "noaa", "ghcn", "gsod", "isd", "ecad", "geosphere",
        "ndbc", "iem" or "none".
    encoding, separator, decimal
        Of a text file, such as "cp1251"; ";", "tab" or "space"; "," or ".".
    header
        The number of the line that names the columns, counted from 1.
    sheet
        The one sheet to read of a workbook. By default, all are read.
    step
        Puts every station on this step, such as "1h", by its nearest reading within half a step. Nothing is
        averaged or added up.

    Examples
    --------
    >>> table = pd.DataFrame({"date": ["13/01/2020", "14/01/2020"], "A": [1.5, 2.0], "B": [0.5, -999]})
    >>> open_stations(table, variable="rain").rain.values
    array([[1.5, 2. ],
           [0.5, nan]])
    """
    options = Options.parse(
        columns=columns,
        layout=layout,
        variable=variable,
        units=units,
        missing=missing,
        duplicates=duplicates,
        date_format=date_format,
        timezone=timezone,
        provider=provider,
        encoding=encoding,
        separator=separator,
        decimal=decimal,
        header=header,
        sheet=sheet,
        step=step,
    )
    return _open(sources.expand(source), [] if stations is None else sources.expand(stations), options)


def _open(items: list[sources.Item], list_items: list[sources.Item], options: Options) -> xr.Dataset:
    parts = []
    data = []
    lists: dict[str, StationList] = {}
    for item in items:
        with sources.blame(sources.label(item)):
            loaded = _load(item, options)
            if isinstance(loaded, xr.Dataset):
                parts.append(cf.arrange(loaded, item.stem if isinstance(item, Path) else "0", options))
                continue
            own_lists = [table for table in loaded if structure.is_station_list(table, options)]
            data += _with_values([table for table in loaded if not any(table is each for each in own_lists)], options)
            lists |= _read_own_lists(own_lists, options)
    if not parts and not data:
        raise StxrError(
            f"{listing(lists)} is a list of stations, with no times. Pass it as stations=, beside the data. "
            "If it does hold data, name its time column with columns='time=...'."
        )
    if not data and (idle := [key for key in _FOR_TABLES.split() if getattr(options, key)]):
        raise StxrError(f"{idle[0]}= is for tables, and has no effect on NetCDF or Zarr. Leave it out.")
    lists = {} if list_items else lists
    for item in list_items:
        with sources.blame(f"stations={sources.label(item)} (pass a DataFrame to read it your own way)"):
            lists[sources.label(item)] = _read_given_list(item, options)
    listed = StationList.join(list(lists.values())) if lists else None

    read = []
    while data:  # a table's cells take more memory than its numbers, so each is let go when it is read
        table = data.pop(0)
        with sources.blame(table.label):
            found = survey.look_at(table, options, listed)
            read += [wide_tables.read(found)] if wide_tables.is_wide(found) else long_tables.read(found)
    ds = merging.merge([*parts, *([assembly.assemble(read, options)] if read else [])], options.duplicates)
    plausibility.check(read, options)
    if parts:
        ds = dataset_steps.align(ds, options.step)
    attrs = {"read_source": listing(map(sources.label, items), 20), "read_duplicates": options.duplicates}
    if listed is not None:
        ds = station_lists.apply(ds, listed)
        attrs["read_stations"] = listing(lists)
    return _label(ds, attrs, options)


def _with_values(found: list[tables.Table], options: Options) -> list[tables.Table]:
    """The tables of one source, without those of an archive that only describe the others, and name no time."""
    timed = [table for table in found if structure.names_its_time(table, options)]
    others = [table.label for table in found if table.is_packed and not structure.names_its_time(table, options)]
    if not timed or not others:
        return found
    warn(f"No column is named as the time in {listing(others)}, which are left out.")
    return timed


def _read_own_lists(found: list[tables.Table], options: Options) -> dict[str, StationList]:
    """The lists in one source. Of an archive's, which may also list instruments, the plainest has the last word."""
    lists = {}
    seen: set[str] = set()
    for table in sorted(found, key=lambda table: table.frame.shape[1]):
        listed = station_lists.read(table, options)
        if table.is_packed:
            listed = listed.take(~listed.places.index.isin(seen))
            seen |= set(listed.places.index)
        if len(listed.places) or not table.is_packed:
            lists[table.label] = listed
    return lists


def _load(item: sources.Item, options: Options) -> xr.Dataset | list[tables.Table]:
    if isinstance(item, xr.Dataset):
        return item
    if isinstance(item, Path) and sources.is_array_store(item):
        return cf.open_store(item)
    return tables.load(item, options)


def read_list(item: sources.Item, given: Options) -> pd.DataFrame:
    """The positions and covariates in a list of stations, indexed by id."""
    return _read_given_list(item, given).places


def _read_given_list(item: sources.Item, given: Options) -> StationList:
    """The list is another file than the data, so of the arguments only `columns` applies to it."""
    options = Options(columns=given.columns)
    loaded = _load(item, options)
    if isinstance(loaded, xr.Dataset):
        loaded = tables.load(_list_in_dataset(loaded), options)
    placed = [t for t in loaded if columns.has_positions(columns.assign(list(t.frame.columns), options.columns))]
    return station_lists.read((placed or loaded)[0], options)


def _list_in_dataset(ds: xr.Dataset) -> pd.DataFrame:
    """The ids, the positions and the other numbers on the stations' dimension, with their units in their names."""
    found = {role: name for role, name in cf.find_roles(ds, Options()).items() if role != "time"}
    if len({ds[name].size for name in found.values()}) > 1:
        raise StxrError("its ids and positions are not on one dimension.")
    station_dims = {ds[name].dims for name in found.values()}
    for name, variable in ds.variables.items():
        is_used = name in found.values() or name in ds.dims or columns.role_named(str(name))
        if variable.dims in station_dims and variable.dtype.kind in "biuf" and not is_used:
            found[str(name)] = name
    table = {}
    for caption, name in found.items():
        table[f"{caption} ({ds[name].attrs.get('units', '')})"] = ds[name].values.ravel()
    return pd.DataFrame(table)


def _label(ds: xr.Dataset, attrs: dict[str, Any], options: Options) -> xr.Dataset:
    ds = ds.assign_attrs(attrs, featureType="timeSeries").copy()
    ds.attrs.setdefault("time_zone", "UTC")  # CF's default
    ds.station.attrs["cf_role"] = "timeseries_id"
    ds.time.attrs["standard_name"] = "time"
    for wanted, unit in options.units.items():
        if (name := columns.match(wanted, [str(name) for name in ds.variables])) is None:
            raise StxrError(f"units= names {wanted!r}, but the variables are {listing(ds.data_vars, 20)}.")
        ds[name].attrs["units"] = str(unit)
    return ds
