"""``fit.climate()``: each variable's mean and standard deviation through the year, in its own units."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from stxr.climate.cycles import HOURS, Cycles
from stxr.climate.distributions import Distribution
from stxr.climate.new_sites import RegionalClimate
from stxr.errors import StxrError
from stxr.estimation.extrapolation import warn_of_extrapolation, warn_of_unknown_elevation
from stxr.estimation.fitted import FittedModel
from stxr.estimation.outputs import Outputs
from stxr.grouping import even_slices
from stxr.parallel import one_blas_thread
from stxr.stations.crs import mapping_variables
from stxr.stations.stamps import Step
from stxr.stations.targets import Targets, spread_over_cells
from stxr.stations.timeline import Timeline

#: A leap year whose days lie where those of the mean year do.
_YEAR = "2000"
#: The most numbers in the result, and in the values that are worked on at once.
_MOST_NUMBERS = 1_000_000_000
_VALUES_AT_ONCE = 200_000


def climatology(fit: FittedModel, at: Any) -> xr.Dataset:
    """The Dataset. A season that the fit has not seen is NaN."""
    context = fit.context
    stations = context.climate.sites
    if context.climate.mode == "none":
        raise StxrError("This fit has no climate, since it was made with standardize=False.")
    targets = Targets.of_fit(at, stations)
    time, axes = _calendar(context.climate.cycles, context.step)
    if (size := 2.0 * len(fit.variables) * len(time) * targets.size) > _MOST_NUMBERS:
        raise StxrError(
            f"The climate would hold {size:,.0f} numbers, and the limit is {_MOST_NUMBERS:,}. Use fewer targets."
        )
    is_seen = ~context.climate.cycles.out_of_season(time)
    warn_of_extrapolation(fit, stations, targets.sites, time.take(is_seen))
    warn_of_unknown_elevation(fit, stations, targets.sites)

    with one_blas_thread():
        moments = _moments(fit, targets, time)
    moments[:, :, ~is_seen] = np.nan
    moments = spread_over_cells(moments, targets.cells, targets.size)

    shape = (*map(len, axes.values()), *targets.shape)
    arrays = {}
    for name, units, (mean, std) in zip(fit.variables, context.units, moments, strict=True):
        attrs = {"units": units} if units else {}
        if mappings := mapping_variables(targets.coords):
            attrs["grid_mapping"] = str(mappings[0])
        for suffix, meaning, values in [("", "mean", mean), ("_std", "standard deviation", std)]:
            own = attrs | {"long_name": f"climatic {meaning} of {name}"}
            arrays[name + suffix] = xr.Variable((*axes, *targets.dims), values.reshape(shape), own)
    return xr.Dataset(arrays, axes).assign_coords(targets.coords.variables)


def _calendar(cycles: Cycles, step: Step) -> tuple[Timeline, dict[str, np.ndarray]]:
    """One year of times, and the axes on which they lie. Each is named as in xarray's ``groupby``."""
    axes: dict[str, np.ndarray] = {}
    if step.unit == "number":
        return Timeline.of(np.zeros(1))[0], axes
    is_monthly = step.unit == "months"
    stamps = pd.date_range(_YEAR, f"{_YEAR}-12-31", freq="MS" if is_monthly else "D").to_numpy()
    axes["month" if is_monthly else "dayofyear"] = np.arange(1, len(stamps) + 1)
    if cycles.daily:
        axes["hour"] = np.arange(HOURS)
        stamps = np.add.outer(stamps, axes["hour"].astype("timedelta64[h]")).ravel()
    return Timeline.of(stamps)[0], axes


def _moments(fit: FittedModel, targets: Targets, time: Timeline) -> np.ndarray:
    """On (variable, mean or standard deviation, time, site)."""
    context = fit.context
    sites = targets.sites
    climate = RegionalClimate(context.climate, context.geometry, context.fit_kernels).at(sites).climate
    outputs = Outputs.of(fit)
    result = np.empty((len(fit.variables), 2, len(time), len(sites)))
    for times in even_slices(len(time), at_most=max(_VALUES_AT_ONCE // len(sites), 1)):
        of_model = []
        for k, transform in enumerate(climate.transforms):
            mean, std = climate.mean_and_std(time.take(times), k)
            of_model.append(Distribution(mean, std, transform))
        result[:, :, times] = [distribution.moments() for distribution in outputs.distributions(of_model)]
    return result
