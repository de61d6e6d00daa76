"""``adapt=``: the ways in which a fit may depart from the model that it is given.

For "terrain", the model is fitted as it is, then with a vertical distance, and then with a lapse rate that varies in
time. Each addition stays if it lowers CLIC. On large data that is decided on a sample.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stxr.climate.sources import Sources
from stxr.errors import StxrError, listing
from stxr.estimation.fit import Fit
from stxr.estimation.fitting import Estimator, warn_of_trouble
from stxr.estimation.training import TrainingData
from stxr.models.adapting import describe_terrain, with_lapse_rate, with_vertical
from stxr.models.checks import attributes_read
from stxr.models.model import Model
from stxr.parallel import one_blas_thread
from stxr.stations.record import Record
from stxr.stations.sites import ELEVATION

TERRAIN = "terrain"
ADAPTATIONS = (TERRAIN,)
#: An addition must lower CLIC by more than this. Chance alone does so in fewer than one fit in a hundred.
_WORTH_KEEPING = 6


@dataclass(frozen=True)
class Adapt:
    """What a user's ``adapt=`` asks for."""

    names: tuple[str, ...] = ()
    #: Whether they were named, and so are used whatever the data say.
    demanded: bool = False

    @classmethod
    def read(cls, adapt: Any, by_default: bool) -> "Adapt":
        """From True, False, some names, or None for the default."""
        adapt = by_default if adapt is None else adapt
        if isinstance(adapt, bool | np.bool_):
            return cls(ADAPTATIONS if adapt else ())
        names = list(adapt) if isinstance(adapt, Iterable) and not isinstance(adapt, str) else [adapt]
        if unknown := [name for name in names if name not in ADAPTATIONS]:
            raise StxrError(
                f"There is no adaptation {listing(map(repr, unknown))}. adapt= takes True, False or a list of "
                f"{listing(map(repr, ADAPTATIONS))}."
            )
        return cls(tuple(name for name in ADAPTATIONS if name in names), demanded=True)

    def check(self, record: Record) -> None:
        """Refuse what is demanded and cannot be done, before the data are read."""
        elevation = record.sites.elevation
        if self.demanded and TERRAIN in self.names and len(np.unique(elevation[np.isfinite(elevation)])) < 2:
            raise StxrError(
                "adapt='terrain' needs stations at different elevations, and these have none. Give them a "
                "coordinate 'elevation' in m, or leave 'terrain' out."
            )


def fit_adapted(estimator: Estimator, model: Model, adapt: Adapt, unit_variance: bool | None, start: Any) -> Fit:
    """Fit a model, with the adaptations that are demanded or that the data support."""
    data = estimator.data
    stations = data.record.sites
    tries_terrain = TERRAIN in adapt.names and (adapt.demanded or stations.has_relief)
    if tries_terrain:
        fit = _fit_with_terrain(estimator, model, adapt.demanded, unit_variance, start)
    else:
        fit = estimator.estimate(model, unit_variance, start)
    _check_covariates_are_used(fit, data)

    findings = {}
    followed = _attributes_followed(data) if tries_terrain or stations.covariates else {}
    if tries_terrain:
        terrain = describe_terrain(fit.model)
        if followed.get(ELEVATION):
            terrain.append(f"the climate of {listing(followed[ELEVATION])} follows elevation")
        if terrain or adapt.demanded:
            findings[TERRAIN] = "; ".join(terrain) or "elevation matters little here"
    if stations.covariates:
        findings["covariates"] = "; ".join(_describe_covariate(name, followed) for name in stations.covariates)

    fit_kernels = TERRAIN in adapt.names or bool(stations.covariates)
    context = replace(fit.context, fit_kernels=fit_kernels, findings=findings)
    fit = replace(fit, adapted=tuple(name for name in ADAPTATIONS if name in findings), context=context)
    warn_of_trouble(fit)
    return fit


def _fit_with_terrain(
    estimator: Estimator, model: Model, demanded: bool, unit_variance: bool | None, start: Any
) -> Fit:
    data = estimator.data
    # The full likelihood is slow, and its own first objective is the conditional one.
    rough = replace(estimator, objectives=estimator.objectives[:1])
    best = rough.estimate(model, unit_variance, start)

    if candidate := with_vertical(model, best.model, data.geometry.dimensions):
        fit = rough.estimate(candidate, unit_variance, best)
        if demanded or _is_better(fit, best):
            model = candidate
            best = fit
    if candidate := with_lapse_rate(model, data.places.attributes[ELEVATION]):
        fit = rough.estimate(candidate, unit_variance, best)
        if _is_better(fit, best):
            model = candidate
            best = fit

    if len(estimator.objectives) == 1:
        return best
    return replace(estimator, objectives=estimator.objectives[1:]).estimate(model, unit_variance, best)


def _is_better(fit: Fit, other: Fit) -> bool:
    return fit.clic < other.clic - _WORTH_KEEPING and (fit.converged or not other.converged)


def _attributes_followed(data: TrainingData) -> dict[str, list[str]]:
    """For each attribute, the variables whose climate it matters to."""
    followed: dict[str, list[str]] = {}
    if data.climate.mode != "none":
        sources = Sources(data.climate, data.geometry, fit_kernels=True)
        with one_blas_thread():
            for k, variable in enumerate(data.record.variables):
                for name in sources.attributes_that_matter(k):
                    followed.setdefault(name, []).append(variable)
    return followed


def _describe_covariate(name: str, followed: dict[str, list[str]]) -> str:
    return f"the climate of {listing(followed[name])} follows {name}" if name in followed else f"{name} adds little"


def _check_covariates_are_used(fit: Fit, data: TrainingData) -> None:
    if data.climate.mode == "none":
        read = attributes_read(fit.model, data.geometry.dimensions)
        if unused := [name for name in data.record.sites.covariates if name not in read]:
            raise StxrError(
                f"Nothing would use the covariate {listing(unused)}: with standardize=False there is no climate, "
                "and the model does not read it. Leave it out, or standardise."
            )
