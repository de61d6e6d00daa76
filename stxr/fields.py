"""Unconditional fields, which need a model and no data."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from stxr.errors import StxrError, warn
from stxr.models.checks import attributes_read
from stxr.models.model import Model, check_limits, complete, variable_count
from stxr.models.notation import as_model
from stxr.prediction.simulation import random_source, unconditional
from stxr.results.predictions import drawn_fields
from stxr.stations.geometry import Geometry
from stxr.stations.places import locate
from stxr.stations.sites import ELEVATION, POSITIONS
from stxr.stations.targets import Targets
from stxr.stations.timeline import MAX_TIMES, Timeline


def simulate(
    model: Model | str,
    at: Any,
    time: Any,
    *,
    n: int = 1,
    seed: int | np.random.Generator | None = None,
    variables: Sequence[str] | None = None,
) -> xr.Dataset:
    """Draw zero-mean fields from a model, on the dimensions ``realization``, ``time`` and those of ``at``.

    Parameters
    ----------
    model
        A model with every value given, such as ``fit.model``.
    at
        A Dataset or a DataFrame with positions, or a DEM.
    time
        The times, or a number of steps. Lags count in the times' own step, and a break of more than 30 steps
        starts an independent replicate.
    variables
        The names of the variables. By default they are ``z1``, ``z2``, and so on.
    """
    chosen = as_model(model)
    rng = random_source(n, seed)
    timeline = _timeline(time)
    if variables is None:
        variables = [f"z{k + 1}" for k in range(variable_count(chosen) or 1)]
    names = np.atleast_1d(variables).tolist()

    chosen = complete(chosen, len(names))
    needed = attributes_read(chosen)
    targets = Targets.read(at, covariates=[name for name in needed if name not in (ELEVATION, *POSITIONS)])
    sites = targets.sites
    if ELEVATION in needed and np.isnan(sites.elevation).all():
        warn("The model uses elevation, and the targets have none. They are all taken to be at sea level.")
        sites = replace(sites, attributes={**sites.attributes, ELEVATION: np.zeros(len(sites))})
    geometry = Geometry.around(sites)
    check_limits(chosen, geometry.dimensions)
    places = locate(sites, geometry, stations=sites)
    return drawn_fields(unconditional(chosen, places, timeline.steps, n, rng), names, targets, timeline, chosen)


def _timeline(time: Any) -> Timeline:
    if isinstance(time, int | np.integer):
        if not 0 < time <= MAX_TIMES:
            raise StxrError(f"The number of steps must be from 1 to {MAX_TIMES:,}, not {time}.")
        time = np.arange(time)
    timeline, _ = Timeline.of(time)
    return timeline
