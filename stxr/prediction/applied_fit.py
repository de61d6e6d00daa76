"""A fit together with the data that it is applied to."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from dask.delayed import Delayed

from stxr.climate.estimation import climate_for
from stxr.climate.new_sites import Atlas
from stxr.climate.station_climate import Climate
from stxr.errors import StxrError, listing, warn
from stxr.estimation.fit import Fit
from stxr.parallel import task
from stxr.prediction.kriging import Network, check_window
from stxr.stations.geometry import Geometry
from stxr.stations.neighbours import diameter
from stxr.stations.record import Record
from stxr.stations.sites import Sites
from stxr.stations.stamps import show
from stxr.stations.timeline import Timeline
from stxr.stations.units import same_units


@dataclass(frozen=True, eq=False)
class Setting:
    """The record reads as anomalies from the fit's climate, or from its own at a new station."""

    fit: Fit
    record: Record

    @classmethod
    def of(cls, fit: Fit, record: Record) -> "Setting":
        """Check that the data are of the kind that was fitted. Nothing is computed."""
        for name, own, fitted in zip(fit.variables, record.units, fit._units, strict=True):
            if not same_units(own, fitted):
                raise StxrError(f"{name} is in {own!r}, but the fit's units are {fitted!r}. Convert it, or fit again.")
        return cls(fit, replace(record, climate=climate_for(record, fit._climate)))

    def offsets(self, past: Any, future: Any) -> np.ndarray:
        """The steps of a window around a time."""
        before, after = (self.record.time.step.count(steps) for steps in (past, future))
        check_window((before + after + 1) * len(self.fit.variables), before + after + 1)
        return np.arange(-before, after + 1)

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


def _network(climate: Climate, xyz: np.ndarray) -> Network:
    return Network(xyz, climate.sites.ids, climate.known)


def _atlas(own: Climate, fitted: Climate, geometry: Geometry, targets: Sites | None, without: Sites | None) -> Atlas:
    climate = fitted.join(own.take(own.sites.index_in(fitted.sites) < 0))
    if without is not None:
        climate = climate.take(climate.sites.index_in(without) < 0)
    atlas = Atlas(climate, geometry)
    return atlas if targets is None else atlas.prepared(targets)
