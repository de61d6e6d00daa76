"""Unconditional fields, which need a model or a fit and no data."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from stxr.errors import StxrError, listing, warn
from stxr.estimation.fit import Fit
from stxr.models.checks import attributes_read
from stxr.models.model import Model, check_limits, complete, variable_count
from stxr.models.notation import as_model
from stxr.prediction.generator import generate
from stxr.prediction.simulation import random_source, unconditional
from stxr.progress import showing
from stxr.results.predictions import drawn_fields, generated
from stxr.stations.geometry import Geometry
from stxr.stations.places import locate
from stxr.stations.sites import ELEVATION, POSITIONS
from stxr.stations.spans import read_span
from stxr.stations.targets import Targets


@showing("Drawing")
def simulate(
    model: Model | Fit | str,
    at: Any = None,
    time: Any = None,
    *,
    n: int = 1,
    seed: int | np.random.Generator | None = None,
    variables: Sequence[str] | None = None,
) -> xr.Dataset:
    """Draw weather from a fit, or zero-mean fields from a model, on ``realization``, ``time`` and those of ``at``.

    Parameters
    ----------
    model
        A fit, whose draws have the data's climate, units and limits. Or a model with every value given.
    at
        A Dataset or a DataFrame with positions, or a DEM. For a fit also station ids, and by default its stations.
    time
        The times. For a fit also a slice, such as ``slice("2031", "2060")``, and for a model also a number of
        steps. A break of more than 30 steps starts an independent replicate.
    variables
        For a fit, those to keep. For a model, their names, which by default are ``z1``, ``z2``, and so on.
    """
    rng = random_source(n, seed)
    if isinstance(model, Fit):
        return _from_fit(model, at, time, n, rng, variables)
    if at is None:
        raise StxrError("A model has no stations of its own. Give the places as at=, or pass a fit.")
    chosen = as_model(model)
    timeline = read_span(time)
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


def _from_fit(fit: Fit, at: Any, time: Any, n: int, rng: np.random.Generator, variables: Any) -> xr.Dataset:
    names = list(fit.variables) if variables is None else np.atleast_1d(variables).tolist()
    if unknown := [name for name in names if name not in fit.variables]:
        raise StxrError(f"The fit has no variable {listing(unknown)}. It has {listing(fit.variables, 30)}.")
    timeline = read_span(time, fit.context.step)
    targets = Targets.of_fit(at, fit.context.climate.sites)
    return generated(generate(fit, targets.sites, timeline, n, rng), targets, timeline, fit)[names]
