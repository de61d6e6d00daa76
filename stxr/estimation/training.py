"""Data that are ready to be fitted, whatever the model: standardised, checked and placed."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stxr.caching import cached_property
from stxr.climate.common_period import on_common_period
from stxr.climate.estimation import fit_climate
from stxr.climate.station_climate import Climate
from stxr.climate.survey import Survey
from stxr.errors import StxrError
from stxr.estimation.summary import summarise
from stxr.models.parameters import Summary
from stxr.parallel import constant
from stxr.stations.geometry import Geometry
from stxr.stations.neighbours import neighbour_distance
from stxr.stations.places import Places, locate
from stxr.stations.record import Record
from stxr.stations.timeline import Timeline

_MIN_STATIONS = 3
_MIN_STEPS = 5


@dataclass(frozen=True, eq=False)
class TrainingData:
    """The stations and times that have any values. The record reads as anomalies from the climate."""

    record: Record
    climate: Climate
    geometry: Geometry
    #: The sums that the climate was made from, the times that they span, and the rows in them of the record's stations.
    survey: Survey
    surveyed_time: Timeline
    surveyed_stations: np.ndarray

    @classmethod
    def of(cls, record: Record, standardize: Any, transform: Any, estimating: bool) -> "TrainingData":
        """Read the data once, for their climate. If nothing is estimated, little data will do."""
        if estimating:
            _check_amount(len(record.sites), len(record.time))
        climate, found = fit_climate(record, standardize, transform, strict=estimating)
        observed = found.observed
        time = record.time
        used = np.arange(len(record.sites))
        if estimating or climate.mode != "none":
            used = np.flatnonzero(climate.known.any(axis=0))
            record = record.at_stations(used)
            climate = climate.take(used)
        if estimating:
            _check_amount(len(record.sites), int(observed.sum()))
        if observed.any():
            record = record.at_times(observed)
        record = replace(record, climate=constant(climate))
        return cls(record, climate, Geometry.around(record.sites), found, time, used)

    def on_common_period(self) -> "TrainingData":
        """The same, with climates that allow for the weather that each station missed."""
        climate = on_common_period(self.record, self.climate, self.places.xyz)
        return replace(self, record=replace(self.record, climate=constant(climate)), climate=climate)

    @cached_property
    def places(self) -> Places:
        """The stations, as a model sees them."""
        return locate(self.record.sites, self.geometry, stations=self.record.sites)

    @cached_property
    def count(self) -> np.ndarray:
        """The number of values in use, on (variable, station)."""
        return self.climate.count * self.climate.known

    @cached_property
    def present(self) -> np.ndarray:
        """Which series are in use, on (variable, station)."""
        return self.count > 0

    @property
    def spacing(self) -> float:
        """The typical distance to the nearest station, in km."""
        return neighbour_distance(self.places.xyz)

    @cached_property
    def summary(self) -> Summary:
        """Rough figures for start values."""
        return summarise(self.record, self.places.xyz, self.count)


def _check_amount(stations: int, steps: int) -> None:
    if stations < _MIN_STATIONS:
        raise StxrError(f"There are too few stations with data: {stations}. A fit needs at least {_MIN_STATIONS}.")
    if steps < _MIN_STEPS:
        raise StxrError(f"There are too few time steps with data: {steps}. A fit needs at least {_MIN_STEPS}.")
