"""What a user must be told of a fit. A warning is only for what changes a result."""

from dataclasses import dataclass
from functools import partial
from math import ceil

import numpy as np

from stxr.errors import listing, warn
from stxr.estimation.estimates import telling_limits
from stxr.estimation.fitted import FittedModel
from stxr.estimation.training import TrainingData
from stxr.gaussian.factors import TINY
from stxr.models.lag import lags_among
from stxr.models.matrices import tabulate
from stxr.models.model import Model
from stxr.parallel import run, task
from stxr.stations.neighbours import thinned
from stxr.stations.places import Places

#: The variogram is that of so many stations and times, in so many bins of distance.
_STATIONS = 140
_TIMES = 1500
_BINS = 10
#: A bin needs so many pairs of stations, or else it shows those stations and not the distance.
_LEAST_PAIRS = 10
#: One wild reading must not make a misfit. A value counts for no more than so many standard deviations.
_LARGEST_VALUE = 6
#: A misfit is bad from this share of the variance on, beyond so many standard errors of the variogram.
_BAD_MISFIT = 0.2
_STANDARD_ERRORS = 3


def warn_of_trouble(fit: FittedModel) -> None:
    """Say if the search did not converge, or ended where we stop it and that matters."""
    if not fit.converged:
        warn(
            "The fit did not converge, so its estimates and standard errors are doubtful. Look for bad values "
            "in the data, and try a simpler model or other start values with start=."
        )
    stopped = telling_limits(fit)
    if len(stopped):
        names = (
            f"{row.part} {row.parameter} {row.variable}".strip() + f" = {row.estimate:.3g}"
            for row in stopped.itertuples()
        )
        warn(
            f"The fit ended on an artificial bound of the search: {listing(names)}. The data would go further, "
            "so do not interpret such a value. Fix it, or try another model."
        )


@dataclass(frozen=True)
class Misfit:
    """Where a model's variogram at one time is furthest from the data's. Both are shares of the variance."""

    variable: str
    km: float
    of_model: float
    of_data: float
    #: By how much the difference exceeds what chance explains.
    excess: float

    @classmethod
    def of(cls, model: Model, data: TrainingData) -> "Misfit | None":
        """None if the stations are too few to tell."""
        record = data.record
        stations = np.arange(len(data.places))
        if len(stations) > _STATIONS:
            stations = thinned(data.places.xyz, ceil(len(stations) / _STATIONS))
        values = record.at_stations(stations).read(record.time.sample(min(_TIMES, record.slab_length)))
        arguments = {"model": model, "places": data.places.take(stations), "variables": record.variables}
        (misfits,) = run([task(_misfits, values, autocorrelation=data.summary.autocorrelation, **arguments)])
        return max(misfits, key=lambda misfit: misfit.excess, default=None)

    @property
    def is_bad(self) -> bool:
        """Whether it deserves a warning."""
        return self.excess > _BAD_MISFIT

    def __str__(self) -> str:
        values = f"the model has {self.of_model:.2f} of the variance and the data {self.of_data:.2f}"
        return f"for {self.variable} at {self.km:,.0f} km, {values}"

    def warn(self, was_chosen: bool) -> None:
        """Say what it means. If the model `was_chosen` by ``fit("auto")``, that is no cure."""
        cure = "Look at ds.stcov.plot.variogram(fit)" + ("." if was_chosen else ", and try fit('auto').")
        warn(
            f"The model misses the variogram: {self}. That matters most for draws, and for places far from "
            f"any station. {cure}"
        )


def _misfits(
    values: np.ndarray, model: Model, places: Places, variables: tuple[str, ...], autocorrelation: float
) -> list[Misfit]:
    """For each variable and bin, from anomalies on (time, variable, station)."""
    lag = lags_among(places, np.zeros(1))
    covariance = np.einsum("pii->ip", tabulate(model, lag)[:, 0]).reshape(-1, len(places), len(places))
    distance = lag.distance.reshape(len(places), len(places))
    bin_of_pair = np.minimum(distance * _BINS / max(distance.max(), TINY), _BINS - 1).astype(int)
    independent_share = (1 - autocorrelation**2) / (1 + autocorrelation**2)

    misfits = []
    for k, name in enumerate(variables):
        has_value = (~np.isnan(values[:, k])).astype(float)
        z = np.nan_to_num(values[:, k])
        variance = max(np.sum(z**2) / max(has_value.sum(), 1), TINY)
        z = np.clip(z / np.sqrt(variance), -_LARGEST_VALUE, _LARGEST_VALUE)
        # For each pair, the times that both have, and over those the sum of (z - z')² / 2.
        count = has_value.T @ has_value
        squares = (z**2).T @ has_value
        half_squares = (squares + squares.T) / 2 - z.T @ z
        own = np.diag(covariance[k])
        semivariance = ((own[:, None] + own) / 2 - covariance[k]) / variance

        is_used = np.triu(count > 0, 1)
        sum_by_bin = partial(_sum_by_bin, is_used=is_used, bins=bin_of_pair[is_used])
        pairs = sum_by_bin(is_used)
        times = np.maximum(sum_by_bin(count), 1)
        of_data = sum_by_bin(half_squares) / times
        of_model = sum_by_bin(count * semivariance) / times
        # All pairs of a bin may see the same weather, so only the times count as independent.
        noise = np.maximum(of_data, of_model) * np.sqrt(2 * pairs / (times * independent_share))
        excess = np.abs(of_model - of_data) - _STANDARD_ERRORS * noise
        km = sum_by_bin(distance) / np.maximum(pairs, 1)
        misfits += [
            Misfit(name, km[b], of_model[b], of_data[b], excess[b]) for b in np.flatnonzero(pairs >= _LEAST_PAIRS)
        ]
    return misfits


def _sum_by_bin(by_pair: np.ndarray, is_used: np.ndarray, bins: np.ndarray) -> np.ndarray:
    return np.bincount(bins, by_pair[is_used])
