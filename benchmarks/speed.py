"""stxr beside its peers and release 0.1, on the same inputs and cores.

Usage: python benchmarks/speed.py [part ...]

The peers are optional: GPBoost from PyPI, and R with gstat (Debian's r-cran-gstat and r-cran-spacetime).
"""

import resource
import shutil
import subprocess
import sys
import tempfile
import warnings
from importlib.util import find_spec
from pathlib import Path
from time import perf_counter

import exact
import numpy as np
import pandas as pd
import xarray as xr
from inputs import THREE, gneiting, job, knmi, noaa, path, reference, run_parts, show
from measure import clock, measure, timed
from released import FIRST_RELEASE, first_release

import stxr

sys.path.append(str(Path(__file__).resolve().parents[1] / "examples"))
from simulation_study import VALIDATION, samples

warnings.simplefilter("ignore", stxr.StxrWarning)
#: The seconds at which a peer is stopped.
PATIENCE = 240
#: Our own jobs are repeated for so long.
LEAST_SECONDS = 10
PEER_MODEL = "matern(nu=0.5, tau=None) + nugget"
TRUTH = (0.1, 0.9, 100, 1.5**-1.5, 0.75, 0.6, 1)


def warm(call):
    """The result of a call that has paid for the imports before. A short call is repeated, and its mean time counts.

    That averages over the machine's moods, as the peers' long runs do.
    """
    call()
    calls = 0
    with timed():
        until = perf_counter() + LEAST_SECONDS
        while perf_counter() < until:
            result = call()
            calls += 1
    clock["seconds"] /= calls
    return result


def our_fit(name, window):
    ds = job(name)
    field, noise = warm(lambda: ds.stcov.fit(PEER_MODEL, window=window, standardize=False)).model.parts
    return noise.sigma[0] ** 2, field.sigma[0] ** 2, field.range[0], field.alpha, field.a, field.b, field.tau


def gpboost_model(ds):
    import gpboost

    time, x, y = (array.values.ravel() for array in xr.broadcast(ds.time, ds.x / 100, ds.y / 100))
    options = {"cov_function": "space_time_gneiting", "gp_approx": "vecchia_euclidean", "num_neighbors": 20}
    return gpboost.GPModel(gp_coords=np.c_[time, x, y], **options)


def gpboost_fit(name):
    ds = job(name)
    # Its parameters are the nugget, the variance, our alpha, 1 / range, our a, nu, b, and tau - b.
    start = {"init_cov_pars": np.array([0.1, 0.9, 1, 1, 0.5, 0.5, 0.5, 0.5]) * np.r_[[float(ds.z.var())] * 2, [1] * 6]}
    with timed():
        model = gpboost_model(ds)
        model.fit(ds.z.values.ravel(), params={**start, "estimate_cov_par_index": np.array([1, 1, 1, 1, 1, 0, 1, 1])})
    nugget, variance, alpha, rate, a, _, b, delta = np.ravel(model.get_cov_pars())[:8]
    return nugget, variance, 100 / rate, alpha, a, b, b + delta


def our_variogram():
    ds = job("simB")
    result = warm(lambda: ds.stcov.variogram(bins=np.arange(0, 301, 20), lags=5, standardize=False))
    return result.variogram.squeeze().sel(lag=slice(0, None)).T.values.ravel()


def our_kriging():
    ds = job("simB").isel(time=slice(30))
    fit = ds.stcov.fit(gneiting(**reference("simB_truth")["params"]), standardize=False)
    grid = xr.Dataset(coords={axis: (axis, exact.AXIS, {"units": "km"}) for axis in "yx"})
    return warm(lambda: ds.stcov.predict(fit, grid, future=2)).z.values


def gpboost_kriging():
    ds, (nugget, variance, scale, alpha, a, b, tau) = job("simB").isel(time=slice(30)), TRUTH
    time, y, x = (axis.ravel() for axis in np.meshgrid(ds.time, exact.AXIS / 100, exact.AXIS / 100, indexing="ij"))
    values = {
        "y": ds.z.values.ravel(),
        "cov_pars": np.array([nugget, variance, alpha, 100 / scale, a, 0.5, b, tau - b]),
    }
    with timed():
        result = gpboost_model(ds).predict(gp_coords_pred=np.c_[time, x, y], predict_var=True, **values)
    return result["mu"].reshape(30, 50, 50)


def gstat(name):
    with tempfile.TemporaryDirectory() as folder:
        command = ["Rscript", Path(__file__).with_name("gstat.R"), name, path("reference"), f"{folder}/result.csv"]
        clock["seconds"] = float(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout.split()[-1])
        clock["GB"] = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e9
        return pd.read_csv(f"{folder}/result.csv", skip_blank_lines=False).result.to_numpy()


def has_gstat():
    return (
        shutil.which("Rscript")
        and not subprocess.run(["Rscript", "-e", "library(gstat)"], capture_output=True).returncode
    )


def side_by_side(title, ours, peers, quality, geomodels):
    runs = {"stxr": measure(*ours)}
    with first_release():
        runs[FIRST_RELEASE] = measure(*ours)
    for name, peer in peers.items():
        if has_gstat() if name == "gstat" else find_spec("gpboost"):
            runs[name] = measure(*peer, limit=PATIENCE if title.startswith("A") else None)
        else:
            print(f"{name} is not installed.")
    rows = {
        name: {"seconds": run["seconds"], "GB": run["GB"], "times ours": run["seconds"] / runs["stxr"]["seconds"]}
        | ({"stopped": True} if run["answer"] is None else quality(name, run["answer"]))
        for name, run in runs.items()
    }
    show(title, pd.DataFrame(rows).T.astype(float))
    print(f"GeoModels, measured separately on one thread: {geomodels}")


def estimates(values):
    return dict(zip(["nugget", "variance", "range", "alpha", "a", "b", "tau"], values, strict=True))


def job_a():
    peers = {"GPBoost": (gpboost_fit, "irish")}
    side_by_side(
        "A. Fit 11 stations × 3,650 days",
        (our_fit, "irish", (None, 3)),
        peers,
        lambda _, v: estimates(v),
        "stopped at 240 s",
    )


def job_b():
    def quality(_, values):
        return {"exact nll": exact.nll(job("simB"), *values), **estimates(values)}

    peers = {"GPBoost": (gpboost_fit, "simB")}
    side_by_side("B. Fit 100 stations × 365 days", (our_fit, "simB", None), peers, quality, "stopped at 240 s")


def job_c():
    def quality(_, values):
        recorded = pd.read_csv(path("reference/simB_variogram_gstat.csv")).gamma
        return {"largest difference from gstat's record × 1e12": 1e12 * np.nanmax(abs(values - recorded))}

    side_by_side("C. Variogram of B", (our_variogram,), {"gstat": (gstat, "C")}, quality, "57 s")


def job_d():
    mean = exact.kriging_mean(job("simB").isel(time=slice(30)), *TRUTH)
    sample = pd.read_csv(path("reference/simB_kriging_geomodels_sample.csv"))
    cells = np.round([sample.day - 1, sample.y_km / exact.AXIS[1], sample.x_km / exact.AXIS[1]]).astype(int)
    np.testing.assert_allclose(mean[tuple(cells)], sample["mean"], atol=1e-6)

    def quality(name, values):
        # gstat has to use another model.
        return {} if name == "gstat" else {"RMS from the exact mean": np.sqrt(np.mean((values - mean) ** 2))}

    peers = {"gstat": (gstat, "D"), "GPBoost": (gpboost_kriging,)}
    side_by_side("D. Krige 50 × 50 cells × 30 days", (our_kriging,), peers, quality, "101 s")


def own_fit(name):
    as_they_are, pairwise = {"standardize": False}, {"method": "pairwise"}
    peer = {"model": "matern(nu=0.5) + nugget", **pairwise, **as_they_are}
    recipe = {"model": "temporal + matern", "window": (500, 2), "standardize": "station", **pairwise}
    plain = {"model": "temporal + matern + local"}
    make, options = {
        "A, pairwise": (lambda: job("irish"), {"window": (1000, 3), **peer}),
        "B, pairwise": (lambda: job("simB"), {"window": (200, 2), **peer}),
        "KNMI Januaries, the paper's recipe": (lambda: knmi("2003", "2012", januaries=True)[THREE], recipe),
        "the paper's design": (lambda: samples(1)[0].drop_sel(station=VALIDATION), {"model": "matern", **as_they_are}),
        "KNMI, 3 variables, 31 years": (lambda: knmi()[THREE], plain),
        "KNMI, 7 variables, 31 years": (knmi, plain),
        "NOAA, 3 variables": (lambda: noaa().drop_vars("precipitation"), plain),
    }[name]
    ds = make()
    fit = warm(lambda: ds.stcov.fit(**options))
    return {"nll": fit.nll, "converged": fit.converged}


def fits():
    optima, rows = reference("pairwise_optima"), {}
    for name, optimum in {
        "A, pairwise": -optima["irish"]["objective"],
        "B, pairwise": -optima["simB"]["objective"],
        "KNMI Januaries, the paper's recipe": 2_605_270,
        "the paper's design": np.nan,
        "KNMI, 3 variables, 31 years": np.nan,
        "KNMI, 7 variables, 31 years": np.nan,
        "NOAA, 3 variables": np.nan,
    }.items():
        run = measure(own_fit, name)
        rows[name] = run.pop("answer") | run
        rows[name]["above the reference"] = rows[name].pop("nll") - optimum
    show("Fits with standard errors", pd.DataFrame(rows).T.infer_objects(), 3)


if __name__ == "__main__":
    run_parts({"fits": fits, "A": job_a, "B": job_b, "C": job_c, "D": job_d})
