"""Large networks drawn from a separable model, by Kronecker products. It shares no code with the package."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.fft import next_fast_len
from scipy.linalg import blas, cholesky
from scipy.spatial.distance import cdist

NAMES = ["u", "v", "w"]
BETA = np.array([[1, -0.4, -0.4], [-0.4, 1, 0.25], [-0.4, 0.25, 1]])
#: Each part's sigma, alpha and a. All have the correlation matrix BETA.
PARTS = {"temporal": (0.5, 0.2, 0.8), "matern": (np.sqrt(0.66), 0.9, 0.6), "local": (0.3, 0.5, 0.5)}
NU, RANGE, SPACING = 0.5, 120.0, 25.0


def truth(part, parameter):
    """The value behind a row of a fit's table, for all of its variables."""
    named = dict(zip(["sigma", "alpha", "a"], PARTS[part], strict=True))
    return {**named, "beta": BETA[np.triu_indices(3, 1)], "nu": NU, "range": RANGE, "b": 0, "tau": 1}[parameter]


def _series(part, count, days, rng):
    """Independent series with a part's covariance in time, on (variable, series, day), by circulant embedding."""
    sigma, alpha, a = PARTS[part]
    period = 2 * next_fast_len(days, real=True)
    lag = np.minimum(np.arange(period), period - np.arange(period))
    root = np.sqrt(np.maximum(np.fft.rfft(1 / (alpha * lag ** (2 * a) + 1)).real, 0))
    result = np.empty((3, count, days), dtype="float32")
    for low in range(0, count, 200):
        noise = rng.standard_normal((3, min(200, count - low), period))
        noise = np.fft.irfft(np.fft.rfft(noise) * root)[..., :days]
        result[:, low : low + 200] = np.tensordot(sigma * np.linalg.cholesky(BETA), noise, 1)
    return result


def network(stations, days, missing=0.0, run=30, seed=0, climate=True):
    """Daily data, with an annual cycle if `climate`. Each series misses a share, in runs of `run` days on average."""
    rng = np.random.default_rng(seed)
    xy = rng.uniform(0, SPACING * np.sqrt(stations), (stations, 2))
    root = cholesky(np.exp(-cdist(xy, xy) / RANGE), lower=True, overwrite_a=True).astype("float32")
    values = _series("matern", stations, days, rng)
    for k in range(3):
        values[k] = blas.strmm(1, root, values[k].T, side=1, lower=1, trans_a=1).T
    values += _series("local", stations, days, rng)
    values += _series("temporal", 1, days, rng)
    if climate:
        values = 3 * values + (10 - 6 * np.cos(2 * np.pi * np.arange(days) / 365.2425)).astype("float32")
    for series in values.reshape(-1, days) if missing else []:
        for start in rng.integers(days, size=rng.poisson(-np.log(1 - missing) * days / run)):
            series[start : start + rng.geometric(1 / run)] = np.nan
    coords = {axis: ("station", xy[:, k], {"units": "km"}) for k, axis in enumerate("xy")}
    coords |= {"station": np.arange(stations), "time": pd.date_range("1990-01-01", periods=days)}
    return xr.Dataset({name: (("station", "time"), values[k]) for k, name in enumerate(NAMES)}, coords)


def hills(stations, days, seed=0):
    """tmin, tmax and rain on rolling terrain. Stations open and close, so that about 40% of the values are missing."""
    rng = np.random.default_rng(seed)
    ds = network(stations, days, missing=0.02, seed=seed, climate=False)
    elevation = 900 + 500 * np.sin(ds.x / 40) * np.cos(ds.y / 55) + 300 * np.sin(ds.x / 9 + ds.y / 7)
    lapse_rate = ds.u[0].copy(data=rng.normal(-6, 2, days)).reset_coords(drop=True)
    mean = 10 - 8 * np.cos(2 * np.pi * ds.time.dt.dayofyear / 365.25) + elevation / 1000 * lapse_rate
    tmin = 3 * ds.u + mean - 4
    weather = xr.Dataset(
        {"tmin": tmin, "tmax": tmin + np.maximum(8 + 2 * ds.v, 0.5), "precip": 6 * np.maximum(ds.w - 0.3, 0) ** 1.7}
    )
    middle, half_life = rng.uniform(0, 1, (stations, 1)), rng.uniform(0.1, 0.7, (stations, 1))
    is_open = ds.u.copy(data=abs(np.linspace(0, 1, days) - middle) < half_life)
    weather = weather.where(is_open).astype("float32").assign_coords(elevation=elevation.assign_attrs(units="m"))
    for name, units in {"tmin": "degC", "tmax": "degC", "precip": "mm"}.items():
        weather[name].attrs["units"] = units
    return weather
