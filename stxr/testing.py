"""A check of the whole contract of a covariance family, for the tests of a plugin."""

import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import chdtri

from stxr.errors import StxrError, StxrWarning, listing
from stxr.estimation.fit import Fit
from stxr.estimation.search.parameter_space import Space
from stxr.estimation.storage import load_fit
from stxr.fields import simulate
from stxr.models.checks import check_evaluation
from stxr.models.lag import lag_table
from stxr.models.matrices import window_covariance
from stxr.models.model import Model, check_limits, for_variables, nodes, updated, variable_count
from stxr.models.notation import as_model, as_text, to_plain
from stxr.models.parameters import Summary
from stxr.models.temporal import Nugget
from stxr.parallel import one_blas_thread
from stxr.stations.timeline import BREAK

__all__ = ["check_model"]

_DRAWS = 48
#: The scale in km of the networks, and the range that start functions are told of.
_RANGE = 100.0


def check_model(model: type[Model] | Model | str, *, seed: int = 0) -> None:
    """Raise an `AssertionError` with the reason, if a family breaks the contract of `Model`.

    Over random legal parameters, 1 to 3 variables and layouts in 2 and 3 dimensions, it checks the shapes, the
    proportionality to ``amplitude``, the symmetry C_ij(h, u) = C_ji(-h, -u) and positive semi-definiteness. Then
    each parameter must have an effect of its own, the model must survive a saved fit, and a fit to simulated
    data must recover it. Passing is evidence of validity, and no proof.

    Parameters
    ----------
    model
        A family, or a model such as ``Advected(Matern(b=0))``, whose given values stay fixed.
    seed
        Another seed tries other parameters, layouts and data.
    """
    chosen, rng = as_model(model), np.random.default_rng(seed)
    with one_blas_thread():
        for draw in range(_DRAWS):
            count, dimensions = variable_count(chosen) or 1 + draw % 3, 3 if draw % 5 > 2 else 2
            if dimensions == 3 and _refuses_chords(chosen, count):
                continue
            with _checking("legal parameters", chosen):
                legal = _random_model(chosen, count, dimensions, rng)
            with _checking("evaluation", legal):
                _check_shapes(legal, count)
                check_evaluation(legal, dimensions)
            with _checking("symmetry", legal):
                _check_symmetry(legal, dimensions, rng)
            with _checking("positive semi-definiteness", legal):
                # Faults show on many stations, or on many steps, or on some of each.
                for side, steps in [(8 if dimensions == 2 else 5, 1), (1, 40), (3, 4)]:
                    _check_definite(legal, count, _layout(side, dimensions, rng), steps)

        count = variable_count(chosen) or 2
        space = _space(chosen, count, 2)
        x = _away_from_start(space, rng)
        truth = space.model(x)
        with _checking("identifiability", truth):
            _check_effects(space, x, rng)
        # The noise keeps the matrices of a smooth or a constant field regular.
        noise = Nugget(sigma=0.2, beta=0)
        with _checking("simulation", truth):
            data = _simulated(truth + noise, rng)
            known = _fitted(data, truth + noise)
        with _checking("saving and loading", truth):
            _check_round_trip(known, rng)
        with _checking("recovery", truth):
            _check_recovery(_fitted(data, chosen + noise), known, len(x))


@contextmanager
def _checking(what: str, model: Model) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        reason = error if isinstance(error, StxrError) else f"{type(error).__name__}: {error}"
        raise AssertionError(f"{as_text(model)} fails the check of {what}. {reason}\nThe model: {model!r}") from error


def _space(model: Model, count: int, dimensions: int) -> Space:
    summary = Summary((1 + np.eye(count)) / 2, _RANGE, 0.6, (30.0, 15.0), 60.0)
    return Space(model, summary, dimensions, unit_variance=False)


def _refuses_chords(model: Model, count: int) -> bool:
    """A model may decline a wide network, if it says so with a `StxrError`."""
    # Any other exception is reported by the check that meets it next.
    with suppress(Exception):
        try:
            check_limits(model, 3)
            space = _space(model, count, 3)
            space.model(space.start).lag_covariance(lag_table(np.ones((1, 3)), np.zeros(1, bool), np.zeros(1)))
        except StxrError:
            return True
    return False


def _random_model(model: Model, count: int, dimensions: int, rng: np.random.Generator) -> Model:
    """Legal values, often on a bound, for all that is left out or at its default."""
    model, changes = for_variables(model, count), []
    for node in nodes(model):
        values: dict[str, Any] = {
            name: None
            for name, parameter in node._parameters.items()
            if parameter.default is not None and np.all(vars(node)[name] == parameter.default)
        }
        # Correlations of ±1 are the hardest case: by Schur's product theorem, all others follow from it.
        sign = rng.choice([-1.0, 1.0], count)
        beta = np.where(np.eye(count), 1, np.outer(sign, sign) * rng.choice([1, 1, 1, 0.6]))
        amplitude = {"sigma": rng.uniform(0.7, 1.4, count), "beta": beta}
        changes.append(values | {name: value for name, value in amplitude.items() if vars(node).get(name, 0) is None})
    space = _space(updated(model, changes), count, dimensions)
    x = space.start + rng.choice([0.4, 1.2]) * rng.normal(size=len(space.start)).clip(-3, 3)
    for axis in space.axes:
        # A user may fix a value where no search would go.
        legal = replace(axis, parameter=replace(axis.parameter, search=None))
        x[axis.span] = np.clip(x[axis.span], *legal.box()[0])
    return space.model(x)


def _check_shapes(model: Model, count: int) -> None:
    h, u = np.array([0, 0.1, 0.5, 1, 3])[:, None] * _RANGE, np.array([-1.0, 0, 1, 2])
    parts = []
    for lags in [(h, u), (h[:, 0], u[2]), (h[2, 0], u[2])]:
        parts.append(model.covariance(*lags))
        if (shape := np.shape(parts[-1])) != (wanted := (count, count, *np.broadcast(*lags).shape)):
            raise StxrError(f"covariance returned the shape {shape}. It must be {wanted}: C[i, j, ...].")
    if not np.allclose(parts[0][:, :, 2, 2], parts[2], equal_nan=True):
        raise StxrError("The covariance at one lag depends on which other lags are asked for, or on earlier calls.")


def _table(model: Model, offsets: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The covariances on (i, j, offset, step). An offset of 0 is the same station."""
    lag = lag_table(offsets, np.abs(offsets).max(axis=1) == 0, steps)
    values = model.lag_covariance(lag)
    if values.shape[2:] != lag.shape:
        raise StxrError(f"lag_covariance returned the shape {values.shape}. It must end in lag.shape, {lag.shape}.")
    return values


def _lags(dimensions: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Offsets in all directions and of many lengths, with signed steps."""
    offsets = np.r_[0, np.geomspace(0.01, 10, 39)][:, None] * _RANGE * rng.normal(size=(40, dimensions))
    return offsets, np.array([-3.0, -1, 0, 1, 2, 3, 5, 8, 13, 30])


def _check_symmetry(model: Model, dimensions: int, rng: np.random.Generator) -> None:
    offsets, steps = _lags(dimensions, rng)
    forward, backward = _table(model, offsets, steps), _table(model, -offsets, -steps).swapaxes(0, 1)
    if not np.isfinite(forward).all():
        _, _, k, step = np.argwhere(~np.isfinite(forward))[0]
        raise StxrError(f"The covariance is not finite at {np.linalg.norm(offsets[k]):.3g} km, u = {steps[step]:g}.")
    if (error := np.abs(forward - backward)).max() > 1e-8 * np.abs(forward).max() or np.isnan(error).any():
        i, j, k, step = index = np.unravel_index(error.argmax(), error.shape)
        raise StxrError(
            f"C[{i}, {j}](h, u) is {forward[index]:.6g}, but C[{j}, {i}](-h, -u) is {backward[index]:.6g}, "
            f"at {np.linalg.norm(offsets[k]):.3g} km and u = {steps[step]:g}. They must be equal."
        )


def _layout(side: int, dimensions: int, rng: np.random.Generator) -> np.ndarray:
    """A regular or a shaken lattice of any spacing, with two stations at one position."""
    lattice = np.indices([side] * dimensions).reshape(dimensions, -1).T
    xyz = (lattice + rng.choice([0, 0, 0.5]) * rng.normal(size=lattice.shape)) * _RANGE * 10 ** rng.uniform(-1, 0.3)
    return np.vstack([xyz, xyz[:1]])


def _check_definite(model: Model, count: int, xyz: np.ndarray, steps: int) -> None:
    variable, station = np.indices((count, len(xyz))).reshape(2, -1)
    matrix = window_covariance(model, xyz, station, variable, steps)
    # The tolerance covers the interpolation of the covariance.
    if (lowest := np.linalg.eigvalsh(matrix)[0]) < -1e-6 * len(matrix) * np.abs(matrix).max():
        raise StxrError(
            f"The covariance matrix of {count} variables at {len(xyz)} stations in {xyz.shape[1]} dimensions over "
            f"{steps} steps has the eigenvalue {lowest:.3g}. Mend the formula, or narrow the bounds or limits."
        )


def _away_from_start(space: Space, rng: np.random.Generator) -> np.ndarray:
    """A point well inside the legal values, which a search has to move to."""
    x, shape = space.start.copy(), slice(space.amplitudes.size, None)
    start, lower, upper = x[shape], space.lower[shape], space.upper[shape]
    move = np.minimum(upper - lower, 2) * rng.uniform(0.15, 0.25, len(start)) * rng.choice([-1, 1], len(start))
    x[shape] = np.where((lower < start + 1.3 * move) & (start + 1.3 * move < upper), start + move, start - move)
    return x


def _check_effects(space: Space, x: np.ndarray, rng: np.random.Generator) -> None:
    """Judge by the derivatives of the covariance, which tell a weak effect from none as no sample can."""
    if not len(x):
        return
    lags, names = _lags(2, rng), np.full(len(x), "sigma or beta", dtype=object)
    for axis in space.axes:
        names[axis.span] = axis.name
    changes = [_table(space.model(x + dx), *lags) - _table(space.model(x - dx), *lags) for dx in 1e-5 * np.eye(len(x))]
    slopes = np.reshape(changes, (len(x), -1)) / (2e-5 * np.linalg.norm(_table(space.model(x), *lags)))
    sizes = np.linalg.norm(slopes, axis=1)
    if (idle := sizes < 1e-7).any():
        raise StxrError(f"A small change of {listing(dict.fromkeys(names[idle]))} has no effect on the covariance.")
    directions, strengths, _ = np.linalg.svd(slopes / sizes[:, None], full_matrices=False)
    if strengths[-1] < 1e-6:
        tied = listing(dict.fromkeys(names[np.abs(directions[:, -1]) > 0.01]))
        raise StxrError(f"No data can tell these apart: {tied}. Remove one, or give it a default.")


def _simulated(model: Model, rng: np.random.Generator) -> xr.Dataset:
    """Many short replicates, whose exact likelihood is cheap."""
    east, north = _RANGE * rng.uniform(-1, 1, (2, 12))
    sites = xr.Dataset(coords={"x": ("station", east, {"units": "km"}), "y": ("station", north, {"units": "km"})})
    steps = np.add.outer(np.arange(150) * 2 * BREAK, np.arange(5)).ravel()
    return simulate(model, sites, steps, seed=rng).isel(realization=0, drop=True)


def _fitted(data: xr.Dataset, model: Model) -> Fit:
    with warnings.catch_warnings():
        # A weakly identified parameter may end on a limit of the search, which is no fault of the family.
        warnings.simplefilter("ignore", StxrWarning)
        return data.stcov.fit(model, method="full", standardize=False)


def _check_round_trip(fit: Fit, rng: np.random.Generator) -> None:
    with tempfile.TemporaryDirectory() as folder:
        fit.save(path := Path(folder) / "fit.nc")
        loaded = load_fit(path).model
    lags = _lags(2, rng)
    if to_plain(loaded) != to_plain(fit.model) or not np.allclose(_table(loaded, *lags), _table(fit.model, *lags)):
        raise StxrError("The loaded model has another covariance. Only declared parameters are saved.")


def _check_recovery(fit: Fit, known: Fit, size: int) -> None:
    """Judge by the likelihood ratio, which allows each parameter as much error as the data leave it."""
    ratio, found = 2 * (known.nll - fit.nll), f"The fit to data simulated from the model is {fit.model!r}"
    if not ratio > -2:
        raise StxrError(
            f"{found}, whose log-likelihood is {-ratio / 2:.1f} below the truth's. The search is stuck: choose "
            "start values at which every parameter has an effect, from the data if there are several optima."
        )
    if ratio > chdtri(max(size, 1), 1e-6):
        raise StxrError(f"{found}, and it rejects the truth with a likelihood ratio statistic of {ratio:.1f}.")
