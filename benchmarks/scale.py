"""Large fits, maps and simulations. Usage: python benchmarks/scale.py [part ...]

The part "archive" writes 1.1 GB to benchmarks/output/, and needs about 6 GB of memory to make that.
"""

import time
from unittest.mock import patch

import numpy as np
import pandas as pd
import synthetic
import xarray as xr
from inputs import OUTPUT, run_parts, show
from measure import measure, timed, warm_up
from released import FIRST_RELEASE, MODEL, first_release

import stxr


def recovery(fit):
    """How far the estimates are from the values that made the data."""
    params = fit.params.query("not fixed")
    truth = params.groupby(["part", "parameter"]).estimate.transform(lambda rows: synthetic.truth(*rows.name))
    error, spatial = abs(params.estimate - truth), params.part != "temporal"
    return {
        "converged": fit.converged,
        "largest error / standard error": (error / params.std_error).max(),
        # The regional signal is a single series, however many stations there are.
        "largest relative error, matern and local": (error / abs(truth).where(truth != 0, 1))[spatial].max(),
        "the same, temporal": (error / abs(truth))[~spatial].max(),
    }


def fit(stations, days, missing=0.0, climate=True):
    warm_up()
    ds = synthetic.network(stations, days, missing, climate=climate)
    with timed():
        result = ds.stcov.fit(MODEL, standardize="auto" if climate else False)
    return recovery(result)


def fit_archive():
    with timed():
        result = xr.open_zarr(OUTPUT / "archive.zarr").stcov.fit(MODEL)
    print(result)
    result.save(OUTPUT / "archive.nc")
    return recovery(result)


def report(title, jobs):
    rows = {}
    for name, job in jobs.items():
        run = measure(*job)
        rows[name] = {"seconds": run["seconds"], "GB": run["GB"], **run["answer"]}
    show(title, pd.DataFrame(rows).T.infer_objects(), 3)


def fits():
    sizes = [(100, 1000, 0), (100, 10_000, 0), (1000, 1000, 0), (1000, 3652, 0), (1000, 3652, 0.05)]
    jobs = {f"{s:,} stations × {d:,} days, {m:.0%} missing": (fit, s, d, m) for s, d, m in sizes}
    report("A fit of 3 variables", jobs | {"1,000 × 1,000, the true anomalies": (fit, 1000, 1000, 0, False)})


def archive():
    if not (OUTPUT / "archive.zarr").exists():
        ds = synthetic.network(10_000, 10_957, missing=0.05)
        ds.chunk(time=365, station=2500).to_zarr(OUTPUT / "archive.zarr", zarr_format=2)
    title = "10,000 stations × 30 years × 3 variables from Zarr, 5% missing in runs"
    with first_release():
        report(title, {FIRST_RELEASE: (fit_archive,)})
    report(title, {"now": (fit_archive,)})


def one_pass():
    """What it changes that the search on the archive ends on samples. Run "archive" first."""
    # Release 0.1 runs this file too, and has no such module.
    from stxr.estimation.likelihoods import sharding

    ds = xr.open_zarr(OUTPUT / "archive.zarr")
    ours = stxr.load_fit(OUTPUT / "archive.nc")
    with patch.object(sharding, "_CELLS_WORTH_SAMPLING", np.inf):
        exact = ds.stcov.fit(MODEL)
    table = {
        "move / standard error": abs(ours.params.estimate - exact.params.estimate) / exact.params.std_error,
        "ratio of the standard errors": ours.params.std_error / exact.params.std_error,
    }
    show(f"Beside a search on all data, nll is off by {ours.nll - exact.nll:.1f}", pd.DataFrame(table).describe(), 3)


def fit_hills(adapt):
    with timed():
        result = xr.open_zarr(OUTPUT / "hills.zarr").stcov.fit(adapt=adapt)
    print(result)
    result.save(OUTPUT / "hills.nc")
    return {}


def fill_hills():
    ds = xr.open_zarr(OUTPUT / "hills.zarr")
    result = stxr.load_fit(OUTPUT / "hills.nc")
    with timed():
        ds.stcov.fill_gaps(result).to_zarr(OUTPUT / "filled.zarr", mode="w", zarr_format=2)
    return {}


def hills(adapt=None):
    if not (OUTPUT / "hills.zarr").exists():
        synthetic.hills(2000, 10_957).chunk(time=365).to_zarr(OUTPUT / "hills.zarr", zarr_format=2)
    jobs = {f"a fit of 30 years with {adapt=}": (fit_hills, adapt), "filling them": (fill_hills,)}
    report("tmin, tmax and rain at 2,000 stations in hills, 40% missing", jobs)


def hills_with_pairs():
    """Real weather nearly always keeps the pairs and the spread. These data have no need of them, so we demand them."""
    hills(adapt=["terrain", "bounds", "pairs", "spread"])


def setting(cells, missing):
    ds = synthetic.network(100, 365, missing, run=1)
    grid = xr.Dataset(coords={axis: (axis, np.linspace(0, 250, cells), {"units": "km"}) for axis in "yx"})
    return ds, ds.stcov.fit(MODEL), grid


def maps(missing):
    ds, result, grid = setting(200, missing)
    with timed():
        ds.stcov.predict(result, grid)
    # The two products that any exact kriging needs: the covariances times the precision, and times the data.
    rng = np.random.default_rng(0)
    cross, others, began = rng.random((12_000, 900)), rng.random((900, 900 + 365)), time.perf_counter()
    for _ in range(10):
        cross @ others
    return {"seconds of the matrix products": time.perf_counter() - began}


def draws():
    ds, result, grid = setting(100, 0)
    with timed():
        ds.stcov.simulate(result, grid, ds.time[100:130], n=20, seed=0)
    return {}


def fields():
    jobs = {"200 × 200 cells × 365 days": (maps, 0), "the same, 5% missing at random": (maps, 0.05)}
    report("Three variables from 100 stations", jobs | {"20 draws on 100 × 100 cells × 30 days": (draws,)})


if __name__ == "__main__":
    run_parts({part.__name__: part for part in (fits, fields, archive, one_pass, hills, hills_with_pairs)})
