"""Draws from a model: unconditional ones, and ones that honour the data.

A conditional draw is made by kriging (Chilès and Delfiner, Geostatistics, 2012). A field U is drawn
at the stations and the targets, without regard to the data z. Then

    U(targets) + the kriging of (z - U(stations))

has the distribution of the targets given z. At a site without a record, each draw also gets its own error
of the climate (`climate_draws.py`).

The stand-in for a censored reading has an error, so U gets a draw of that too. With pairs or a spread, each draw's
departure from the kriging mean is moved and scaled to have the distribution that `predict` gives.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stxr.climate.new_sites import RegionalClimate
from stxr.climate.site_climate import Feature, SiteClimate
from stxr.errors import StxrError
from stxr.estimation.extrapolation import warn_of_extrapolation, warn_of_unknown_elevation
from stxr.estimation.outputs import Outputs
from stxr.grouping import even_parts
from stxr.models.model import Model, variable_count
from stxr.models.sampling import draw_model
from stxr.parallel import run, task
from stxr.prediction.applied_fit import AppliedFit
from stxr.prediction.chunks import check_result
from stxr.prediction.climate_draws import COPIES, FEWER_DRAWS, SEED_LIMIT, in_units, strong_combinations
from stxr.prediction.kriging import WHOLE, KrigingTargets, Quantity, krige
from stxr.prediction.observed import Observed, Readings, Windows, readings_around, readings_at, warn_of_no_data
from stxr.prediction.predictor import Predictor
from stxr.stations.places import Places
from stxr.stations.sites import Sites
from stxr.stations.timeline import Timeline, replicate_rows

#: The most values in the windows that are kriged at once.
_WINDOW_VALUES_AT_ONCE = 20_000_000
#: A variance below this is rounding.
_CERTAIN = 1e-10
#: The offsets of a window that holds only the time itself.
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
    check_result(COPIES * n * spanned_steps * (variable_count(model) or 1) * len(places), FEWER_DRAWS)
    return draw_model(model, places, steps, n, rng)


@dataclass(frozen=True, eq=False)
class _Request:
    """What is drawn in one replicate."""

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
    combinations = strong_combinations(applied.fit, sites, time, n)
    warn_of_extrapolation(applied.fit, applied.record.sites, sites, time)
    warn_of_unknown_elevation(applied.fit, applied.record.sites, sites)

    targets = applied.targets(sites)
    replicates = replicate_rows(time.steps)
    *seeds, climate_seed = rng.integers(SEED_LIMIT, size=len(replicates) + 1)
    anomalies = []
    blanks = []
    for rows, seed in zip(replicates, seeds, strict=True):
        steps = time.steps[rows]
        span = np.arange(steps[0] + offsets[0], steps[-1] + offsets[-1] + 1)
        observed = applied.observed(replace(time, steps=span), _NOW)
        request = _Request(targets, steps - span[0], offsets, n, seed)
        adapted = None
        if applied.fit.context.pairs or applied.fit.context.spread:
            around = applied.observed(time.take(rows), offsets)
            adapted = task(_adapted, around, applied.predictor, targets=targets, time=time.take(rows))
        anomalies.append(task(_draw_anomalies, observed, applied.predictor, adapted, request=request))
        blanks.append(task(_is_blank, observed))

    regional = applied.regional_climate(sites)
    drawing = task(
        _with_readings,
        task(RegionalClimate.at, regional, sites=sites),
        task(RegionalClimate.draw_errors, regional, sites=sites, combinations=combinations, n=n, seed=climate_seed),
        readings_around(record, time, _NOW),
        *anomalies,
        time=time,
        combinations=combinations,
        station=targets.station,
        outputs=Outputs.of(applied.fit),
    )
    draws, *is_blank = run([drawing, *blanks])
    no_data = np.empty(len(time), dtype=bool)
    for rows, blank in zip(replicates, is_blank, strict=True):
        no_data[rows] = blank
    warn_of_no_data(time, no_data)
    return draws


def _is_blank(observed: Observed) -> bool:
    return bool(np.isnan(observed.readings).all())


@dataclass(frozen=True, eq=False)
class _Adapted:
    """The predicted mean, and the predicted standard deviation over the model's, on (time, variable, target)."""

    mean: np.ndarray
    ratio: np.ndarray


def _adapted(observed: Observed, predictor: Predictor, targets: KrigingTargets, time: Timeline) -> _Adapted:
    predicted = predictor.anomalies(observed, predictor.correction(observed, targets.station), targets, time)
    by_model = predictor.by_model(observed, targets).variance
    ratio = np.divide(predicted.variance, by_model, out=np.ones_like(by_model), where=by_model > _CERTAIN)
    return _Adapted(predicted.mean, np.sqrt(ratio))


@dataclass(frozen=True, eq=False)
class _Drawn:
    """Anomalies on (draw, time, variable, target), and the factor of each one's error on (draw, time, variable, 1)."""

    anomalies: np.ndarray
    factors: np.ndarray


def _draw_anomalies(observed: Observed, predictor: Predictor, adapted: _Adapted | None, request: _Request) -> _Drawn:
    """The formula at the top, for one replicate."""
    network = predictor.network
    data = observed.windows.anomalies[:, 0]
    noise = None if observed.windows.noise is None else observed.windows.noise[:, 0]
    stations = len(network.places)
    is_new = request.targets.station < 0
    everywhere = network.places.join(request.targets.places.take(is_new))
    place_if_new = stations + np.cumsum(is_new) - 1
    place_of_target = np.where(is_new, place_if_new, request.targets.station)

    rng = np.random.default_rng(request.seed)
    field = unconditional(predictor.model, everywhere, np.arange(len(data)), request.n, rng)
    draws = field[:, request.steps][..., place_of_target]
    as_read = field[..., :stations]
    if noise is not None:
        as_read = as_read + np.sqrt(noise) * rng.standard_normal(as_read.shape)
    factors = np.ones((*draws.shape[:-1], 1))
    if adapted is None:
        draws += _kriged(predictor, data - as_read, noise, request)
        return _Drawn(draws, factors)

    # U less its own kriging is a draw of the kriging error, which can then be scaled and moved.
    draws -= _kriged(predictor, np.where(np.isnan(data), np.nan, as_read), noise, request)
    for k in range(factors.shape[2]):
        tails = predictor.tails(k)
        factors[:, :, k, 0] = rng.choice(tails.factors, factors.shape[:2], p=tails.weights)
    draws *= factors
    draws *= adapted.ratio
    draws += adapted.mean
    return _Drawn(draws, factors)


def _kriged(predictor: Predictor, misfit: np.ndarray, noise: np.ndarray | None, request: _Request) -> np.ndarray:
    """The kriging of misfits on (draw, step, variable, station): from all steps, or if they are many, from windows."""
    model = predictor.model
    network = predictor.network
    draws, steps, *series = misfit.shape
    all_noise = None if noise is None else np.broadcast_to(noise, misfit.shape)
    if steps * network.present.sum() <= WHOLE:
        wanted = [Quantity(model, step) for step in request.steps]
        kriged = krige(model, network, Windows(misfit, all_noise), request.targets, wanted, with_variance=False)
        return kriged.mean.swapaxes(0, 1)

    pieces = []
    wanted = [Quantity(model, -request.offsets[0])]
    values_per_step = misfit[:, 0].size * len(request.offsets)
    for some in even_parts(request.steps, cost=values_per_step, budget=_WINDOW_VALUES_AT_ONCE):
        rows = some[:, None] + request.offsets
        shape = (-1, len(request.offsets), *series)
        own_noise = None if all_noise is None else all_noise[:, rows].reshape(shape)
        windows = Windows(misfit[:, rows].reshape(shape), own_noise)
        (mean,) = krige(model, network, windows, request.targets, wanted, with_variance=False).mean
        pieces.append(mean.reshape(draws, len(some), *mean.shape[1:]))
    return np.concatenate(pieces, axis=1)


def _with_readings(
    site: SiteClimate,
    errors: dict[Feature, np.ndarray],
    readings: Readings,
    *replicates: _Drawn,
    time: Timeline,
    combinations: np.ndarray,
    station: np.ndarray,
    outputs: Outputs,
) -> np.ndarray:
    """Each replicate's anomalies in the data's units, with the readings in their places."""
    draws, _, variables, targets = replicates[0].anomalies.shape
    anomalies = np.empty((draws, variables, len(time), targets))
    factors = np.empty((draws, variables, len(time), 1))
    for rows, drawn in zip(replicate_rows(time.steps), replicates, strict=True):
        anomalies[:, :, rows] = drawn.anomalies.swapaxes(1, 2)
        factors[:, :, rows] = drawn.factors.swapaxes(1, 2)
    result = in_units(anomalies, factors, site, errors, time, combinations, outputs)
    known = outputs.values(readings_at(readings.now, station))
    outputs.clip(known)
    for draw in result:
        outputs.settle(draw, known)
    return result
