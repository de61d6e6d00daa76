"""Stations that read at their own times end on one time axis, or are named in a message."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from stxr.errors import StxrError, StxrWarning
from stxr.reading import open_stations

HOURS = pd.date_range("2020-01-01 01:00", periods=120, freq="h", unit="ns")
COUNT = np.arange(len(HOURS), dtype=float)


def network(**times):
    """Each station's value counts its readings."""
    tables = [pd.DataFrame({"station": name, "time": own, "wind": np.arange(len(own))}) for name, own in times.items()]
    return pd.concat(tables, ignore_index=True)


def late(by):
    return HOURS + pd.Timedelta(by)


def as_dataset(table):
    return table.set_index(["station", "time"]).to_xarray()


def assert_hourly(ds):
    assert list(ds.indexes["time"]) == list(HOURS)
    np.testing.assert_equal(ds.wind.values, np.broadcast_to(COUNT, ds.wind.shape))


@pytest.mark.parametrize("form", [pd.DataFrame, as_dataset, lambda table: as_dataset(table).chunk(time=50)])
def test_a_station_a_minute_early_joins_the_others(form):
    ds = open_stations(form(network(a=HOURS, b=late("-1min"), c=HOURS)))
    assert_hourly(ds)
    assert ds.attrs["read_step"] == "1 hour"


@pytest.mark.parametrize("names", ["a", "abcd"])
def test_loggers_a_few_seconds_late(names):
    rng = np.random.default_rng(0)
    times = {name: HOURS + pd.to_timedelta(rng.integers(0, 20, len(HOURS)), "s") for name in names}
    assert_hourly(open_stations(network(**times)))


def test_airports_at_their_own_minutes():
    table = network(a=late("-9min"), b=late("-7min"), c=late("15min"))
    special = pd.DataFrame({"station": ["a"], "time": [HOURS[5] + pd.Timedelta("2min")], "wind": [500]})
    with pytest.warns(StxrWarning, match="moved .* up to 15 minutes"), pytest.warns(StxrWarning, match="of a .*left"):
        assert_hourly(open_stations(pd.concat([table, special])))
    assert open_stations(table, step="1s").sizes["time"] == 3 * len(HOURS)


def test_a_minute_that_all_share_is_kept_with_the_reports_between():
    table = network(a=late("25min"), b=late("25min"))
    assert list(open_stations(table).indexes["time"]) == list(late("25min"))
    special = pd.DataFrame({"station": ["b"], "time": [HOURS[5] + pd.Timedelta("12min")], "wind": [500]})
    with pytest.warns(StxrWarning, match="of b .* are kept.*step='1h'"):
        assert open_stations(pd.concat([table, special])).wind.sel(station="b", time=special.time[0]) == 500


def test_a_station_whose_clock_was_reset():
    with pytest.warns(StxrWarning, match="of d are moved .* 10 minutes"):
        assert_hourly(open_stations(network(a=HOURS, b=HOURS, c=HOURS, d=HOURS[:80].append(late("-10min")[80:]))))


def test_daily_readings_at_different_hours_keep_their_dates():
    days = pd.date_range("2020-01-01", periods=30)
    with pytest.warns(StxrWarning, match="moved"):
        ds = open_stations(network(a=days + pd.Timedelta("7h"), b=days + pd.Timedelta("18h")))
    assert list(ds.indexes["time"]) == list(days)
    assert ds.wind.sel(time="2020-01-03").values.tolist() == [2, 2]
    assert list(open_stations(network(b=days + pd.Timedelta("18h")), step="1D").indexes["time"]) == list(days)


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2020-03-01", periods=60, tz="Europe/Paris").tz_convert(None),
        pd.date_range("2020-01-01", periods=60, freq="MS"),
        pd.DatetimeIndex([f"2020-01-{day:02} {hour}:00" for day in range(1, 30) for hour in (7, 14, 21)]),
        pd.DatetimeIndex([f"2020-01-{day:02} {hour}:00" for day in range(1, 30) for hour in (7, 18)]),
    ],
)
def test_times_that_all_stations_share_are_not_touched(times):
    assert list(open_stations(network(a=times, b=times)).indexes["time"]) == list(times)


def test_random_gaps_are_no_other_step():
    rng = np.random.default_rng(0)
    times = {f"s{at}": HOURS[rng.random(len(HOURS)) < share] for at, share in enumerate(np.linspace(0.05, 1, 200))}
    assert "read_step" not in open_stations(network(**times)).attrs


@pytest.mark.parametrize("form", [pd.DataFrame, as_dataset])
def test_different_steps_are_named_and_step_picks_the_nearest(form):
    often = pd.date_range(HOURS[0], HOURS[-1] + pd.Timedelta("50min"), freq="10min")
    table = network(a=HOURS, b=HOURS, c=often)
    table = table[(table.station != "c") | (table.time != HOURS[1])]
    with pytest.warns(StxrWarning, match="10 minutes at c; 1 hour at a, b.*step='1h'"):
        assert open_stations(form(table)).sizes["time"] == len(often)
    ds = open_stations(form(table), step="1h")
    assert list(ds.indexes["time"]) == list(HOURS)
    assert ds.wind.sel(station="c")[:3].values.tolist() == [0, 5, 12]


def test_flags_and_text_follow_their_reading():
    table = network(a=pd.date_range("2020", periods=13, freq="10min"))
    table["wind_flag"] = ["", "E", "", "", "", "E", "", "E", "", "", "", "", "S"]
    for source in (table, as_dataset(table)):
        assert open_stations(source, step="1h").wind_flag.values.tolist() == [["", "", "S"]]


def test_lazy_values_stay_lazy_under_step(tmp_path):
    as_dataset(network(a=HOURS, b=HOURS)).to_netcdf(tmp_path / "a.nc")
    ds = open_stations(tmp_path / "a.nc", step="3h")
    assert ds.wind.chunks
    xr.testing.assert_equal(ds.wind[0, :2], open_stations(tmp_path / "a.nc").wind[0, [2, 5]])


def test_a_step_shorter_than_the_data_is_warned_of():
    with pytest.warns(StxrWarning, match="longer step of 1 hour"):
        assert_hourly(open_stations(network(a=HOURS), step="10min"))


@pytest.mark.parametrize("step", ["1", 60, "0h", "-1h", "1M", "month", "1Y", "nat"])
def test_a_step_that_is_no_duration_is_refused(step):
    with pytest.raises(StxrError, match="step="):
        open_stations(network(a=HOURS), step=step)


def test_stations_with_no_step_are_warned_of():
    rng = np.random.default_rng(0)
    times = {name: HOURS[0] + pd.to_timedelta(rng.choice(10**6, 100, replace=False), "s") for name in "abcdef"}
    with pytest.warns(StxrWarning, match="No station reads at regular times"):
        open_stations(network(**times))


def test_scattered_readings_and_ships_are_refused():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"lat": rng.uniform(45, 48, 120), "lon": rng.uniform(0, 2, 120), "time": HOURS, "wind": 1.5})
    for source in (table, table.assign(station="ship")):
        with pytest.raises(StxrError, match="fixed stations"):
            open_stations(source)
    assert open_stations(table.assign(time=HOURS[0])).wind.shape == (120, 1)
