"""``adapt="terrain"``, and what covariates do.

The model is fitted as it is, then with a vertical distance, and then with a lapse rate that varies in time. Each
addition stays if it lowers CLIC (`estimation/choosing.py`).
"""

import numpy as np

from stxr.climate.sources import Sources
from stxr.errors import StxrError, listing
from stxr.estimation.adaptations.request import TERRAIN
from stxr.estimation.choosing import Candidate, choose
from stxr.estimation.training import TrainingData
from stxr.models.adapting import describe_terrain, with_lapse_rate, with_vertical
from stxr.models.checks import attributes_read
from stxr.models.model import Model
from stxr.models.structures import Proposal
from stxr.parallel import one_blas_thread
from stxr.stations.sites import ELEVATION, Sites

#: The standard deviation of the elevations in m. As a distance, that is about the spacing of a dense network.
_HILLY = 150


def choose_terrain(plain: Candidate, demanded: bool) -> Candidate:
    """The model with as much terrain as the data support."""
    elevation = plain.estimator.data.places.attributes[ELEVATION]

    def vertical(model: Model, fitted: Model, dimensions: int) -> Proposal | None:
        changed = with_vertical(model, fitted, dimensions)
        return None if changed is None else Proposal(changed, start=fitted)

    def lapse_rate(model: Model, fitted: Model, dimensions: int) -> Proposal | None:
        changed = with_lapse_rate(model, elevation)
        return None if changed is None else Proposal(changed, start=fitted)

    return choose(choose(plain, [vertical], demanded), [lapse_rate])


def needs_fitted_kernels(stations: Sites, tries_terrain: bool, demanded: bool) -> bool:
    """Whether a new site's climate needs what only a fitted kernel has (`climate/sources.py`).

    That is a vertical distance, covariates, and stations without an elevation. Elsewhere averaged kernels do as well.
    """
    if stations.covariates:
        return True
    elevation = stations.elevation
    return tries_terrain and bool(demanded or np.isnan(elevation).any() or elevation.std() >= _HILLY)


def terrain_findings(model: Model, data: TrainingData, was_tried: bool, demanded: bool) -> dict[str, str]:
    """What the terrain and the covariates amount to, in words."""
    stations = data.record.sites
    _check_covariates_are_used(model, data)
    findings = {}
    followed = _attributes_followed(data) if was_tried or stations.covariates else {}
    if was_tried:
        terrain = describe_terrain(model)
        if followed.get(ELEVATION):
            terrain.append(f"the climate of {listing(followed[ELEVATION])} follows elevation")
        if terrain or demanded:
            findings[TERRAIN] = "; ".join(terrain) or "elevation matters little here"
    if stations.covariates:
        findings["covariates"] = "; ".join(_describe_covariate(name, followed) for name in stations.covariates)
    return findings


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


def _check_covariates_are_used(model: Model, data: TrainingData) -> None:
    if data.climate.mode == "none":
        read = attributes_read(model, data.geometry.dimensions)
        if unused := [name for name in data.record.sites.covariates if name not in read]:
            raise StxrError(
                f"Nothing would use the covariate {listing(unused)}: with standardize=False there is no climate, "
                "and the model does not read it. Leave it out, or standardise."
            )
