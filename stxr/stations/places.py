"""Sites as a model sees them: coordinates in km, and a number for each attribute, none of them missing."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from stxr.stations.geometry import Geometry
from stxr.stations.neighbours import nearest
from stxr.stations.sites import Sites

#: An attribute that a site lacks is interpolated from this many stations that have it.
_LENDERS = 6
#: Nearer than this many km, a site is at the station.
_COINCIDENT = 1e-6


@dataclass(frozen=True, eq=False)
class Places:
    """A flat list of sites, ready for a model."""

    #: In km, on (site, dimension): east and north on a plane, or three axes through the globe.
    xyz: np.ndarray
    #: The position as the user gave it, the elevation in m, and any covariates, by name.
    attributes: Mapping[str, np.ndarray] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.xyz)

    @property
    def dimensions(self) -> int:
        """2 on a plane, and 3 for chords."""
        return self.xyz.shape[1]

    def take(self, index: Any) -> "Places":
        """Some of the sites."""
        return Places(self.xyz[index], {name: values[index] for name, values in self.attributes.items()})

    def join(self, other: "Places") -> "Places":
        """These sites and then the others, with the attributes that both have."""
        shared = [name for name in self.attributes if name in other.attributes]
        attributes = {name: np.concatenate([self.attributes[name], other.attributes[name]]) for name in shared}
        return Places(np.vstack([self.xyz, other.xyz]), attributes)


def locate(sites: Sites, geometry: Geometry, stations: Sites, names: Collection[str] | None = None) -> Places:
    """The places of some sites, with their position and the attributes of these names, or else all.

    A site that lacks an attribute gets what is usual around it, among the `stations`. Any one number keeps a model
    valid, where a NaN would not. An attribute that no station has is left out.
    """
    xyz = geometry.in_km(sites)
    attributes = dict(zip(sites.position_names, sites.positions.T, strict=True))
    for name, of_stations in stations.attributes.items():
        has_it = np.isfinite(of_stations)
        if not has_it.any() or (names is not None and name not in names):
            continue
        values = sites.attribute(name).copy()
        lacking = np.isnan(values)
        if lacking.any():
            values[lacking] = _interpolated(geometry.in_km(stations.take(has_it)), of_stations[has_it], xyz[lacking])
        attributes[name] = values
    return Places(xyz, attributes)


def _interpolated(xyz: np.ndarray, values: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Inverse-distance weighting, with weights that reach 0 at the first station left out, so that nothing jumps."""
    around = nearest(KDTree(xyz), targets, _LENDERS + 1)
    closeness = 1 / np.maximum(around.distance, _COINCIDENT)
    if len(xyz) > _LENDERS:
        closeness -= closeness[:, -1:]
    # The floor gives equal weights to stations that are all equally far.
    weights = np.maximum(closeness**2, np.finfo(float).eps * _COINCIDENT**2)
    return np.average(values[around.index], axis=1, weights=weights)
