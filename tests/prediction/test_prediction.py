import dask
import direct
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import stxr
from stxr.prediction import kriging

AT = direct.points_at([20.0, 150.0], [130.0, 60.0])


def known(count=2, gaps=0.2, seed=1, stations=5, days=8):
    ds, model = direct.network(count, stations, days, gaps, seed), direct.random_model(count, seed)
    return ds, model, ds.stcov.fit(model, standardize=False)


def assert_is_kriging(result, ds, model, places, first, last):
    for t, step in enumerate(direct.steps(result)):
        data = direct.observations(ds, lambda p, step=step: step + first <= p[4] <= step + last)
        for k, name in enumerate(ds.data_vars):
            mean, covariance = direct.krige(model, *data, [(k, *place, step) for place in places])
            np.testing.assert_allclose(result[name][:, t], mean, atol=1e-9)
            np.testing.assert_allclose(result[f"{name}_std"][:, t] ** 2, np.diag(covariance), atol=1e-9)


def stations(ds):
    return list(zip(ds.station.values, ds.x.values, ds.y.values, strict=True))


@pytest.mark.parametrize(("count", "gaps"), [(1, 0), (2, 0.2), (3, 0.1), (4, 0.6)])
@pytest.mark.parametrize("chunks", [None, {"time": 3, "station": 2}])
@pytest.mark.filterwarnings("ignore:.*far outside the network")
def test_predictions_are_cokriging(count, gaps, chunks, monkeypatch):
    ds, model, fit = known(count, gaps, count)
    ds = ds.drop_isel(time=4)
    if chunks:
        monkeypatch.setattr("stxr.prediction.chunks.TIMES_PER_CHUNK", 3)
        monkeypatch.setattr("stxr.prediction.chunks.TARGETS_PER_CHUNK", 1)
    data, days = ds.chunk(chunks) if chunks else ds, pd.date_range("2020-01-01", periods=9)
    result = data.stcov.predict(fit, AT, days, past=2, future=1).compute()
    assert_is_kriging(result, ds, model, [("", 20, 130), ("", 150, 60)], -2, 1)
    assert_is_kriging(data.stcov.fill_gaps(fit).compute(), ds, model, stations(ds), -2, 2)


def test_a_forecast_sees_only_the_past():
    ds, model, fit = known()
    result = ds.stcov.forecast(fit, time=slice("2020-01-06", "2020-01-10"), lead=2, past=3)
    assert result.sizes["time"] == 5
    assert_is_kriging(result, ds, model, stations(ds), -4, -2)


def test_filling_gaps_keeps_what_was_observed():
    ds = direct.simulated(direct.random_model(2, 0), 2, 6, 80) * 3 + 10
    ds = ds.where(direct.network(2, 6, 80, 0.2).notnull().drop_vars(["x", "y"]))
    before = ds.copy(deep=True)
    filled = ds.stcov.fill_gaps(ds.stcov.fit("matern(nu=0.5) + nugget"))
    seen = ds.v0.notnull().values
    np.testing.assert_array_equal(filled.v0.values[seen], ds.v0.values[seen])
    np.testing.assert_array_equal(filled.v0_std.values == 0, seen)
    assert filled.v0.notnull().all() and ds.identical(before)


def test_a_target_is_a_station_only_if_id_and_position_match():
    ds, _, fit = known(gaps=0)
    own, day = ds.isel(station=[2]), "2020-01-05"
    for at in (own, ["s2"], ds.isel(station=2)):
        assert ds.stcov.predict(fit, at, day).v0_std.item() == 0
    for at in (own.assign_coords(station=["new"]), own.assign_coords(x=own.x.copy(data=own.x + 1))):
        assert ds.stcov.predict(fit, at, day).v0_std.item() > 0.1


def test_targets_keep_their_dimensions():
    ds, _, fit = known()
    grid = ds.stcov.grid(60)
    regular = ds.stcov.predict(fit, grid, "2020-01-03")
    y, x = xr.broadcast(grid.y, grid.x)
    metres = {"units": "m"}
    curved = xr.Dataset(coords={"x": (("j", "i"), x.values * 1000, metres), "y": (("j", "i"), y.values * 1000, metres)})
    table = pd.DataFrame({"x": x.values.ravel(), "y": y.values.ravel()})
    assert regular.v0.dims == ("y", "x")
    np.testing.assert_allclose(ds.stcov.predict(fit, curved, "2020-01-03").v0.transpose("j", "i"), regular.v0)
    np.testing.assert_allclose(ds.stcov.predict(fit, table, "2020-01-03").v0, regular.v0.values.ravel())


def test_the_parts_add_up_to_the_data():
    ds, model, fit = known()
    parts = ds.stcov.decompose(fit, past=1, future=1)
    assert list(parts.component.values) == ["temporal", "advected(anisotropic(cauchy))", "local", "nugget"]
    np.testing.assert_allclose(parts.v1.sum("component").where(ds.v1.notnull()), ds.v1, atol=1e-9)
    data = direct.observations(ds, lambda p: 2 <= p[4] <= 4)
    for k, part in enumerate(model.parts):
        mean, _ = direct.krige(model, *data, [(1, *place, 3) for place in stations(ds)], part)
        np.testing.assert_allclose(parts.v1[k, :, 3], mean, atol=1e-9)
        expected = direct.entry(part, 0, 1, 0, 0, 0, True)
        assert parts.colocated[k, 0, 1] == pytest.approx(expected) == fit.colocated["v0", "v1"].iloc[k]


def test_local_kriging_is_near_the_exact_one_and_has_no_seams(monkeypatch):
    model = stxr.Matern(sigma=1, nu=1, range=60, alpha=0.7, a=0.7, b=0.5) + stxr.Nugget(sigma=0.2)
    ds = direct.simulated(model, 1, 400, 3, width=600)
    fit, along = ds.stcov.fit(model, standardize=False), np.linspace(50, 550, 4000)
    exact = ds.stcov.predict(fit, direct.points_at(along, along), "2020-01-03")
    monkeypatch.setattr(kriging, "WHOLE", 100)
    monkeypatch.setattr(kriging, "PATCH", 240)
    error = ds.stcov.predict(fit, direct.points_at(along, along), "2020-01-03") - exact
    assert 0 < abs(error.v0).max() < 0.1 * exact.v0_std.min() and abs(error.v0_std / exact.v0_std).max() < 0.01
    # A seam would be a step of the size of the error itself.
    assert abs(error.v0.diff("point")).max() < 0.1 * abs(error.v0).max()


def test_lazy_data_give_lazy_results_with_a_small_graph(tmp_path):
    ds = direct.simulated(direct.random_model(2, 0), 2, 6, 120)
    fit, lazy = ds.drop_sel(station="s0").stcov.fit("matern(nu=0.5) + nugget"), ds.chunk(time=10)
    lazy = lazy.assign_coords(x=ds.x, y=ds.y)

    def refuse(*arguments, **options):
        raise AssertionError("computed early")

    def calls(data):
        on = data.stcov
        return [on.standardize(), on.predict(fit, on.grid(40)), on.forecast(fit, time=ds.time[1:]), on.fill_gaps(fit)]

    with dask.config.set(scheduler=refuse):
        results = calls(lazy)
    for k, (result, eager) in enumerate(zip(results, calls(ds), strict=True)):
        assert result.v0.chunks and len(result.__dask_graph__()) < 10 * len(lazy.__dask_graph__())
        result.to_zarr(tmp_path / f"{k}.zarr", consolidated=False)
        result.to_netcdf(tmp_path / f"{k}.nc")
        for read in (xr.open_zarr(tmp_path / f"{k}.zarr", consolidated=False), xr.load_dataset(tmp_path / f"{k}.nc")):
            np.testing.assert_allclose(read.v1, eager.v1, atol=1e-12)


def test_without_data_in_reach_the_prediction_is_the_climate():
    ds = direct.simulated(direct.random_model(1, 0), 1, 6, 60) * 2 + 7
    fit = ds.stcov.fit("matern + nugget", standardize="station")
    for data, day in [(ds, "2021-06-01"), (ds.where(ds.time.dt.month == 1), "2020-02-20")]:
        with pytest.warns(stxr.StxrWarning, match=f"no data in reach of {day}"):
            result = data.stcov.predict(fit, time=day)
        np.testing.assert_allclose([result.v0, result.v0_std], [ds.v0.mean("time"), ds.v0.std("time")])


def test_a_station_may_take_the_place_of_another_without_a_nugget():
    model = direct.random_family(stxr.Matern, 1, np.random.default_rng(0))
    ds = direct.network(1, 4, 6)
    fit = ds.stcov.fit(model, standardize=False)
    ds["x"].values[1], ds["y"].values[1] = ds.x[0], ds.y[0]
    with pytest.raises(stxr.StxrError, match=r"singular.*station s0, s1"):
        ds.stcov.predict(fit, AT)
    ds["v0"][0, 3:] = ds["v0"][1, :3] = np.nan
    assert_is_kriging(ds.stcov.predict(fit, AT), ds, model, [("", 20, 130), ("", 150, 60)], -2, 0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda ds, fit: ds.stcov.predict(fit, ["s1", "nowhere"]), "no station nowhere. The data have s0"),
        (lambda ds, fit: ds.stcov.cross_validate(fit, "nowhere"), "no station nowhere"),
        (lambda ds, fit: ds.drop_vars("v1").stcov.predict(fit), "no variable v1"),
        (lambda ds, fit: ds.assign(v0=ds.v0.assign_attrs(units="K")).stcov.predict(fit), "v0 is in 'K'.*'degC'"),
        (lambda ds, fit: ds.isel(time=slice(0, None, 2)).stcov.predict(fit), "step is 2 days, but the fit's is 1 day"),
        (lambda ds, fit: ds.stcov.predict(fit, time="2020-01-03 12:00"), "not a whole number of steps"),
        (lambda ds, fit: ds.stcov.predict(fit, time="soon"), "Cannot read soon"),
        (lambda ds, fit: ds.stcov.predict(fit, time=3), "times are dates"),
        (lambda ds, fit: ds.stcov.predict(fit, time=slice("1990", "1991")), "selects nothing"),
        (lambda ds, fit: ds.stcov.predict(fit, quantiles=[5, 95]), "between 0 and 1"),
        (lambda ds, fit: ds.stcov.predict(fit, past=-1), "not negative"),
        (lambda ds, fit: ds.stcov.predict(fit, past=10**9), "Lower past="),
        (lambda ds, fit: ds.stcov.forecast(fit, lead=0), "at least 1"),
        (
            lambda ds, fit: ds.stcov.predict(fit, xr.Dataset(coords={"lat": [1], "lon": [2]})),
            "x and y but no CRS",
        ),
        (lambda ds, fit: ds.stcov.predict(fit.model), "Expected a Fit"),
        (lambda ds, fit: ds.stcov.grid(0.005), "limit is 25,000,000 cells. The spacing is in km"),
        (lambda ds, fit: ds.stcov.grid(5000), "finer than the network"),
        (lambda ds, fit: ds.stcov.predict(fit, ds.stcov.grid(0.3), slice(None, "2030-01-01")), r"ds.chunk\(\)"),
        (lambda ds, fit: ds.stcov.simulate(fit, n=10**9), "fewer draws"),
        (lambda ds, fit: ds.stcov.simulate(fit, n=0), "positive whole number"),
    ],
)
def test_bad_requests_are_named(call, message):
    ds = direct.network()
    ds.v0.attrs["units"] = "degC"
    with pytest.raises(stxr.StxrError, match=message):
        call(ds, ds.stcov.fit(direct.random_model(2, 0), standardize=False))


def test_local_kriging_sees_a_lone_station_beside_a_city(monkeypatch):
    rng, model = (
        np.random.default_rng(0),
        stxr.Matern(sigma=1, nu=0.5, range=150, alpha=1, a=0.5, b=0) + stxr.Nugget(sigma=0.2),
    )
    places = direct.points_at(*np.r_[rng.normal(0, 10, (380, 2)), rng.uniform(-250, 250, (20, 2))].T)
    ds = stxr.simulate(model, places, 2, seed=0)
    fit, at = ds.stcov.fit(model, standardize=False), direct.points_at(places.x.values[380:] + 1, places.y.values[380:])
    exact = ds.stcov.predict(fit, at)
    monkeypatch.setattr(kriging, "WHOLE", 100)
    monkeypatch.setattr(kriging, "PATCH", 240)
    assert 0 < abs(ds.stcov.predict(fit, at).z1 - exact.z1).max() < 0.1
    np.testing.assert_allclose(ds.stcov.decompose(fit).z1.sum("component"), ds.z1[0], atol=1e-8)
