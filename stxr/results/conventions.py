"""What makes a labelled Dataset a file that follows the CF conventions, and that NetCDF and Zarr both take."""

import re
from collections.abc import Collection, Hashable
from contextlib import suppress

import numpy as np
import xarray as xr

from stxr.errors import StxrError
from stxr.stations.coordinates import position_names
from stxr.stations.crs import mapping_variables
from stxr.stations.roles import bounds_of, find

_POSITIONS = {
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
    "x": {"standard_name": "projection_x_coordinate"},
    "y": {"standard_name": "projection_y_coordinate"},
}
_AXES = {"lon": "X", "lat": "Y", "x": "X", "y": "Y"}
#: The coordinates that stxr adds by name.
_OWN_COORDINATES = {
    "quantile": {"long_name": "level of the quantile", "units": "1"},
    "realization": {"standard_name": "realization", "long_name": "number of the draw", "units": "1"},
    "component": {"long_name": "part of the model"},
    "colocated": {"long_name": "covariance of each part at one station and time", "units": "1"},
    "variable_1": {"long_name": "first variable"},
    "variable_2": {"long_name": "second variable"},
}
#: Times and their bounds must be stored in one unit, and xarray would choose one for each.
_TIME_ENCODING = {"units": "seconds since 1970-01-01", "dtype": "float64"}
#: One entry of ``cell_methods``: its names, as in "lat: lon:", and then the method with any remark in brackets.
_CELL_METHOD = re.compile(r"((?:\S+:\s+)+)((?:\([^)]*\)|(?!\S+:\s)\S+|\s+)*)")


def following_cf(result: xr.Dataset) -> xr.Dataset:
    """The result with its coordinates described, its arrays tied to its CRS, and even chunks. Its input is kept."""
    result = _evenly_chunked(result).copy()
    _describe_positions(result)
    bounds = {bounds_of(variable) for variable in result.variables.values()}
    mappings = mapping_variables(result)
    for name in result.coords:
        variable = result.variables[name]
        variable.attrs = _OWN_COORDINATES.get(str(name), {}) | variable.attrs
        is_dated = variable.dtype.kind == "M" or (variable.size and hasattr(variable.values.flat[0], "calendar"))
        if is_dated and name == "time":
            variable.attrs.setdefault("standard_name", "time")
        if variable.attrs.get("bounds") not in result.variables:
            variable.attrs.pop("bounds", None)
        if name not in bounds and not variable.attrs.keys() & {"long_name", "standard_name"}:
            variable.attrs["long_name"] = "coordinate reference system" if name in mappings else str(name)
        if is_dated and (name in bounds or "bounds" in variable.attrs):
            variable.encoding = _TIME_ENCODING | {"_FillValue": None}
        elif variable.dtype.kind == "f" and not variable.isnull().any():
            variable.encoding = variable.encoding | {"_FillValue": None}
    for name in result.data_vars if mappings else ():
        # As an attribute, and not in the encoding, it lets xarray read the CRS back as a coordinate.
        result.variables[name].attrs["grid_mapping"] = mappings[0]
        if result[name].dtype.kind == "f":
            # Without this, rioxarray writes a GeoTIFF that does not say what a cell without data is.
            result.variables[name].encoding["_FillValue"] = np.nan
    return result


def _describe_positions(result: xr.Dataset) -> None:
    try:
        position = position_names(result)
    except StxrError:
        return
    names = {"lon": position.east, "lat": position.north} if position.geographic else {}
    # Beside latitudes, an x and a y may be those of a rotated pole, or mere numbers of cells.
    with suppress(StxrError):
        plane = position_names(result, geographic=False)
        if not position.geographic or result[plane.east].attrs.get("units") in ("m", "km"):
            names |= {"x": plane.east, "y": plane.north}
    for role, name in names.items():
        axis = {"axis": _AXES[role]} if name in result.dims else {}
        result.variables[name].attrs = _POSITIONS[role] | axis | result.variables[name].attrs
    if (name := find(result, "elevation")) in result.coords:
        about = {"standard_name": "surface_altitude", "units": "m"}
        result.variables[name].attrs = about | result.variables[name].attrs


def _evenly_chunked(result: xr.Dataset) -> xr.Dataset:
    """Zarr takes chunks of one size, but for a smaller last one."""
    uneven = {}
    for name, array in result.data_vars.items():
        sizes = {dim: max(sizes) for dim, sizes in array.variable.chunksizes.items() if not _is_even(sizes)}
        if sizes:
            uneven[name] = array.variable.chunk(sizes)
    return result.assign(uneven)


def _is_even(sizes: tuple[int, ...]) -> bool:
    return bool(np.all(np.array(sizes[:-1]) == max(sizes)))


def cell_methods_without(text: str, gone: Collection[Hashable]) -> str:
    """The attribute ``cell_methods``, less what it says of dimensions that a result does not have.

    >>> cell_methods_without("station: point time: sum (interval: 1 hour)", ["station"])
    'time: sum (interval: 1 hour)'
    """
    entries = []
    for names, method in _CELL_METHOD.findall(text):
        kept = [name for name in names.split() if name.removesuffix(":") not in gone]
        if kept:
            entries.append(" ".join([*kept, method.strip()]))
    return " ".join(entries)
