"""Against the output of other packages, and on real data."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import stxr


def plane(xy, dim="station"):
    return {axis: (dim, np.array(xy, dtype=float)[:, k], {"units": "km"}) for k, axis in enumerate("xy")}


def from_geomodels(p):
    time = {"alpha": p["scale_t"] ** -p["power_t"], "a": p["power_t"] / 2, "b": p["sep"], "tau": p.get("power2_t", 1)}
    field = stxr.Matern(
        sigma=(p["sill"] * (1 - p["nugget"])) ** 0.5, nu=p.get("smooth_s", 0.5), range=p["scale_s"], **time
    )
    return field + stxr.Nugget(sigma=(p["sill"] * p["nugget"]) ** 0.5)


def job_b(shared):
    values, places = (pd.read_csv(shared / f"reference/simB_{name}.csv", index_col=0) for name in ("data", "coords"))
    return xr.Dataset({"z": (("time", "station"), values.values)}, {"time": values.index.values, **plane(places)})


def test_gstlearn(shared):
    case = json.loads((shared / "reference/gstlearn_small_trivariate.json").read_text())
    time = {"alpha": 1.5**-1.5, "a": 0.75, "b": 0.6}
    model = stxr.Matern(sigma=1, beta=np.ones((3, 3)), nu=case["nu"], range=1 / np.array(case["r"]), **time)
    points, new = np.array(case["points_xyt"]), np.array(case["new_points_xyt"])
    lag = points[None] - points[:, None]
    covariance = model.covariance(np.hypot(lag[..., 0], lag[..., 1]), lag[..., 2])
    np.testing.assert_allclose(covariance.transpose(0, 2, 1, 3).reshape(54, 54), case["cov"], atol=1e-6)

    values = (("time", "station", "variable"), np.reshape(case["data"], (3, 6, 3)))
    ds = xr.Dataset({"z": values}, {"time": points[::6, 2], **plane(points[:6])})
    at = xr.Dataset(coords=plane(new[:2], "point"))
    result = ds.stcov.predict(ds.stcov.fit(model, standardize=False), at, new[::2, 2], past=3, future=3)
    np.testing.assert_allclose(result.z.values.reshape(4, 3), case["cokrig_mean"], atol=1e-6)
    np.testing.assert_allclose(result.z_std.values.reshape(4, 3) ** 2, case["cokrig_var"], atol=1e-6)


@pytest.mark.parametrize("number", range(3))
def test_geomodels(shared, number):
    file = json.loads((shared / "reference/geomodels_small_spacetime.json").read_text())
    case = file["cases"][number]
    ds = xr.Dataset(
        {"z": (("time", "station"), file["data_time_by_site"])}, {"time": file["times"], **plane(file["coords"])}
    )
    for window in (window for window in case["pairwise"] if window["by"] == "maxdist"):
        options = {"method": "pairwise", "window": (window["maxdist"], window["maxtime"]), "standardize": False}
        fit = ds.stcov.fit(from_geomodels(case["params"]), **options)
        assert fit.nll == pytest.approx(-window["loglik"], abs=1e-6)
    at = xr.Dataset(coords=plane(file["new_coords"], "point"))
    result = ds.stcov.predict(fit, at, file["new_times"], past=5, future=5)
    np.testing.assert_allclose(result.z, case["krig_mean"], atol=1e-6)
    np.testing.assert_allclose(result.z_std**2, case["krig_var"], atol=1e-6)


def test_job_b_reaches_the_pairwise_optimum(shared):
    optimum = json.loads((shared / "reference/pairwise_optima.json").read_text())["simB"]
    fit = job_b(shared).stcov.fit("matern(nu=0.5) + nugget", method="pairwise", window=(200, 2), standardize=False)
    assert fit.nll == pytest.approx(-optimum["objective"], abs=0.02)
    assert fit.model.parts[0].range == pytest.approx(optimum["params"]["scale_s"], rel=1e-3)


def test_the_variogram_of_gstat(shared):
    theirs = pd.read_csv(shared / "reference/simB_variogram_gstat.csv")
    ours = job_b(shared).stcov.variogram(bins=np.arange(0, 301, 20), lags=5, standardize=False)
    ours = ours.squeeze().sel(lag=slice(0, None)).transpose("lag", "distance")
    for name, column in {"variogram": "gamma", "count": "np", "mean_distance": "dist"}.items():
        np.testing.assert_allclose(ours[name].values.ravel()[1:], theirs[column][1:], rtol=1e-9)


def test_the_recipe_of_the_paper_on_the_knmi_januaries(shared):
    ds = xr.load_dataset(shared / "data/knmi_daily.nc")[["radiation", "temperature", "humidity"]]
    ds = ds.sel(time=(ds.time.dt.month == 1) & (ds.time.dt.year >= 2003) & (ds.time.dt.year <= 2012))
    with pytest.warns(stxr.StxrWarning, match="impossible values: about 6% of radiation, 4% of humidity"):
        fit = ds.stcov.fit("temporal + matern", method="pairwise", window=(500, 2), standardize="station")
    assert fit.converged
    # The reference value is 2,605,340. The choice of a projection alone moves it by more than 10.
    assert 2_605_200 < fit.nll <= 2_605_340
    np.testing.assert_allclose(fit.model.parts[0].sigma, [0.23, 0.91, 0.34], atol=0.01)
    assert fit.model.parts[0].beta[0, 1] == pytest.approx(-0.98, abs=0.01)
    assert fit.model.parts[0].alpha == pytest.approx(0.08, abs=0.005)


def test_hourly_radiation_rests_at_night(shared):
    ds = xr.load_dataset(shared / "data/brittany_hourly_molene.nc")[["radiation"]]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", stxr.StxrWarning)
        fit = ds.stcov.fit()
        field = ds.stcov.predict(fit, ds.stcov.grid(40), time="2014-01-15")
    assert fit.converged
    night, noon = field.isel(time=1), field.isel(time=12)
    assert not night.radiation.any() and not night.radiation_std.any()
    assert (noon.radiation > 0).all() and (noon.radiation_std > 0).all()
