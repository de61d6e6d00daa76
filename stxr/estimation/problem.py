"""Data that are ready to be fitted, whatever the model: standardised, checked and placed."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from stxr.errors import StxrError
from stxr.estimation.gaussian import members
from stxr.estimation.summary import summarise
from stxr.models.parameters import Summary
from stxr.parallel import constant
from stxr.stations.climate import Climate
from stxr.stations.climatology import fit_climate
from stxr.stations.geometry import Geometry
from stxr.stations.neighbours import nearest
from stxr.stations.record import Record
from stxr.stations.timeline import Step, Timeline

_MIN_STATIONS, _MIN_STEPS = 3, 5


class Window(NamedTuple):
    """How far apart two values may be, in space and in time. Both limits are inclusive."""

    km: float
    steps: int


def read_distance(value: Any) -> float:
    """A distance in km, from a number or from a text such as ``"500 km"``."""
    match = re.fullmatch(r"\s*([\d.]+(?:e[+-]?\d+)?|inf)\s*(km|m)?\s*", str(value).lower())
    try:
        return float(match[1]) / (1000 if match[2] == "m" else 1)  # type: ignore[index]
    except (TypeError, ValueError):
        raise StxrError(f"Cannot read the distance {value!r}. Give km as a number, or write '500 km'.") from None


def read_window(window: Any, step: Step) -> tuple[float | None, int | None]:
    """The km and the steps that a user asked for. Either may be left to the data."""
    if window is None:
        return None, None
    if not isinstance(window, tuple | list) or len(window) != 2:
        raise StxrError(f"window must be (km, steps), such as (500, 2) or ('500 km', '2D'), not {window!r}.")
    km, steps = window
    return None if km is None else read_distance(km), None if steps is None else step.count(steps)


def longest_stretch(time: Timeline) -> int:
    """The number of steps that the longest replicate spans."""
    return max(int(np.ptp(time.steps[rows])) + 1 for rows in members(time.replicate))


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

    @cached_property
    def longest_stretch(self) -> int:
        """The number of steps that the longest replicate spans."""
        return longest_stretch(self.record.time)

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
