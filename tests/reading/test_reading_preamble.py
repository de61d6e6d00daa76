"""What stands above and right under the header: stations, positions, units, scales and codes."""

import numpy as np
import pandas as pd
import pytest

from stxr.errors import StxrError, StxrWarning
from stxr.reading import open_stations

TABLE = "date;RR;TT\n2020-01-01;15;-88\n2020-01-02;0;12\n"


@pytest.mark.parametrize(
    "lines",
    [
        "ESTACAO:;QUITO\nCODIGO (WMO):;A7\nLATITUDE:;-0,25\nLONGITUDE:;-78,5\nALTITUDE:;3048\n",
        "# Station ID: A7\n# Latitude: 0° 15' 00\" S  Longitude: 78° 30' W\n# Elevation: 10000 ft\n",
        '"Station","A7"\nAltitude [m asl]:  3048 m\nCoordinates:  0.25 S / 78° 30.0′ W\n',
        "station_id = A7\nLocation 5078E 1767N, Lat -0.25 Lon -78.5, 3048m amsl\n",
        "Stationsnamn;Stationsnummer;Mäthöjd (m)\nQuito;A7;2.0\n\nHöjd (m);Latitud;Longitud\n3048;-0.25;-78.5\n\n",
        "A series of Quito (STAID: A7)\nLocation: Latitude -00:15:00   Longitude -078:30:00\nStation Height: 3048 M\n",
    ],
)
def test_the_station_above_the_header(read, lines):
    ds = read(lines + TABLE)
    assert (ds.station.item(), ds.lat.item(), ds.lon.item()) == ("A7", -0.25, -78.5)
    assert (ds.elevation.item(), ds.RR.values.tolist()) == (pytest.approx(3048), [[15, 0]])
    assert "elevation" not in read(lines + TABLE, columns="elevation=")


def test_a_title_is_no_station(read):
    assert read("Name: rain export\ndate,Brest,Rennes\n2020-01-01,1,2\n").sizes["station"] == 2
    assert read("Site: Alps\ndate,S1,S2\n2020-01-01,1,2\n").sizes["station"] == 2
    with pytest.warns(StxrWarning, match="layout='wide'"):
        assert read("Site: Alps\ndate,Brest,Rennes\n2020-01-01,1,2\n").station.item() == "Alps"


def test_a_second_station_or_header_further_down_is_refused(read):
    with pytest.raises(StxrError, match="row 5 begins the data of another station, 'B'"):
        read(f"Station: A\n{TABLE}Station: B\n2020-01-03;1;2\n")
    with pytest.raises(StxrError, match="row 4 is a header with other columns"):
        read(f"{TABLE}date;TT;RR\n2020-01-03;1;2\n")


@pytest.mark.parametrize(
    "text",
    [
        "lat,50.1,51.2\nlon,-3.1,4.2\ndate,A,B\n2020-01-01,1.5,200\n",
        "date,A,B\nLatitude,50°06'N,51°12'N\nLongitude,3°06'W,4°12'E\n2020-01-01,1.5,200\n",
    ],
)
def test_positions_in_rows_of_a_wide_table(read, text):
    ds = read(text)
    assert (ds.lat.values.tolist(), ds.lon.values.tolist()) == ([50.1, 51.2], [-3.1, 4.2])
    assert ds["data"].sel(station="B").item() == 200


@pytest.mark.parametrize(
    "text",
    [
        "RR = precipitation in 0.1 mm\n" + TABLE,
        "24-28 RR   : Precipitation amount in 0.1 mm\n" + TABLE,
        "# RR = neerslag van de dag/\n#      daily precipitation in 0.1 mm over a day\n" + TABLE,
        "RR: precipitation\n(tenths of mm)\n" + TABLE,
        "RR  Niederschlag in 1/10 mm\n" + TABLE,
        "Rain in 0.1 mm\ndate;RR\n2020-01-01;15\n2020-01-02;0\n",
        TABLE.replace("RR", "RR (0.1 mm)"),
        TABLE.replace("RR", "RR [mm*10]"),
        TABLE.replace("TT\n", "TT\n;0.1 mm;degC\n"),
    ],
)
def test_scales(read, text):
    ds = read(text)
    assert (ds.RR.values.tolist(), ds.RR.units) == ([[1.5, 0]], "mm")
    assert read(text, provider="none").RR.values.tolist() == [[15, 0]]


@pytest.mark.parametrize(
    "line",
    [
        "RR: rain in mm, resolution: 0.1 mm",
        "RR: rain in mm to tenths",
        "RR: days with more than 0.1 mm",
        "RR: soil water in 0.1 m depth",
        "Number of missing values: -88",
        "Missing data: none. The lowest value is -88",
    ],
)
def test_what_is_no_scale_and_no_code(read, line):
    assert read(f"{line}\n{TABLE}").to_dataarray().values.tolist() == [[[15, 0]], [[-88, 12]]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Values in 0.1 mm\n" + TABLE, "names none of the columns"),
        ("RR: rain in 0.1 mm\n" + TABLE.replace(";0;", ";0.5;"), "has decimals"),
    ],
)
def test_a_scale_in_doubt_is_not_applied(read, text, message):
    with pytest.warns(StxrWarning, match=message):
        assert read(text).RR[0, 0] == 15


@pytest.mark.parametrize(
    "text",
    [
        "FILE FORMAT (MISSING VALUE CODE = -88):\n" + TABLE,
        "# Missing values are\n# coded as -88\n" + TABLE,
        "-88 = missing\n" + TABLE,
        "nodata;-88\n" + TABLE,
        "TT: temperature, missing = -88\n" + TABLE,
        "Missing data is marked with 'MV'\n" + TABLE.replace("-88", "MV"),
    ],
)
def test_codes_for_a_gap(read, text):
    np.testing.assert_equal(read(text).TT.values, [[np.nan, 12]])


def test_a_code_of_one_variable_leaves_the_others_alone(read):
    ds = read("ff: wind, missing = 99\nsite,date,ff,rh\na,2020-01-01,99,99\n")
    np.testing.assert_equal(ds.to_dataarray().values.ravel(), [np.nan, 99])


@pytest.mark.parametrize("lines", ["date,time,Luft,Regn\ndegC,mm\n", "Tidpunkt,Kl,Luft,Regn\n,,degC,mm\n"])
def test_a_row_of_units(read, lines):
    ds = read(lines + "2020-01-01,00:00,1.5,0\n2020-01-01,01:00,1.6,0\n")
    assert (ds.Luft.units, ds.Regn.units, ds.Luft.values.tolist()) == ("degC", "mm", [[1.5, 1.6]])


DATA = pd.DataFrame({"station": ["a"], "time": "2020-01-01", "temp": 1.0})


@pytest.mark.parametrize(
    "place",
    [
        {"lat": "+40:30:36", "lon": "-000:15:00"},
        {"lat": "40°30′36″N", "lon": "0°15′W"},
        {"lat": "40 30 36 N", "lon": "W 0 15"},
        {"lat": "40,51 N", "lon": "0.25° West"},
        {"lat": "403036N", "lon": "001500W"},
        {"lat": 40.51, "Long (W)": 0.25},
        {"lat_deg": "40", "lat_min": 30.6, "lon_deg": "-0", "lon_min": 15},
    ],
)
def test_degrees_minutes_and_seconds(place):
    ds = open_stations(DATA, pd.DataFrame([{"id": "a", **place}]))
    assert (ds.lat.item(), ds.lon.item()) == pytest.approx((40.51, -0.25))


@pytest.mark.parametrize("lon", ["3°15'O", "3°75'E", "3°15'N", "-3°15'E", "3.5°15'"])
def test_an_angle_in_doubt_is_refused(lon):
    with pytest.raises(StxrError, match="not a longitude"):
        open_stations(DATA.assign(lat=40, lon=lon))
