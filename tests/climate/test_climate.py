import direct
import numpy as np
import pandas as pd
import pytest
from scipy.stats import lognorm, norm

import stxr
from stxr.climate.transforms import Transform

FIELD = stxr.Matern(sigma=0.95, nu=0.5, range=400, alpha=0.6, a=0.7, b=0) + stxr.Nugget(sigma=0.0975**0.5)


def anomalies(stations=8, days=2200, seed=0):
    return direct.simulated(FIELD, 1, stations, days, seed)


def year(ds):
    return np.cos(2 * np.pi * ds.time.dt.dayofyear / 365.25)


def rms(array):
    return float(np.sqrt((array**2).mean()))


def test_by_station_is_the_mean_and_the_deviation():
    ds = direct.network(2, 5, 40, 0.2) * 3 + 1e5
    ds.v0.attrs = {"units": "Pa", "standard_name": "air_pressure"}
    result = ds.stcov.standardize("station")
    np.testing.assert_allclose(result.v0, (ds.v0 - ds.v0.mean("time")) / ds.v0.std("time"), atol=1e-5)
    assert result.v0.attrs["units"] == "1" and "standard_name" not in result.v0.attrs


def test_annual_cycles_in_the_mean_and_the_variance_are_removed():
    z = anomalies()
    ds = z * np.exp(0.6 * year(z)) + 10 - 8 * year(z) + z.x / 50
    assert rms(ds.stcov.standardize().v0 - z.v0) < 0.17
    assert "3 annual" in repr(ds.stcov.fit(FIELD))


def test_one_month_a_year_keeps_its_trend_and_warns_of_other_seasons():
    z = anomalies(days=5000)
    ds = z + 0.1 * z.time.dt.day
    january = ds.sel(time=ds.time.dt.month == 1)
    assert rms(january.stcov.standardize().v0 - z.v0) < 0.25 < rms(january.stcov.standardize("station").v0 - z.v0)
    with pytest.warns(stxr.StxrWarning, match="no data from the season of 2021-07-01"):
        summer = ds.stcov.predict(january.stcov.fit(FIELD), direct.points_at([100.0], [100.0]), "2021-07-01")
    assert abs(summer.v0.item()) < 10


def test_a_step_of_nan_is_an_absent_step():
    ds = anomalies(days=800)
    kept = ds.time.dt.month == 1
    absent, blank = ds.sel(time=kept).stcov.fit(FIELD), ds.where(kept).stcov.fit(FIELD)
    assert absent.nll == pytest.approx(blank.nll, rel=1e-9)


def test_a_short_record_borrows_the_cycle_and_is_not_fooled_by_a_warm_spell():
    z = anomalies()
    spell = (z.time >= z.time[400]) & (z.time < z.time[450])
    ds = z + 10 - 8 * year(z) + 2 * spell + 3 * (z.station == "s0")
    fit = ds.where((ds.station != "s0") | spell).stcov.fit(FIELD)
    assert rms((ds.stcov.standardize(fit).v0 - ds.stcov.standardize().v0).sel(station="s0")) < 0.4


def test_daily_cycles_and_radiation_at_night():
    z = anomalies(days=24 * 60).assign_coords(time=pd.date_range("2020-03-01", periods=24 * 60, freq="h"))
    sun = np.maximum(-np.cos(2 * np.pi * z.time.dt.hour / 24) - 0.01, 0)
    ds = sun * (500 + 80 * z)
    result, fit = ds.stcov.standardize().v0, ds.stcov.fit(FIELD)
    assert result.where(sun == 0).isnull().all() and rms((result - z.v0).where(sun > 0)) < 0.2
    field = ds.stcov.predict(fit, direct.points_at([100.0], [100.0]), "2020-03-20").squeeze()
    assert not field.v0[:5].any() and not field.v0_std[:5].any() and field.v0[12] > 200
    assert ds.stcov.cross_validate(fit).scores.coverage90["all"] == pytest.approx(0.9, abs=0.03)


def test_a_new_station_has_its_own_climate_and_an_old_one_the_fits():
    ds = anomalies(days=300) + 5
    fit = ds.drop_sel(station="s0").stcov.fit(FIELD, standardize="station")
    change = (ds + 2).stcov.standardize(fit).v0.mean("time")
    np.testing.assert_allclose(change, np.r_[0, 2 / ds.v0.std("time")[1:]], atol=1e-9)


def test_the_error_of_a_kriged_climate_widens_the_intervals():
    z = anomalies(60, 150)
    ds = z + z.x / 40 + z.x.copy(data=np.random.default_rng(0).normal(size=60))
    scores = ds.stcov.cross_validate(ds.stcov.fit(FIELD, standardize="station")).scores
    assert 1 < scores.rmse["v0"] < 1.35 and scores.coverage90["v0"] == pytest.approx(0.9, abs=0.04)


@pytest.mark.parametrize("stations", [30, 260])
def test_elevation_is_used_where_it_helps(stations):
    z, rng = anomalies(stations, 40), np.random.default_rng(0)
    z = z.assign_coords(elevation=("station", rng.uniform(0, 2000, stations)))
    at = direct.points_at([150.0] * 3, [150.0] * 3).assign_coords(elevation=("point", [200, 1200, np.nan]))
    for lapse in (-0.0065, 0):
        ds = z + lapse * z.elevation
        with pytest.warns(stxr.StxrWarning, match="1 of the 3 targets have none"):
            result = ds.stcov.predict(ds.stcov.fit(FIELD), at, "2020-01-20")
        assert float(result.v0[1] - result.v0[0]) == pytest.approx(1000 * lapse, abs=0.15)
        assert (result.v0_std[2] > 3 * result.v0_std[0]) == bool(lapse)
    with pytest.warns(stxr.StxrWarning, match="range of elevations"):
        ds.stcov.predict(ds.stcov.fit(FIELD), at.assign_coords(elevation=("point", [4000] * 3)), "2020-01-20")
    far = direct.points_at([2000.0], [0.0]).assign_coords(elevation=("point", [500]))
    with pytest.warns(stxr.StxrWarning, match="far outside the network"):
        ds.stcov.predict(ds.stcov.fit(FIELD), far, "2020-01-20")


def test_a_log_transform_gives_the_lognormal_distribution():
    logs, at = anomalies(days=100) * 0.6, direct.points_at([100.0], [100.0])
    gaussian = logs.stcov.predict(logs.stcov.fit(FIELD), at)
    ds = np.exp(logs)
    result = ds.stcov.predict(ds.stcov.fit(FIELD, transform={"v0": "log"}), at, quantiles=[0.05, 0.5])
    expected = lognorm(gaussian.v0_std.values, scale=np.exp(gaussian.v0.values))
    np.testing.assert_allclose([result.v0, result.v0_std], [expected.mean(), expected.std()], rtol=1e-8)
    np.testing.assert_allclose(result.v0_quantile, [expected.ppf(0.05), expected.median()], rtol=1e-8)


@pytest.mark.parametrize(
    ("transform", "make", "top"),
    [
        ("sqrt", lambda z: (z + 2.5).clip(0) ** 2, np.inf),
        (("logit", 0, 100), lambda z: 100 / (1 + np.exp(-2 * z - 1)), 100),
        ("normal_scores", lambda z: 100 * z.map(norm.cdf) ** 3, 100),
    ],
)
def test_results_come_back_without_bias_and_within_the_bounds(transform, make, top):
    ds, at = make(anomalies(days=400)), direct.points_at([280.0], [20.0])
    # Normal scores go on beyond the record, as far as the units allow.
    ds["v0"].attrs["units"] = "%" if top == 100 else ""
    fit = ds.stcov.fit(FIELD, transform={"v0": transform})
    result = ds.stcov.predict(fit, at, "2020-03-01", future=2, quantiles=[0.001, 0.9]).squeeze()
    draws = ds.stcov.simulate(fit, at, "2020-03-01", n=20_000, seed=0).v0.values
    assert min(draws.min(), result.v0_quantile[0]) >= 0 and draws.max() <= top
    ours = [result.v0, result.v0_std, result.v0_quantile[1]]
    np.testing.assert_allclose(ours, [draws.mean(), draws.std(), np.quantile(draws, 0.9)], rtol=0.04)
    assert abs(ds.stcov.cross_validate(fit, own_past=True).residuals.v0_error.mean()) < 0.03 * ds.v0.std()


def test_normal_scores_are_normal():
    values = np.random.default_rng(0).exponential(size=5000)
    scores = Transform("normal_scores").learnt(values, (0, np.inf)).forward(values)
    np.testing.assert_allclose(np.quantile(scores, [0.05, 0.5, 0.9]), norm.ppf([0.05, 0.5, 0.9]), atol=0.01)


@pytest.mark.parametrize(
    ("transform", "message"),
    [
        ({"v0": "log"}, "v0 is 0 at station s2 on 2020-01-04, which is outside the domain of the transform log"),
        ({"v0": ("logit", -1, 5)}, r"outside the domain of the transform logit\(-1, 5\)"),
        ({"v0": "logit"}, r"Choose 'sqrt', 'log', \('logit', low, high\)"),
        ({"rain": "sqrt"}, "transform names rain"),
    ],
)
def test_bad_transforms_are_named(transform, message):
    ds = direct.network(1, 4, 30) + 10
    ds["v0"][2, 3] = 0
    with pytest.raises(stxr.StxrError, match=message):
        ds.stcov.fit(transform=transform)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda v: v.where((v.station != "s1") | (v.time != v.time[7]), -999), "-999 at station s1.*code"),
        (lambda v: v.where((v.station != "s2") | (v.time.dt.month != 2), 0.7), "stays on one value.*s2"),
        (lambda v: v.clip(0), "% of the values of v0 are 0.*Gaussian model suits"),
        (lambda v: v.where(v.station != "s3", 4.0), "Left out.*station s3"),
    ],
)
def test_suspect_values_get_a_warning(change, message):
    ds = anomalies(days=120)
    with pytest.warns(stxr.StxrWarning, match=message):
        ds.assign(v0=change(ds.v0)).stcov.fit(FIELD)


def test_years_of_data_stand_alone_beside_longer_records():
    z = anomalies(days=4000)
    ds = (z + z.x / 20).where((z.time >= z.time[2500]) | z.station.isin(["s0", "s1", "s2"]))
    at = direct.points_at(z.x.values[3:], z.y.values[3:])
    result = ds.stcov.predict(ds.stcov.fit(FIELD), at, ds.time[-200:])
    assert rms(result.v0.values - ds.v0.values[3:, -200:]) < 0.55


@pytest.mark.filterwarnings("ignore:.*Gaussian model suits")
@pytest.mark.parametrize(("step", "count"), [("D", 365), ("h", 24 * 365)])
def test_a_dry_spell_is_no_night(step, count):
    rain = (anomalies(4, count) - 0.8).clip(0).assign_coords(time=pd.date_range("2020", periods=count, freq=step))
    assert rain.stcov.standardize().v0.notnull().all()


def test_a_variable_from_one_season_stays_sane_in_the_others():
    z = anomalies(days=1100)
    ds = z.assign(v1=(z.v0 - 8 * year(z)).where(z.time.dt.month.isin([6, 7, 8])))
    with pytest.warns(stxr.StxrWarning, match="v1 has no data in 6.% of the seasons"):
        fit = ds.stcov.fit(stxr.Nugget(sigma=1, beta=0))
    assert abs(ds.stcov.fill_gaps(fit).v1).max() < 13


def test_a_month_at_new_stations_leans_on_the_stations_of_the_fit():
    z = anomalies(10)
    ds = z + 10 - 8 * year(z) + 3 * (z.time.dt.strftime("%Y-%m") == "2023-12")
    fit, month = ds.isel(station=slice(5)).stcov.fit(FIELD), ds.sel(time="2023-12")
    result = month.isel(station=slice(5, None)).stcov.predict(fit, ds.isel(station=slice(5)))
    assert abs((result.v0 - month.v0).mean()) < 1


def test_a_code_in_the_data_of_a_prediction_gets_a_warning():
    ds = anomalies(days=60)
    fit = ds.stcov.fit(FIELD)
    ds["v0"][2, 30] = -999
    with pytest.warns(stxr.StxrWarning, match="-999 at station s2"):
        ds.stcov.predict(fit, time=ds.time[30])


def test_a_code_that_a_scale_factor_has_rounded_is_named():
    ds = anomalies(days=100).copy(deep=True)
    ds.v0[0, 0] = -9999 * 0.1
    with pytest.warns(stxr.StxrWarning, match="-999.9 at station .* looks like a code"):
        ds.stcov.standardize()
