"""Predictions in the data's units, over any number of times and targets.

Each takes three steps. The anomaly is predicted (`predictor.py`). The target's climate turns that into a distribution
of the transformed variable (`climate/site_climate.py`). The inverse transform gives its mean, standard deviation,
quantiles and chances (`climate/distributions.py`). Where the target is a station with a reading, the result is that.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from dask.delayed import Delayed

from stxr.climate.circular import Circular
from stxr.climate.distributions import Distribution
from stxr.climate.new_sites import RegionalClimate
from stxr.climate.site_climate import SiteClimate
from stxr.errors import StxrError, listing
from stxr.estimation.extrapolation import warn_of_extrapolation, warn_of_unknown_elevation
from stxr.estimation.fitted import FittedModel
from stxr.estimation.outputs import Outputs
from stxr.grouping import slices
from stxr.parallel import task
from stxr.prediction.applied_fit import AppliedFit
from stxr.prediction.chunks import in_chunks
from stxr.prediction.kriging import Anomalies, KrigingTargets
from stxr.prediction.observed import Observed, readings_at
from stxr.prediction.paired import Correction
from stxr.prediction.predictor import Predictor
from stxr.stations.targets import Targets, spread_over_cells
from stxr.stations.timeline import Timeline

#: A chunk is one array, for dask's sake. These are its fields. The quantiles follow them, and then the chances.
_MEAN = 0
_STD = 1
_FIRST_QUANTILE = 2
#: Values are put back in their units so many at a time, to stay in the cache, but in no fewer times than this.
_VALUES_AT_ONCE = 100_000
_LEAST_TIMES_AT_ONCE = 16


@dataclass(frozen=True, eq=False)
class Wanted:
    """What is asked for, besides the mean and the standard deviation."""

    levels: Sequence[float] = ()
    #: For some variables, the values whose chance of being reached is wanted.
    thresholds: Mapping[str, Sequence[float]] = field(default_factory=dict)
    #: Whether a reading beyond its limit stays as it is. If not, it comes back as the limit.
    readings_as_they_are: bool = False

    @classmethod
    def read(cls, quantiles: Any, exceed: Any, fit: FittedModel) -> "Wanted":
        """From a user's arguments."""
        levels = np.atleast_1d([] if quantiles is None else quantiles)
        if levels.ndim > 1 or levels.dtype.kind != "f" or not np.all((levels > 0) & (levels < 1)):
            raise StxrError(f"quantiles must lie strictly between 0 and 1, such as [0.05, 0.95], not {quantiles!r}.")
        return cls(levels.tolist(), read_thresholds(exceed, fit))

    @property
    def first_chance(self) -> int:
        """The field at which the chances begin."""
        return _FIRST_QUANTILE + len(self.levels)

    @property
    def fields(self) -> int:
        """The number of fields in a chunk."""
        return self.first_chance + max(map(len, self.thresholds.values()), default=0)


def read_thresholds(exceed: Any, fit: FittedModel) -> dict[str, list[float]]:
    """From a user's ``exceed=``."""
    exceed = {} if exceed is None else exceed
    if not isinstance(exceed, Mapping):
        raise StxrError(f"exceed= takes each variable's thresholds, such as {{'precip': [1, 20]}}, not {exceed!r}.")
    if unknown := [name for name in exceed if name not in fit.variables]:
        raise StxrError(f"exceed= names {listing(unknown)}, but the fit's variables are {listing(fit.variables, 30)}.")
    thresholds = {}
    for name, given in exceed.items():
        values = np.atleast_1d(given)
        if name in fit.context.directions:
            raise StxrError(f"{name} is a direction, and no direction exceeds another. Ask for quantiles instead.")
        are_numbers = values.ndim == 1 and values.dtype.kind in "iuf" and np.isfinite(values).all()
        if not are_numbers or not 0 < len(set(values.tolist())) == len(values):
            raise StxrError(f"The thresholds of {name} must be one or more different numbers, not {given!r}.")
        thresholds[name] = values.astype(float).tolist()
    return thresholds


@dataclass(frozen=True, eq=False)
class Prediction:
    """NumPy or dask arrays on (variable, time, target). The quantiles have their level before these."""

    mean: Any
    std: Any
    quantiles: Any = None
    #: For the variables that have thresholds, on (threshold, time, target).
    chances: Mapping[str, Any] = field(default_factory=dict)
    wanted: Wanted = field(default_factory=Wanted)

    @classmethod
    def from_fields(cls, values: Any, variables: Sequence[str], wanted: Wanted) -> "Prediction":
        """From one array on (field, variable, time, target)."""
        chances = {
            name: values[wanted.first_chance :, variables.index(name)][: len(thresholds)]
            for name, thresholds in wanted.thresholds.items()
        }
        return cls(values[_MEAN], values[_STD], values[_FIRST_QUANTILE : wanted.first_chance], chances, wanted)

    @classmethod
    def of(cls, distributions: Sequence[Distribution | Circular], outputs: Outputs, wanted: Wanted) -> "Prediction":
        """From the distribution of each of the user's variables."""
        values = _fields(distributions, outputs, wanted)
        _settle(values, None, outputs, wanted)
        return cls.from_fields(values, outputs.variables, wanted)


def predict(applied: AppliedFit, targets: Targets, time: Timeline, offsets: np.ndarray, wanted: Wanted) -> Prediction:
    """Predict each time from the data at these `offsets` from it. The result is lazy if the data are."""
    sites = targets.sites
    warn_of_extrapolation(applied.fit, applied.record.sites, sites, time)
    warn_of_unknown_elevation(applied.fit, applied.record.sites, sites)
    located = applied.targets(sites)
    regional = applied.regional_climate(sites)
    variables = applied.fit.variables
    # All chunks of the same targets share their climate, and those of the same times what the pairs add.
    climates: dict[int, Delayed] = {}
    corrections: dict[int, Delayed] = {}

    def chunk(observed: Delayed, times: slice, cells: slice) -> Delayed:
        rows = targets.sites_in(cells)
        size = cells.stop - cells.start
        if rows.start == rows.stop:
            shape = (wanted.fields, len(variables), times.stop - times.start, size)
            return task(np.full, shape=shape, fill_value=np.nan)
        if cells.start not in climates:
            climates[cells.start] = task(RegionalClimate.at, regional, sites=sites.take(rows))
        if times.start not in corrections:
            stations = np.unique(located.station)
            corrections[times.start] = task(Predictor.correction, applied.predictor, observed, stations=stations)
        values = task(
            _predict_chunk,
            observed,
            applied.predictor,
            corrections[times.start],
            climates[cells.start],
            outputs=Outputs.of(applied.fit),
            time=time.take(times),
            targets=located.take(rows),
            wanted=wanted,
        )
        if rows.stop - rows.start == size:
            return values
        return task(spread_over_cells, values, cells=targets.cells[rows] - cells.start, size=size)

    lead = (wanted.fields, len(variables))
    values = in_chunks(applied, time, offsets, targets.size, targets.row_length, lead, chunk)
    return Prediction.from_fields(values, variables, wanted)


def distributions_at(predictor: Predictor, site: SiteClimate, time: Timeline, kriged: Anomalies) -> list[Distribution]:
    """The distribution of each of the model's variables, on (time, target)."""
    result = []
    for k, transform in enumerate(site.climate.transforms):
        mean, variance = site.restore(time, k, kriged.mean[:, k], kriged.variance[:, k])
        result.append(Distribution(mean, np.sqrt(variance), transform, predictor.tails(k)))
    return result


def _predict_chunk(
    observed: Observed,
    predictor: Predictor,
    correction: Correction | Anomalies | None,
    site: SiteClimate,
    outputs: Outputs,
    time: Timeline,
    targets: KrigingTargets,
    wanted: Wanted,
) -> np.ndarray:
    """The fields on (field, variable, time, target)."""
    kriged = predictor.anomalies(observed, correction, targets, time)
    result = np.empty((wanted.fields, len(outputs.variables), len(time), len(targets)))
    for times in slices(len(time), max(_VALUES_AT_ONCE // len(targets), _LEAST_TIMES_AT_ONCE)):
        of_model = distributions_at(predictor, site, time.take(times), kriged.take(times))
        result[:, :, times] = _fields(outputs.distributions(of_model), outputs, wanted)
    has_stations = (targets.station >= 0).any()
    _settle(
        result,
        outputs.values(readings_at(observed.readings, targets.station)) if has_stations else None,
        outputs,
        wanted,
    )
    return result


def _fields(distributions: Sequence[Distribution | Circular], outputs: Outputs, wanted: Wanted) -> np.ndarray:
    by_variable = []
    for name, distribution in zip(outputs.variables, distributions, strict=True):
        own = [*distribution.moments(), *map(distribution.quantile, wanted.levels)]
        if isinstance(distribution, Distribution):
            own += map(distribution.at_least, wanted.thresholds.get(name, ()))
        by_variable.append(own + [np.zeros_like(own[0])] * (wanted.fields - len(own)))
    return np.array(by_variable).swapaxes(0, 1)


def _settle(values: np.ndarray, readings: np.ndarray | None, outputs: Outputs, wanted: Wanted) -> None:
    """Put the readings into the fields, and the variables in order."""
    if readings is not None:
        if not wanted.readings_as_they_are:
            outputs.clip(readings)
        has_reading = ~np.isnan(readings)
        values[_STD, has_reading] = 0
        for name, thresholds in wanted.thresholds.items():
            k = outputs.variables.index(name)
            for row, threshold in enumerate(thresholds, wanted.first_chance):
                np.copyto(values[row, k], reaches(readings[k], threshold), where=has_reading[k])
    for row in (_MEAN, *range(_FIRST_QUANTILE, wanted.first_chance)):
        outputs.settle(values[row], readings)


def reaches(readings: np.ndarray, threshold: float) -> np.ndarray:
    """Whether each is at least the threshold. A reading of 0.7 that had 32 bits is a little below 0.7."""
    return readings >= min(threshold, float(np.float32(threshold)))
