"""``ds.stcov.check``, on weather that is made here and faults that are put into it."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import stxr

STATIONS = 12
DAYS = 400
#: The model of `weather`, so that no search is needed.
MODEL = "matern(sigma=0.98,nu=0.5,range=400,alpha=1,a=0.7,b=0)+nugget(sigma=0.2)"


def weather(seed=0, days=DAYS, stations=STATIONS):
    """Temperatures in tenths of a degree, on a lattice of about 50 km."""
    rng = np.random.default_rng(seed)
    x = 50.0 * (np.arange(stations) % 4) + 10 * np.sin(np.arange(stations))
    y = 50.0 * (np.arange(stations) // 4) + 10 * np.cos(np.arange(stations))
    correlation = 0.96 * np.exp(-np.hypot(x[:, None] - x, y[:, None] - y) / 400) + 0.04 * np.eye(stations)
    anomalies = rng.normal(size=(days, stations)) @ np.linalg.cholesky(correlation).T
    for day in range(1, days):
        anomalies[day] = 0.5 * anomalies[day - 1] + np.sqrt(0.75) * anomalies[day]
    cycle = 10 - 7 * np.cos(2 * np.pi * np.arange(days) / 365.25)
    coords = {
        "time": pd.date_range("2001", periods=days),
        "station": [f"s{k}" for k in range(stations)],
        "x": ("station", x, {"units": "km"}),
        "y": ("station", y, {"units": "km"}),
        "elevation": ("station", np.full(stations, 50.0), {"units": "m"}),
    }
    values = np.round(cycle[:, None] + 3 * anomalies, 1)
    return xr.Dataset({"temperature": (("time", "station"), values, {"units": "degC"})}, coords)


def flagged(check, name="temperature"):
    return {(int(day), int(station)) for day, station in np.argwhere(check.flags[name].values)}


def findings(check):
    return list(zip(check.stations["station"], check.stations["finding"], strict=True))


@pytest.fixture
def ds():
    return weather()


@pytest.fixture(scope="module")
def fit():
    return weather(seed=1).stcov.fit(MODEL, adapt=["pairs", "spread"])


@pytest.fixture(scope="module")
def spoiled():
    ds = weather()
    ds.temperature[50, 5] = 85
    ds.temperature[120, 6] += 7
    ds.temperature[200:230, 2] = 11.3
    ds.temperature[210, 2] = np.nan
    ds.temperature[:, 9] += 273.15
    return ds


@pytest.fixture(scope="module")
def own_check(spoiled):
    return spoiled.stcov.check(false_alarms=1e-5)


class TestWithoutAFit:
    def test_the_faults_are_flagged_and_no_neighbour(self, own_check):
        stuck = {(day, 2) for day in range(200, 230) if day != 210}
        assert flagged(own_check) == {(50, 5), (120, 6)} | stuck

    def test_the_table(self, own_check, spoiled):
        assert list(own_check.stations) == ["station", "variable", "finding", "start", "end", "detail"]
        assert findings(own_check) == [("s2", "stuck"), ("s9", "units")]
        stuck, units = own_check.stations.itertuples()
        assert (stuck.start, stuck.end) == tuple(spoiled.indexes["time"][[200, 229]])
        assert "K among °C" in units.detail
        assert units.detail in repr(own_check)

    def test_the_flags_explain_themselves(self, own_check):
        flags = own_check.flags.temperature
        meaning = dict(zip(flags.flag_values, flags.flag_meanings.split(), strict=True))
        assert [meaning[flags.values[cell]] for cell in [(0, 0), (120, 6), (200, 2)]] == ["good", "unlikely", "stuck"]

    def test_cleaning_corrects_nothing_and_says_so(self, own_check, spoiled):
        with pytest.warns(stxr.StxrWarning, match="units at s9"):
            cleaned = own_check.cleaned
        xr.testing.assert_identical(cleaned, spoiled.where(own_check.flags == 0))
        assert spoiled.temperature[50, 5] == 85

    def test_lazy_data_give_the_same_and_stay_lazy(self, own_check, spoiled):
        lazy = spoiled.chunk(time=150, station=5).stcov.check(false_alarms=1e-5)
        assert lazy.flags.temperature.chunks is not None
        xr.testing.assert_equal(lazy.flags.compute(), own_check.flags)
        pd.testing.assert_frame_equal(lazy.stations, own_check.stations)

    def test_one_day_needs_a_fit(self, ds):
        with pytest.raises(stxr.StxrError, match="Pass a fit"):
            ds.isel(time=[3]).stcov.check()


class TestWithAFit:
    def test_false_alarms_come_at_the_stated_rate(self, fit):
        check = weather(seed=2, days=1500).stcov.check(fit, false_alarms=0.01)
        assert 0.007 < (check.flags.temperature > 0).mean() < 0.013
        assert check.stations.empty

    def test_a_single_day(self, ds, fit):
        day = ds.isel(time=30)
        day.temperature[4] += 8
        check = day.stcov.check(fit)
        assert check.flags.temperature.dims == ("station",)
        assert np.flatnonzero(check.cleaned.temperature.isnull()).tolist() == [4]

    def test_a_hot_day_everywhere_is_weather(self, ds, fit):
        ds.temperature[180:183] += np.array([[6], [12], [6]])
        assert not ds.stcov.check(fit, false_alarms=1e-4).flags.temperature[175:190].any()

    def test_a_whole_network_in_other_units(self, ds, fit):
        ds.temperature[:] += 273.15
        with pytest.warns(stxr.StxrWarning, match="other units than the fit's"):
            ds.isel(time=[30]).stcov.check(fit)

    def test_the_order_of_times_stations_and_axes_is_the_users(self, ds, fit):
        ds.temperature[120, 6] += 9
        turned = ds.isel(time=slice(None, None, -1), station=slice(None, None, -1)).transpose()
        flags = turned.stcov.check(fit).flags.temperature
        assert flags.dims == ("station", "time")
        xr.testing.assert_equal(flags.transpose().reindex_like(ds), ds.stcov.check(fit).flags.temperature)

    @pytest.mark.parametrize("rate", [0, 5, "0.01", np.nan])
    def test_a_rate_that_is_none(self, ds, fit, rate):
        with pytest.raises(stxr.StxrError, match="false_alarms="):
            ds.stcov.check(fit, false_alarms=rate)


def shifted(ds):
    ds.temperature[1:, 5] = ds.temperature.values[:-1, 5].copy()


def moved(ds):
    ds.x.values[5] += 400


def raised(ds):
    ds.elevation.values[5] = 1500


def broken(ds):
    ds.temperature[250:, 5] += 4


def copied(ds):
    ds.temperature[100:300, 5] = ds.temperature.values[100:300, 11]


def in_fahrenheit(ds):
    ds.temperature[150:, 5] = 1.8 * ds.temperature.values[150:, 5] + 32


@pytest.mark.parametrize(
    ("spoil", "kind", "first_day", "words"),
    [
        (shifted, "shifted", 0, "1 day late"),
        (moved, "misplaced", 0, "km from the stated one"),
        (raised, "misplaced", 0, "1,500 m"),
        (broken, "break", 250, "higher"),
        (copied, "copy", 100, "station s11"),
        (in_fahrenheit, "units", 150, "°F among °C"),
    ],
)
def test_a_stations_fault_is_named(ds, fit, spoil, kind, first_day, words):
    spoil(ds)
    if spoil in (moved, raised):
        # A fit knows its stations where they were.
        fit = ds.stcov.fit(MODEL)
    check = ds.stcov.check(fit)
    assert findings(check) == [("s5", kind)]
    assert words in check.stations["detail"][0]
    assert abs(ds.indexes["time"].get_loc(check.stations["start"][0]) - first_day) <= 3
    assert len(flagged(check)) < 15


def test_bounds_and_order(ds):
    ds = ds.isel(time=slice(120))
    spread = 4 + np.abs(weather(seed=3).temperature.values[:120]) / 2
    ds = ds.assign(tmax=ds.temperature + spread).rename(temperature="tmin")
    model = stxr.Matern(sigma=0.98, nu=0.5, range=400, alpha=1, a=0.7, b=0, beta=0.8) + stxr.Nugget(sigma=0.2, beta=0.5)
    fit = ds.stcov.fit(model, adapt=["bounds"], bounds={"tmax": (-40, 50)}, order=[("tmin", "tmax")])
    ds.tmax[10, 3] = 60
    ds.tmin[20, 4] = ds.tmax[20, 4] + 3
    flags = ds.stcov.check(fit).flags
    meanings = flags.tmax.flag_meanings.split()
    assert meanings[int(flags.tmax[10, 3])] == "out_of_bounds"
    assert meanings[int(flags.tmin[20, 4])] == "out_of_order"
    assert not flags.tmin[10, 3]


def test_rain():
    ds = weather(days=300)
    wetness = (ds.temperature - ds.temperature.mean("station").rolling(time=61, center=True, min_periods=1).mean()) / 3
    ds = ds.drop_vars("temperature").assign(precip=(8 * wetness.clip(min=0) ** 2).round(1).assign_attrs(units="mm"))
    fit = ds.stcov.fit(MODEL, adapt=["bounds"])
    soaked = int(ds.precip.min("station").argmax("time"))
    dry, showery = np.flatnonzero(ds.precip.max("station") == 0)[[3, 30]]
    ds.precip[soaked, 5] = 0
    ds.precip[dry, 6] = 60
    ds.precip[showery, 9] = 2
    assert flagged(ds.stcov.check(fit, false_alarms=1e-5), "precip") == {(soaked, 5), (dry, 6)}


class TestGuards:
    @staticmethod
    def said(call):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            call()
        return " ".join(str(warning.message) for warning in caught)

    def quick_fit(self, ds):
        return self.said(lambda: ds.isel(time=slice(150)).stcov.fit("matern(nu=0.5,alpha=1,a=0.7,b=0)"))

    def test_fit_names_a_copied_station(self, ds):
        ds.temperature[:, 5] = ds.temperature.values[:, 11]
        assert "s11 repeats s5" in self.quick_fit(ds)

    def test_fit_names_a_copied_variable(self, ds):
        assert "again repeats temperature" in self.quick_fit(ds.assign(again=1.8 * ds.temperature + 32))

    def test_fit_names_a_far_station_that_shares_the_weather(self, ds):
        ds.x.values[5] += 900
        assert "s5 lies" in self.quick_fit(ds)

    def test_a_far_station_with_its_own_weather_is_no_fault(self, ds):
        ds.x.values[5] += 900
        ds.temperature[:, 5] = weather(seed=4).temperature.values[:, 5]
        assert "s5" not in self.quick_fit(ds)

    def test_predict_names_a_wild_reading(self, ds, fit):
        assert not self.said(lambda: ds.stcov.predict(fit, time="2001-02-20"))
        ds.temperature[50, 5] = 85
        with pytest.warns(stxr.StxrWarning, match=r"85 at station s5 on 2001-02-20.*check"):
            ds.stcov.predict(fit, time="2001-02-20")
