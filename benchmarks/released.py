"""The working tree beside a release: the same numbers, in the same time? Usage: python benchmarks/released.py [commit]

The commit, by default that of 0.1, is taken from git. Both versions run the same jobs in turn, each in a process
of its own. The models are named, so that nothing is adapted. A job's time is the best of its runs.
"""

import io
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from inputs import THREE, brittany, knmi, noaa, show

import stxr

ROOT = Path(__file__).resolve().parents[1]
FIRST_RELEASE = "52816c2"
MODEL = "temporal + matern + local"
RUNS = 2


def numbers(result):
    """Any result as a list of arrays."""
    if isinstance(result, stxr.Fit):
        return [np.array([result.nll]), np.array([result.clic]), result.params.estimate]
    if isinstance(result, pd.DataFrame):
        return [result[name].to_numpy(dtype=float) for name in result]
    if isinstance(result, xr.Dataset):
        return [array.values for array in result.values()]
    return numbers(result.scores) + numbers(result.predictions) + numbers(result.residuals) + numbers(result.by_station)


def jobs(ds, transform):
    """Every method of the accessor, on one data set."""
    stcov, fit, grid = ds.stcov, ds.stcov.fit(MODEL, transform=transform), ds.stcov.grid(40)
    one, month, days = next(iter(ds)), ds.isel(time=slice(200, 230)), ds.time[200:204]
    simple, anomalies = "matern(nu=0.5) + nugget", stcov.standardize()
    of_anomalies = anomalies.stcov.fit(fit.model, standardize=False)
    return {
        "fit": partial(stcov.fit, MODEL, transform=transform),
        "fit, pairwise": partial(stcov.fit, "temporal + matern + nugget", method="pairwise"),
        "fit, pairwise, short": partial(month.stcov.fit, simple, variables=one, method="pairwise"),
        "fit, full": partial(month.isel(station=slice(20)).stcov.fit, simple, variables=one, method="full"),
        "fit, wrappers": partial(stcov.fit, "advected(anisotropic(cauchy(lam=1))) + local", variables=one),
        # With a fitted climate, standard errors are wider than those of 0.1, which took it as known.
        "standard errors": lambda: anomalies.stcov.fit(simple, variables=one, standardize=False).params[["std_error"]],
        "standardize": stcov.standardize,
        "predict": partial(stcov.predict, fit, grid, ds.time[:300], quantiles=[0.1, 0.9]),
        "forecast": partial(stcov.forecast, fit, time=ds.time[100:400]),
        "fill_gaps": partial(stcov.fill_gaps, fit),
        "decompose": partial(month.stcov.decompose, fit),
        # A seed draws other errors of a new site's climate than in 0.1. Anomalies have no climate, and must agree.
        "simulate": partial(stcov.simulate, fit, grid, days, n=3, seed=0),
        "simulate anomalies": partial(anomalies.stcov.simulate, of_anomalies, grid, days, n=3, seed=0),
        "stxr.simulate": partial(stxr.simulate, fit.model, grid, 20, seed=0),
        "cross_validate": partial(stcov.cross_validate, fit),
        "cross_validate, own past": partial(stcov.cross_validate, fit, ds.station[:3], own_past=True),
        "variogram": partial(stcov.variogram, fit),
        "covariance": partial(stcov.covariance, fit, by_pair=True, lags=1),
        "compare": partial(month.stcov.compare, [simple, "temporal + nugget"], ds.station[:2], variables=one),
        "profile": partial(stcov.profile, simple, "b", [0, 1], variables=one),
        "select_window": partial(stcov.select_window, simple, [150, 300], [1, 2], variables=one),
    }


def work(output):
    """Run every job with whichever stxr is first on the path."""
    warnings.simplefilter("ignore")
    results = {}
    for place, ds, transform in [
        ("KNMI", knmi("2003", "2012")[THREE], {"radiation": "sqrt"}),
        ("NOAA", noaa()[["tmax", "tmin", "dew_point"]], None),
        ("Brittany", brittany()[["temperature", "humidity", "radiation"]], None),
    ]:
        for name, job in jobs(ds, transform).items():
            began = time.perf_counter()
            result = job()
            results[place, name] = time.perf_counter() - began, numbers(result)
    Path(output).write_bytes(pickle.dumps(results))


def results_of(source, folder):
    output = Path(folder) / "results.pickle"
    subprocess.run([sys.executable, __file__, "--work", output], env=os.environ | {"PYTHONPATH": source}, check=True)
    return pickle.loads(output.read_bytes())


def difference(old, new):
    """The largest difference between two arrays, relative to their largest value. A gap must stay a gap."""
    if not np.array_equal(np.isnan(old), np.isnan(new)):
        return np.inf
    old, new = np.nan_to_num(old), np.nan_to_num(new)
    return np.abs(new - old).max() / (np.abs(old).max() or 1)


@contextmanager
def unpacked(commit):
    """A temporary folder that holds the package as it was at a commit."""
    archive = subprocess.run(["git", "archive", commit, "stxr"], cwd=ROOT, check=True, capture_output=True).stdout
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as packed:
        packed.extractall(folder, filter="data")
        yield folder


@contextmanager
def first_release():
    """The jobs that `measure` starts meanwhile import release 0.1, since they inherit this process's path."""
    with unpacked(FIRST_RELEASE) as folder:
        sys.path.insert(0, folder)
        try:
            yield
        finally:
            sys.path.remove(folder)


def main(commit=FIRST_RELEASE):
    with unpacked(commit) as folder:
        runs = [(results_of(folder, folder), results_of(str(ROOT), folder)) for _ in range(RUNS)]
    rows = {}
    for job in runs[0][0]:
        before, now = (min(run[side][job][0] for run in runs) for side in (0, 1))
        largest = max(map(difference, runs[0][0][job][1], runs[0][1][job][1]))
        rows[job] = {"difference": f"{largest:.0e}", commit: before, "now": now, "ratio": now / before}
    table = pd.DataFrame.from_dict(rows, orient="index")
    show(f"Beside {commit}: the largest relative difference, and the seconds", table, 2)
    print(f"All jobs together take {table['now'].sum() / table[commit].sum():.2f} times as long.")


if __name__ == "__main__":
    work(sys.argv[2]) if sys.argv[1:2] == ["--work"] else main(*sys.argv[1:])
