"""Places: the stations of a network, or the targets of a prediction."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from stxr.errors import StxrError, listing, warn
from stxr.stations.roles import find, plain
from stxr.stations.units import METRES, metres

#: No distance on Earth is longer, in km.
_HALF_EQUATOR = 20_040


@dataclass(frozen=True, eq=False)
class Sites:
    """A flat list of places."""

    #: Text, and empty for a place without an id.
    ids: np.ndarray
    #: On (site, 2): longitude and latitude if `geographic`, or else x and y in km.
    positions: np.ndarray
    geographic: bool
    #: In m, and NaN where it is not known.
    elevation: np.ndarray

    def __len__(self) -> int:
        return len(self.ids)

    def take(self, index: Any) -> "Sites":
        """Some of the places."""
        return Sites(self.ids[index], self.positions[index], self.geographic, self.elevation[index])

    def join(self, other: "Sites") -> "Sites":
        """These places, and then the others."""
        positions = np.vstack([self.positions, other.positions])
        return Sites(np.r_[self.ids, other.ids], positions, self.geographic, np.r_[self.elevation, other.elevation])

    def index_in(self, stations: "Sites") -> np.ndarray:
        """The station that each place is, or -1. The id must match, and the position to about 20 m."""
        rows = {name: row for row, name in enumerate(stations.ids.tolist()) if name}
        index = np.array([rows.get(name, -1) for name in self.ids.tolist()], dtype=int)
        offset = self.positions - stations.positions[index]
        if self.geographic:
            offset = ((offset + 180) % 360 - 180) * 111
        return np.where(np.abs(offset).max(axis=1) < 0.02, index, -1)


def position_names(ds: xr.Dataset, geographic: bool | None = None) -> tuple[Hashable, Hashable, bool]:
    """The variables that hold the east and the north position, and whether they are degrees."""
    for roles, degrees in [(("lon", "lat"), True), (("x", "y"), False)]:
        east, north = (find(ds, role) for role in roles)
        if east is not None and north is not None and geographic in (None, degrees):
            return east, north, degrees
    wanted = {None: "'lat' and 'lon', or 'x' and 'y' in m or km", True: "'lat' and 'lon'", False: "'x' and 'y'"}
    raise StxrError(
        f"No positions were found among {listing(ds.variables, 12) or 'the variables'}. Add the coordinates "
        f"{wanted[geographic]}{'' if geographic is None else ', as the fitted stations have'}. "
        "For a file without positions, pass a table of them to open_stations as stations=."
    )


def km_per_unit(east: xr.DataArray, default: float | None = None) -> float:
    """The size of the unit of an x coordinate."""
    units = str(east.attrs.get("units", {"xkm": "km", "xm": "m"}.get(plain(east.name), ""))).strip().lower()
    if units in METRES:
        return METRES[units] / 1000
    if units:
        raise StxrError(f"{east.name} is in {units!r}. Give x and y in 'm' or 'km', or use lat and lon.")
    if default is None:
        guess = "m" if float(abs(east).max()) > _HALF_EQUATOR else "km"
        warn(f"{east.name} has no units, so the positions are taken as {guess}. Set its attribute 'units'.")
        return METRES[guess] / 1000
    return default


def _as_text(values: np.ndarray) -> np.ndarray:
    return np.array([v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in values], dtype=str)


def read_sites(
    ds: xr.Dataset, geographic: bool | None = None, unit: float | None = None
) -> tuple[Sites, xr.DataArray, float]:
    """The places of a Dataset, an array with their dimensions and labels, and the km per unit of x and y."""
    *names, geographic = position_names(ds, geographic)
    east, north = ds[names[0]], ds[names[1]]
    north, east = xr.broadcast(north, east)
    try:
        positions = np.stack([np.ravel(east.values), np.ravel(north.values)], axis=1).astype(float)
    except ValueError:
        raise StxrError(f"The positions {names[0]} and {names[1]} must be numbers.") from None
    label = find(ds, "station")
    if label is None or ds[label].dims != east.dims:
        label = east.dims[0] if east.ndim == 1 and east.dims[0] in ds.coords else None
    ids = np.full(len(positions), "") if label is None else _as_text(np.ravel(ds[label].values))
    named = ids if label is not None else np.arange(len(ids))
    if not len(ids):
        raise StxrError("There are no stations or targets: the selection is empty.")
    if (unknown := ~np.isfinite(positions).all(axis=1)).any():
        raise StxrError(f"There is no position for {listing(named[unknown])}. Give one, or drop them.")
    if not geographic:
        unit = km_per_unit(ds[names[0]], unit)
        positions = positions * [unit, km_per_unit(ds[names[1]], unit)]
        if np.ptp(positions, axis=0).max() > 2 * _HALF_EQUATOR:
            raise StxrError(f"{names[0]} and {names[1]} span more km than the Earth. Set their units to 'm'.")
    elif (wrong := (np.abs(positions) > [360, 90]).any(axis=1)).any():
        lon, lat = positions[wrong][0]
        raise StxrError(
            f"The position of {listing(named[wrong])} is not in degrees: latitude {lat:g}, longitude {lon:g}. "
            "If these are metres or km, name them 'x' and 'y' and set their attribute 'units'."
        )
    elevation = np.full(len(ids), np.nan)
    if (name := find(ds, "elevation")) is not None and set(ds[name].dims) <= set(east.dims):
        elevation = np.ravel(ds[name].broadcast_like(east).transpose(*east.dims).values).astype(float)
        elevation *= metres(ds[name].attrs.get("units"))
        # No land lies this low or this high, so these are codes for a missing value.
        elevation[(elevation < -500) | (elevation > 9000)] = np.nan
    return Sites(ids, positions, geographic, elevation), east, unit or 1.0


def check_distinct(stations: Sites) -> None:
    """Refuse an id that two stations have."""
    if (repeated := pd.Index(stations.ids).duplicated()).any():
        raise StxrError(
            f"The station id {listing(np.unique(stations.ids[repeated]))} occurs more than once. "
            "Merge these records, or give each its own id."
        )
