"""Warnings that a prediction goes beyond what the fit has seen."""

import numpy as np

from stxr.climate.cycles import TRUSTED_DAYS
from stxr.errors import warn
from stxr.estimation.fitted import FittedModel
from stxr.models.checks import attributes_read
from stxr.stations.neighbours import diameter, outside_box
from stxr.stations.sites import ELEVATION, Sites
from stxr.stations.stamps import show
from stxr.stations.timeline import Timeline

#: A target is far outside the network from this share of its width on.
_FAR = 0.5
#: It is far outside the stations' elevations from this share of their range on, and from so many m.
_HIGH = 0.25
_LEAST_HIGH = 150


def warn_of_extrapolation(fit: FittedModel, with_data: Sites, targets: Sites, time: Timeline) -> None:
    """Say if the targets are far outside the network, its elevations or the seasons that were fitted."""
    context = fit.context
    stations = with_data.join(context.climate.sites)
    if len(with_data) > 1:
        _warn_of_distance(context.geometry.in_km(stations), context.geometry.in_km(targets))
    _warn_of_elevation(stations.elevation, targets.elevation)
    for name in stations.covariates:
        _warn_of_covariate(name, stations.attribute(name), targets.attribute(name))
    if (unseen := context.climate.cycles.out_of_season(time)).any():
        (when,) = show(time.stamps[unseen][:1])
        others = f" and {unseen.sum() - 1:,} more of the times" if unseen.sum() > 1 else ""
        warn(
            f"The fit saw no data from the season of {when}{others}. Its climate is carried on for {TRUSTED_DAYS} days "
            "past the nearest season that it saw, and is the same from there on. Fit on data from that season."
        )


def warn_of_unknown_elevation(fit: FittedModel, with_data: Sites, targets: Sites) -> None:
    """Say if the fit uses elevation, and targets other than the stations have none."""
    climate = fit.context.climate
    in_climate = climate.mode != "none" and climate.sites.has_relief
    if not in_climate and ELEVATION not in attributes_read(fit.model, fit.context.geometry.dimensions):
        return
    lacking = targets.take(np.isnan(targets.elevation))
    count = np.sum(lacking.index_in(with_data.join(climate.sites)) < 0) if len(lacking) else 0
    if count:
        warn(
            f"The fit uses elevation, and {count:,} of the {len(targets):,} targets have none. They are predicted "
            "as if they were about as high as the stations around, and less surely. Pass a DEM as at=, or give the "
            "targets a variable named 'elevation'."
        )


def _warn_of_distance(stations: np.ndarray, targets: np.ndarray) -> None:
    outside = outside_box(targets, around=stations)
    if (far := outside > _FAR * diameter(stations)).any():
        warn(
            f"{far.sum():,} of the {len(far):,} targets lie far outside the network, by up to "
            f"{outside.max():,.0f} km. Their values are extrapolated, and may be worse than x_std says."
        )


def _warn_of_elevation(stations: np.ndarray, targets: np.ndarray) -> None:
    known = stations[np.isfinite(stations)]
    if not len(known):
        _warn_of_unused_elevation(targets[np.isfinite(targets)])
        return
    margin = max(_HIGH * np.ptp(known), _LEAST_HIGH)
    if (far := (targets < known.min() - margin) | (targets > known.max() + margin)).any():
        warn(
            f"{far.sum():,} of the {len(far):,} targets lie far outside the stations' range of elevations, "
            f"{known.min():,.0f} to {known.max():,.0f} m. Their climate is extrapolated."
        )


def _warn_of_unused_elevation(targets: np.ndarray) -> None:
    if len(targets) and np.ptp(targets) > _LEAST_HIGH:
        warn(
            f"The targets lie at {targets.min():,.0f} to {targets.max():,.0f} m, but no station has an elevation, so "
            "these heights are not used. Give the stations a coordinate named 'elevation', and fit again."
        )


def _warn_of_covariate(name: str, stations: np.ndarray, targets: np.ndarray) -> None:
    low = np.nanmin(stations)
    high = np.nanmax(stations)
    margin = high - low
    if (far := (targets < low - margin) | (targets > high + margin)).any():
        warn(
            f"At {far.sum():,} of the {len(far):,} targets, {name} lies far outside the stations' range of "
            f"{low:.4g} to {high:.4g}. Their climate is extrapolated. Check that it has the same units there."
        )
