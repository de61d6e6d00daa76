"""Draws from a model: unconditional ones, and ones that honour the data."""

from typing import Any

import numpy as np

from stxr.climate.new_sites import Atlas, SiteClimate
from stxr.errors import StxrError
from stxr.models.model import Model, variable_count
from stxr.models.sampling import draw_model, stretches
from stxr.parallel import run, task
from stxr.prediction.applied_fit import Setting
from stxr.prediction.kriging import WHOLE, Network, krige
from stxr.prediction.observed import Observed, observed_around, warn_of_no_data
from stxr.prediction.predict import check_result
from stxr.stations.sites import Sites
from stxr.stations.timeline import Timeline

_CURE = "Ask for fewer draws, times or targets in one call."


def random_source(n: Any, seed: Any) -> np.random.Generator:
    """The generator for a seed, if the number of draws makes sense."""
    if not isinstance(n, int | np.integer) or n < 1:
        raise StxrError(f"n must be a positive whole number of draws, not {n!r}.")
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise StxrError(f"seed must be a whole number that is not negative, not {seed!r}.") from None


def unconditional(model: Model, xyz: np.ndarray, steps: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    """Zero-mean draws on (draw, time, variable, site)."""
    spanned = sum(np.ptp(steps[rows]) + 1.0 for rows in stretches(steps))
    check_result(2 * n * spanned * (variable_count(model) or 1) * len(xyz), _CURE)
    return draw_model(model, xyz, steps, n, rng)


def conditional(
    setting: Setting, targets: Sites, time: Timeline, offsets: np.ndarray, n: int, rng: np.random.Generator
) -> np.ndarray:
    """Draws in the data's units, on (draw, variable, time, target)."""
    fit, record, now = setting.fit, setting.record, np.zeros(1, dtype=int)
    count, groups = len(fit.variables), stretches(time.steps)
    # A few times need the climate's error in only a few combinations of its coefficients.
    _, sizes, directions = np.linalg.svd(fit._climate.cycles.basis(time), full_matrices=False)
    directions = directions[sizes > 1e-4 * sizes[0]].T
    check_result(n * len(targets) * (2 * count * len(time) + (2 * count + 12) * directions.shape[1]), _CURE)
    setting.warn_of_extrapolation(targets, time)
    xyz, station = fit._geometry.place(targets), targets.index_in(record.sites)
    # A task may run twice, so it gets a seed and not a generator.
    *seeds, last = rng.integers(2**63, size=len(groups) + 1)
    anomalies, blank = [], []
    for rows, seed in zip(groups, seeds, strict=True):
        span = np.arange(time.steps[rows[0]] + offsets[0], time.steps[rows[-1]] + offsets[-1] + 1)
        observed = observed_around(record, span, now)
        options = {"steps": time.steps[rows] - span[0], "offsets": offsets, "xyz": xyz, "station": station}
        anomalies.append(task(_anomalies, observed, setting.network, model=fit.model, n=n, seed=seed, **options))
        blank.append(task(_is_blank, observed))
    atlas = setting.atlas(targets)
    errors = task(Atlas.errors, atlas, sites=targets, directions=directions, n=n, seed=last)
    inputs = (task(Atlas.at, atlas, sites=targets), errors, observed_around(record, time.steps, now), *anomalies)
    draws, *empty = run([task(_in_units, *inputs, time=time, directions=directions, station=station), *blank])
    warn_of_no_data(time, np.repeat(empty, list(map(len, groups)))[np.argsort(np.concatenate(groups))])
    return draws


def _is_blank(observed: Observed) -> bool:
    return bool(np.isnan(observed.readings).all())


def _anomalies(
    observed: Observed,
    network: Network,
    model: Model,
    steps: np.ndarray,
    offsets: np.ndarray,
    xyz: np.ndarray,
    station: np.ndarray,
    n: int,
    seed: int,
) -> np.ndarray:
    """Draws on (draw, step, variable, target): unconditional ones, plus the kriging of their misfit to the data."""
    data, stations, others = observed.anomalies[:, 0], len(network.xyz), station < 0
    places = np.vstack([network.xyz, xyz[others]])
    field = unconditional(model, places, np.arange(len(data)), n, np.random.default_rng(seed))
    draws = field[:, steps][..., np.where(others, stations + np.cumsum(others) - 1, station)]
    draws += _kriged(model, network, data - field[..., :stations], steps, offsets, xyz, station)
    return draws


def _in_units(
    site: SiteClimate,
    errors: np.ndarray,
    observed: Observed,
    *anomalies: np.ndarray,
    time: Timeline,
    directions: np.ndarray,
    station: np.ndarray,
) -> np.ndarray:
    """Each replicate's anomalies, with a draw of the climate, and the readings in their places."""
    result = np.empty((len(anomalies[0]), len(site.climate.variables), len(time), len(station)))
    for rows, piece in zip(stretches(time.steps), anomalies, strict=True):
        result[:, :, rows] = piece.swapaxes(1, 2)
    basis = site.climate.cycles.basis(time) @ directions
    for k, transform in enumerate(site.climate.transforms):
        mean, std = site.cycles(time, k)
        for anomaly, shift, stretch in zip(result[:, k], *errors[:, k], strict=True):
            anomaly[:] = transform.inverse(mean + basis @ shift.T * (std > 0) + std * (1 + basis @ stretch.T) * anomaly)
    where, readings = observed.readings_at(station)
    result[:, *where] = readings
    return result


def _kriged(
    model: Model,
    network: Network,
    misfit: np.ndarray,
    steps: np.ndarray,
    offsets: np.ndarray,
    xyz: np.ndarray,
    station: np.ndarray,
) -> np.ndarray:
    """The kriging of misfits on (draw, step, variable, station): from all of them, or if many, from windows."""
    n, span = misfit.shape[:2]
    if span * network.present.sum() <= WHOLE:
        wanted = [(model, step) for step in steps]
        return krige(model, network, misfit, xyz, station, wanted, variance=False)[0].swapaxes(0, 1)
    pieces = []
    for some in np.array_split(steps, -(-len(steps) * misfit[:, 0].size * len(offsets) // 20_000_000)):
        if len(some):
            data = misfit[:, some[:, None] + offsets].reshape(n * len(some), len(offsets), *misfit.shape[2:])
            means, _ = krige(model, network, data, xyz, station, [(model, -offsets[0])], variance=False)
            pieces.append(means[0].reshape(n, len(some), *means.shape[2:]))
    return np.concatenate(pieces, axis=1)
