"""The border: a Dataset is checked once and becomes a `Record`, and a `Layout` remembers how it looked."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np
import xarray as xr

from stxr.errors import StxrError, listing
from stxr.stations.attributes import read_covariates
from stxr.stations.cadence import check_axis, check_network
from stxr.stations.conventions import mask_invalid, without_quantities
from stxr.stations.coordinates import position_names, read_sites
from stxr.stations.crs import crs_of, mapping_of, mapping_variables, stated_crs, with_labelled_axes
from stxr.stations.record import Record
from stxr.stations.roles import bounds_of, find
from stxr.stations.sites import check_distinct
from stxr.stations.stamps import Step, seconds
from stxr.stations.timeline import Timeline

Variables = str | Sequence[str] | None
_ROLES = ("lat", "lon", "x", "y", "elevation", "station")


@dataclass(frozen=True, eq=False)
class Layout:
    """How the input was laid out, so that results can look the same."""

    #: The dimensions of the first variable, in their order.
    dims: tuple[Hashable, ...]
    station_dim: Hashable
    #: The input's time coordinate, as it was.
    time: xr.DataArray
    #: Everything that describes the stations, as coordinates.
    stations: xr.Dataset
    #: The km per unit of x and y.
    unit: float
    #: The attributes of each variable.
    attrs: tuple[dict[Hashable, Any], ...]
    #: The name of the array that holds all variables along a third dimension, if there is one.
    stacked: Hashable | None
    #: Whether the time was a scalar.
    single: bool
    #: The attributes of the Dataset.
    about: dict[Hashable, Any]
    #: The scalar coordinates that hold at any place and time, such as the height above the ground.
    scalars: dict[Hashable, xr.Variable] = field(default_factory=dict)
    #: The period that each time stands for, on (time, 2), if the input says so.
    time_bounds: xr.DataArray | None = None


def as_dataset(data: xr.Dataset | xr.DataArray) -> xr.Dataset:
    """A DataArray as a Dataset, with no pint quantities. One without a name is called ``value``."""
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name="value" if data.name is None or data.name in data.coords else data.name)
    return without_quantities(data)


def describing(ds: xr.Dataset, dims: Sequence[Hashable]) -> xr.Dataset:
    """The positions and labels of the places on these dimensions, with their bounds and CRS, as coordinates."""
    roles = [find(ds, role) for role in _ROLES]
    names = [
        name
        for name, variable in ds.variables.items()
        if set(variable.dims) <= set(dims) and (name in roles or (name in ds.coords and variable.ndim))
    ]
    coords = {name: ds.variables[name].copy() for name in names}
    for name in names:
        if (bounds := bounds_of(coords[name])) in ds.variables:
            coords[name].attrs["bounds"] = bounds
            coords[bounds] = ds.variables[bounds].copy()
    return xr.Dataset(coords=coords | mapping_of(ds)).drop_encoding().compute()


def _scalars(array: xr.DataArray, ds: xr.Dataset, stations: xr.Dataset) -> dict[Hashable, xr.Variable]:
    others = {*stations.coords, *mapping_variables(ds)}
    return {
        name: xr.Variable((), coord.values, coord.attrs)
        for name, coord in array.coords.items()
        if not coord.ndim and name not in others
    }


def _time_bounds(ds: xr.Dataset, time: xr.DataArray) -> xr.DataArray | None:
    name = bounds_of(time.variable)
    if name not in ds.variables or ds[name].dtype.kind != time.dtype.kind:
        return None
    bounds = ds.variables[name].to_base_variable()
    ends = [dim for dim in bounds.dims if dim not in time.dims]
    if len(ends) != 1:
        return None
    return xr.DataArray(bounds.set_dims({time.dims[0]: time.size, ends[0]: bounds.sizes[ends[0]]}), name=name)


def time_coordinate(ds: xr.Dataset) -> Hashable:
    """The variable that holds the times."""
    name = find(ds, "time")
    if name is None:
        dated = [
            key
            for key, variable in ds.coords.items()
            if variable.dtype.kind == "M" or isinstance(ds.indexes.get(key), xr.CFTimeIndex)
        ]
        name = next(iter(dated or [key for key in ("t", "day", "step") if key in ds.coords]), None)
    if name is None or ds[name].ndim > 1:
        raise StxrError(
            f"No time coordinate was found among {listing(ds.coords) or 'the coordinates'}. Give the time "
            "dimension a coordinate named 'time'. stxr.open_stations reads the ragged CF layouts."
        )
    return name


def _is_weather(array: xr.DataArray, dims: set[Hashable]) -> bool:
    flag = {"flag_values", "flag_masks"} & array.attrs.keys() or str(array.attrs.get("standard_name", "")).endswith(
        "_flag"
    )
    return dims <= set(array.dims) and array.dtype.kind in "iuf" and not flag


def weather_arrays(ds: xr.Dataset, dims: set[Hashable]) -> tuple[dict[str, xr.DataArray], xr.DataArray | None]:
    """Each variable's array on the two dimensions, and the array that they were stacked in, if any."""
    companions = " ".join(str(array.attrs.get("ancillary_variables", "")) for array in ds.values()).split()
    arrays = {
        str(name): array.squeeze([d for d in array.dims if d not in (*dims, "variable") and array.sizes[d] == 1])
        for name, array in ds.data_vars.items()
        if _is_weather(array, dims) and name not in companions
    }
    flat = {name: array for name, array in arrays.items() if array.ndim == 2}
    cubes = [a for a in arrays.values() if a.ndim == 3 and not {"realization", "quantile", "component"} & set(a.dims)]
    cubes = [cube for cube in cubes if "variable" in cube.dims] or ([] if flat else cubes)
    if len(cubes) != 1:
        if not flat and (extra := {dim for array in arrays.values() for dim in array.dims} - dims):
            raise StxrError(f"The data have the further dimension {listing(extra)}. Select one value of it with .isel.")
        return flat, None
    flat = {}
    (cube,) = cubes
    (third,) = set(cube.dims) - dims
    for k, label in enumerate(cube[third].values):
        array = cube.isel({third: k})
        own = {key: str(array[key].item()) for key in ("units", "long_name") if key in array.coords}
        flat[str(label)] = array.assign_attrs(own)
    return flat, cube


def _valid_values(array: xr.DataArray) -> xr.DataArray:
    return xr.DataArray(mask_invalid(array.name, array.variable), array.coords, name=array.name)


def read_record(
    data: xr.Dataset | xr.DataArray,
    variables: Variables = None,
    step: Step | None = None,
    geographic: bool | None = None,
    covariates: Sequence[str] = (),
) -> tuple[Record, Layout]:
    """Check a Dataset, without computing its values. `step` and `geographic` are a fit's, if there is one."""
    ds = as_dataset(data)
    crs = stated_crs(ds)
    ds = with_labelled_axes(ds, crs)
    clock = time_coordinate(ds)
    if single := not ds[clock].ndim:
        ds = ds.set_coords([name for role in _ROLES if (name := find(ds, role)) is not None]).expand_dims(clock)
    time = ds[clock]
    east, north, _ = position_names(ds, geographic)
    if not ds[east].ndim and not ds[north].ndim:
        label = find(ds, "station")
        ds = ds.expand_dims(label or "station")
        ds = ds.assign_coords(
            {name: (label or "station", np.ravel(ds[name]), ds[name].attrs) for name in (east, north)}
        )
    if ds[east].ndim != 1 or ds[east].dims != ds[north].dims or ds[east].dims == time.dims:
        raise StxrError(
            f"{north} and {east} must lie along one station dimension, but they are on {ds[north].dims} and "
            f"{ds[east].dims}. Stack a grid into points, or give each station a single position."
        )
    stations = describing(ds, ds[east].dims)
    laid_out = read_sites(stations, geographic)
    attributes = {**laid_out.sites.attributes, **read_covariates(ds, covariates, ds[east].dims[0])}
    sites = replace(laid_out.sites, attributes=attributes, crs=crs_of(crs, laid_out.sites.geographic))
    if not sites.ids.astype(bool).any():
        sites = replace(sites, ids=np.arange(len(sites)).astype(str))
    check_distinct(sites)
    timeline, rows = Timeline.of(time, step)

    dims = (time.dims[0], ds[east].dims[0])
    arrays, cube = weather_arrays(ds, set(dims))
    names = list(arrays) if variables is None else [variables] if isinstance(variables, str) else list(variables)
    names = [str(name) for name in names]
    if not arrays or not names:
        raise StxrError(f"There is no numeric variable on the dimensions {dims}. Select the data to use.")
    if unknown := [name for name in names if name not in arrays]:
        raise StxrError(f"The data have no variable {listing(unknown)}. They have {listing(arrays, 30)}.")
    if len(set(names)) < len(names):
        raise StxrError(f"A variable is listed twice in {names}. List each once.")
    chosen = [_valid_values(arrays[name]) for name in names]
    record = Record(
        variables=tuple(names),
        units=tuple(str(array.attrs.get("units", "")) for array in chosen),
        sites=sites,
        time=timeline,
        arrays=tuple(array.variable.transpose(*dims).data for array in chosen),
        rows=rows,
        columns=np.arange(len(sites)),
    )
    if step is None and not record.lazy and timeline.step.unit == "seconds":
        present = reduce(np.logical_or, (~np.isnan(array) for array in record.arrays))
        check_network(present[rows].T, list(sites.ids), seconds(timeline.stamps), timeline.step)
    elif step is None and timeline.step.unit == "seconds":
        check_axis(seconds(timeline.stamps), timeline.step)
    layout = Layout(
        dims=(chosen[0] if cube is None else cube).dims,
        station_dim=dims[1],
        time=time,
        stations=stations,
        unit=laid_out.unit,
        attrs=tuple(dict(array.attrs) for array in chosen),
        stacked=None if cube is None else cube.name,
        single=single,
        about=dict(ds.attrs),
        scalars=_scalars(chosen[0] if cube is None else cube, ds, stations),
        time_bounds=_time_bounds(ds, time),
    )
    return record, layout
