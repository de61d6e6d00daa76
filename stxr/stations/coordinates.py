"""From the coordinates of a Dataset to its `Sites`."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from stxr.errors import StxrError, listing, warn
from stxr.stations.roles import find, plain
from stxr.stations.sites import ELEVATION, Sites
from stxr.stations.units import METRES, metres

#: No distance on Earth is longer, in km.
_HALF_EQUATOR = 20_040
#: No land lies lower or higher, in m. A number beyond is a code for a missing value.
LOWEST_LAND = -500
HIGHEST_LAND = 9000
#: In m. Many projections of the USA have this unit.
SURVEY_FOOT = 1200 / 3937


@dataclass(frozen=True, eq=False)
class LaidOutSites:
    """The sites of a Dataset, and how they were laid out there."""

    sites: Sites
    dims: tuple[Hashable, ...]
    shape: tuple[int, ...]
    #: The km per unit of x and y.
    unit: float


@dataclass(frozen=True)
class PositionNames:
    """The variables of a Dataset that hold the positions, and whether these are degrees."""

    east: Hashable
    north: Hashable
    geographic: bool


def position_names(ds: xr.Dataset, geographic: bool | None = None) -> PositionNames:
    """Longitude and latitude, or else x and y. `geographic` asks for one of the two kinds."""
    for roles, degrees in [(("lon", "lat"), True), (("x", "y"), False)]:
        east, north = (find(ds, role) for role in roles)
        if east is not None and north is not None and geographic in (None, degrees):
            return PositionNames(east, north, degrees)
    wanted = {None: "'lat' and 'lon', or 'x' and 'y' in m or km", True: "'lat' and 'lon'", False: "'x' and 'y'"}
    raise StxrError(
        f"No positions were found among {listing(ds.variables, 12) or 'the variables'}. Add the coordinates "
        f"{wanted[geographic]}{'' if geographic is None else ', as the fitted stations have'}. "
        "For a file without positions, pass a table of them to open_stations as stations=."
    )


def read_sites(ds: xr.Dataset, geographic: bool | None = None, unit: float | None = None) -> LaidOutSites:
    """The sites of a Dataset. `geographic` asks for one kind of position, and `unit` is that of x if it has none."""
    position = position_names(ds, geographic)
    geographic = position.geographic
    north, east = xr.broadcast(ds[position.north], ds[position.east])
    try:
        positions = np.stack([np.ravel(east.values), np.ravel(north.values)], axis=1).astype(float)
    except ValueError:
        raise StxrError(f"The positions {position.east} and {position.north} must be numbers.") from None
    if not len(positions):
        raise StxrError("There are no stations or targets: the selection is empty.")

    ids = _ids(ds, east)
    labels = np.arange(len(positions)) if ids is None else ids
    unknown = ~(np.isfinite(positions[:, 0]) & np.isfinite(positions[:, 1]))
    # A curvilinear grid may have cells without a position, as a satellite's has beyond the edge of the globe.
    if unknown.all() or (unknown.any() and east.ndim < 2):
        raise StxrError(f"There is no position for {listing(labels[unknown])}. Give one, or drop them.")
    positions[unknown] = np.nan
    if geographic:
        _check_degrees(positions, labels)
    else:
        unit = km_per_unit(ds[position.east], unit)
        positions = positions * [unit, km_per_unit(ds[position.north], unit)]
        if np.ptp(positions[~unknown], axis=0).max() > 2 * _HALF_EQUATOR:
            raise StxrError(
                f"{position.east} and {position.north} span more km than the Earth. Set their units to 'm'."
            )

    ids = np.full(len(positions), "") if ids is None else ids
    sites = Sites(ids, positions, geographic, {ELEVATION: _elevation(ds, east)})
    return LaidOutSites(sites, east.dims, east.shape, unit or 1.0)


def km_per_unit(east: xr.DataArray, default: float | None = None) -> float:
    """The size of the unit of an x coordinate."""
    in_name = {"xkm": "km", "xm": "m"}.get(plain(east.name), "")
    units = str(east.attrs.get("units", in_name)).strip().lower()
    if units in METRES:
        return METRES[units] / 1000
    if units == "us survey foot":
        return SURVEY_FOOT / 1000
    if units:
        raise StxrError(f"{east.name} is in {units!r}. Give x and y in 'm' or 'km', or use lat and lon.")
    if default is None:
        guess = "m" if float(abs(east).max()) > _HALF_EQUATOR else "km"
        warn(f"{east.name} has no units, so the positions are taken as {guess}. Set its attribute 'units'.")
        return METRES[guess] / 1000
    return default


def _ids(ds: xr.Dataset, template: xr.DataArray) -> np.ndarray | None:
    """The sites' ids as text: those of the station variable, or else the labels of their one dimension."""
    name = find(ds, "station")
    if name is None or ds[name].dims != template.dims:
        if template.ndim != 1 or template.dims[0] not in ds.coords:
            return None
        name = template.dims[0]
    values = np.ravel(ds[name].values)
    return np.array([v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in values], dtype=str)


def _check_degrees(positions: np.ndarray, labels: np.ndarray) -> None:
    if (wrong := (np.abs(positions[:, 0]) > 360) | (np.abs(positions[:, 1]) > 90)).any():
        lon, lat = positions[wrong][0]
        raise StxrError(
            f"The position of {listing(labels[wrong])} is not in degrees: latitude {lat:g}, longitude {lon:g}. "
            "If these are metres or km, name them 'x' and 'y' and set their attribute 'units'."
        )


def _elevation(ds: xr.Dataset, template: xr.DataArray) -> np.ndarray:
    name = find(ds, "elevation")
    if name is None or not set(ds[name].dims) <= set(template.dims):
        return np.full(template.size, np.nan)
    elevation = np.ravel(ds[name].broadcast_like(template).transpose(*template.dims).values).astype(float)
    elevation *= metres(ds[name].attrs.get("units"))
    elevation[(elevation < LOWEST_LAND) | (elevation > HIGHEST_LAND)] = np.nan
    return elevation
