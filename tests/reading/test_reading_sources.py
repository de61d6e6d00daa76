"""Sources, arguments, station lists, time zones and limits."""

import importlib.util
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from stxr.errors import StxrError, StxrWarning
from stxr.reading import limits, open_stations

DATA = pd.DataFrame({"station": ["7", "b"], "time": "2020-01-01", "temp": [1.0, 2.0]})
PLACES = pd.DataFrame({"id": ["B", "007", "c"], "lat": [51.0, 50.0, 0], "lon": [4.0, 3.0, 0]})


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("https://example.invalid/a.nc", "URL"),
        ("s3://bucket/a.zarr", "URL"),
        ("absent*.csv", "No file matches"),
        (".", "folder"),
        ([], "empty"),
        (3, "Cannot read a int"),
        (PLACES, "list of stations.*stations="),
        (DATA.drop(columns="time"), "columns='time="),
        (DATA.drop(columns="temp"), "no column is left"),
        (DATA.set_index(["time", "station"]).unstack(), "several levels"),
        ([DATA, DATA.assign(time="2020-01-02T00:00Z")], "timezone="),
        ([DATA.rename(columns={"temp": f"temp ({unit})"}) for unit in "KF"], "different units"),
    ],
)
def test_unusable_sources(source, message):
    with pytest.raises(StxrError, match=message):
        open_stations(source)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("layout", "tall"),
        ("duplicates", "sum"),
        ("provider", "other"),
        ("decimal", ";"),
        ("separator", "::"),
        ("header", "0"),
        ("encoding", "klingon"),
        ("timezone", "Mars/Olympus"),
        ("date_format", "dayfirst"),
        ("date_format", "%Q"),
        ("columns", "station"),
        ("columns", "colour=temp"),
        ("columns", "station=absent"),
        ("units", "absent=mm"),
        ("missing", "-99,9"),
    ],
)
def test_a_wrong_argument_is_named(key, value):
    with pytest.raises(StxrError, match=key):
        open_stations(DATA, **{key: value})


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    DATA.to_parquet(tmp_path / "a.parquet")
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(StxrError, match=r"stxr\[tables\]"):
        open_stations(tmp_path / "a.parquet")


def test_a_path_with_brackets_is_not_a_glob(tmp_path):
    DATA.to_csv(path := tmp_path / "data [1].csv", index=False)
    assert open_stations(str(path)).temp.values.tolist() == [[1], [2]]


def test_list_matches_ids_loosely_and_prevails(tmp_path):
    PLACES.to_csv(tmp_path / "places.csv", sep=";", decimal=",", index=False)
    for stations in (PLACES, PLACES.set_index("id"), tmp_path / "places.csv", open_stations(DATA, PLACES)):
        ds = open_stations(DATA.assign(lat=1.0, lon=1.0), stations)
        assert ds.station.values.tolist() == ["7", "b"]
        assert (ds.lat.values.tolist(), ds.lon.values.tolist()) == ([50, 51], [3, 4])


def test_projected_positions_keep_their_unit_and_feet_become_metres():
    places = pd.DataFrame({"name": ["7", "b"], "x_km": [1, 2], "Y (km)": [3, 4], "elevation [ft]": [1000, 0]})
    ds = open_stations(DATA, places)
    assert (ds.x.units, ds.y.units, ds.y.values.tolist()) == ("km", "km", [3, 4])
    assert (ds.elevation.units, ds.elevation.values.tolist()) == ("m", [304.8, 0])


def test_units_of_positions_in_a_row_of_their_own():
    rows = [["", "", "km", "km", "ft", "K"], ["a", "2020-01-01", 1, 2, 1000, 280]]
    table = pd.DataFrame(rows, columns=["station", "time", "x", "y", "elevation", "temp"])
    for ds in (open_stations(table), open_stations(table[["station", "time", "temp"]], table)):
        assert (ds.x.units, ds.elevation.item(), ds.temp.units) == ("km", 304.8, "K")


def test_faults_of_a_list():
    with pytest.warns(StxrWarning, match="no position for 7"):
        np.testing.assert_equal(open_stations(DATA, PLACES[:1]).lat.values, [np.nan, 51])
    for places, message in [
        (PLACES[2:], "None of the stations"),
        (PLACES.assign(id=["b", "b", "7"]), "more than one position for b"),
        (PLACES.drop(columns="lon"), "needs an id, and lat and lon"),
    ]:
        with pytest.raises(StxrError, match=message):
            open_stations(DATA, places)


@pytest.mark.parametrize(
    "ids", [["7", "07"], ["GHCND:A", "a"], ["Brest", "Brest."], ["Brest", "Ｂｒｅｓｔ"], ["Le Mans", "Le-Mans"]]
)
def test_ids_that_are_alike_stay_apart(ids):
    with pytest.warns(StxrWarning, match="alike"):
        assert sorted(open_stations(DATA.assign(station=ids)).station.values) == sorted(ids)


@pytest.mark.parametrize("ids", [["1-11", "11-1"], ["51.0_4.0", "51.0_-4.0"], ["कोटा", "कटा"]])
def test_ids_that_really_differ_draw_no_warning(ids):
    assert sorted(open_stations(DATA.assign(station=ids)).station.values) == sorted(ids)


def test_positions_stand_in_for_ids():
    ds = open_stations(DATA.drop(columns="station").assign(lat=[50.5, 51], lon=4))
    assert ds.temp.sel(station="51.0_4.0").item() == 2


def test_a_role_can_be_switched_off_and_columns_skipped():
    ds = open_stations(DATA.assign(alt=[1013, 1009], other=0), columns={"elevation": None, "skip": "other"})
    assert list(ds) == ["temp", "alt"]


def test_a_row_counter_is_not_taken_for_stations():
    table = pd.DataFrame({"id": range(3), "time": pd.date_range("2020", periods=3), "temp": 1.0})
    with pytest.raises(StxrError, match="skip=id"):
        open_stations(table)
    assert open_stations(table, columns="skip=id").temp.shape == (1, 3)
    assert open_stations(table, columns="station=id").temp.shape == (3, 3)


def test_single_precision_codes_and_nested_cells():
    ds = open_stations(DATA.assign(temp=np.float32([1, -999.9]), tags=[["a"], ["b"]]))
    np.testing.assert_equal(ds.temp.values, [[1], [np.nan]])


def test_hr_beside_a_date_is_humidity():
    ds = open_stations(DATA.assign(HR=[20, 21]))
    assert (ds.HR.values.tolist(), ds.sizes["time"]) == ([[20], [21]], 1)


def test_time_in_parts_and_short_years():
    table = pd.DataFrame({"site": "a", "j": [1999], "m": 2, "t": 3, "s": 4, "n": 5, "temp": 1})
    assert open_stations(table, columns="time=j+m+t+s+n").time[0] == np.datetime64("1999-02-03T04:05")
    assert open_stations(DATA.assign(time="3-Feb-61")).time[0] == np.datetime64("1961-02-03")


@pytest.mark.parametrize("aware", [True, False])
def test_the_hour_that_autumn_repeats(aware):
    utc = pd.date_range("2020-10-24 23:00", periods=4, freq="h")
    local = utc.tz_localize("UTC").tz_convert("Europe/Paris")
    table = pd.DataFrame({"time": local if aware else local.tz_localize(None), "A": range(4), "B": 0})
    ds = open_stations(table, timezone="Europe/Paris")
    assert list(ds.indexes["time"]) == list(utc)
    assert (ds.value[0].values.tolist(), ds.time_zone) == ([0, 1, 2, 3], "UTC")


def test_clock_changes_that_cannot_be_read():
    table = pd.DataFrame({"time": [f"2020-10-25 0{hour}:00" for hour in (3, 2, 2, 1)], "temp": range(4)})
    with pytest.warns(StxrWarning, match="happens twice"):
        assert open_stations(table, timezone="Europe/Paris").temp.values.tolist() == [[3, 0]]
    with pytest.raises(StxrError, match="does not exist"):
        open_stations(DATA.assign(time="2020-03-29 02:30"), timezone="Europe/Paris")


@pytest.mark.parametrize("stray", ["1720-01-01 00:00", "2220-01-01 00:00", "0202-01-01 00:00", "9999-12-31 00:00"])
def test_a_stray_date_is_refused_and_can_be_dropped(stray):
    hours = [*pd.date_range("2020-01-01", periods=48, freq="h").strftime("%Y-%m-%d %H:%M"), stray]
    table = pd.DataFrame({"station": "a", "time": hours, "temp": 1.0})
    with pytest.raises(StxrError, match=f"{stray}.*missing="):
        open_stations(table)
    assert open_stations(table, missing=stray).sizes["time"] == 48


def test_two_distant_periods_are_not_stray():
    days = pd.date_range("1901-01-01", periods=5).append(pd.date_range("2020-01-01", periods=5))
    assert open_stations(pd.DataFrame({"temp": 1.0}, days)).sizes["time"] == 10


def test_an_array_that_would_not_fit_is_refused_before_it_is_made():
    times = pd.date_range("2020-01-01", periods=20_000, freq="s")
    table = pd.DataFrame({"station": np.arange(20_000), "time": times, "temp": 1.0})
    tracemalloc.start()
    try:
        with pytest.raises(StxrError, match="20,000 stations × 20,000 times"):
            open_stations(table)
        assert tracemalloc.get_traced_memory()[1] < 50e6  # the array would take 3.2 GB
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("limit", "message"), [("MOST_VALUES", "skip="), ("MOST_BYTES", "Split it")])
def test_limits_of_size(tmp_path, monkeypatch, limit, message):
    DATA.to_csv(tmp_path / "a.csv.gz", index=False)
    monkeypatch.setattr(limits, limit, 1)
    with pytest.raises(StxrError, match=message):
        open_stations(tmp_path / "a.csv.gz")


def test_dataset_and_table_are_joined():
    later = open_stations(DATA.assign(time="2020-01-02", temp=[3.0, 4.0]), PLACES)
    ds = open_stations([later, DATA])
    assert ds.temp.values.tolist() == [[1, 3], [2, 4]]
    xr.testing.assert_identical(ds.lat, later.lat)
