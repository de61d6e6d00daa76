"""Each approximation beside the exact result, on a case small enough for both.

Usage: python benchmarks/approximations.py [part ...]
"""

from unittest.mock import patch

import numpy as np
import pandas as pd
import synthetic
import xarray as xr
from inputs import path, run_parts, show
from networks import MODEL, NETWORKS, dem_in_degrees
from rain import catalonia

import stxr
from stxr.climate import field
from stxr.estimation.search import optimiser
from stxr.gaussian import factors
from stxr.models import cross_covariance, sampling
from stxr.models.model import complete
from stxr.prediction import kriging
from stxr.stations.places import Places


def near_neighbours():
    ds = synthetic.network(200, 500)
    near, whole = (ds.stcov.fit(window=window).params.query("not fixed") for window in (None, (np.inf, 2)))
    table = {
        "difference / standard error": abs(near.estimate - whole.estimate) / whole.std_error,
        "ratio of the standard errors": near.std_error / whole.std_error,
    }
    show("Conditioning on near neighbours and on all of 200 stations", pd.DataFrame(table).agg(["median", "max"]))


def early_end():
    real = ["Trentino, 10 years", "Colorado", "Pacific Northwest", "Croatia", "KNMI", "NOAA", "Brittany"]
    cases = {name: NETWORKS[name]() for name in real}
    for stations in (10, 20, 40, 80):
        for days in (400, 1000, 3000):
            cases[f"simulated, {stations} × {days}"] = synthetic.network(stations, days, missing=0.05 * (days == 1000))
    rows = {}
    for name, ds in cases.items():
        ours = ds.stcov.fit(MODEL).params
        with patch.object(optimiser, "_SMALL_STEP", 0):
            thorough = ds.stcov.fit(MODEL).params
        rows[name] = {
            "largest move, in standard errors": (abs(ours.estimate - thorough.estimate) / thorough.std_error).max(),
            "largest change of a standard error": abs(ours.std_error / thorough.std_error - 1).max(),
            "other notes": (ours.note != thorough.note).sum(),
        }
    show("Ending on a small step, against a search to the last tolerance", pd.DataFrame(rows).T, 3)


def large_map():
    ds = xr.load_dataset(path("data/croatia_tmean_daily.nc"))[["tmean"]]
    fit, dem = ds.stcov.fit(), dem_in_degrees()
    ours = ds.stcov.predict(fit, dem, "2008-01-15")
    with (
        patch.object(factors, "WORTH_SINGLE_PRECISION", np.inf),
        patch.object(cross_covariance, "WORTH_COMPILED_LOOPS", np.inf),
        patch.object(field, "WORTH_COMPILED_LOOPS", np.inf),
    ):
        exact = ds.stcov.predict(fit, dem, "2008-01-15")
    errors = {name: float(abs((ours[name] - exact[name]) / exact.tmean_std).max()) for name in ("tmean", "tmean_std")}
    show("Tables and single precision on Croatia's DEM, as shares of the standard deviation", {"largest": errors}, 7)


def patches():
    ds = synthetic.network(450, 100, missing=0.05)
    fit, grid = ds.stcov.fit(), ds.stcov.grid(8)
    local = ds.stcov.predict(fit, grid, ds.time[50])
    with patch.object(kriging, "WHOLE", 10_000):
        exact = ds.stcov.predict(fit, grid, ds.time[50])
    errors = {"mean": (local.u - exact.u) / exact.u_std, "standard deviation": local.u_std / exact.u_std - 1}
    table = {name: {"rms": float(np.sqrt((e**2).mean())), "largest": float(abs(e).max())} for name, e in errors.items()}
    show("Local against exact kriging from 450 stations, as shares of the exact standard deviation", table)


def rain_patches():
    ds = catalonia()[["precip"]].isel(time=slice(365))
    is_held_out = catalonia().fold.values == 1
    train, held_out = ds.isel(station=~is_held_out), ds.isel(station=is_held_out)
    fit, sites = train.stcov.fit(), held_out[["lat", "lon", "elevation"]]
    whole = train.stcov.predict(fit, sites)
    with patch.object(kriging, "NOISY_WHOLE", 0):
        local = train.stcov.predict(fit, sites)
    pairs = {"all gauges": (whole, held_out), "patches": (local, held_out), "one against the other": (local, whole)}
    table = {name: float(np.sqrt(((a.precip - b.precip) ** 2).mean())) for name, (a, b) in pairs.items()}
    show("RMS differences in mm, at a fifth of Catalonia's gauges", {"rms": table}, 3)


class Identity:
    """Stands in for a generator. With unit vectors for noise, the draws are a root of their own covariance."""

    def __init__(self):
        self.used = 0

    def standard_normal(self, shape):
        count = shape[0] * shape[1]
        self.used += count
        return np.eye(count, shape[2], self.used - count).reshape(shape)


def simulation():
    published, rows = stxr.tutorial.france.PUBLISHED, {}
    cauchy = stxr.Cauchy(sigma=[1], nu=0.5, range=80, lam=1.5, alpha=0.5, a=0.8, b=1)
    drifting = stxr.Advected(stxr.Matern(sigma=[1], nu=1, range=150, alpha=0.3, a=0.7, b=0.5), velocity=[100, 0])
    for name, model, cells, steps in [
        ("the paper's fit, 18 × 18 cells × 10 days", published, 18, 10),
        ("the paper's fit, 3 × 3 cells × 400 days", published, 3, 400),
        ("Cauchy, 30 × 30 cells × 12 days", cauchy, 30, 12),
        ("advected Matérn, 30 × 30 cells × 12 days", drifting, 30, 12),
    ]:
        model = complete(model)
        xy = np.stack(np.meshgrid(*[np.linspace(0, 600, cells)] * 2), axis=-1).reshape(-1, 2)
        count = len(model.covariance(0, 0))
        size = steps * len(xy) * count
        root = sampling.draw_model(model, Places(xy), np.arange(steps), size, Identity()).reshape(size, size)
        some = np.random.default_rng(0).choice(size, 500, replace=False)
        time, variable, site = np.unravel_index(some, (steps, count, len(xy)))
        east, north = (xy[site] - xy[site, None]).transpose(2, 0, 1)
        lag = stxr.Lag(np.hypot(east, north), time - time[:, None] * 1.0, site == site[:, None], east, north)
        exact = model.lag_covariance(lag)[variable[:, None], variable, np.arange(500)[:, None], np.arange(500)]
        error = root[:, some].T @ root[:, some] - exact
        rows[name] = {
            "rms": np.sqrt(np.mean(error**2)),
            "largest": abs(error).max(),
            "variance": abs(np.diag(error)).max(),
        }
    show("The error in the covariance of draws, for a variance of 1", pd.DataFrame(rows).T)


if __name__ == "__main__":
    run_parts({f.__name__: f for f in (near_neighbours, early_end, large_map, patches, rain_patches, simulation)})
