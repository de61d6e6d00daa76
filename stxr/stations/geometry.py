"""Positions in km, in a Euclidean space: great-circle distance would not keep the models valid."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import xarray as xr
from pyproj import Geod

from stxr.errors import StxrError
from stxr.stations.sites import Sites

_EARTH = Geod(ellps="WGS84")
#: At this many km from its centre, the azimuthal equidistant projection stretches distances by 1%.
_PLANE_RADIUS = 1560
MAX_GRID_CELLS = 25_000_000


def _on_globe(positions: np.ndarray) -> np.ndarray:
    lon, lat = np.radians(positions).T
    radius = _EARTH.a / 1000 / np.sqrt(1 - _EARTH.es * np.sin(lat) ** 2)
    direction = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), (1 - _EARTH.es) * np.sin(lat)]
    return (radius * direction).T


@dataclass(frozen=True)
class Geometry:
    """How positions become km: x and y as they are, a projection about a centre, or chords in 3-D."""

    kind: Literal["plane", "projected", "chord"]
    #: Longitude and latitude.
    centre: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def around(cls, stations: Sites) -> "Geometry":
        """The geometry that suits a network."""
        if not stations.geographic:
            return cls("plane")
        x, y, z = _on_globe(stations.positions).mean(axis=0)
        lon, lat = np.degrees([np.arctan2(y, x), np.arctan2(z, (1 - _EARTH.es) * np.hypot(x, y))])
        flat = cls("projected", (float(lon), float(lat)))
        return flat if np.hypot(*flat.place(stations).T).max() <= _PLANE_RADIUS else cls("chord", flat.centre)

    @property
    def dimensions(self) -> int:
        """The number of spatial dimensions in which a model must be valid."""
        return 3 if self.kind == "chord" else 2

    def place(self, sites: Sites) -> np.ndarray:
        """The coordinates in km, on (site, dimension). On a plane they point east and north."""
        if self.kind == "plane":
            return sites.positions
        if self.kind == "chord":
            return _on_globe(sites.positions)
        lon, lat = (np.full(len(sites), value) for value in self.centre)
        # As lists, because pyproj takes an array of one element for a scalar.
        azimuth, _, metres = _EARTH.inv(lon.tolist(), lat.tolist(), *sites.positions.T.tolist())
        angle = np.radians(azimuth)
        return (np.array(metres) / 1000 * [np.sin(angle), np.cos(angle)]).T


def grid(stations: Sites, spacing: float, unit: float) -> xr.Dataset:
    """A regular grid over the stations and a margin, in their own kind of coordinates and their `unit`."""
    if not spacing > 0 or not np.isfinite(spacing):
        raise StxrError(f"The spacing must be a positive number of km, not {spacing}.")
    positions, km = stations.positions.copy(), np.ones(2)
    if stations.geographic:
        # Cut the circle of longitudes at its widest gap, so that a network may cross the date line.
        east = np.sort(positions[:, 0] % 360)
        west = (east[np.argmax(np.diff(east, prepend=east[-1] - 360))] + 180) % 360 - 180
        positions[:, 0] = west + (positions[:, 0] - west + 1e-9) % 360
        latitude = (positions[:, 1].min() + positions[:, 1].max()) / 2
        km = 111.2 * np.array([max(np.cos(np.radians(latitude)), 0.05), 1])
    extent = (np.ptp(positions, axis=0) * km).max()
    low, high = positions.min(axis=0) - 0.08 * extent / km, positions.max(axis=0) + 0.08 * extent / km
    step = spacing / km
    counts = np.ceil((high - low) / step) + 1
    if counts.prod() > MAX_GRID_CELLS or spacing > extent:
        raise StxrError(
            f"A spacing of {spacing:g} km gives {counts[1]:,.0f} × {counts[0]:,.0f} cells over a network "
            f"{extent:,.0f} km wide. It must be finer than the network, and the limit is "
            f"{MAX_GRID_CELLS:,} cells. The spacing is in km: try {extent / 100:.2g}."
        )
    x, y = ((low[k] + high[k]) / 2 + step[k] * (np.arange(counts[k]) - (counts[k] - 1) / 2) for k in range(2))
    if not stations.geographic:
        units, per_km = ("km", 1) if unit == 1 else ("m", 1000)
        return xr.Dataset(
            coords={
                name: (name, axis * per_km, {"units": units, "standard_name": f"projection_{name}_coordinate"})
                for name, axis in [("y", y), ("x", x)]
            }
        )
    return xr.Dataset(
        coords={
            "lat": ("lat", y[np.abs(y) <= 90], {"units": "degrees_north", "standard_name": "latitude"}),
            "lon": ("lon", x[x < x[0] + 360], {"units": "degrees_east", "standard_name": "longitude"}),
        }
    )
