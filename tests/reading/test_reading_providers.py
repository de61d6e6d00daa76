"""The providers' habits, on small made-up files and on files as the providers write them."""

import csv
import gzip

import netCDF4
import numpy as np
import pytest
import xarray as xr

from stxr.errors import StxrError, StxrWarning
from stxr.reading import open_stations

KNMI_LEGEND = """# A made-up file, by date and station
# STN   LON(east)  LAT(north)  ALT(m)  NAME
# 901:      4.500      52.250   -1.50  OUDE DIJK
# HH   = uur
# T10N = Kou (in 0.1 graden Celsius) / Grass minimum in (0.1 degrees Celsius)
# RH   : Regen (in 0.1 mm) (-1 voor <0.05 mm);
# Y    = IJs
"""
KNMI = """# STN,YYYYMMDD,   HH,  T10,   RH,    Y
#
  901,20210131,   23,   -1,   -1,    0
  901,20210131,   24,     ,   33,    1
"""


def opened(tmp_path, text, **options):
    (tmp_path / "data.txt").write_text(text)
    return open_stations(tmp_path / "data.txt", **options)


def test_knmi_habits(tmp_path):
    ds = opened(tmp_path, KNMI_LEGEND + KNMI).sel(station="901")
    assert list(ds.time.values) == [np.datetime64("2021-01-31T23"), np.datetime64("2021-02-01T00")]
    np.testing.assert_equal(ds.to_dataarray().values, [[-0.1, np.nan], [0, 3.3], [0, 1]])
    assert (ds.T10.units, ds.T10.long_name, ds.RH.units, ds.time_zone) == (
        "degC",
        "Grass minimum",
        "mm",
        "UTC",
    )
    assert [ds[name].item() for name in ("lat", "lon", "elevation", "name")] == [
        52.25,
        4.5,
        -1.5,
        "OUDE DIJK",
    ]
    assert opened(tmp_path, KNMI_LEGEND + KNMI, provider="none").RH.values.tolist() == [[-1, 33]]


def test_knmi_without_its_legend_is_not_scaled_in_silence(tmp_path):
    with pytest.warns(StxrWarning, match="tenths"):
        assert opened(tmp_path, KNMI).RH[0, 1] == 33


def test_meteofrance_habits(tmp_path):
    ds = opened(tmp_path, "num poste;nom_usuel;lat;lon;alti;aaaammjj;rr;qrr\n01234001;X;45.125;5.250;9;20210101;2;1\n")
    assert (ds.station.item(), ds.lon.item(), ds.RR.units, ds.RR.ancillary_variables) == (
        "01234001",
        5.25,
        "mm",
        "QRR",
    )
    assert ds.QRR.standard_name == "quality_flag"


def test_dwd_habits(tmp_path):
    (tmp_path / "list.txt").write_bytes(
        "Stations_id von_datum Stationshoehe geoBreite geoLaenge Stationsname Bundesland\n"
        "----------- --------- ------------- --------- --------- ------------ ----------\n"
        "00099 19500101     12   50.5000    9.2500 Groß Übungen 2        Hessen   \n".encode("latin-1")
    )
    text = "STATIONS_ID;MESS_DATUM;QN_3;  FM;QN_4; TMK;eor\n   99;20210101;1;-999;3;  2.5;eor\n"
    ds = opened(tmp_path, text, stations=tmp_path / "list.txt")
    np.testing.assert_equal(ds.to_dataarray().values.ravel(), [1, np.nan, 3, 2.5])
    assert (ds.FM.ancillary_variables, ds.TMK.ancillary_variables, ds.TMK.units) == ("QN_3", "QN_4", "degC")
    assert (ds["name"].item(), ds.lat.item(), ds.elevation.item()) == ("Groß Übungen 2", 50.5, 12)
    xr.testing.assert_equal(open_stations(tmp_path / "*.txt"), ds)


def test_noaa_habits(tmp_path):
    ds = opened(tmp_path, 'STATION,DATE,TMAX,TMAX_ATTRIBUTES\nGHCND:X1,20210101,50,",,W"\n')
    assert ds.TMAX.attrs == {"long_name": "maximum temperature", "ancillary_variables": "TMAX_ATTRIBUTES"}


@pytest.fixture
def files(shared):
    return shared / "data" / "files"


@pytest.mark.parametrize(
    ("pattern", "separator", "station", "date", "divisors"),
    [
        ("knmi/KNMI_daily*", ",", "STN", "YYYYMMDD", {"TG": 10, "FG": 10, "Q": 1, "UG": 1}),
        ("knmi/etmgeg*", ",", "STN", "YYYYMMDD", {"TN": 10, "PG": 10, "EV24": 10, "TNH": 1}),
        ("meteofrance/Q_91*", ";", "NUM_POSTE", "AAAAMMJJ", {"TM": 1, "QTM": 1, "GLOT": 1}),
        ("dwd/produkt*", ";", "STATIONS_ID", "MESS_DATUM", {"TMK": 1, "FM": 1, "SDK": 1}),
        *((f"noaa/*{part}*", ",", "STATION", "DATE", {"PRCP": 1}) for part in ("york", "single", "louis")),
        ("noaa/*9999*", ",", "STATION", "DATE", {"AWND": 1, "TSUN": 1}),
    ],
)
def test_real_tables_against_a_plain_loop(files, pattern, separator, station, date, divisors):
    expected = {name: {} for name in divisors}
    for path in files.glob(pattern):
        text = (gzip.decompress if path.suffix == ".gz" else bytes)(path.read_bytes()).decode()
        rows = [[cell.strip("# ") for cell in row] for row in csv.reader(text.splitlines(), delimiter=separator)]
        start = next(at for at, row in enumerate(rows) if station in row and date in row)
        for row in (dict(zip(rows[start], row, strict=True)) for row in rows[start + 1 :] if len(row) > 1):
            for name, divisor in divisors.items():
                if row.get(name, "") not in ("", "-999", "-9999"):
                    expected[name][row[station], row[date].replace("-", "")] = float(row[name]) / divisor
    ds = open_stations(files / pattern)
    ds["time"] = ds.time.dt.strftime("%Y%m%d")
    for name, values in expected.items():
        assert values
        assert ds[name].to_series().dropna().to_dict() == values


def test_real_knmi_positions_and_traces(files):
    ds = open_stations(files / "knmi/KNMI_daily_10*").sel(station="240")
    assert (ds.lat.item(), ds.lon.item(), ds["name"].item()) == (52.318, 4.79, "Schiphol Airport")
    assert ds.RH.sel(time=slice("2020-01-04", "2020-01-05")).values.tolist() == [0.8, 0]
    assert (ds.TG.units, ds.TG.long_name, ds.Q.units) == ("degC", "Daily mean temperature", "J cm-2")


def test_real_hourly_knmi(files):
    ds = open_stations(files / "knmi/KNMI_hourly*")
    assert ds.time.values[[0, -1]].astype("datetime64[h]").astype(str).tolist() == [
        "2017-10-01T01",
        "2017-10-10T00",
    ]
    assert ds.sel(station="240", time="2017-10-01T06")[["T", "T10"]].to_dataarray().values.tolist() == [11.1, 8.4]


def test_real_dwd_list(files):
    ds = open_stations(files / "dwd/produkt*", next(files.glob("dwd/KL*"))).sel(station="5426")
    assert [ds[name].item() for name in ("name", "lat", "lon", "elevation")] == [
        "Weinbiet",
        49.3758,
        8.1212,
        553,
    ]


@pytest.mark.parametrize(
    ("pattern", "message"),
    [
        ("dwd/KL*", "stations="),
        ("*/Q_descriptif*Vent*", "not a table"),
        ("*/Q_descriptif*autres*", "not a table"),
    ],
)
def test_real_files_that_are_not_data(files, pattern, message):
    with pytest.raises(StxrError, match=message):
        open_stations(files / pattern)


def test_real_cf_files_keep_every_value(files):
    paths = sorted(files.glob("cf_dsg/*.nc"))
    assert paths
    for path in paths:
        ds = open_stations(path)
        with netCDF4.Dataset(path) as raw:
            for name, array in ds.data_vars.items():
                assert array.dims == ("station", "time")
                assert sorted(array.to_series().dropna()) == sorted(raw[name][:].compressed())
