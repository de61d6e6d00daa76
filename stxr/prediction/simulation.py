"""Draws from a model: unconditional ones, and ones that honour the data."""

from typing import Any

import numpy as np

from stxr.errors import StxrError
from stxr.estimation.sequential import draw_model, stretches
from stxr.models.model import Model, variable_count
from stxr.parallel import run
from stxr.prediction.kriging import WHOLE, Network, krige
from stxr.prediction.observed import observed_around, warn_of_no_data, without_data
from stxr.prediction.predict import check_result
from stxr.prediction.setting import Setting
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
    """Draws in the data's units, on (draw, variable, time, target).

    An unconditional draw is corrected by the kriging of its own misfit at the stations.
    """
    fit, record = setting.fit, setting.record
    count = len(fit.variables)
    # A few times need the climate's error in only a few combinations of its coefficients.
    basis = fit._climate.cycles.basis(time)
    _, sizes, directions = np.linalg.svd(basis, full_matrices=False)
    directions = directions[sizes > 1e-4 * sizes[0]].T
    check_result(n * len(targets) * (2 * count * len(time) + (2 * count + 12) * directions.shape[1]), _CURE)
    setting.warn_of_extrapolation(targets, time)
    network, atlas = run([setting.network, setting.atlas(targets)])
    xyz, station = fit._geometry.place(targets), targets.index_in(record.sites)
    site = np.where(station >= 0, station, len(network.xyz) + np.cumsum(station < 0) - 1)
    result, empty = np.empty((n, count, len(time), len(targets))), np.zeros(len(time), dtype=bool)
    for rows in stretches(time.steps):
        steps = time.steps[rows]
        first, span = steps[0] + offsets[0], np.ptp(steps) + len(offsets)
        field = unconditional(fit.model, np.vstack([network.xyz, xyz[station < 0]]), np.arange(span), n, rng)
        around = np.arange(first, first + span)
        (observed,) = run([observed_around(record, around, np.zeros(1, dtype=int))])
        data, empty[rows] = observed.anomalies[:, 0], without_data(record, around, np.zeros(1, dtype=int)).all()
        correction = _kriged(
            fit.model, network, data - field[..., : len(network.xyz)], steps - first, offsets, xyz, station
        )
        result[:, :, rows] = (field[:, steps - first][..., site] + correction).swapaxes(1, 2)
    warn_of_no_data(time, empty)

    climate, errors, basis = atlas.at(targets), atlas.errors(targets, directions, n, rng), basis @ directions
    for k, transform in enumerate(fit._climate.transforms):
        mean, std = climate.cycles(time, k)
        for anomaly, shift, stretch in zip(result[:, k], *errors[:, k], strict=True):
            anomaly[:] = transform.inverse(mean + basis @ shift.T * (std > 0) + std * (1 + basis @ stretch.T) * anomaly)
    where, readings = run([observed_around(record, time.steps, np.zeros(1, dtype=int))])[0].readings_at(station)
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
