"""A fit together with the data that it is applied to."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from dask.delayed import Delayed

from stxr.errors import StxrError, listing, warn
from stxr.estimation.fit import Fit
from stxr.parallel import task
from stxr.prediction.kriging import Network, check_window
from stxr.prediction.site_climate import Atlas
from stxr.stations.climate import Climate
from stxr.stations.climatology import climate_for
from stxr.stations.geometry import Geometry
from stxr.stations.neighbours import diameter
from stxr.stations.record import Record, compact, windows
from stxr.stations.sites import Sites
from stxr.stations.survey import warn_of_codes
from stxr.stations.timeline import Timeline, show

_SPELLINGS = {"degc": "°c", "celsius": "°c", "degreecelsius": "°c", "degreescelsius": "°c", "percent": "%"}


def _same_units(first: str, second: str) -> bool:
    # "MJ/m2", "MJ m-2" and "MJ m**-2" are one unit.
    powers = [
        re.sub(r"/([a-z]+)(\d?)", lambda m: f"{m[1]}-{m[2] or 1}", re.sub(r"[*^]", "", t.lower()))
        for t in (first, second)
    ]
    plain = [re.sub(r"[_ .]", "", text) for text in powers]
    return not all(plain) or len({_SPELLINGS.get(text, text) for text in plain}) == 1


@dataclass(frozen=True, eq=False)
class Observed:
    """The data around some times."""

    #: On (time, step of the window, variable, station).
    anomalies: np.ndarray
    #: In the data's units, on (time, variable, station). NaN throughout if the window ends before its time.
    readings: np.ndarray
    #: Whether a window holds no reading at all.
    empty: np.ndarray

    def readings_at(self, station: np.ndarray) -> tuple[tuple, np.ndarray]:
        """Where on (variable, time, target) a target is a station with a reading, and these readings."""
        own = np.flatnonzero(station >= 0)
        t, k, position = np.nonzero(~np.isnan(self.readings[:, :, station[own]]))
        return (k, t, own[position]), self.readings[t, k, station[own[position]]]


def _observed(raw: np.ndarray, climate: Climate, time: Timeline, rows: np.ndarray, now: np.ndarray) -> Observed:
    values, shape = raw.copy(), (len(rows), -1, *raw.shape[1:])
    warn_of_codes(np.fmin.reduce(raw), np.fmax.reduce(raw), climate.variables, climate.sites.ids)
    climate.standardise(values, time)
    readings = windows(raw.reshape(len(raw), -1), np.where(now, rows, -1).max(axis=1, keepdims=True))
    empty = (np.isnan(raw).all(axis=(1, 2))[rows] | (rows < 0)).all(axis=1)
    return Observed(windows(values.reshape(len(raw), -1), rows).reshape(shape), readings.reshape(shape)[:, 0], empty)


@dataclass(frozen=True, eq=False)
class Setting:
    """The record reads as anomalies from the fit's climate, or from its own at a new station."""

    fit: Fit
    record: Record

    @classmethod
    def of(cls, fit: Fit, record: Record) -> "Setting":
        """Check that the data are of the kind that was fitted. Nothing is computed."""
        for name, own, fitted in zip(fit.variables, record.units, fit._units, strict=True):
            if not _same_units(own, fitted):
                raise StxrError(f"{name} is in {own!r}, but the fit's units are {fitted!r}. Convert it, or fit again.")
        return cls(fit, replace(record, climate=climate_for(record, fit._climate)))

    def offsets(self, past: Any, future: Any) -> np.ndarray:
        """The steps of a window around a time."""
        before, after = (self.record.time.step.count(steps) for steps in (past, future))
        check_window((before + after + 1) * len(self.fit.variables), before + after + 1)
        return np.arange(-before, after + 1)

    def observed(self, steps: np.ndarray, offsets: np.ndarray) -> Delayed:
        """The lazy `Observed` in a window around each of some steps."""
        rows = self.record.time.rows(steps[:, None] + offsets)
        used, local = compact(rows)
        raw, time = replace(self.record, climate=None).read(used), self.record.time.take(used)
        return task(_observed, raw, self.record.climate, time=time, rows=local, now=offsets == 0)

    @cached_property
    def network(self) -> Delayed:
        """The lazy `Network`."""
        return task(_network, self.record.climate, xyz=self.fit._geometry.place(self.record.sites))

    def atlas(self, targets: Sites | None = None, without: Sites | None = None) -> Delayed:
        """The lazy `Atlas` of the fit's stations and the new ones, ready for some targets."""
        fit = self.fit
        return task(
            _atlas, self.record.climate, fitted=fit._climate, geometry=fit._geometry, targets=targets, without=without
        )

    def warn_of_extrapolation(self, targets: Sites, time: Timeline) -> None:
        """Say if the targets are far outside the network, its elevations or the seasons that were fitted."""
        stations = self.record.sites.join(self.fit._climate.sites)
        xyz, at = self.fit._geometry.place(stations), self.fit._geometry.place(targets)
        outside = np.linalg.norm(at - np.clip(at, xyz.min(axis=0), xyz.max(axis=0)), axis=1)
        if len(self.record.sites) > 1 and (far := outside > 0.5 * diameter(xyz)).any():
            warn(
                f"{far.sum():,} of the {len(far):,} targets lie far outside the network, by up to "
                f"{outside.max():,.0f} km. Their values are extrapolated, and may be worse than their deviations say."
            )
        if len(known := stations.elevation[np.isfinite(stations.elevation)]):
            margin = max(0.25 * np.ptp(known), 150)
            if (high := (targets.elevation < known.min() - margin) | (targets.elevation > known.max() + margin)).any():
                warn(
                    f"{high.sum():,} of the {len(high):,} targets lie far outside the stations' range of elevations, "
                    f"{known.min():,.0f} to {known.max():,.0f} m. Their climate is extrapolated."
                )
        if (unseen := self.fit._climate.cycles.out_of_season(time)).any():
            warn(
                f"The fit saw no data from the season of {listing(show(time.stamps[unseen][:4]), 3)}, and uses the "
                "climate of the nearest season that it saw. Fit on data from that season."
            )


def warn_of_no_data(time: Timeline, empty: Any) -> None:
    """Say which predictions have no data in reach."""
    if empty.any():
        warn(
            f"There are no data in reach of {listing(show(time.stamps[empty]), 3)}. The prediction there is the "
            "climate, with its full spread."
        )


def _network(climate: Climate, xyz: np.ndarray) -> Network:
    return Network(xyz, climate.sites.ids, climate.known)


def _atlas(own: Climate, fitted: Climate, geometry: Geometry, targets: Sites | None, without: Sites | None) -> Atlas:
    climate = fitted.join(own.take(own.sites.index_in(fitted.sites) < 0))
    if without is not None:
        climate = climate.take(climate.sites.index_in(without) < 0)
    atlas = Atlas(climate, geometry)
    return atlas if targets is None else atlas.prepared(targets)
