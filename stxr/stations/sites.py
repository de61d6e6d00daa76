"""Sites: the stations of a network, or the targets of a prediction."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from pyproj import CRS

from stxr.errors import StxrError, listing
from stxr.stations.longitudes import wrapped

#: The name of the one attribute that all sites have, if only as NaN. It is in m.
ELEVATION = "elevation"
#: The names under which a model finds the position among the attributes.
POSITIONS = ("lon", "lat", "x", "y")
#: Two positions that differ by less than this many km are the same, for a station that is named twice.
_SAME_POSITION = 0.02
_KM_PER_DEGREE = 111
#: Elevations whose standard deviation is below this many m are flat land: a third of a degree, at the usual lapse rate.
_LEAST_RELIEF = 50


@dataclass(frozen=True, eq=False)
class Sites:
    """A flat list of places."""

    #: Text, and empty for a place without an id.
    ids: np.ndarray
    #: On (site, 2): longitude and latitude if `geographic`, or else x and y in km.
    positions: np.ndarray
    geographic: bool
    #: The elevation and any covariates, by name, with NaN where one is not known.
    attributes: Mapping[str, np.ndarray]
    #: What the positions refer to, if the data said so.
    crs: CRS | None = None
    #: The coordinates in km that a geometry has found. Projecting a large map takes a while.
    projected: dict[Any, np.ndarray] = field(default_factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def position_names(self) -> tuple[str, str]:
        """What the two columns of the positions are called."""
        return ("lon", "lat") if self.geographic else ("x", "y")

    @property
    def elevation(self) -> np.ndarray:
        """In m, and NaN where it is not known."""
        return self.attribute(ELEVATION)

    @property
    def covariates(self) -> list[str]:
        """The names of the attributes other than the elevation."""
        return [name for name in self.attributes if name != ELEVATION]

    @property
    def has_relief(self) -> bool:
        """Whether the known elevations differ enough to matter to the weather."""
        known = self.elevation[np.isfinite(self.elevation)]
        return bool(len(known) > 1 and known.std() >= _LEAST_RELIEF)

    def attribute(self, name: str) -> np.ndarray:
        """An attribute of each site. It is NaN throughout if these sites do not have it."""
        return self.attributes[name] if name in self.attributes else np.full(len(self), np.nan)

    def take(self, index: Any) -> "Sites":
        """Some of the places."""
        attributes = {name: values[index] for name, values in self.attributes.items()}
        some = replace(self, ids=self.ids[index], positions=self.positions[index], attributes=attributes)
        some.projected.update({geometry: xyz[index] for geometry, xyz in self.projected.copy().items()})
        return some

    def join(self, other: "Sites") -> "Sites":
        """These places, and then the others."""
        names = {**self.attributes, **other.attributes}
        return replace(
            self,
            ids=np.concatenate([self.ids, other.ids]),
            positions=np.vstack([self.positions, other.positions]),
            attributes={name: np.concatenate([self.attribute(name), other.attribute(name)]) for name in names},
        )

    def index_in(self, stations: "Sites") -> np.ndarray:
        """The station that each place is, or -1. The id must match, and the position to about 20 m."""
        rows = {name: row for row, name in enumerate(stations.ids.tolist()) if name}
        named = np.flatnonzero(self.ids != "")
        namesakes = np.array([rows.get(name, -1) for name in self.ids[named].tolist()], dtype=int)
        offset = self.positions[named] - stations.positions[namesakes]
        if self.geographic:
            offset = wrapped(offset) * _KM_PER_DEGREE
        index = np.full(len(self), -1)
        index[named] = np.where(np.abs(offset).max(axis=1) < _SAME_POSITION, namesakes, -1)
        return index


def check_distinct(stations: Sites) -> None:
    """Refuse an id that two stations have."""
    if (repeated := pd.Index(stations.ids).duplicated()).any():
        raise StxrError(
            f"The station id {listing(np.unique(stations.ids[repeated]))} occurs more than once. "
            "Merge these records, or give each its own id."
        )
