"""Positions in km, in a Euclidean space: great-circle distance would not keep the models valid."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from pyproj import Geod

from stxr.grouping import slices
from stxr.stations.sites import Sites

_EARTH = Geod(ellps="WGS84")
#: At this many km from its centre, the azimuthal equidistant projection stretches distances by 1%.
_PLANE_RADIUS = 1560
#: A geodesic takes a microsecond or two. From so many sites on, a polynomial of this degree in the longitude and in
#: the latitude stands in for the projection, if it is right to so many km at every so-manieth site.
_MANY_SITES = 20_000
_DEGREE = 12
_TOLERANCE = 1e-8
_CHECKED_EVERY = 100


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
        if self not in sites.projected:
            sites.projected[self] = _by_polynomial(self._project, sites.positions)
        return sites.projected[self]

    def _project(self, positions: np.ndarray) -> np.ndarray:
        # The centre is added, because pyproj takes an array of one element for a scalar.
        lon, lat = np.vstack([positions, self.centre]).T
        azimuth, _, metres = _EARTH.inv(np.full_like(lon, lon[-1]), np.full_like(lat, lat[-1]), lon, lat)
        angle = np.radians(azimuth)
        return (metres / 1000 * [np.sin(angle), np.cos(angle)]).T[:-1]


def _by_polynomial(project: Callable[[np.ndarray], np.ndarray], positions: np.ndarray) -> np.ndarray:
    """``project(positions)``, for many of them by Chebyshev's interpolation over the box that holds them."""
    if len(positions) < _MANY_SITES:
        return project(positions)
    low = np.array([axis.min() for axis in positions.T])
    high = np.array([axis.max() for axis in positions.T])
    middle = (low + high) / 2
    half_width = np.where(high > low, high - middle, _TOLERANCE)

    nodes = chebpts1(_DEGREE + 1)
    lattice = np.stack(np.meshgrid(nodes, nodes, indexing="ij"), axis=-1)
    at_nodes = project(middle + half_width * lattice.reshape(-1, 2)).reshape(lattice.shape)
    from_values = np.linalg.inv(chebvander(nodes, _DEGREE))
    # On (dimension, degree in the longitude, degree in the latitude).
    coefficients = from_values @ at_nodes.transpose(2, 0, 1) @ from_values.T

    xy = np.empty(positions.shape)
    for some in slices(len(positions), _MANY_SITES):
        lon, lat = ((positions[some] - middle) / half_width).T
        by_lon = coefficients @ chebvander(lat, _DEGREE).T
        xy[some] = np.einsum("dks,ks->sd", by_lon, chebvander(lon, _DEGREE).T)
    error = xy[::_CHECKED_EVERY] - project(positions[::_CHECKED_EVERY])
    return xy if np.abs(error).max() < _TOLERANCE else project(positions)
