"""The data, the recipes and the questions behind the files in tests/saved/. The files depend on every line here."""

import numpy as np
import pandas as pd
import xarray as xr

import stxr


def waves(stations, steps, shift):
    """Something like weather on (station, step), from a formula: slow in time, and alike at nearby rows."""
    row, step = np.arange(stations)[:, None], np.arange(steps)
    shared = sum(np.sin(step * (0.21 + 0.037 * n**1.7 + shift) + row * n * 0.11 + n**2) / n for n in range(1, 40))
    own = np.sin(step**2 * (0.7 + shift) + row**2 * step * 1.3 + row)
    return shared + 0.3 * own


def hills():
    """Three years of days at nine stations in degrees, with gaps, a short record and an unknown elevation."""
    time = pd.date_range("2018-01-01", "2020-12-31")
    elevation = np.array([120.0, 840, 310, 1500, 60, 990, 450, np.nan, 700])
    summer = -np.cos(2 * np.pi * time.day_of_year.to_numpy() / 365.25)
    warmth, wetness, breeze = (waves(9, len(time), shift) for shift in (0, 0.013, 0.029))
    temperature = 12 + 8 * summer + 2 * warmth - 0.006 * np.nan_to_num(elevation, nan=500)[:, None]
    temperature[2, 300:420] = np.nan
    temperature[8, 200:] = np.nan
    humidity = 100 / (1 + np.exp(0.3 * warmth - 0.5 * wetness - 1))
    humidity[4, ::7] = np.nan
    dims = ("station", "time")
    return xr.Dataset(
        {
            "temperature": (dims, temperature, {"units": "degC"}),
            "humidity": (dims, humidity, {"units": "%"}),
            "wind": (dims, np.exp(1 + 0.3 * breeze), {"units": "m s-1"}),
        },
        {
            "station": list("ABCDEFGHI"),
            "time": time,
            "lat": ("station", [45.1, 45.5, 45.3, 45.9, 46.2, 46.0, 46.6, 46.4, 46.9]),
            "lon": ("station", [6.0, 6.3, 6.9, 6.6, 7.1, 7.7, 7.4, 8.0, 8.2]),
            "elevation": ("station", elevation, {"units": "m"}),
        },
    )


def hours():
    """A hundred days of hours at five stations in km, with a variable that rests at night."""
    time = pd.date_range("2021-03-01", periods=2400, freq="h")
    sun = np.maximum(-np.cos(2 * np.pi * time.hour.to_numpy() / 24) - 0.01, 0)
    dims = ("time", "station")
    return xr.Dataset(
        {
            "radiation": (dims, (sun * (500 + 60 * waves(5, len(time), 0))).T, {"units": "W m-2"}),
            "temperature": (dims, (280 + 5 * sun + waves(5, len(time), 0.004)).T, {"units": "K"}),
        },
        {
            "station": [11, 12, 13, 14, 15],
            "time": time,
            "x": ("station", [0.0, 14, 22, 45, 51], {"units": "km"}),
            "y": ("station", [3.0, 20, 8, 31, 12], {"units": "km"}),
        },
    )


def continent():
    """Monthly anomalies on a network so wide that distances are chords."""
    return xr.Dataset(
        {"pressure": (("station", "time"), waves(7, 60, 0))},
        {
            "station": list("abcdefg"),
            "time": pd.date_range("2000-01-01", periods=60, freq="MS"),
            "lat": ("station", [36.0, 41, 48, 52, 55, 60, 64]),
            "lon": ("station", [-8.0, 3, 10, 22, 31, 44, 58]),
        },
    )


#: Each saved fit's data, and the arguments that 0.1 fitted them with.
RECIPES = {
    "default": (hills, {}),
    "transforms": (
        hills,
        {
            "model": "temporal + cauchy(lam=1) + nugget",
            "method": "pairwise",
            "transform": {"temperature": "normal_scores", "humidity": ("logit", 0, 100), "wind": "log"},
        },
    ),
    "wrappers": (
        hills,
        {
            "model": "advected(anisotropic(matern(shared='nu'))) + local",
            "variables": ["wind", "temperature"],
            "standardize": "station",
            "transform": {"wind": "sqrt"},
        },
    ),
    "hourly": (hours, {"model": "temporal + flexible_matern(nu=0.5) + local"}),
    "chords": (continent, {"model": "matern + nugget", "method": "full", "standardize": False}),
}


def new_sites(ds):
    """Two places between the stations, with elevations if those have any."""
    names = [name for name in ("lat", "lon", "x", "y", "elevation") if name in ds.coords]
    between = {name: ("point", (ds[name].values[:2] + ds[name].values[2:4]) / 2, ds[name].attrs) for name in names}
    return xr.Dataset(coords=between)


def numbers(result):
    """The values of a result's variables, as one list."""
    return np.concatenate([result[name].values.ravel() for name in sorted(result.data_vars)]).tolist()


def answers(fit, ds):
    """What a fit says of its data, in every way that it can be asked."""
    at, time, part = new_sites(ds), ds.time[[26, 35]], ds.isel(time=slice(20, 44))
    return {
        "predict": numbers(ds.stcov.predict(fit, at, time, future=1, quantiles=[0.1, 0.9])),
        "forecast": numbers(ds.stcov.forecast(fit, None, time, lead=2)),
        "fill_gaps": numbers(part.stcov.fill_gaps(fit).isel(time=[8])),
        "decompose": numbers(part.stcov.decompose(fit).isel(time=[15])),
        "standardize": numbers(part.stcov.standardize(fit).isel(time=[15])),
        "cross_validate": part.stcov.cross_validate(fit).scores.values.ravel().tolist(),
        "own_past": part.stcov.cross_validate(fit, ds.station[:2], own_past=True).scores.values.ravel().tolist(),
        "fitted": ds.stcov.covariance(fit, bins=2, lags=1).fitted.values.ravel().tolist(),
        "colocated": fit.colocated.values.ravel().tolist(),
    }


def facts(fit):
    """What a fit holds."""
    return {
        "model": repr(fit.model),
        "variables": list(fit.variables),
        "method": fit.method,
        "window": fit.window and list(fit.window),
        "nll": fit.nll,
        "clic": fit.clic,
        "converged": fit.converged,
    }


KNOWN = stxr.Temporal(sigma=0.5, beta=0.3, alpha=0.2, a=0.8) + stxr.Matern(
    sigma=0.8, beta=-0.2, nu=[0.6, 0.9], range=[150, 90], alpha=0.7, a=0.6, b=0.5
)
