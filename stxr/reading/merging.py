"""Joining Datasets that hold other stations, times or variables. Only the values that overlap are read."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from stxr.errors import StxrError
from stxr.reading import assembly, limits, positions


def merge(parts: Sequence[xr.Dataset], duplicates: str) -> xr.Dataset:
    """One Dataset with distinct stations and sorted, distinct times."""
    if len({getattr(part.indexes["time"], "calendar", None) for part in parts}) > 1:
        raise StxrError("The files have different calendars. Read them apart, and use convert_calendar.")
    if len(parts) == 1 and all(parts[0].indexes[dim].is_unique for dim in assembly.DIMS):
        ds = parts[0]
    else:
        ids = list(dict.fromkeys(station for part in parts for station in part.station.values))
        names = dict.fromkeys(name for part in parts for name in part.data_vars)
        arrays = [_join([part[name] for part in parts if name in part], duplicates) for name in names]
        ds = xr.merge(arrays, join="outer", compat="override", combine_attrs="override").reindex(station=ids)
        places = positions.settle([positions.from_coordinates(part) for part in parts])
        ds = ds.assign_coords(positions.as_coordinates(places, ids))
        for name in dict.fromkeys(name for part in parts for name in part.coords if name not in ds.variables):
            if own := [part[name] for part in parts if name in part.coords and part[name].dims == ("station",)]:
                ds = ds.assign_coords({name: _join(own, "first").reindex(station=ids).variable})
        ds = _with_time_bounds(ds, parts)
        ds.attrs = {key: value for part in reversed(parts) for key, value in part.attrs.items()}
    if not ds.indexes["time"].is_monotonic_increasing:
        ds = ds.sortby("time")
    limits.check_breaks(ds.indexes["time"])
    # Zarr takes only chunks of equal length.
    uneven = {
        name: array.chunk({dim: max(sizes) for dim, sizes in array.chunksizes.items()})
        for name, array in ds.data_vars.items()
        if array.chunks and array.size
    }
    return ds.assign(uneven)


def _with_time_bounds(ds: xr.Dataset, parts: Sequence[xr.Dataset]) -> xr.Dataset:
    """The joined Dataset with the bounds of the times, if all parts have some and agree on them."""
    ds = without_time_bounds(ds)
    if not all("bounds" in part["time"].attrs for part in parts):
        return ds
    bounds = [part[part["time"].attrs["bounds"]] for part in parts]
    periods = pd.concat([own.to_pandas().set_axis(range(own.shape[1]), axis=1) for own in bounds])
    periods = periods[~periods.reset_index().duplicated().to_numpy()]
    if not periods.index.is_unique:
        return ds
    first = bounds[0]
    ds = ds.assign_coords({first.name: (first.dims, periods.reindex(ds.indexes["time"]).to_numpy())})
    return ds.assign_coords(time=ds["time"].assign_attrs(bounds=first.name).variable)


def without_time_bounds(ds: xr.Dataset) -> xr.Dataset:
    """The Dataset with no bounds of its times, and no attribute that points to any."""
    time = ds["time"].variable.copy()
    name = time.attrs.pop("bounds", None)
    return ds.drop_vars([name], errors="ignore").assign_coords(time=time)


def _join(arrays: Sequence[xr.DataArray], duplicates: str) -> xr.DataArray:
    """Join along time the files that have the same stations, and then the results along station."""
    groups: dict[tuple[str, ...], list[xr.DataArray]] = {}
    for array in arrays:
        groups.setdefault(tuple(array.station.values), []).append(array.reset_coords(drop=True))
    spans = [_concat(group, "time", duplicates) for group in groups.values()]
    joined = _concat(spans, "station", duplicates)
    return joined.assign_attrs(assembly.common_attrs(joined.name, [array.attrs for array in arrays]))


def _concat(arrays: Sequence[xr.DataArray], dim: Hashable, duplicates: str) -> xr.DataArray:
    if dim not in arrays[0].dims:
        return arrays[0]
    array = xr.concat(arrays, dim, join="outer") if len(arrays) > 1 else arrays[0]
    if (labels := array.indexes[dim]).is_unique:
        return array
    # The nth layer has the nth occurrence of each repeated label.
    repeated = labels.duplicated(keep=False)
    rank = np.where(repeated, pd.Series(0, labels).groupby(level=0).cumcount(), -1)
    layers = xr.concat([array.isel({dim: rank == n}) for n in range(rank.max() + 1)], "layer", join="outer")
    is_numeric = array.dtype.kind in "fiu"
    if duplicates == "error" and is_numeric:
        differ = (layers.max("layer") > layers.min("layer")).compute()
        if differ.any():
            cell = layers.isel(dict(zip(differ.dims, np.argwhere(differ.values)[0], strict=True)))
            time = cell.time.expand_dims("time").indexes["time"][0]
            raise assembly.conflict(array.name, cell.station.item(), time, cell.dropna("layer").values)
    if duplicates == "mean" and is_numeric:
        settled = layers.mean("layer")
    else:
        settled, *rest = list(layers)[:: -1 if duplicates == "last" else 1]
        for layer in rest:
            settled = settled.fillna(layer)
    return xr.concat([array.isel({dim: ~repeated}), settled], dim, join="outer")
