"""Positions in km, in a Euclidean space: great-circle distance would not keep the models valid."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from pyproj import Geod

from stxr.stations.sites import Sites

_EARTH = Geod(ellps="WGS84")
#: At this many km from its centre, the azimuthal equidistant projection stretches distances by 1%.
_PLANE_RADIUS = 1560


def _on_globe(positions: np.ndarray) -> np.ndarray:
    """Earth-centred coordinates in km, from longitudes and latitudes on the ellipsoid."""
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
        lon = np.degrees(np.arctan2(y, x))
        lat = np.degrees(np.arctan2(z, (1 - _EARTH.es) * np.hypot(x, y)))
        flat = cls("projected", (float(lon), float(lat)))
        farthest = np.hypot(*flat.in_km(stations).T).max()
        return flat if farthest <= _PLANE_RADIUS else cls("chord", flat.centre)

    @property
    def dimensions(self) -> int:
        """The number of spatial dimensions in which a model must be valid."""
        return 3 if self.kind == "chord" else 2

    def in_km(self, sites: Sites) -> np.ndarray:
        """The coordinates in km, on (site, dimension). On a plane they point east and north."""
        if self.kind == "plane":
            return sites.positions
        if self.kind == "chord":
            return _on_globe(sites.positions)
        # The centre is added, because pyproj takes an array of one element for a scalar.
        lon, lat = np.vstack([sites.positions, self.centre]).T
        azimuth, _, metres = _EARTH.inv(np.full_like(lon, lon[-1]), np.full_like(lat, lat[-1]), lon, lat)
        angle = np.radians(azimuth)
        return (metres / 1000 * [np.sin(angle), np.cos(angle)]).T[:-1]
