"""Rain, orders and directions, from a fit to maps, scores, draws and files."""

import direct
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import stxr
from stxr import StxrError
from stxr.prediction import kriging

TRUTH = "matern(sigma=0.95, beta=0.2, nu=0.5, range=150, alpha=1, a=0.7, b=0) + nugget(sigma=0.31, beta=0)"
OPEN = "matern(nu=0.5, alpha=1, a=0.7, b=0) + nugget"
POINTS = direct.points_at([40.0, 120, 200], [60.0, 150, 90])


@pytest.fixture(scope="module")
def rain():
    """Dry on 62% of the days."""
    z = direct.simulated(TRUTH, 1, 14, 700).v0
    return (6 * (z - 0.3).clip(0) ** 1.5).drop_attrs(deep=False).assign_attrs(units="mm").to_dataset(name="rain")


@pytest.fixture(scope="module")
def fit(rain):
    return rain.stcov.fit(OPEN, adapt=["bounds"])


def test_the_field_behind_the_zeros_is_recovered(fit):
    field = fit.model.parts[0]
    assert fit.adapted == ("bounds",) and "rain ≥ 0" in str(fit)
    assert field.sigma[0] == pytest.approx(0.95, abs=0.03) and field.range[0] == pytest.approx(150, rel=0.25)


def test_the_same_call_gives_the_same_numbers_on_lazy_data_too(rain, fit):
    lazy = rain.chunk(time=200)
    again = lazy.stcov.fit(OPEN, adapt=["bounds"])
    assert again.nll == fit.nll
    times = rain.time[:30]
    xr.testing.assert_allclose(lazy.stcov.predict(again, POINTS, times), rain.stcov.predict(fit, POINTS, times))


def test_patches_of_gauges_come_close_to_all_of_them(fit, monkeypatch):
    z = direct.simulated(TRUTH, 1, 60, 20).v0
    dense = (6 * (z - 0.3).clip(0) ** 1.5).drop_attrs(deep=False).assign_attrs(units="mm").to_dataset(name="rain")
    dense = dense.assign_coords(station=[f"new{k}" for k in range(60)])
    whole = dense.stcov.predict(fit, POINTS)
    monkeypatch.setattr(kriging, "NOISY_WHOLE", 0)
    local = dense.stcov.predict(fit, POINTS)
    assert 0 < (abs(local.rain - whole.rain) / (whole.rain_std + 0.05)).max() < 0.15


def test_means_chances_and_draws_agree_with_the_quantiles(rain, fit):
    levels = (np.arange(4000) + 0.5) / 4000
    times = rain.time[10:18]
    result = rain.stcov.predict(fit, POINTS, times, future=2, quantiles=levels, exceed={"rain": [0, 0.5, 5]})
    quantiles = result.rain_quantile
    assert quantiles.min() == 0 and (result.rain_exceedance.sel(rain_threshold=0) == 1).all()
    np.testing.assert_allclose(result.rain, quantiles.mean("quantile"), rtol=0.01, atol=0.002)
    np.testing.assert_allclose(result.rain_std, quantiles.std("quantile"), rtol=0.01, atol=0.03)
    assert abs(result.rain_exceedance - (quantiles >= result.rain_threshold).mean("quantile")).max() < 0.001
    draws = rain.stcov.simulate(fit, POINTS, times, n=3000, seed=0).rain
    assert draws.min() == 0 and (abs(draws.mean("realization") - result.rain) < 0.1 * result.rain_std + 0.01).all()
    assert abs(result.rain_exceedance - (draws >= result.rain_threshold).mean("realization")).max() < 0.04


def test_a_dry_day_is_mapped_nearly_dry(rain, fit):
    dry = rain.copy(deep=True)
    dry.rain[:, 20:25] = 0
    result = dry.stcov.predict(fit, POINTS, rain.time[22], quantiles=0.5)
    assert (result.rain_quantile == 0).all() and result.rain.min() >= 0 and result.rain.max() < 0.1


def test_scores_and_the_pit_allow_for_the_pile(rain, fit):
    result = rain.stcov.cross_validate(fit, ["s3"], own_past=False)
    assert result.scores.coverage90["rain"] == pytest.approx(0.9, abs=0.04)
    assert stats.kstest(result.residuals.rain_pit.values.ravel(), "uniform").statistic < 0.08

    levels = (np.arange(1000) + 0.5) / 1000
    others = rain.drop_sel(station="s3")
    fit = others.stcov.fit(fit.model, adapt=["bounds"])
    site = direct.points_at(rain.x.values[[3]], rain.y.values[[3]])
    excess = others.stcov.predict(fit, site, quantiles=levels).rain_quantile - rain.rain[3].reset_coords(drop=True)
    crps = 2 * (excess * ((excess > 0) - excess["quantile"])).mean()
    assert rain.stcov.cross_validate(fit, ["s3"]).scores.crps["rain"] == pytest.approx(float(crps), rel=0.003)


@pytest.mark.parametrize(("factor", "units"), [(1 / 25.4, "in"), (1 / 86400, "kg m-2 s-1")])
def test_the_units_do_not_matter(rain, fit, factor, units):
    def mapped(ds):
        return ds.stcov.predict(ds.stcov.fit(fit.model, adapt=True), POINTS, rain.time[:20]).rain

    other = (rain.rain * factor).assign_attrs(units=units)
    np.testing.assert_allclose(mapped(other) / factor, mapped(rain), rtol=1e-3, atol=1e-4)


def test_a_station_that_never_had_rain(rain, fit):
    desert = rain.copy(deep=True)
    desert.rain[0] = 0
    desert.rain[0, 100:130] = np.nan
    filled = desert.stcov.fill_gaps(desert.stcov.fit(fit.model, adapt=True)).rain[:, 100:130]
    assert 0 <= filled[0].mean() < 0.2 * filled[1:].mean()


def test_generated_weather_is_like_the_record(rain, fit):
    weather = stxr.simulate(fit, time=slice("2031", "2050"), seed=0).rain.squeeze()
    assert weather.sizes["time"] == 7305 and weather.units == "mm" and list(weather.station) == list(rain.station)
    assert float(weather.mean()) == pytest.approx(float(rain.rain.mean()), rel=0.15)
    wet = [(array > 0).transpose("time", ...).values for array in (weather, rain.rain)]
    assert wet[0].mean() == pytest.approx(wet[1].mean(), abs=0.03)
    assert (wet[0][1:] & wet[0][:-1]).mean() == pytest.approx((wet[1][1:] & wet[1][:-1]).mean(), abs=0.03)
    assert stxr.simulate(fit, POINTS, "2031-02", n=2).rain.shape == (2, 28, 3)
    with pytest.raises(StxrError, match="needs dates"):
        stxr.simulate(fit, time=100)


@pytest.mark.parametrize(
    ("exceed", "message"),
    [([1], "each variable's thresholds"), ({"snow": 1}, "names snow"), ({"rain": [1, 1]}, "different numbers")],
)
def test_bad_thresholds(rain, fit, exceed, message):
    with pytest.raises(StxrError, match=message):
        rain.stcov.forecast(fit, exceed=exceed)


def test_nothing_is_out_of_order():
    z = direct.simulated(TRUTH, 2, 8, 100)
    ds = xr.Dataset({"tmin": 3 * z.v0, "tmax": 3 * z.v0 + np.exp(z.v1)})
    gappy = ds.assign(tmin=ds.tmin.where(ds.time.dt.day > 3))
    fit = gappy.stcov.fit(TRUTH, adapt=True)
    mapped = gappy.stcov.predict(fit, POINTS, quantiles=[0.01, 0.99])
    filled = gappy.stcov.fill_gaps(fit)
    draws = gappy.stcov.simulate(fit, POINTS, n=3, seed=0)
    for result in (mapped, filled, draws, stxr.simulate(fit, time="2031-02", seed=0)):
        assert (result.tmin <= result.tmax).all()
    assert (mapped.tmin_quantile <= mapped.tmax_quantile).all() and (filled.tmax == ds.tmax).all()
    free = gappy.stcov.simulate(gappy.stcov.fit(TRUTH), POINTS, seed=0)
    assert (free.tmin > free.tmax).mean() > 0.05


def test_a_direction_is_predicted_around_the_circle(tmp_path):
    z = direct.simulated(TRUTH, 1, 10, 300).v0
    wind = (30 * z % 360).drop_attrs(deep=False).assign_attrs(units="degree").rename("wind_direction")
    fit = wind.stcov.fit(OPEN, adapt=["bounds"])
    fit.save(tmp_path / "fit.nc")
    fit = stxr.load_fit(tmp_path / "fit.nc")
    scores = wind.stcov.cross_validate(fit).scores.loc["wind_direction"]
    unwrapped = (30 * z).stcov.cross_validate((30 * z).stcov.fit(TRUTH)).scores.loc["v0"]
    assert scores.rmse < 1.08 * unwrapped.rmse and scores.coverage90 == pytest.approx(0.9, abs=0.05)
    assert scores.crps == pytest.approx(unwrapped.crps, rel=0.1)
    draws = wind.stcov.simulate(fit, POINTS, wind.time[:9], n=9, seed=0).wind_direction
    assert 0 <= draws.min() < 20 and 340 < draws.max() < 360
    with pytest.raises(StxrError, match="no direction exceeds another"):
        wind.stcov.predict(fit, exceed={"wind_direction": 90})


def test_generated_months_differ_as_much_as_the_records(tmp_path):
    def spread_of_months(array):
        return float(array.resample(time="MS").mean().std())

    z = direct.simulated(TRUTH, 1, 4, 3650).v0
    record = z + 0.6 * np.random.default_rng(0).normal(size=73).repeat(50)
    record.stcov.fit(TRUTH, adapt=True).save(tmp_path / "fit.nc")
    adapted, plain = (
        stxr.simulate(fit, time=slice("2031", "2050"), seed=0).v0
        for fit in (stxr.load_fit(tmp_path / "fit.nc"), record.stcov.fit(TRUTH))
    )
    assert spread_of_months(adapted) == pytest.approx(spread_of_months(record), rel=0.12)
    assert spread_of_months(plain) < 0.7 * spread_of_months(record)
    assert float(adapted.std()) == pytest.approx(float(record.std()), rel=0.05)


def test_the_variogram_of_rain_is_that_of_the_field_behind_it(rain, fit):
    found = rain.stcov.variogram(fit, bins=4, lags=3)
    np.testing.assert_allclose(found.variogram, found.fitted, atol=0.07)
    assert found.variogram.max() > 0.7 and "draws" in found.variogram.attrs["comment"]


def test_a_run_of_codes_does_not_hide_the_bounds(rain):
    coded = rain.copy(deep=True)
    coded.rain.loc[{"station": rain.station[0], "time": rain.time[:200]}] = -999
    with pytest.warns(stxr.StxrWarning) as caught:
        assert "rain ≥ 0" in str(coded.stcov.fit(OPEN, adapt=["bounds"]))
    messages = " ".join(str(warning.message) for warning in caught)
    assert "looks like a code" in messages and 'adapt="bounds"' not in messages


def test_heights_that_a_fit_cannot_use_are_named(rain, fit):
    hilly = POINTS.assign_coords(elevation=(POINTS.x.dims, [100.0, 900, 400]))
    with pytest.warns(stxr.StxrWarning, match="100 to 900 m, but no station has an elevation"):
        rain.stcov.predict(fit, hilly, rain.time[0])
