"""A table as it is really saved gives the same Dataset as a clean one."""

import bz2
import gzip
import io
import lzma
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from stxr.errors import StxrError, StxrWarning
from stxr.reading import open_stations

CLEAN = """station,name,time,lat,lon,temp,rain
007,Évry,2020-01-02,48.5,2.25,1.5,0
007,Évry,2020-01-13,48.5,2.25,-2.25,1200.5
NA,Saint Malo,2020-01-02,48.75,-2.5,4.5,
NA,Saint Malo,2020-01-13,48.75,-2.5,6.5,3
"""
HEADER, *ROWS = CLEAN.splitlines(keepends=True)
BODY = "".join(ROWS)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
EXPECTED = xr.Dataset(
    {
        "temp": (("station", "time"), [[1.5, -2.25], [4.5, 6.5]]),
        "rain": (("station", "time"), [[0, 1200.5], [np.nan, 3]]),
    },
    {
        "station": ["007", "NA"],
        "time": np.array(["2020-01-02", "2020-01-13"], "datetime64[ns]"),
        "lat": ("station", [48.5, 48.75]),
        "lon": ("station", [2.25, -2.5]),
        "name": ("station", ["Évry", "Saint Malo"]),
    },
)


def frame():
    return pd.read_csv(io.StringIO(CLEAN), dtype={"station": str}, keep_default_na=False, na_values=[""])


def zipped(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return buffer.getvalue()


def dated(first, second):
    return CLEAN.replace("2020-01-02", first).replace("2020-01-13", second)


FORMS = {
    "clean": CLEAN,
    **{code: CLEAN.encode(code) for code in ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]},
    "two encodings": CLEAN.encode().replace("É".encode(), b"\xc9", 1),
    "decomposed accents": CLEAN.replace("É", "E\u0301"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(a=CLEAN),
    "zip of several files": zipped(a=HEADER + "".join(ROWS[:2]), b=HEADER + "".join(ROWS[2:])),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "semicolons": CLEAN.replace(",", ";"),
    "spaces": CLEAN.replace("4.5,", "4.5,NaN").replace("Saint Malo", '"Saint Malo"').replace(",", "   "),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1200", "1.200"),
    "thousands spaces": EUROPEAN.replace("1200", "1\xa0200"),
    "thousands commas": CLEAN.replace("1200.5", '"1,200.5"'),
    "typographic minus": CLEAN.replace(",-", ",−"),
    "quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "padding": CLEAN.replace(",", " ,  "),
    "other names": "Station ID,NAME,Date,Latitude (°N),LONGITUDE,temp,rain\n" + BODY,
    "title": "Weather by station, date, and place\n\n" + CLEAN,
    "export details": "Station,all\nDate,2021-03-04\nsep=,\n" + CLEAN,
    "commented header": "# exported\n# " + CLEAN + "# end, 2021\n",
    "empty rows": "\n" + HEADER + "\n,,,,,,\n  \n".join(ROWS) + "\n\n",
    "repeated header": HEADER + HEADER.join(ROWS),
    "separator at line ends": CLEAN.replace("\n", ",\n"),
    "row numbers": "," + HEADER + "".join(f"{at},{row}" for at, row in enumerate(ROWS)),
    "unsorted": HEADER + "".join(ROWS[at] for at in (3, 0, 2, 1)),
    "equal duplicates": CLEAN + ROWS[0] + ROWS[3].replace("6.5", ""),
    **{f"gap as {gap}": CLEAN.replace("4.5,", f"4.5,{gap}") for gap in ["n/a", "#DIV/0!", "-999", "-9999.0"]},
    **{
        second: dated(first, second)
        for first, second in [
            ("02/01/2020", "13/01/2020"),
            ("1/2/2020", "1/13/2020"),
            ("1/2/20", "1/13/20"),
            ("02.01.2020", "13.01.2020"),
            ("2020/01/02", "2020/01/13"),
            ("20200102", "20200113"),
            ("20200102.0", "20200113.0"),
            ("2020010200", "2020011224"),
            ("2 Jan 2020", "13 January 2020"),
            ("02-JAN-20", "13-JAN-20"),
            ('"Thu, Jan 2nd, 2020"', '"Mon, Jan 13th, 2020"'),
            ("43832", "43843"),
            ("02012020", "13012020"),
            ("20200102T010000+0100", "202001130000Z"),
            ("2020-01-02T00", "2020-01-13 00"),
            ("02.01.2020 00.00", "13.01.2020 0.00"),
            ("Thu Jan 2 00:00:00 2020", "Mon Jan 13 00:00:00 2020"),
            ("1577923200", "1578873600"),
            ("1/2/2020 12:00 AM", "1/13/2020 12 am"),
            ("2020-01-01 24:00", "2020-01-13T00:00:00.000"),
            ("2020-01-02T00:00Z", "2020-01-13 01:00 CET"),
            ("2020-01-02T05:30:00+05:30", "2020-01-12 19:00-0500"),
        ]
    },
    "date and clock": dated("2020-01-02,00:00", "2020-01-12,24:00").replace("time", "date,time"),
    "date and hhmm": dated("2020-01-02,0", "2020-01-12,2400").replace("time", "date,hour"),
    "year, month, day": dated("2020,1,2", "2020,1,13").replace("time", "Year,Month,Day"),
    "names in two scripts": dated("2020,1,2", "2020,1,13").replace("time", "年/Year,月/Month,日/Day"),
    "day of year": dated("2020,2", "2020,13").replace("time", "Year,DOY"),
    "date among the details": "Date,today\nBy,me\n" + re.sub(r"(?m)^(\w+,[^,]+),([^,]+)", r"\2,\1", CLEAN),
    "unknown name of time": CLEAN.replace("time", "observed"),
}


@pytest.mark.parametrize("form", FORMS)
def test_form_reads_as_the_clean_table(read, form):
    xr.testing.assert_equal(read(FORMS[form]), EXPECTED)


SETTLED = {
    "day first": (dated("02/01/2020", "03/01/2020"), "date_format='dmy' if it is 2020-01-02", None),
    "short years": (dated("02/01/20", "13/01/20"), "date_format=", {"date_format": "dmy"}),
    "odd dates": (dated("2020_002", "2020_013"), "date_format=", {"date_format": "%Y_%j"}),
    "both orders": (dated("01/14/2020", "13/01/2020"), "is not a time", None),
    "conflict": (
        CLEAN + ROWS[0].replace("1.5", "9"),
        r"temp .*\(1.5, 9.0\) for station 007 at 2020-01-02.*duplicates=",
        {"duplicates": "first"},
    ),
    "word for a gap": (
        CLEAN.replace("4.5,", "4.5,M"),
        "'M' in row 4, column 'rain'.*missing=",
        {"missing": "M"},
    ),
    "infinity": (CLEAN.replace("4.5,", "4.5,inf"), "not a number", {"missing": ["inf"]}),
    "unknown id column": (
        CLEAN.replace("station,name", "wo,wie").replace("lat,lon", "n,e"),
        "columns='station=wie'",
        {"columns": "station=WO, name=wie, lat:n, lon:e"},
    ),
    "some zones": (dated("2020-01-02T00:00Z", "2020-01-13 01:00"), "timezone=", {"timezone": "Europe/Paris"}),
    "vague zone": (
        dated("2020-01-01 18:00 CST", "2020-01-12 18:00 CST"),
        "timezone=",
        {"timezone": "-06:00"},
    ),
    "two marks": (EUROPEAN.replace("4,5", "4.5"), "decimal comma, but '4.5'", None),
    "bare decimal commas": (HEADER + BODY.replace(".", ","), "row 2 has 10 fields", None),
    "one field too many": (CLEAN.replace("1200.5", "1,200.5"), "row 3 has '200.5' in column 8", None),
    "cyrillic": (CLEAN.replace("Évry", "Тверь").encode("cp1251"), "line 2 .*encoding=", None),
    "repeated name": (CLEAN.replace("rain", "temp"), "more than one column is named 'temp'", None),
    "no id": (CLEAN.replace("NA,", ",", 1), "row 4 has no station", None),
    "latitude": (CLEAN.replace("48.5", "485"), "not a latitude", None),
    "open quote": (CLEAN.replace("Saint", '"Saint', 1), "quote", None),
    "empty": ("", "empty", None),
    "header only": (HEADER, "no rows of data", None),
    "prose": ("TX : highest value on the date given;\nTN : lowest, in degrees;\n", "not a table", None),
    "binary": (bytes(range(256)), "not CSV", None),
    "cut gzip": (gzip.compress(CLEAN.encode())[:40], "damaged", None),
    "cut parquet": (b"PAR1 and no more", "damaged", None),
    "archive without a table": (zipped(a="Read me", b="Licence"), "Unpack", None),
}


@pytest.mark.parametrize("case", SETTLED)
def test_doubt_is_refused_and_the_named_argument_settles_it(read, case):
    content, message, cure = SETTLED[case]
    with pytest.raises(StxrError, match=message):
        read(content)
    if cure:
        xr.testing.assert_equal(read(content, **cure), EXPECTED)


@pytest.mark.parametrize(("rule", "value"), [("first", 1.5), ("last", 9.5), ("mean", 5.5)])
def test_duplicates(read, rule, value):
    assert read(CLEAN + ROWS[0].replace("1.5", "9.5"), duplicates=rule).temp[0, 0] == value


@pytest.mark.parametrize(("cell", "comma", "point"), [("1,200", 1.2, 1200), ("1.200", 1200, 1.2)])
def test_a_lone_mark_before_three_digits_is_ambiguous(read, cell, comma, point):
    text = f"station;time;p\nA;2020-01-01;{cell}\nA;2020-01-02;987\n"
    with pytest.raises(StxrError, match=r"ambiguous.*decimal="):
        read(text)
    assert read(text, decimal=",").p[0, 0] == comma
    assert read(text, decimal=".").p[0, 0] == point


def test_guesses_are_recorded_and_can_be_given(read):
    content = ("Title\n" + EUROPEAN.replace("2020-01-02", "2.1.2020").replace("2020-01-13", "13.1.2020")).encode(
        "cp1252"
    )
    ds = read(content)
    guesses = {"encoding": "cp1252", "separator": ";", "decimal": ",", "header": "2", "date_format": "dmy"}
    guesses |= {
        "layout": "long",
        "provider": "none",
        "columns": "station=station,time=time,lat=lat,lon=lon,name=name",
    }
    assert {key: ds.attrs[f"read_{key}"] for key in guesses} == guesses
    assert ds.attrs["time_zone"] == "not stated"
    xr.testing.assert_identical(read(content, **guesses), ds)


def test_given_encoding_and_codes(read):
    assert read(CLEAN.replace("Évry", "Тверь").encode("cp1251"), encoding="cp1251")["name"][0] == "Тверь"
    assert read(CLEAN.replace("4.5,", "4.5,-999"), missing="false").rain[1, 0] == -999
    assert read(CLEAN, missing=[3, 1.5]).to_dataarray().count() == 5


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "Total,,,,,10.25,1203.5\n", "left out: 6"),
        (CLEAN.replace("2020-01-13", "13/01/2020"), "swapped"),
        (CLEAN + "NA,Saint Malo,2020-01-13,48.75", "cut off"),
        (CLEAN.replace("48.5", "47.5", 1), "position of 007 changes"),
    ],
)
def test_what_deserves_a_look_is_warned_of(read, content, message):
    with pytest.warns(StxrWarning, match=message):
        xr.testing.assert_equal(read(content), EXPECTED)


def test_numbers_that_stay_text_are_warned_of(read):
    with pytest.warns(StxrWarning, match="kept as text"):
        assert read("station,time,rain\nA,2020-01-01,3 mm\n").rain.item() == "3 mm"


@pytest.mark.parametrize(
    "content",
    [CLEAN.replace("temp,rain", "temp (°C),rain [mm/d]"), HEADER + ",,,deg,deg,°C,[mm/d]\n" + BODY],
)
def test_units_in_or_under_the_header(read, content):
    ds = read(content)
    xr.testing.assert_equal(ds, EXPECTED)
    assert (ds.temp.units, ds.rain.units, ds.lat.units) == ("°C", "mm/d", "degrees_north")
    assert read(content, units="TEMP=degC").temp.units == "degC"


@pytest.mark.parametrize("index", [None, "time", ["station", "time"]])
def test_dataframe_and_parquet(tmp_path, index):
    table = frame().assign(time=lambda table: pd.to_datetime(table.time))
    table = table.set_index(index) if index else table
    before = table.copy()
    table.to_parquet(tmp_path / "data.parquet")
    xr.testing.assert_equal(open_stations(table), EXPECTED)
    xr.testing.assert_equal(open_stations(tmp_path / "data.parquet"), EXPECTED)
    pd.testing.assert_frame_equal(table, before)


def test_workbook_with_a_title_a_station_sheet_and_notes(tmp_path):
    table = frame().assign(time=lambda table: pd.to_datetime(table.time))
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        pd.DataFrame(["Notes"]).to_excel(book, sheet_name="about", header=False, index=False)
        table[["station", "time", "temp", "rain"]].to_excel(book, sheet_name="data", startrow=2, startcol=1)
        table[["station", "name", "lat", "lon"]].to_excel(book, sheet_name="sites", index=False)
    with pytest.warns(StxrWarning, match="sheets about"):
        xr.testing.assert_equal(open_stations(path), EXPECTED)
    xr.testing.assert_equal(open_stations(path, sheet="data"), EXPECTED.reset_coords(drop=True))
    with pytest.raises(StxrError, match="sheets are about, data, sites"):
        open_stations(path, sheet="other")


@pytest.mark.parametrize(
    "content",
    [
        "date,007,NA\n2020-01-02,1.5,4.5\n2020-01-13,-2.25,6.5\n",
        ";NA;007\n13/01/2020;6,5;-2,25\n02/01/2020;4,5;1,5\n",
        "station,2020-01-02,2020-01-13\n007,1.5,-2.25\nNA,4.5,6.5\n",
        "site,date,value\n007,2020-01-02,1.5\n007,2020-01-13,-2.25\nNA,2020-01-02,4.5\nNA,2020-01-13,6.5\n",
    ],
)
def test_tables_of_one_variable(read, content):
    places = frame()[["station", "name", "lat", "lon"]]
    xr.testing.assert_equal(read(content, variable="temp", stations=places), EXPECTED[["temp"]])


def test_wide_table_with_ids_like_dates_and_rows_that_are_not_data(read):
    with pytest.warns(StxrWarning, match="left out: 2, 3"):
        ds = read("time,19031008,B\nmean,50,51\ncount,3,4\n2020-01-01,1,2\n")
    assert ds["data"].to_series().droplevel("time").to_dict() == {"19031008": 1, "B": 2}


def test_wide_files_are_named_by_the_file_and_joined(tmp_path):
    for name in ("temp", "rain"):
        frame().pivot(index="time", columns="station", values=name).to_csv(tmp_path / f"{name}.csv")
    xr.testing.assert_equal(open_stations(tmp_path / "*.csv"), EXPECTED.reset_coords(drop=True))


def test_a_file_for_each_station(tmp_path):
    for station, rows in frame().groupby("station"):
        rows[["time", "temp", "rain"]].to_csv(tmp_path / f"{station}.csv", index=False)
    xr.testing.assert_equal(open_stations(tmp_path / "*.csv"), EXPECTED.reset_coords(drop=True))
    assert list(open_stations(tmp_path / "NA.csv", layout="wide").station) == ["rain", "temp"]


def test_variables_named_in_a_column():
    table = frame().melt(["station", "name", "time", "lat", "lon"])
    ds = open_stations(table.assign(unit=table.variable.map({"temp": "degC", "rain": "mm"})))
    xr.testing.assert_equal(ds, EXPECTED)
    assert ds.rain.units == "mm"
    with pytest.raises(StxrError, match="several units"):
        open_stations(table.assign(unit=["K", "degC"] * 4))


def test_flags_and_text_are_marked_and_can_be_saved(tmp_path):
    table = frame().assign(temp_qc=[0, 1, 0, 0], rain_flag=["1", "E", "", "2"], air_quality=3, **{"% a/b": "ok"})
    ds = open_stations(table)
    flagged = [name for name in ds if ds[name].attrs.get("standard_name") == "quality_flag"]
    assert flagged == ["temp_qc", "rain_flag"]
    assert (ds.temp.ancillary_variables, ds.rain.ancillary_variables) == ("temp_qc", "rain_flag")
    assert ds.rain_flag.values.tolist() == [["1", "E"], ["", "2"]]
    ds.to_netcdf(tmp_path / "a.nc")
    ds.to_zarr(tmp_path / "a.zarr", consolidated=False)
    for saved in (xr.load_dataset(tmp_path / "a.nc"), xr.open_zarr(tmp_path / "a.zarr", consolidated=False)):
        xr.testing.assert_identical(saved, ds)
