"""Habits that several services share: codes among the values, ways to write a day, and positions in a preamble."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from stxr.errors import StxrError, StxrWarning
from stxr.reading import open_stations

DAYS = pd.date_range("2020-01-01", periods=40)
TEMP = np.arange(40) % 7 + 0.5
RAIN = np.arange(40) % 4 * 20.0


def table(**variables):
    return pd.DataFrame({"station": "A", "date": DAYS, **variables})


@pytest.mark.parametrize("codes", [(8888, 9999), (-998, -996), (32700, 32766), (-99.9, -99), (-9900, 999990)])
def test_several_codes_are_named_and_the_advice_masks_them(codes):
    spoiled = table(temp=[*codes, *TEMP[2:]])
    with pytest.warns(StxrWarning, match="codes for a gap") as caught:
        open_stations(spoiled)
    advice = str(caught[0].message).split("missing='")[1].rstrip("'.")
    np.testing.assert_array_equal(open_stations(spoiled, missing=advice).temp[0], [np.nan, np.nan, *TEMP[2:]])


def test_a_column_of_nothing_but_a_code_is_named_and_true_nines_are_not():
    with pytest.warns(StxrWarning, match="999 in dew"):
        open_stations(table(temp=TEMP, dew=999.0))
    ds = open_stations(table(humidity=99.0, pressure=[999.9, *(TEMP[1:] + 1000)], rain=[99.9, *RAIN[1:]]))
    assert ds.to_dataarray().count() == 120


@pytest.mark.parametrize("code", [-1, -0.1, -9])
def test_a_negative_amount_is_named(code):
    with pytest.warns(StxrWarning, match=f"{code} in Precipitation"):
        open_stations(table(Precipitation=np.where(RAIN == 20, code, RAIN)))
    assert open_stations(table(temp=np.where(RAIN == 20, code, RAIN))).temp.min() == code


def test_ndbc_has_a_field_of_nines_for_each_column(read):
    ds = read(
        "#YY  MM DD hh mm WDIR WSPD  WVHT   PRES  ATMP\n"
        "#yr  mo dy hr mn degT m/s      m    hPa  degC\n"
        "2020 01 12 00 00  99 99.0  1.50  999.0 999.0\n"
        "2020 01 12 00 10 999  5.0 99.00 9999.0  12.5\n"
    )
    expected = [[99, np.nan], [np.nan, 5], [1.5, np.nan], [999, np.nan], [np.nan, 12.5]]
    np.testing.assert_array_equal(ds.to_dataarray()[:, 0], expected)
    assert (ds.WSPD.units, ds.time_zone, ds.indexes["time"][1].minute) == ("m/s", "UTC", 10)


def test_a_year_and_day_in_five_digits_is_not_taken_for_a_spreadsheets_count():
    crop = table(temp=TEMP).assign(date=DAYS.strftime("%y%j"))
    with pytest.raises(StxrError, match=r"ambiguous.*%y%j"):
        open_stations(crop)
    assert open_stations(crop, date_format="%y%j").indexes["time"].equals(DAYS)
    assert open_stations(crop.assign(date=np.arange(40) + 44001)).indexes["time"][0] == pd.Timestamp("2020-06-19")


@pytest.mark.parametrize("name", ["yday", "day", "Julian day"])
def test_a_day_of_the_year_under_other_names(name):
    counted = table(year=2020, temp=TEMP, **{name: np.arange(40) + 1})
    assert open_stations(counted.drop(columns="date")).indexes["time"].equals(DAYS)


@pytest.mark.parametrize("form", ["%Y%m%d 0930", "%Y%m%d:0930"])
def test_a_packed_date_and_clock_in_one_cell(form):
    ds = open_stations(table(temp=TEMP).assign(date=DAYS.strftime(form)))
    assert ds.indexes["time"].equals(DAYS + pd.Timedelta("570min"))


def test_one_column_of_numbers_beside_text_is_no_network(read):
    with pytest.warns(StxrWarning, match="variables of one station"):
        ds = read("date,vyöhyke,lämpötila\n2020-01-01,UTC,1.5\n2020-01-02,UTC,2.5\n")
    assert ds["lämpötila"].values.tolist() == [[1.5, 2.5]]


@pytest.mark.parametrize(
    ("lines", "height"),
    [
        ("Latitud: 21.85\nLongitud: -102.5\nAltitud: 1,891 msnm", 1891),
        ("Latitud: 21,85\nLongitud: -102,5\nAltitud: 1.891 m", 1891),
        ("Latitud: 21,85\nLongitud: -102,5\nAltitud: 1,891", 1.891),
        ("Data for station: 40004 AMBERLEY AMO  Lat: 21.85 Long: -102.5\nElevation: 24m", 24),
    ],
)
def test_positions_in_prose(read, lines, height):
    ds = read(f"{lines}\ndate;temp\n2020-01-01;1\n2020-01-02;2\n")
    assert (ds.lat.item(), ds.lon.item(), ds.elevation.item()) == (21.85, -102.5, height)


def test_a_list_above_the_header_that_shares_its_first_column(read):
    ds = read(
        "location_id,latitude,longitude\n0,52.5,13.4\n1,48.1,11.5\n\nlocation_id,time,temp\n"
        "0,2020-01-01,1.5\n0,2020-01-02,2.5\n1,2020-01-01,3.5\n1,2020-01-02,4.5\n"
    )
    assert ds.lat.values.tolist() == [52.5, 48.1]


def test_a_date_format_under_the_header_is_no_second_header(read):
    ds = read("Date T.Max Rain\n(yyyymmdd) (oC) (mm)\n20200101 30.5 0.0\n20200102 31.5 2.0\n")
    assert ds.Rain.values.tolist() == [[0, 2]] and ds.Rain.units == "mm"


def test_a_second_column_of_ids_is_not_advised():
    stacked = pd.concat([table(kind=kind, x1=TEMP + at) for at, kind in enumerate("PQ")])
    with pytest.raises(StxrError, match="'kind' tells them apart") as refusal:
        open_stations(pd.concat([stacked, stacked.assign(station="B")]))
    assert "station=kind" not in str(refusal.value)


def test_lazy_data_with_a_station_a_minute_early_draw_a_warning():
    hours = pd.date_range("2020", periods=40, freq="h")
    series = [xr.DataArray(TEMP, {"time": hours - pd.Timedelta(minutes=early)}) for early in (0, 1)]
    ds = xr.concat(series, "station", join="outer").to_dataset(name="temp")
    ds = ds.assign_coords(lat=("station", [45, 46]), lon=("station", [5, 6])).chunk()
    with pytest.warns(StxrWarning, match="few steps have a time stamp"):
        ds.stcov.standardize("station")
    assert open_stations(ds).stcov.standardize("station").sizes["time"] == 40


@pytest.mark.parametrize("corner", ["Station", "ID", "Name", "date", ""])
@pytest.mark.parametrize(("height", "form"), [("Elevation (m)", "%Y-%m-%d"), ("DAILY/ELEV", "%Y%m%d")])
def test_a_row_of_elevations_is_not_the_header_of_a_wide_table(read, corner, height, form):
    days = "".join(f"{day:{form}},1.5,2.5\n" for day in DAYS)
    ds = read(f"{corner},Aa,Bb\nLON,7.1,7.2\nLAT,45.1,45.2\n{height},100,200\n{days}", variable="rain")
    assert ds.station.values.tolist() == ["Aa", "Bb"] and ds.indexes["time"].equals(DAYS)
    assert [ds.lat[1], ds.lon[1], ds.elevation[1], ds.rain[1, 0]] == [45.2, 7.2, 200, 2.5]


@pytest.mark.parametrize("names", [("Time (Local)", "Time (UTC)"), ("Hora", "Hora UTC")])
@pytest.mark.parametrize("date_in_utc", [False, True])
def test_of_two_clocks_the_date_goes_with_its_own(names, date_in_utc):
    local = pd.date_range("2020-01-01", periods=40, freq="h")
    utc = local + pd.Timedelta("5h")
    own = utc if date_in_utc else local
    clocks = {names[0]: local.strftime("%H:%M"), names[1]: utc.strftime("%H:%M")}
    ds = open_stations(table(temp=TEMP, **clocks).assign(date=own.strftime("%Y-%m-%d")))
    assert ds.indexes["time"].equals(own) and ds.temp.values.tolist() == [TEMP.tolist()]
    assert (ds.time_zone == "UTC") == date_in_utc


@pytest.mark.parametrize("last", ["Start,1950,1960", "Region,North,South"])
def test_no_row_that_describes_the_stations_is_their_header(read, last):
    days = "".join(f"{day:%Y-%m-%d},1.5,2.5\n" for day in DAYS)
    with pytest.warns(StxrWarning, match="rows without a time.*: 4"):
        ds = read(f"Station,Aa,Bb\nLat,45.1,45.2\nLon,7.1,7.2\n{last}\n{days}")
    assert ds.station.values.tolist() == ["Aa", "Bb"] and ds.lat.values.tolist() == [45.1, 45.2]


@pytest.mark.parametrize(("form", "first"), [("H{:02}", 1), ("{:02}:00", 0), ("{}", 1)])
def test_a_column_for_each_hour(form, first):
    hours = {form.format(hour): [hour + 0.5, hour + 24.5] for hour in range(first, first + 24)}
    days = pd.DataFrame({"station": "A", "date": DAYS[:2], **hours})
    ds = open_stations(days, variable="temp")
    since_start = (ds.time - DAYS.values[0]) / np.timedelta64(1, "h")
    assert ds.sizes["time"] == 48 and (ds.temp == since_start + 0.5).all()
    # Without a column of ids, bare numbers are stations.
    assert open_stations(days.drop(columns="station")).sizes["station"] == (24 if form == "{}" else 1)


def test_a_row_of_regions_is_no_row_of_units(read):
    with pytest.warns(StxrWarning, match=r"\(North, South\) is left out"):
        ds = read("date,Aa,Bb\nRegion,North,South\nLat,45.1,45.2\nLon,7.1,7.2\n2020-01-01,1.5,2.5\n", variable="rain")
    assert ds.rain.values.tolist() == [[1.5], [2.5]] and "units" not in ds.rain.attrs
