"""Speed on real networks, beside release 0.1. Usage: python benchmarks/networks.py [part ...]

Each job runs in a process of its own, once with the working tree and once with the release, which is taken from git.
The model is "temporal + matern + local" unless a job says default.
"""

import os
import pickle
import subprocess
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from inputs import brittany, knmi, noaa, path, run_parts, show
from measure import warm_up
from pyproj import Transformer
from released import FIRST_RELEASE, MODEL, ROOT, unpacked

import stxr

REPEATS = 5
ENOUGH_SECONDS = 15
#: How often each fit is timed, where several are compared.
TURNS = 9


def load(name, variables, years=slice(None)):
    return xr.load_dataset(path(f"data/{name}.nc"))[variables].sel(time=years)


def trentino():
    return load("trentino_daily", ["tmin", "tmax"])


NETWORKS = {
    "Trentino, 50 years": trentino,
    "Colorado": lambda: load("colorado_monthly", ["tmin", "tmax"], slice("1968", "1997")),
    "Pacific Northwest": lambda: load("pnw_t2m_forecast", ["t2m"]),
    "Brittany": brittany,
    "Trentino, 10 years": lambda: trentino().sel(time=slice("1993", "2002")),
    "Croatia": lambda: load("croatia_tmean_daily", ["tmean"]),
    "KNMI": lambda: knmi()[["tmin", "tmax"]],
    "NOAA": lambda: noaa()[["tmin", "tmax"]],
}
JOBS = {
    "Trentino, 50 years": ["fit", "fit of the filled record"],
    "Colorado": ["fit", "validate", "fill"],
    "Pacific Northwest": ["fit", "validate"],
    "Brittany": ["fit"],
    "Croatia": ["default, a day on the DEM", "default, the year"],
}


def dem_in_degrees():
    """Croatia's DEM as the release can read it."""
    dem = xr.load_dataset(path("data/croatia_dem.nc"))
    lon, lat = Transformer.from_crs(32633, 4326, always_xy=True).transform(*np.meshgrid(dem.x, dem.y))
    arrays = {"lon": lon, "lat": lat, "elevation": dem.elevation.transpose("y", "x").values}
    return xr.Dataset(coords={name: (("row", "column"), values) for name, values in arrays.items()})


def seconds(call):
    """The median time of a few calls, and a result. A slow call is made once."""
    times = []
    while len(times) < REPEATS and sum(times) < ENOUGH_SECONDS:
        began = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - began)
    return np.median(times), result


def seconds_in_turn(calls):
    """The median time of each of some named calls. They take turns, so that a slow minute falls on all of them."""
    times = {name: [] for name in calls}
    for _ in range(TURNS):
        for name, call in calls.items():
            began = time.perf_counter()
            call()
            times[name].append(time.perf_counter() - began)
    return pd.DataFrame(times).median()


def work(name, output):
    """The seconds of a network's jobs, and the estimates, with whichever stxr is first on the path."""
    warm_up()
    ds = NETWORKS[name]()
    times = {}
    if name == "Croatia":
        dem = dem_in_degrees()
        fit = ds.stcov.fit()
    else:
        times["fit"], fit = seconds(lambda: ds.stcov.fit(MODEL))
    if "fit of the filled record" in JOBS[name]:
        filled = ds.stcov.fill_gaps(fit, past=0, future=0)[list(ds)]
    calls = {
        "fit of the filled record": lambda: filled.stcov.fit(MODEL),
        "validate": lambda: ds.stcov.cross_validate(fit),
        "fill": lambda: ds.stcov.fill_gaps(fit),
        "default, a day on the DEM": lambda: ds.stcov.predict(fit, dem, "2008-01-15"),
        "default, the year": lambda: ds.stcov.predict(fit, dem),
    }
    times |= {job: seconds(calls[job])[0] for job in JOBS[name] if job in calls}
    Path(output).write_bytes(pickle.dumps((times, fit.params.to_dict("list"))))


def results_of(source, name, folder):
    output = Path(folder) / "results.pickle"
    command = [sys.executable, __file__, "--work", name, output]
    subprocess.run(command, env=os.environ | {"PYTHONPATH": str(source)}, check=True)
    times, params = pickle.loads(output.read_bytes())
    return times, pd.DataFrame(params)


def beside_the_release(names=tuple(JOBS)):
    rows = {}
    with unpacked(FIRST_RELEASE) as folder:
        for name in names:
            before, exact = results_of(folder, name, folder)
            now, params = results_of(ROOT, name, folder)
            for job in now:
                rows[name, job] = {FIRST_RELEASE: before[job], "now": now[job], "ratio": now[job] / before[job]}
            if "fit" in now:
                moved = abs(params.estimate - exact.estimate) / exact.std_error
                rows[name, "fit"]["largest move, in standard errors"] = np.nanmax(moved)
    show("Seconds", pd.DataFrame(rows).T, 2)


def cost_of_adapting():
    warm_up()
    rows = {}
    for name in ["Trentino, 10 years", "Colorado", "Pacific Northwest", "Croatia", "KNMI", "NOAA"]:
        ds = NETWORKS[name]()
        calls = {"plain": partial(ds.stcov.fit, MODEL), "fit()": ds.stcov.fit}
        if name in ("KNMI", "NOAA"):
            calls['fit("auto")'] = partial(ds.stcov.fit, "auto")
        rows[name] = seconds_in_turn(calls)
    table = pd.DataFrame(rows).T[["plain", "fit()", 'fit("auto")']]
    show("Seconds of a fit of temperatures", table, 2)
    show("The same, over the plain fit's", table.div(table.plain, axis=0).drop(columns="plain"), 2)


if __name__ == "__main__":
    warnings.simplefilter("ignore", stxr.StxrWarning)
    if sys.argv[1:2] == ["--work"]:
        work(*sys.argv[2:])
    else:
        run_parts({f.__name__: f for f in (beside_the_release, cost_of_adapting)})
