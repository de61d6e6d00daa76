"""Coordinate reference systems (CRS): the one that a Dataset states, and moving sites from one to another."""

from collections.abc import Hashable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr
from pyproj import CRS, Transformer
from pyproj.exceptions import CRSError

from stxr.errors import StxrError
from stxr.stations.roles import find
from stxr.stations.sites import ELEVATION, Sites

#: The attributes by which a variable is known to describe a CRS: CF's two, and GDAL's.
_MAPPING_ATTRIBUTES = {"grid_mapping_name", "crs_wkt", "spatial_ref"}
#: What latitudes and longitudes refer to, if nothing is stated.
WGS84 = "EPSG:4326"
#: rioxarray's name for the variable that describes the CRS.
MAPPING = "spatial_ref"


def stated_crs(ds: xr.Dataset) -> CRS | None:
    """The CRS of a grid mapping variable, as CF and rioxarray write them, or of an attribute ``crs``."""
    for description in _descriptions(ds):
        with suppress(CRSError, KeyError):
            crs = CRS.from_cf(description) if isinstance(description, dict) else CRS.from_user_input(description)
            if crs.is_geographic or crs.is_projected:
                return crs
    return None


def mapping_variables(ds: xr.Dataset) -> list[Hashable]:
    """The variables that describe a CRS. Those that the data point to come first."""
    pointers = " ".join(str((array.encoding | array.attrs).get("grid_mapping", "")) for array in ds.data_vars.values())
    # CF's long form is "name: x y".
    named = [name for name in pointers.replace(":", " ").split() if name in ds.variables]
    return [name for name in [*named, *ds.variables] if _MAPPING_ATTRIBUTES & ds.variables[name].attrs.keys()]


def mapping_variable(crs: CRS) -> xr.Variable:
    """A variable that describes a CRS, for CF and for GDAL."""
    return xr.Variable((), np.int32(0), crs.to_cf() | {"spatial_ref": crs.to_wkt()})


def mapping_of(ds: xr.Dataset) -> dict[Hashable, xr.Variable]:
    """The variable that describes a Dataset's CRS, by its name, in full however that was stated."""
    crs = stated_crs(ds)
    names = mapping_variables(ds)
    if not names:
        return {} if crs is None else {MAPPING: mapping_variable(crs)}
    attrs = ds.variables[names[0]].attrs
    complete = {} if crs is None or {"crs_wkt", "grid_mapping_name"} <= attrs.keys() else crs.to_cf()
    # Its value means nothing, and joining files may have given it a dimension.
    return {names[0]: xr.Variable((), np.int32(0), complete | attrs)}


def read_crs(crs: Any) -> CRS:
    """A user's ``crs=``."""
    try:
        result = CRS.from_user_input(crs)
    except CRSError:
        raise StxrError(f"{crs!r} is no known CRS. Give an EPSG code such as 32633, or a pyproj.CRS.") from None
    if not (result.is_projected or is_lon_lat(result)):
        raise StxrError(f"The CRS {result.name} is neither projected nor in longitude and latitude. Choose another.")
    return result


def in_unit(crs: CRS, km: float) -> CRS:
    """A projected CRS whose axes count in m or in km. A GIS reads the unit here, and not from the axes."""
    if not crs.is_projected or np.isclose(km_per_crs_unit(crs), km):
        return crs
    flat = crs.to_2d()
    description = (flat.source_crs if flat.is_bound and flat.source_crs else flat).to_json_dict()
    description.pop("id", None)
    for axis in description["coordinate_system"]["axis"]:
        axis["unit"] = {"type": "LinearUnit", "name": "kilometre", "conversion_factor": 1000} if km == 1 else "metre"
    return CRS.from_json_dict(description)


def _descriptions(ds: xr.Dataset) -> Iterator[Any]:
    for name in mapping_variables(ds):
        yield dict(ds.variables[name].attrs)
    for owner in [ds, *ds.data_vars.values()]:
        if "crs" in owner.attrs:
            yield owner.attrs["crs"]


def is_lon_lat(crs: CRS) -> bool:
    """A rotated pole is called geographic too, but its axes are no longitude and latitude."""
    return crs.is_geographic and not crs.is_derived


def crs_of(crs: CRS | None, geographic: bool) -> CRS | None:
    """A Dataset's CRS, if it is one for positions of this kind. A projected grid may have latitudes as well."""
    if crs is None:
        return None
    return crs if (is_lon_lat(crs) if geographic else crs.is_projected) else None


def with_labelled_axes(ds: xr.Dataset, crs: CRS | None) -> xr.Dataset:
    """The Dataset with the units that its CRS implies for a bare x and y. rioxarray's have none.

    The axes of a rotated pole get a latitude and a longitude beside them.
    """
    east = find(ds, "x")
    north = find(ds, "y")
    if crs is None or east is None or north is None:
        return ds
    if crs.is_projected:
        units = {"metre": "m", "kilometre": "km", "foot": "ft"}.get(crs.axis_info[0].unit_name)
        labels = [{"units": units or crs.axis_info[0].unit_name}] * 2
    elif find(ds, "lat") is not None:
        return ds
    elif is_lon_lat(crs):
        labels = [{"units": "degrees_east"}, {"units": "degrees_north"}]
    else:
        y, x = xr.broadcast(ds[north], ds[east])
        lon, lat = Transformer.from_crs(crs, WGS84, always_xy=True).transform(x.values, y.values)
        return ds.assign_coords(
            lon=(x.dims, lon, {"units": "degrees_east"}), lat=(y.dims, lat, {"units": "degrees_north"})
        )
    ds = ds.copy()
    for name, label in zip((east, north), labels, strict=True):
        ds.variables[name].attrs = label | ds.variables[name].attrs
    return ds


def in_system_of(sites: Sites, stations: Sites, what: str = "targets") -> Sites:
    """The sites, with positions of the stations' kind and in their CRS. One that cannot be mapped gets infinity.

    If both are of one kind and either states no CRS, they are taken to share it. `what` names the sites in an error.
    """
    if sites.geographic == stations.geographic and (sites.crs is None or stations.crs in (None, sites.crs)):
        return replace(sites, crs=stations.crs or sites.crs)
    source = _known_crs(sites, what, "the stations are in degrees")
    target = _known_crs(stations, "stations", f"the {what} are in degrees")
    x, y = (sites.positions / km_per_crs_unit(source)).T
    # As lists, because pyproj takes an array of one element for a scalar.
    moved = _transformer(source, target).transform(x.tolist(), y.tolist())
    positions = np.column_stack(moved) * km_per_crs_unit(target)
    return replace(sites, positions=positions, geographic=stations.geographic, crs=stations.crs)


def coordinate_system(geographic: bool, crs: CRS | None) -> Sites:
    """An empty list of sites. It only tells `in_system_of` and `sites_at` the kind of position and the CRS."""
    return Sites(np.zeros(0, dtype=str), np.zeros((0, 2)), geographic, {}, crs)


def sites_at(positions: np.ndarray, system: Sites) -> Sites:
    """Sites without ids or elevations, at positions on (site, 2) that are in the system of some others."""
    count = len(positions)
    return replace(system, ids=np.full(count, ""), positions=positions, attributes={ELEVATION: np.full(count, np.nan)})


def in_degrees(sites: Sites) -> Sites | None:
    """The sites in longitude and latitude, or None if they lie on a plane without a CRS."""
    if not sites.geographic and sites.crs is None:
        return None
    return in_system_of(sites, coordinate_system(geographic=True, crs=CRS(WGS84)))


@lru_cache(maxsize=16)
def _transformer(source: CRS, target: CRS) -> Transformer:
    """Finding one can take 50 ms, which is far more than using it."""
    return Transformer.from_crs(source, target, always_xy=True)


def _known_crs(sites: Sites, whose: str, other: str) -> CRS:
    if sites.crs is None and not sites.geographic:
        raise StxrError(
            f"The {whose} have x and y but no CRS, and {other}. State the CRS, as in .rio.write_crs(32633) or with "
            f"an attribute crs='EPSG:32633', or give the {whose} the coordinates 'lat' and 'lon'."
        )
    return sites.crs or CRS(WGS84)


def km_per_crs_unit(crs: CRS) -> float:
    """The size of a projection's unit. Degrees stay as they are."""
    return crs.axis_info[0].unit_conversion_factor / 1000 if crs.is_projected else 1.0
