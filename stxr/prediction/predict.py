"""Predictions in the data's units, over any number of times and targets.

Each takes three steps. The anomaly is kriged (`kriging.py`). The target's climate turns that into a Gaussian
distribution of the transformed variable (`climate/site_climate.py`). The inverse transform gives its mean, standard
deviation and quantiles. Where the target is a station with a reading, the result is that reading.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from dask.delayed import Delayed
from scipy.special import ndtri

from stxr.climate.new_sites import RegionalClimate
from stxr.climate.site_climate import SiteClimate
from stxr.errors import StxrError
from stxr.grouping import slices
from stxr.models.model import Model
from stxr.parallel import task
from stxr.prediction.applied_fit import AppliedFit
from stxr.prediction.chunks import in_chunks
from stxr.prediction.extrapolation import warn_of_extrapolation, warn_of_unknown_elevation
from stxr.prediction.kriging import KrigingTargets, Network, Quantity, krige
from stxr.prediction.observed import Observed
from stxr.stations.targets import Targets, spread_over_cells
from stxr.stations.timeline import Timeline

#: A chunk is one array, for dask's sake. These are its fields, and the quantiles follow them.
_MEAN = 0
_STD = 1
_FIRST_QUANTILE = 2
#: Values are put back in their units so many at a time, to stay in the cache, but in no fewer times than this.
_VALUES_AT_ONCE = 100_000
_LEAST_TIMES_AT_ONCE = 16


@dataclass(frozen=True, eq=False)
class Prediction:
    """NumPy or dask arrays on (variable, time, target). The quantiles have their level before these."""

    mean: Any
    std: Any
    quantiles: Any = None
    levels: Sequence[float] = ()


def read_levels(quantiles: Any) -> list[float]:
    """The levels of the quantiles that a user asked for."""
    levels = np.atleast_1d([] if quantiles is None else quantiles)
    if levels.ndim > 1 or levels.dtype.kind != "f" or not np.all((levels > 0) & (levels < 1)):
        raise StxrError(f"quantiles must lie strictly between 0 and 1, such as [0.05, 0.95], not {quantiles!r}.")
    return levels.tolist()


def predict(
    applied: AppliedFit, targets: Targets, time: Timeline, offsets: np.ndarray, levels: Sequence[float] = ()
) -> Prediction:
    """Predict each time from the data at these `offsets` from it. The result is lazy if the data are."""
    sites = targets.sites
    warn_of_extrapolation(applied, sites, time)
    warn_of_unknown_elevation(applied, sites)
    located = applied.targets(sites)
    regional = applied.regional_climate(sites)
    # All chunks of the same targets share their climate.
    climates: dict[int, Delayed] = {}
    fields = _FIRST_QUANTILE + len(levels)

    def chunk(observed: Delayed, times: slice, cells: slice) -> Delayed:
        rows = targets.sites_in(cells)
        size = cells.stop - cells.start
        if rows.start == rows.stop:
            shape = (fields, len(applied.fit.variables), times.stop - times.start, size)
            return task(np.full, shape=shape, fill_value=np.nan)
        if cells.start not in climates:
            climates[cells.start] = task(RegionalClimate.at, regional, sites=sites.take(rows))
        values = task(
            _predict_chunk,
            observed,
            applied.network,
            climates[cells.start],
            model=applied.fit.model,
            time=time.take(times),
            step=-offsets[0],
            targets=located.take(rows),
            levels=levels,
        )
        if rows.stop - rows.start == size:
            return values
        return task(spread_over_cells, values, cells=targets.cells[rows] - cells.start, size=size)

    values = in_chunks(applied.record, time, offsets, targets.size, targets.row_length, fields, chunk)
    return Prediction(values[_MEAN], values[_STD], values[_FIRST_QUANTILE:], levels)


def _predict_chunk(
    observed: Observed,
    network: Network,
    site: SiteClimate,
    model: Model,
    time: Timeline,
    step: int,
    targets: KrigingTargets,
    levels: Sequence[float],
) -> np.ndarray:
    """The fields on (field, variable, time, target)."""
    kriged = krige(model, network, observed.anomalies, targets, [Quantity(model, step)], with_variance=True)
    assert kriged.variance is not None
    (anomaly,) = kriged.mean
    (anomaly_variance,) = kriged.variance

    result = np.empty((_FIRST_QUANTILE + len(levels), len(network.present), len(time), len(targets)))
    for times in slices(len(time), max(_VALUES_AT_ONCE // len(targets), _LEAST_TIMES_AT_ONCE)):
        for k, transform in enumerate(site.climate.transforms):
            mean, variance = site.restore(time.take(times), k, anomaly[times, k], anomaly_variance[times, k])
            std = np.sqrt(variance)
            result[_MEAN, k, times], result[_STD, k, times] = transform.moments(mean, std)
            for quantile, level in zip(result[_FIRST_QUANTILE:], levels, strict=True):
                quantile[k, times] = transform.inverse(mean + ndtri(level) * std)

    where, readings = observed.readings_at(targets.station)
    result[:, *where] = readings
    result[_STD, *where] = 0
    return result
