"""Unconditional fields, which need a model and no data."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from stxr.errors import StxrError
from stxr.models.model import Model, check_limits, complete, variable_count
from stxr.models.notation import as_model
from stxr.prediction.simulation import random_source, unconditional
from stxr.results.predictions import drawn_fields
from stxr.stations.geometry import Geometry
from stxr.stations.places import locate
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
        A Dataset or a DataFrame with positions.
    time
        The times, or a number of steps. Lags count in the times' own step, and a break of more than 30 steps
        starts an independent replicate.
    variables
        The names of the variables. By default they are ``z1``, ``z2``, and so on.
    """
    chosen = as_model(model)
    rng = random_source(n, seed)
    targets = Targets.read(at)
    timeline = _timeline(time)
    if variables is None:
        variables = [f"z{k + 1}" for k in range(variable_count(chosen) or 1)]
    names = np.atleast_1d(variables).tolist()

    geometry = Geometry.around(targets.sites)
    check_limits(chosen, geometry.dimensions)
    chosen = complete(chosen, len(names))
    places = locate(targets.sites, geometry, stations=targets.sites)
    return drawn_fields(unconditional(chosen, places, timeline.steps, n, rng), names, targets, timeline, chosen)


def _timeline(time: Any) -> Timeline:
    if isinstance(time, int | np.integer):
        if not 0 < time <= MAX_TIMES:
            raise StxrError(f"The number of steps must be from 1 to {MAX_TIMES:,}, not {time}.")
        time = np.arange(time)
    timeline, _ = Timeline.of(time)
    return timeline
