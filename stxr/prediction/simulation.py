"""Draws from a model: unconditional ones, and ones that honour the data.

A conditional draw is made by kriging (Chilès and Delfiner, Geostatistics, 2012). A field U is drawn
at the stations and the targets, without regard to the data z. Then

    U(targets) + the kriging of (z - U(stations))

has the distribution of the targets given z. At a site without a record, each draw also gets its own error
of the climate.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stxr.climate.new_sites import RegionalClimate
from stxr.climate.site_climate import Feature, SiteClimate
from stxr.errors import StxrError
from stxr.grouping import even_parts
from stxr.models.model import Model, variable_count
from stxr.models.sampling import draw_model
from stxr.parallel import run, task
from stxr.prediction.applied_fit import AppliedFit
from stxr.prediction.chunks import check_result
from stxr.prediction.extrapolation import warn_of_extrapolation, warn_of_unknown_elevation
from stxr.prediction.kriging import WHOLE, KrigingTargets, Network, Quantity, krige
from stxr.prediction.observed import Observed, observed_around, warn_of_no_data
from stxr.stations.places import Places
from stxr.stations.sites import Sites
from stxr.stations.timeline import Timeline, replicate_rows

_CURE = "Ask for fewer draws, times or targets in one call."
#: Drawing takes room for its result this many times, and drawing the climate's error for so many fields besides.
_COPIES = 2
_CLIMATE_FIELDS = 12
#: A combination of the climate's basis functions is left out if it is this much weaker than the strongest.
_WEAK_DIRECTION = 1e-4
#: The most values in the windows that are kriged at once.
_WINDOW_VALUES_AT_ONCE = 20_000_000
_NOW = np.zeros(1, dtype=int)


def random_source(n: Any, seed: Any) -> np.random.Generator:
    """The generator for a seed, if the number of draws makes sense."""
    if not isinstance(n, int | np.integer) or n < 1:
        raise StxrError(f"n must be a positive whole number of draws, not {n!r}.")
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise StxrError(f"seed must be a whole number that is not negative, not {seed!r}.") from None


def unconditional(model: Model, places: Places, steps: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    """Draws with mean 0, on (draw, time, variable, site)."""
    spanned_steps = sum(np.ptp(steps[rows]) + 1.0 for rows in replicate_rows(steps))
    check_result(_COPIES * n * spanned_steps * (variable_count(model) or 1) * len(places), _CURE)
    return draw_model(model, places, steps, n, rng)


@dataclass(frozen=True, eq=False)
class _Request:
    """What is drawn in one replicate."""

    model: Model
    targets: KrigingTargets
    #: The steps that are wanted, counted from the first whose data are used, and the window around each.
    steps: np.ndarray
    offsets: np.ndarray
    n: int
    #: A task may run twice, so it gets a seed and not a generator.
    seed: int


def conditional(
    applied: AppliedFit, sites: Sites, time: Timeline, offsets: np.ndarray, n: int, rng: np.random.Generator
) -> np.ndarray:
    """Draws in the data's units, on (draw, variable, time, target)."""
    record = applied.record
    directions = _directions(applied.fit.context.climate.cycles.basis(time))
    copies = _COPIES * len(record.variables)
    check_result(n * len(sites) * (copies * len(time) + (copies + _CLIMATE_FIELDS) * directions.shape[1]), _CURE)
    warn_of_extrapolation(applied, sites, time)
    warn_of_unknown_elevation(applied, sites)

    targets = applied.targets(sites)
    replicates = replicate_rows(time.steps)
    *seeds, climate_seed = rng.integers(2**63, size=len(replicates) + 1)
    anomalies = []
    blanks = []
    for rows, seed in zip(replicates, seeds, strict=True):
        steps = time.steps[rows]
        span = np.arange(steps[0] + offsets[0], steps[-1] + offsets[-1] + 1)
        observed = observed_around(record, span, _NOW)
        request = _Request(applied.fit.model, targets, steps - span[0], offsets, n, seed)
        anomalies.append(task(_draw_anomalies, observed, applied.network, request=request))
        blanks.append(task(_is_blank, observed))

    regional = applied.regional_climate(sites)
    in_units = task(
        _in_units,
        task(RegionalClimate.at, regional, sites=sites),
        task(RegionalClimate.draw_errors, regional, sites=sites, directions=directions, n=n, seed=climate_seed),
        observed_around(record, time.steps, _NOW),
        *anomalies,
        time=time,
        directions=directions,
        station=targets.station,
    )
    draws, *is_blank = run([in_units, *blanks])
    no_data = np.empty(len(time), dtype=bool)
    for rows, blank in zip(replicates, is_blank, strict=True):
        no_data[rows] = blank
    warn_of_no_data(time, no_data)
    return draws


def _directions(basis: np.ndarray) -> np.ndarray:
    """The combinations of the climate's coefficients that matter, on (function, direction). A few times need few."""
    _, strengths, directions = np.linalg.svd(basis, full_matrices=False)
    return directions[strengths > _WEAK_DIRECTION * strengths[0]].T


def _is_blank(observed: Observed) -> bool:
    return bool(np.isnan(observed.readings).all())


def _draw_anomalies(observed: Observed, network: Network, request: _Request) -> np.ndarray:
    """Conditional draws on (draw, step, variable, target)."""
    data = observed.anomalies[:, 0]
    stations = len(network.places)
    is_new = request.targets.station < 0
    everywhere = network.places.join(request.targets.places.take(is_new))
    place_of_target = np.where(is_new, stations + np.cumsum(is_new) - 1, request.targets.station)

    rng = np.random.default_rng(request.seed)
    field = unconditional(request.model, everywhere, np.arange(len(data)), request.n, rng)
    draws = field[:, request.steps][..., place_of_target]
    draws += _kriged(network, data - field[..., :stations], request)
    return draws


def _kriged(network: Network, misfit: np.ndarray, request: _Request) -> np.ndarray:
    """The kriging of misfits on (draw, step, variable, station): from all steps, or if they are many, from windows."""
    model = request.model
    draws, steps, *series = misfit.shape
    if steps * network.present.sum() <= WHOLE:
        wanted = [Quantity(model, step) for step in request.steps]
        return krige(model, network, misfit, request.targets, wanted, with_variance=False).mean.swapaxes(0, 1)

    pieces = []
    wanted = [Quantity(model, -request.offsets[0])]
    values_per_step = misfit[:, 0].size * len(request.offsets)
    for some in even_parts(request.steps, cost=values_per_step, budget=_WINDOW_VALUES_AT_ONCE):
        windows = misfit[:, some[:, None] + request.offsets].reshape(-1, len(request.offsets), *series)
        (mean,) = krige(model, network, windows, request.targets, wanted, with_variance=False).mean
        pieces.append(mean.reshape(draws, len(some), *mean.shape[1:]))
    return np.concatenate(pieces, axis=1)


def _in_units(
    site: SiteClimate,
    errors: dict[Feature, np.ndarray],
    observed: Observed,
    *anomalies: np.ndarray,
    time: Timeline,
    directions: np.ndarray,
    station: np.ndarray,
) -> np.ndarray:
    """Each replicate's anomalies, with a draw of the climate, and the readings in their places."""
    climate = site.climate
    result = np.empty((len(anomalies[0]), len(climate.variables), len(time), len(station)))
    for rows, piece in zip(replicate_rows(time.steps), anomalies, strict=True):
        result[:, :, rows] = piece.swapaxes(1, 2)

    basis = climate.cycles.basis(time) @ directions
    for k, transform in enumerate(climate.transforms):
        mean, std = climate.mean_and_std(time, k)
        for draw, anomaly in enumerate(result[:, k]):
            # To first order, as in a prediction. A variable that rests has no error.
            own_mean = mean + basis @ errors["mean"][k, draw].T * (std > 0)
            own_std = std * (1 + basis @ errors["log_std"][k, draw].T)
            anomaly[:] = transform.inverse(own_mean + own_std * anomaly)
    where, readings = observed.readings_at(station)
    result[:, *where] = readings
    return result
