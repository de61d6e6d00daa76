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
from stxr.stations.coordinates import PositionNames, position_names, read_sites
from stxr.stations.crs import crs_of, mapping_of, mapping_variables, stated_crs, with_labelled_axes
from stxr.stations.record import Record
from stxr.stations.roles import bounds_of, find
from stxr.stations.sites import check_distinct
from stxr.stations.stamps import Step, seconds
from stxr.stations.timeline import Timeline

Variables = str | Sequence[str] | None
_ROLES = ("lat", "lon", "x", "y", "elevation", "station")
#: These dimensions are those of stxr's own results, and never list variables.
_DIMS_OF_RESULTS = {"realization", "quantile", "component"}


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
    """Whether an array holds numbers on these dimensions, and is no CF flag."""
    has_flag_meanings = "flag_values" in array.attrs or "flag_masks" in array.attrs
    is_named_a_flag = str(array.attrs.get("standard_name", "")).endswith("_flag")
    return dims <= set(array.dims) and array.dtype.kind in "iuf" and not (has_flag_meanings or is_named_a_flag)


def weather_arrays(ds: xr.Dataset, dims: set[Hashable]) -> tuple[dict[str, xr.DataArray], xr.DataArray | None]:
    """Each variable's array on the two dimensions, and the array that they were stacked in, if any."""
    companions = " ".join(str(array.attrs.get("ancillary_variables", "")) for array in ds.values()).split()
    arrays = {}
    for name, array in ds.data_vars.items():
        if _is_weather(array, dims) and name not in companions:
            idle = [dim for dim in array.dims if dim not in (*dims, "variable") and array.sizes[dim] == 1]
            arrays[str(name)] = array.squeeze(idle)
    flat = {name: array for name, array in arrays.items() if array.ndim == 2}

    cubes = [array for array in arrays.values() if array.ndim == 3 and _DIMS_OF_RESULTS.isdisjoint(array.dims)]
    stacked = [cube for cube in cubes if "variable" in cube.dims]
    if not stacked and not flat:
        # With nothing else to use, a third dimension of any name is taken to list the variables.
        stacked = cubes
    if len(stacked) == 1:
        return _unstacked(stacked[0], dims), stacked[0]
    if not flat and (extra := {dim for array in arrays.values() for dim in array.dims} - dims):
        raise StxrError(f"The data have the further dimension {listing(extra)}. Select one value of it with .isel.")
    return flat, None


def _unstacked(cube: xr.DataArray, dims: set[Hashable]) -> dict[str, xr.DataArray]:
    """The variables that lie along an array's third dimension. Its coordinates may give their units and names."""
    (third,) = set(cube.dims) - dims
    arrays = {}
    for k, label in enumerate(cube[third].values):
        array = cube.isel({third: k})
        own = {key: str(array[key].item()) for key in ("units", "long_name") if key in array.coords}
        arrays[str(label)] = array.assign_attrs(own)
    return arrays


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
    single = not ds[clock].ndim
    if single:
        described = [name for role in _ROLES if (name := find(ds, role)) is not None]
        ds = ds.set_coords(described).expand_dims(clock)
    time = ds[clock]
    position = position_names(ds, geographic)
    ds = _with_station_dimension(ds, position, time)
    station_dim = ds[position.east].dims[0]
    stations = describing(ds, [station_dim])
    laid_out = read_sites(stations, geographic)
    attributes = {**laid_out.sites.attributes, **read_covariates(ds, covariates, station_dim)}
    sites = replace(laid_out.sites, attributes=attributes, crs=crs_of(crs, laid_out.sites.geographic))
    if not sites.ids.astype(bool).any():
        sites = replace(sites, ids=np.arange(len(sites)).astype(str))
    check_distinct(sites)
    timeline, rows = Timeline.of(time, step)

    dims = (time.dims[0], station_dim)
    arrays, cube = weather_arrays(ds, set(dims))
    names = _chosen_names(variables, list(arrays), dims)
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
    if step is None:
        _check_cadence(record)
    template = chosen[0] if cube is None else cube
    layout = Layout(
        dims=template.dims,
        station_dim=station_dim,
        time=time,
        stations=stations,
        unit=laid_out.unit,
        attrs=tuple(dict(array.attrs) for array in chosen),
        stacked=None if cube is None else cube.name,
        single=single,
        about=dict(ds.attrs),
        scalars=_scalars(template, ds, stations),
        time_bounds=_time_bounds(ds, time),
    )
    return record, layout


def _with_station_dimension(ds: xr.Dataset, position: PositionNames, time: xr.DataArray) -> xr.Dataset:
    """The Dataset with its positions along one dimension. A single station with scalar positions is given one."""
    east = position.east
    north = position.north
    if not ds[east].ndim and not ds[north].ndim:
        dim = find(ds, "station") or "station"
        ds = ds.expand_dims(dim)
        ds = ds.assign_coords({name: (dim, np.ravel(ds[name]), ds[name].attrs) for name in (east, north)})
    if ds[east].ndim != 1 or ds[east].dims != ds[north].dims or ds[east].dims == time.dims:
        raise StxrError(
            f"{north} and {east} must lie along one station dimension, but they are on {ds[north].dims} and "
            f"{ds[east].dims}. Stack a grid into points, or give each station a single position."
        )
    return ds


def _chosen_names(variables: Variables, available: list[str], dims: tuple[Hashable, ...]) -> list[str]:
    """A user's ``variables=`` as a list, which by default has all that are available."""
    if variables is None:
        variables = available
    elif isinstance(variables, str):
        variables = [variables]
    names = [str(name) for name in variables]
    if not available or not names:
        raise StxrError(f"There is no numeric variable on the dimensions {dims}. Select the data to use.")
    if unknown := [name for name in names if name not in available]:
        raise StxrError(f"The data have no variable {listing(unknown)}. They have {listing(available, 30)}.")
    if len(set(names)) < len(names):
        raise StxrError(f"A variable is listed twice in {names}. List each once.")
    return names


def _check_cadence(record: Record) -> None:
    """Check that the readings suit the step that was found. Lazy data are not read, so only their times can tell."""
    time = record.time
    if time.step.unit != "seconds":
        return
    if record.lazy:
        check_axis(seconds(time.stamps), time.step)
        return
    present = reduce(np.logical_or, (~np.isnan(array) for array in record.arrays))
    check_network(present[record.rows].T, list(record.sites.ids), seconds(time.stamps), time.step)
