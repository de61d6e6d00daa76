"""Neighbourhoods that serve each station once. A small network is a single one."""

from dataclasses import dataclass

import numpy as np

from stxr.gaussian.factors import Covariance
from stxr.models.matrices import window_covariance
from stxr.models.model import Model
from stxr.stations.patches import Patches
from stxr.stations.places import Places

#: A neighbourhood has at least so many stations, and serves up to half of them.
_LEAST_STATIONS = 16
_OVERLAP = 2
#: Keeps a matrix regular where two stations share a position, and never report together.
_JITTER = 1e-9


@dataclass(frozen=True, eq=False)
class Series:
    """Some series of a network, by station and then by variable."""

    station: np.ndarray
    variable: np.ndarray
    #: Whether a series is at a station that this neighbourhood serves.
    is_own: np.ndarray

    def __len__(self) -> int:
        return len(self.station)

    def take(self, index: np.ndarray) -> "Series":
        """Some of them."""
        return Series(self.station[index], self.variable[index], self.is_own[index])

    def of(self, values: np.ndarray) -> np.ndarray:
        """Their values on (..., series), from those of the network on (..., variable, station)."""
        return values[..., self.variable, self.station]

    def covariance(self, model: Model, places: Places, steps: int) -> Covariance:
        """The model's matrix for a window of them."""
        matrix = window_covariance(model, places, self.station, self.variable, steps)
        np.einsum("ee->e", matrix)[:] *= 1 + _JITTER
        return Covariance(matrix, np.tile(self.station, steps))


def neighbourhoods(xyz: np.ndarray, present: np.ndarray, size: int, whole: int) -> list[Series]:
    """Neighbourhoods of about `size` series, or one for all if there are at most `whole`.

    `present`, on (variable, station), tells which series exist. An own station brings its other variables too.
    """
    variables = len(present)
    stations = max(size // variables, _LEAST_STATIONS)
    patches = Patches(xyz, present, stations, max(whole // variables, stations), _OVERLAP)
    served = np.flatnonzero(present.any(axis=0))
    result = []
    for patch in patches.covering(xyz[served], blend=False):
        is_own = np.isin(np.arange(len(xyz)), served[patch.targets])
        station, variable = np.nonzero((patch.series | is_own).T)
        result.append(Series(station, variable, is_own[station]))
    return result
