"""What a table says beside its values, and would be misread without: hemispheres, zones, levels and words for none."""

import numpy as np
import pandas as pd
import pytest

from stxr import StxrError, StxrWarning

DAYS = pd.date_range("2020-01-01", periods=30)


def alike(header):
    """A table whose columns after the date look like one quantity."""
    values = np.random.default_rng(0).normal(8, 4, (len(DAYS), header.splitlines()[-1].count(","))).round(1)
    return f"{header}\n{pd.DataFrame(values, DAYS).to_csv(header=False)}"


def hours(ds):
    return ds.indexes["time"].hour.tolist()


@pytest.mark.parametrize("timezone", [None, "UTC"])
@pytest.mark.parametrize(("morning", "afternoon"), [("a", "p"), ("a. m.", "p. m."), ("AM", "PM")])
def test_the_half_of_the_day_is_no_zone(read, morning, afternoon, timezone):
    text = f"Date,Time,temp\n2020-01-13,12:00 {morning},1\n2020-01-13,1:00 {afternoon},2\n"
    assert hours(read(text, timezone=timezone)) == [0, 13]
    assert hours(read(text.replace("13,", "13 ").replace("Date,", ""), timezone=timezone)) == [0, 13]


def test_an_offset_before_the_word_utc(read):
    assert hours(read("time,temp\n2020-01-13 07:00:00 +0100 UTC,1\n")) == [6]


@pytest.mark.parametrize("name", ["Date Time, GMT-05:00", "time (UTC -5)"])
def test_an_offset_in_a_name_is_pointed_out(read, name):
    text = f'"{name}",temp\n2020-01-13 07:00,1\n2020-01-13 08:00,2\n'
    with pytest.warns(StxrWarning, match="give timezone='-05:00'"):
        ds = read(text)
    assert hours(ds) == [7, 8] and ds.time_zone == "not stated"
    assert hours(read(text, timezone="-05:00")) == [12, 13]


def test_a_column_of_several_zones_is_pointed_out(read):
    text = "station,time,tz_cd,temp\nA,2020-01-13 07:00,EST,1\nB,2020-01-13 07:00,PST,2\n"
    with pytest.warns(StxrWarning, match="has the zones EST, PST"):
        read(text)
    assert hours(read(text.replace("PST", "EST"))) == [7]


def test_hemispheres_in_columns_of_their_own(read):
    rows = "A,33.5,S,70.25,W,2020-01-13,1\nB,1.5,N,10,E,2020-01-13,2\n"
    ds = read(f"station,lat,N/S,lon,E/W,date,temp\n{rows}")
    assert ds.lat.values.tolist() == [-33.5, 1.5] and ds.lon.values.tolist() == [-70.25, 10]
    assert read(f"station,lat,status,lon,wind,date,temp\n{rows}").lon.values.tolist() == [70.25, 10]
    listed = pd.DataFrame({"station": ["A"], "lat": 33.5, "lat_hem": "S", "lon": 70.25, "lon_hem": "W"})
    assert read("station,date,temp\nA,2020-01-13,1\n", stations=listed).lat.item() == -33.5


def test_depths_are_no_stations(read):
    assert list(read(alike("date,SoilT_5cm,SoilT_10cm,SoilT_20cm"))) == ["SoilT_5cm", "SoilT_10cm", "SoilT_20cm"]


def test_columns_at_one_position_are_no_stations(read):
    assert list(read(alike("lat,47.5,47.5\nlon,7.5,7.5\ndate,Basel a,Basel b"))) == ["Basel a", "Basel b"]
    assert read(alike("lat,47.5,47.6\nlon,7.5,7.5\ndate,Basel a,Basel b")).lat.values.tolist() == [47.5, 47.6]


def test_one_quantity_under_several_names_may_be_stations(read):
    with pytest.warns(StxrWarning, match="layout='wide'"):
        read(alike("date,T_Lyon,T_Paris,T_Brest"))
    assert len(read(alike("date,T_min,T_mean,T_max"))) == len(read(alike("date,T_2m,T_10m,T_5cm"))) == 3


def test_a_mean_among_stations_is_pointed_out(read):
    text = alike("date,Lyon,Paris,Brest,Nice,Lille,Mean")
    with pytest.warns(StxrWarning, match="columns='skip=Mean'"):
        read(text)
    assert read(text, columns="skip=Mean").sizes["station"] == 5


def test_the_sources_of_each_row_are_no_ids(read):
    rows = [f"London,{day:%F},{day.day},{['EGLC', 'EGLL', 'EGWU'][day.day**2 % 7 % 3]}" for day in DAYS]
    ds = read("\n".join(["name,date,temp,stations", *rows]))
    assert ds.station.values.tolist() == ["London"] and ds.temp.notnull().all()


def test_calm_and_dry_are_zeros_and_no_gaps(read):
    with pytest.warns(StxrWarning, match="a calm as 0"):
        ds = read("date,wind,rain\n2020-01-13,Calm,1.5\n2020-01-14,7,No precipitation\n2020-01-15,9,0.2\n")
    assert ds.wind.values.tolist() == [[0, 7, 9]] and ds.rain.values.tolist() == [[1.5, 0, 0.2]]


def test_a_serial_number_is_no_unit(read):
    ds = read('time,"Temp, °F (LGR S/N: 123)","Rain (S/N: 123)"\n2020-01-13,50,0\n')
    assert ds["Temp, °F"].units == "°F" and "units" not in ds["Rain"].attrs


@pytest.mark.parametrize("names", ["Year,m,d", "YR,MO,DA"])
def test_short_names_after_the_year(read, names):
    ds = read(f"{names},temp\n2020,2,3,1.5\n2020,2,4,2.5\n")
    assert list(ds) == ["temp"] and ds.indexes["time"].strftime("%F").tolist() == ["2020-02-03", "2020-02-04"]


def test_a_refusal_names_the_way_out(read):
    with pytest.raises(StxrError, match="'begin', 'end' all hold dates"):
        read("station,begin,end,temp\nA,2020-01-13,2020-01-14,1\nA,2020-01-14,2020-01-15,2\n")
    text = "date,temp,site name\n2020-01-13,1,\n"
    with pytest.raises(StxrError, match="columns='skip=site name'"):
        read(text)
    assert read(text, columns="skip=site name").temp.item() == 1
