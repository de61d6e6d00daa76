"""NetCDF and Zarr, in the four CF layouts for time series, brought lazily onto (station, time)."""

from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from stxr.errors import StxrError, listing, warn
from stxr.reading import assembly, cells, columns, limits, positions, sources
from stxr.reading.options import POSITIONS, Options
from stxr.stations import roles
from stxr.stations.conventions import mask_invalid, without_quantities
from stxr.stations.units import metres

#: The station dimension of a file that has none. It must not clash with a variable that is called "station".
_NEW_DIM = "station_"


def open_store(path: Path) -> xr.Dataset:
    """Open a file lazily, and decode it."""
    how: dict[str, Any] = {"engine": "netcdf4", "decode_cf": False}
    if path.is_dir():
        sources.require("zarr", "zarr")
        how |= {"engine": "zarr", "consolidated": False}
    try:
        try:
            raw = xr.open_dataset(path, chunks="auto", **how)
        except NotImplementedError:  # dask cannot size the chunks of text variables
            raw = xr.open_dataset(path, chunks={}, **how)
        if not path.is_dir():
            for name in raw.variables.keys() - raw.indexes.keys():
                _mask_unwritten(raw.variables[name])
        return xr.decode_cf(raw, decode_timedelta=False)
    except (ValueError, OverflowError) as error:
        raise StxrError(f"xarray cannot decode it: {error}") from error


def _mask_unwritten(variable: xr.Variable) -> None:
    """What was never written holds NetCDF's default fill value, which xarray would take for data."""
    from netCDF4 import default_fillvals

    if (kind := variable.dtype.str[1:]) in ("f4", "f8", "i2", "i4") and "_FillValue" not in variable.attrs:
        fill = variable.dtype.type(default_fillvals[kind])
        code = np.ravel(variable.attrs.setdefault("missing_value", fill)).astype(variable.dtype)[0]
        if code != fill:
            variable.data = np.where(variable.data == fill, code, variable.data)


def find_roles(ds: xr.Dataset, options: Options) -> dict[str, Hashable]:
    """The variables that give the ids, times, positions and names."""
    by_name = columns.assign([str(name) for name in ds.variables], {})
    found = {role: roles.find(ds, role) for role in ("station", "time", *POSITIONS)}
    found["name"] = next((name for name in by_name.get("name", []) if name != found["station"]), None)
    for role in found.keys() & options.columns.keys():
        found[role] = next(iter(options.columns[role]), None)
        if found[role] and found[role] not in ds.variables:
            raise StxrError(f"columns= names {found[role]!r}, but the variables are {listing(ds.variables, 20)}.")
    return {role: name for role, name in found.items() if name is not None}


def arrange(ds: xr.Dataset, stem: str, options: Options) -> xr.Dataset:
    """Rename and reshape a Dataset. Only its ids, positions and times are read."""
    ds = without_quantities(ds).drop_vars(options.columns.get("skip", ()), errors="ignore")
    found = find_roles(ds, options)
    bounds_name = roles.bounds_of(ds.variables[found["time"]]) if "time" in found else None
    # The limits may be in packed units, which only the encoding tells.
    measured = [name for name in ds.data_vars if name not in found.values()]
    ds = ds.assign({name: mask_invalid(name, ds.variables[name]) for name in measured}).drop_encoding()
    if "time" not in found:
        raise StxrError(f"which of {listing(ds.variables)} is the time? Name it with columns='time=...'.")
    ds = _with_time_dimension(ds, found)
    time = _dates(ds, found["time"])
    bounds = _time_bounds(ds, time, bounds_name)
    ds = ds.drop_vars([found["time"], bounds_name], errors="ignore")
    ds, layout = _layout(ds, found, time)
    dim = layout.station_dim
    owner = layout.owner
    coordinates = _coordinates(ds, found, dim, stem)
    ids = list(coordinates["station"].values)
    ds = ds.drop_vars([dim, *(found[role] for role in coordinates if role in found)], errors="ignore").reset_coords()

    codes = cells.codes(options.missing)
    variables: dict[Hashable, xr.Variable] = {}
    if owner is None:
        stamps = time.values
        renames = {dim: "station", time.dims[0]: "time"}
    else:
        time_rows, stamps = pd.factorize(np.where(owner >= 0, time.values.ravel(), time.values.flat[0]), sort=True)
        renames = {dim: "station"}
        is_placed = (time_rows >= 0) & (owner >= 0)
        # Where each value belongs in a flattened array on (station, time), or -1.
        flat = np.where(is_placed, owner * len(stamps) + time_rows, -1)
        limits.check_size(len(ids), len(stamps), 1, len(flat))
    for name, variable in ds.variables.items():
        is_series = bool(set(variable.dims) & set(time.dims) - {dim})
        if is_series and codes and variable.dtype.kind in "fiu":
            typed = np.array(codes, variable.dtype if variable.dtype.kind == "f" else float)
            variable = variable.copy(data=np.where(np.isin(variable.data, typed), np.nan, variable.data))
        if is_series and owner is not None:
            if set(variable.dims) != set(time.dims):
                warn(f"{name} is left out: it is on {variable.dims}, and the times are on {time.dims}.")
                continue
            variables[name] = _scatter(variable.transpose(*time.dims), name, flat, ids, pd.Index(stamps), options)
            continue
        if is_series and dim not in variable.dims and len(ids) == 1:
            variable = variable.set_dims((dim, *variable.dims))
        moved = xr.Variable([renames.get(old, old) for old in variable.dims], variable.data, variable.attrs)
        (variables if is_series else coordinates)[name] = moved

    attrs = {key: value for key, value in time.attrs.items() if key != "bounds"}
    if bounds is not None and owner is None:
        coordinates[bounds_name] = bounds
        attrs["bounds"] = bounds_name
    result = xr.Dataset(variables, coordinates | {"time": xr.Variable("time", stamps, attrs)}, ds.attrs)
    if (undated := pd.isna(stamps)).any():
        result = result.isel(time=~undated)
    record = ",".join(f"{role}={name}" for role, name in found.items())
    return result.transpose(*assembly.DIMS, ...).assign_attrs(read_layout=layout.name, read_columns=record)


def _with_time_dimension(ds: xr.Dataset, found: dict[str, Hashable]) -> xr.Dataset:
    """A file of a single time gets a dimension for it, on which its ids and positions do not lie."""
    clock = found["time"]
    if ds[clock].ndim:
        return ds
    ds = ds.set_coords(clock).expand_dims(str(clock))
    return ds.assign({name: ds[name].squeeze(clock, drop=True) for name in _static(ds, found)})


def _dates(ds: xr.Dataset, name: Hashable) -> xr.Variable:
    """The times, loaded. They must be dates, in any calendar."""
    time = ds[name].variable.compute()
    is_cftime = any(hasattr(stamp, "calendar") for stamp in time.values.flat[:1])
    if time.dtype.kind != "M" and not is_cftime:
        raise StxrError(f"{name!r} holds no dates. It needs CF units, such as 'days since 2000-01-01'.")
    return time


def _time_bounds(ds: xr.Dataset, time: xr.Variable, name: Hashable | None) -> xr.Variable | None:
    """The start and the end of each time's period, loaded, if all stations share them."""
    if name not in ds.variables:
        return None
    bounds = ds.variables[name]
    if bounds.ndim != 2 or bounds.dims[:1] != time.dims or bounds.dtype.kind != time.dtype.kind:
        return None
    return xr.Variable(("time", bounds.dims[1]), bounds.values)


def _static(ds: xr.Dataset, found: dict[str, Hashable]) -> list[Hashable]:
    return [name for role, name in found.items() if role != "time" and name in ds.data_vars]


@dataclass(frozen=True, eq=False)
class _Layout:
    """How a file ties its values to its stations."""

    #: CF's name for it, where it has one.
    name: str
    station_dim: Hashable
    #: The station of each time stamp, or -1 for none. It is None if all stations share the times.
    owner: np.ndarray | None = None


def _layout(ds: xr.Dataset, found: dict[str, Hashable], time: xr.Variable) -> tuple[xr.Dataset, _Layout]:
    """The Dataset without the variables that only describe its layout, and that layout."""
    for name, variable in ds.variables.items():
        if "sample_dimension" in variable.attrs:
            counts = np.nan_to_num(variable.values).astype(int)
            if counts.min() < 0 or counts.sum() > time.size:
                raise StxrError(f"the counts in {name} do not add up to the {time.size} observations.")
            owner = np.repeat([*range(len(counts)), -1], [*counts, time.size - counts.sum()])
            return ds.drop_vars([name]), _Layout("contiguous ragged", variable.dims[0], owner)
        if dim := variable.attrs.get("instance_dimension"):
            owner = np.nan_to_num(variable.values, nan=-1).astype(int)
            if owner.max() >= ds.sizes.get(dim, 0):
                raise StxrError(f"{name} points past the last station of {dim!r}.")
            return ds.drop_vars([name]), _Layout("indexed ragged", dim, owner)
    marks = [ds[found[role]] for role in ("station", "lat", "lon", "x", "y") if role in found]
    dims = {dim for mark in marks for dim in mark.dims if time.ndim > 1 or dim not in time.dims}
    dims = dims or {dim for dim in ds.dims if roles.role_of(dim) == "station"}
    if len(dims) > 1:
        raise StxrError(f"the positions lie on {listing(sorted(map(str, dims)))}: this is a grid, not stations.")
    if dims:
        dim = dims.pop()
        if time.ndim == 1:
            return ds, _Layout("orthogonal", dim)
        owner = xr.Variable([dim], np.arange(ds.sizes[dim])).set_dims(dict(time.sizes)).values.ravel()
        return ds, _Layout("incomplete", dim, owner)
    if marks and marks[0].dims == time.dims:  # a table, with an id or a position in each row
        owner = pd.factorize(marks[0].values)[0]
        owners, first = np.unique(owner, return_index=True)
        first = first[owners >= 0]
        static = [name for role, name in found.items() if role != "time" and ds[name].dims == time.dims]
        moved = {name: (_NEW_DIM, ds[name].values[first], ds[name].attrs) for name in static}
        return ds.drop_vars(static).assign(moved), _Layout("points", _NEW_DIM, owner)
    if not marks and (others := [dim for dim in ds.dims if dim not in time.dims]):
        raise StxrError(f"which variable on {listing(others)} holds the ids? Name it with columns='station=...'.")
    return ds, _Layout("single station", _NEW_DIM)


def _coordinates(ds: xr.Dataset, found: dict[str, Hashable], dim: Hashable, stem: str) -> dict[Hashable, xr.Variable]:
    """The ids, positions and names, loaded and on `station`."""
    size = ds.sizes.get(dim, 1)
    static = {role: ds[name] for role, name in found.items() if role != "time" and set(ds[name].dims) <= {dim}}
    values = {role: np.broadcast_to(array.values, size) for role, array in static.items()}
    default = ds[dim].values if dim in ds.dims else [stem]
    ids = np.array([cells.text(cell) for cell in values.pop("station", values.get("name", default))], dtype=object)
    coordinates: dict[Hashable, xr.Variable] = {"station": xr.Variable("station", ids)}
    for role, array in values.items():
        units = static[role].attrs.get("units")
        if role == "name":
            array = np.array([cells.text(cell) for cell in array], dtype=object)
        else:
            array = array.astype(float) * (metres(units) if role == "elevation" else 1)
        coordinates[role] = xr.Variable("station", array, static[role].attrs | positions.ATTRIBUTES[role])
    return coordinates


def _scatter(
    variable: xr.Variable, name: Hashable, flat: np.ndarray, ids: list[str], times: pd.Index, options: Options
) -> xr.Variable:
    """`assembly.scatter`, put off until the values are needed."""
    import dask.array

    arguments = (name, ids, times, options.duplicates)
    # Values that share a cell may conflict, which should be said now and not in the middle of a fit.
    if variable.dtype.kind not in "fiub" or not pd.Index(flat[flat >= 0]).is_unique:
        data = assembly.scatter(variable.values.ravel(), flat, *arguments)
    else:
        task = dask.delayed(assembly.scatter, traverse=False)(variable.data.ravel(), flat, *arguments)
        dtype = variable.dtype if variable.dtype.kind == "f" else float
        data = dask.array.from_delayed(task, (len(ids), len(times)), dtype)
    return xr.Variable(assembly.DIMS, data, variable.attrs)
