"""Whether a family can be fitted and saved. Each check raises a `StxrError` with what it found."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.special import chdtri

from stxr.errors import StxrError, StxrWarning, listing
from stxr.estimation.fit import Fit, load_fit
from stxr.estimation.search.parameter_space import ParameterSpace
from stxr.fields import simulate
from stxr.models.model import Model
from stxr.models.notation import to_plain
from stxr.stations.sites import POSITIONS
from stxr.stations.timeline import BREAK
from stxr.testing.cases import RANGE, lags_both_ways, places_at
from stxr.testing.validity import evaluated

#: The step of a central difference, and the relative effects below which a parameter, or a combination, has none.
_STEP = 1e-5
_NO_EFFECT = 1e-7
_NO_OWN_EFFECT = 1e-6
#: A parameter takes part in a combination if its weight there is above this.
_INVOLVED = 0.01
#: The simulated data are many short replicates, whose exact likelihood is cheap.
_STATIONS = 12
_REPLICATES = 150
_STEPS = 5
#: The chance that a fit of a right family rejects the truth.
_FALSE_ALARM = 1e-6


def check_effects(space: ParameterSpace, x: np.ndarray, rng: np.random.Generator) -> None:
    """Each parameter must have an effect of its own. Derivatives tell a weak one from none, as no sample can."""
    if not len(x):
        return
    lag, _ = lags_both_ways(space.model(x), 2, rng)
    names = np.full(len(x), "sigma or beta", dtype=object)
    for parameter in space.shape_parameters:
        names[parameter.coordinates] = parameter.name

    def table(point: np.ndarray) -> np.ndarray:
        return evaluated(space.model(point), lag).ravel()

    changes = np.array([table(x + step) - table(x - step) for step in _STEP * np.eye(len(x))])
    slopes = changes / (2 * _STEP * np.linalg.norm(table(x)))
    sizes = np.linalg.norm(slopes, axis=1)
    if (idle := sizes < _NO_EFFECT).any():
        raise StxrError(f"A small change of {listing(dict.fromkeys(names[idle]))} has no effect on the covariance.")
    combinations, strengths, _ = np.linalg.svd(slopes / sizes[:, None], full_matrices=False)
    if strengths[-1] < _NO_OWN_EFFECT:
        tied = listing(dict.fromkeys(names[np.abs(combinations[:, -1]) > _INVOLVED]))
        raise StxrError(f"No data can tell these apart: {tied}. Remove one, or give it a default.")


def simulated(model: Model, rng: np.random.Generator) -> xr.Dataset:
    """Station data that are drawn from a complete model, with the attributes that it reads."""
    places = places_at(RANGE * rng.uniform(-1, 1, (2, _STATIONS)).T, model, rng)
    coords: dict = {name: ("station", axis, {"units": "km"}) for name, axis in zip("xy", places.xyz.T, strict=True)}
    coords |= {name: ("station", values) for name, values in places.attributes.items() if name not in coords}
    if {"lon", "lat"} & coords.keys():
        coords = {"lon": ("station", places.xyz[:, 0] / RANGE), "lat": ("station", places.xyz[:, 1] / RANGE)} | coords
    steps = np.add.outer(np.arange(_REPLICATES) * 2 * BREAK, np.arange(_STEPS)).ravel()
    return simulate(model, xr.Dataset(coords=coords), steps, seed=rng).isel(realization=0, drop=True)


def fitted(data: xr.Dataset, model: Model) -> Fit:
    """The exact fit of such data."""
    covariates = [name for name in data.coords if name not in ("time", *POSITIONS)]
    with warnings.catch_warnings():
        # A weakly identified parameter may end on a limit of the search, which is no fault of the family.
        warnings.simplefilter("ignore", StxrWarning)
        return data.stcov.fit(model, method="full", standardize=False, covariates=covariates)


def check_round_trip(fit: Fit, rng: np.random.Generator) -> None:
    """The model that is loaded must be the one that was saved."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "fit.nc"
        fit.save(path)
        loaded = load_fit(path).model
    lag, _ = lags_both_ways(fit.model, 2, rng)
    if to_plain(loaded) != to_plain(fit.model) or not np.allclose(evaluated(loaded, lag), evaluated(fit.model, lag)):
        raise StxrError("The loaded model has another covariance. Only declared parameters are saved.")


def check_recovery(fit: Fit, known: Fit, parameters: int) -> None:
    """Judge by the likelihood ratio, which allows each parameter as much error as the data leave it."""
    gain = known.nll - fit.nll
    found = f"The fit to data simulated from the model is {fit.model!r}"
    if not gain > -1:
        raise StxrError(
            f"{found}, whose log-likelihood is {-gain:.1f} below the truth's. The search is stuck: choose "
            "start values at which every parameter has an effect, from the data if there are several optima."
        )
    if 2 * gain > chdtri(max(parameters, 1), _FALSE_ALARM):
        raise StxrError(f"{found}, and it rejects the truth with a likelihood ratio statistic of {2 * gain:.1f}.")
