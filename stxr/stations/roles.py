"""Which variable of a Dataset, or column of a table, is the latitude, the time, the station id and so on."""

import re
from collections.abc import Hashable
from dataclasses import dataclass

import xarray as xr


@dataclass(frozen=True)
class _Signs:
    """What gives a role away. Names are in the form of `plain`, the most telling first."""

    names: tuple[str, ...]
    standard_names: tuple[str, ...] = ()
    units: tuple[str, ...] = ()
    cf_role: str | None = None


_ROLES = {
    "lat": _Signs(
        ("lat", "latitude", "lats", "stationlat", "stationlatitude", "latdeg", "navlat"),
        ("latitude",),
        ("degrees_north", "degree_north", "degree_N", "degrees_N", "degreeN", "degreesN"),
    ),
    "lon": _Signs(
        ("lon", "longitude", "long", "lng", "lons", "stationlon", "stationlongitude", "londeg", "navlon"),
        ("longitude",),
        ("degrees_east", "degree_east", "degree_E", "degrees_E", "degreeE", "degreesE"),
    ),
    "x": _Signs(("x", "xkm", "xm", "easting", "rlon"), ("projection_x_coordinate", "grid_longitude")),
    "y": _Signs(("y", "ykm", "ym", "northing", "rlat"), ("projection_y_coordinate", "grid_latitude")),
    "elevation": _Signs(
        ("elevation", "elev", "altitude", "alt", "stationelevation", "stationheight", "orog", "elevationm"),
        ("surface_altitude", "altitude", "height_above_mean_sea_level"),
    ),
    "time": _Signs(("time", "datetime", "timestamp", "date", "validtime", "dates", "times"), ("time",)),
    "station": _Signs(
        ("station", "stationid", "stations", "stn", "site", "siteid", "sites", "location", "id", "stid"),
        cf_role="timeseries_id",
    ),
}
#: Bounds are known by their name too, since selecting a variable can lose the attribute that points to them.
_BOUNDS_NAME = re.compile(r"(^|_)(bnds|bounds|vertices)(_|$)", re.IGNORECASE)


def plain(name: Hashable) -> str:
    """A name without its letter case, padding and punctuation."""
    return re.sub(r"[\W_]+", "", str(name).casefold())


def role_of(name: Hashable) -> str | None:
    """The role that a bare name suggests."""
    return next((role for role, signs in _ROLES.items() if plain(name) in signs.names), None)


def bounds_of(variable: xr.Variable) -> Hashable | None:
    """The name of the variable that holds the bounds of a coordinate's cells."""
    name = (variable.encoding | variable.attrs).get("bounds")
    return name if isinstance(name, str) else None


def without_bounds(ds: xr.Dataset) -> dict[Hashable, xr.Variable]:
    """The variables, less the bounds of cells. Those often have the attributes of their coordinate."""
    bounds = {bounds_of(variable) for variable in ds.variables.values()}
    return {
        name: variable
        for name, variable in ds.variables.items()
        if name not in bounds and not _BOUNDS_NAME.search(str(name))
    }


def find(ds: xr.Dataset, role: str) -> Hashable | None:
    """The variable with this role, by its CF attributes first and by its name second."""
    signs = _ROLES[role]
    variables = without_bounds(ds)
    # CF's height is above the ground, whatever the variable is called.
    by_name = {plain(name): name for name, v in variables.items() if v.attrs.get("standard_name") != "height"}
    named = next((by_name[name] for name in signs.names if name in by_name), None)
    for attribute, values in [
        ("cf_role", (signs.cf_role,) if signs.cf_role else ()),
        ("standard_name", signs.standard_names),
        ("units", signs.units),
    ]:
        for name, variable in variables.items():
            if str(variable.attrs.get(attribute)) in values and not _has_inherited(ds, name, named):
                return name
    return named


def _has_inherited(ds: xr.Dataset, name: Hashable, named: Hashable | None) -> bool:
    """Whether a data variable only has a coordinate's attributes from arithmetic with it, as ``t + ds.x`` has."""
    if name in ds.coords or named is None or named not in ds.coords:
        return False
    dims = set(ds.variables[name].dims)
    is_in_time = any(dim == "time" or ds[dim].dtype.kind == "M" for dim in dims)
    return is_in_time and dims > set(ds.variables[named].dims)
