"""A fit together with the data that it is applied to."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from dask.delayed import Delayed

from stxr.caching import cached_property
from stxr.climate.directions import with_parts
from stxr.climate.estimation import climate_for
from stxr.climate.new_sites import RegionalClimate
from stxr.climate.station_climate import Climate
from stxr.errors import StxrError
from stxr.estimation.adaptations.spread import Spread
from stxr.estimation.fitted import Context, FittedModel
from stxr.models.checks import attributes_read
from stxr.models.model import Model
from stxr.parallel import task
from stxr.prediction.kriging import KrigingTargets, Network, check_window
from stxr.prediction.observed import readings_around
from stxr.prediction.paired import Paired
from stxr.prediction.predictor import Predictor
from stxr.stations.crs import in_system_of
from stxr.stations.places import Places, locate
from stxr.stations.record import Record
from stxr.stations.sites import Sites
from stxr.stations.timeline import Timeline
from stxr.stations.units import same_units


@dataclass(frozen=True, eq=False)
class AppliedFit:
    """The record reads as anomalies from the fit's climate, or from its own at a new station."""

    fit: FittedModel
    #: Of the model's variables, among which a direction has two parts.
    record: Record
    #: Of the user's variables, in their units.
    measured: Record

    @classmethod
    def of(cls, fit: FittedModel, record: Record) -> "AppliedFit":
        """Check that the data are of the kind that was fitted. Nothing is computed."""
        for name, own, fitted in zip(fit.variables, record.units, fit.context.units, strict=True):
            if not same_units(own, fitted):
                raise StxrError(f"{name} is in {own!r}, but the fit's units are {fitted!r}. Convert it, or fit again.")
        measured = replace(record, sites=in_system_of(record.sites, fit.context.climate.sites))
        record = with_parts(measured, fit.context.directions)
        return cls(fit, replace(record, climate=climate_for(record, fit.context.climate)), measured)

    @property
    def covariates(self) -> list[str]:
        """What a target needs, besides its position and its elevation."""
        return self.fit.context.climate.sites.covariates

    def offsets(self, past: Any, future: Any) -> np.ndarray:
        """The steps of a window around a time, from so many steps or so long before it to so long after."""
        before = self.record.time.step.count(past)
        after = self.record.time.step.count(future)
        steps = before + after + 1
        check_window(steps * len(self.record.variables), steps)
        return np.arange(-before, after + 1)

    def forecast_offsets(self, lead: Any, past: Any) -> np.ndarray:
        """The `past` steps that end `lead` steps before a time."""
        lead = self.record.time.step.count(lead)
        past = self.record.time.step.count(past)
        if lead < 1 or past < 1:
            raise StxrError("A forecast needs lead= and past= of at least 1 step. For the present, use predict.")
        return self.offsets(past - 1, 0) - lead

    @cached_property
    def stations(self) -> Places:
        """The record's stations, as the model sees them."""
        return self._locate(self.record.sites)

    def targets(self, sites: Sites) -> KrigingTargets:
        """Some sites, as the model sees them. One that is a station has that station's attributes."""
        station = sites.index_in(self.record.sites)
        places = self._locate(sites)
        attributes = {
            name: np.where(station >= 0, self.stations.attributes[name][station], values)
            for name, values in places.attributes.items()
        }
        return KrigingTargets(replace(places, attributes=attributes), station)

    def _locate(self, sites: Sites) -> Places:
        context = self.fit.context
        return locate(sites, context.geometry, context.climate.sites, self.attributes_of_model)

    @cached_property
    def attributes_of_model(self) -> list[str]:
        """The attributes of a site that the covariance model reads."""
        return attributes_read(self.fit.model, self.fit.context.geometry.dimensions)

    @cached_property
    def predictor(self) -> Delayed:
        """The lazy `Predictor`."""
        context = self.fit.context
        model = self.fit.model
        fitted_row = self.record.sites.index_in(context.climate.sites)
        paired = context.pairs and Paired(context.pairs, model, self._locate(context.climate.sites), fitted_row)
        spread = context.spread and context.spread.at_stations(fitted_row)
        return task(_predictor, self.record.climate, model=model, places=self.stations, paired=paired, spread=spread)

    def observed(self, time: Timeline, offsets: np.ndarray, warns_of_no_data: bool = False) -> Delayed:
        """The lazy `Observed` at these offsets from each of these times."""
        return task(Predictor.observe, self.predictor, readings_around(self.record, time, offsets, warns_of_no_data))

    def regional_climate(self, targets: Sites | None = None, without: Sites | None = None) -> Delayed:
        """The lazy `RegionalClimate` of the fit's stations and the new ones, ready for some targets."""
        context = replace(self.fit.context, pairs=None)
        return task(_regional_climate, self.record.climate, context=context, targets=targets, without=without)


def _predictor(
    climate: Climate, model: Model, places: Places, paired: Paired | None, spread: Spread | None
) -> Predictor:
    return Predictor(model, Network(places, climate.sites.ids, climate.known), paired, spread)


def _regional_climate(own: Climate, context: Context, targets: Sites | None, without: Sites | None) -> RegionalClimate:
    is_new = own.sites.index_in(context.climate.sites) < 0
    climate = context.climate.join(own.take(is_new))
    if without is not None:
        climate = climate.take(climate.sites.index_in(without) < 0)
    regional = RegionalClimate(climate, context.geometry, context.fit_kernels)
    return regional if targets is None else regional.prepared(targets)
