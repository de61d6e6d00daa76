"""Data that are ready to be fitted, whatever the model: standardised, checked and placed."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from stxr.climate.estimation import fit_climate
from stxr.climate.station_climate import Climate
from stxr.errors import StxrError
from stxr.estimation.summary import summarise
from stxr.models.parameters import Summary
from stxr.parallel import constant
from stxr.stations.geometry import Geometry
from stxr.stations.neighbours import nearest
from stxr.stations.record import Record

_MIN_STATIONS, _MIN_STEPS = 3, 5


@dataclass(frozen=True, eq=False)
class Problem:
    """The anomalies of the stations and times that have any."""

    record: Record
    climate: Climate
    geometry: Geometry

    @classmethod
    def of(cls, record: Record, standardize: Any, transform: Any, estimating: bool) -> "Problem":
        """Read the data once, for their climate. If nothing is estimated, little data will do."""
        if estimating:
            _check_amount(len(record.sites), len(record.time))
        climate, observed = fit_climate(record, standardize, transform, strict=estimating)
        if estimating or climate.mode != "none":
            used = np.flatnonzero(climate.known.any(axis=0))
            record, climate = record.at_stations(used), climate.take(used)
        if estimating:
            _check_amount(len(record.sites), int(observed.sum()))
        record = replace(record.at_times(observed) if observed.any() else record, climate=constant(climate))
        return cls(record, climate, Geometry.around(record.sites))

    @cached_property
    def xyz(self) -> np.ndarray:
        """The stations' coordinates in km."""
        return self.geometry.place(self.record.sites)

    @cached_property
    def count(self) -> np.ndarray:
        """The number of values in use, on (variable, station)."""
        return self.climate.count * self.climate.known

    @cached_property
    def present(self) -> np.ndarray:
        """Which series are in use."""
        return self.count > 0

    def neighbour_distance(self, rank: int) -> float:
        """The typical distance from a station to its neighbour of this rank."""
        return float(np.median(nearest(KDTree(self.xyz), self.xyz, rank + 1)[0][:, -1]))

    @property
    def spacing(self) -> float:
        """The typical distance to the nearest station."""
        return self.neighbour_distance(1)

    @cached_property
    def summary(self) -> Summary:
        """Rough figures for start values."""
        return summarise(self.record, self.xyz, self.count)


def _check_amount(stations: int, steps: int) -> None:
    if stations < _MIN_STATIONS:
        raise StxrError(f"There are too few stations with data: {stations}. A fit needs at least {_MIN_STATIONS}.")
    if steps < _MIN_STEPS:
        raise StxrError(f"There are too few time steps with data: {steps}. A fit needs at least {_MIN_STEPS}.")
