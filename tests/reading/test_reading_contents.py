"""What a column is for follows from its cells, where its name does not tell."""

import numpy as np
import pandas as pd
import pytest

from stxr.errors import StxrError, StxrWarning
from stxr.reading import open_stations

DAYS = pd.date_range("2020-01-01", periods=40)
RNG = np.random.default_rng(0)
WEATHER = RNG.normal(10, 4, len(DAYS)).round(1)


def stacked(column, labels, **others):
    """Two days of each label. The temperatures count the rows."""
    table = pd.DataFrame({"date": np.tile(DAYS[:2], len(labels)), column: np.repeat(labels, 2), **others})
    return table.assign(temp=np.arange(len(table)) + 0.5)


def stamps(ds):
    return ds.indexes["time"].strftime("%d %H:%M").tolist()


@pytest.mark.parametrize(("column", "labels"), [("Vlinder", ["v1", "v2"]), ("Messstelle", ["101", "102"])])
def test_the_id_repeats_and_makes_the_rows_unique(column, labels):
    ds = open_stations(stacked(column, labels, sky=["fog", "sun", "fog", "fog"]))
    assert ds.temp.sel(station=labels).values.tolist() == [[0.5, 1.5], [2.5, 3.5]]


def test_of_a_code_and_a_name_the_code_is_the_id():
    ds = open_stations(stacked("wie", ["Oslo", "Bergen"], wo=["SN1", "SN1", "SN5", "SN5"]))
    assert ds.station.values.tolist() == ["SN1", "SN5"]


def test_a_list_shows_the_id_whatever_either_calls_it():
    places = pd.DataFrame({"station_name": ["Aa", "Bb"], "kurz": ["A", "B"], "wgs84_lat": [46, 47], "wgs84_lon": 7})
    places = places.assign(station_height_barometer_masl=[5, 6], station_height_masl=[100, 200])
    ds = open_stations(stacked("wo", ["B"]), places)
    assert (ds.station.item(), ds.lat.item(), ds.elevation.item(), ds["name"].item()) == ("B", 47, 200, "Bb")


def test_bare_numbers_as_ids_are_warned_of():
    with pytest.warns(StxrWarning, match="'wo' is taken for the station"):
        assert open_stations(stacked("wo", [1, 2, 3])).temp.sel(station="3").values.tolist() == [4.5, 5.5]


def test_stations_that_never_share_a_time_are_told_from_weather():
    hours = pd.date_range("2020", periods=24, freq="h")
    table = pd.DataFrame({"time": hours.union(hours + pd.Timedelta("1min")), "temp": 1.5})
    assert open_stations(table.assign(wo=["a", "b"] * 24)).temp.shape == (2, 24)
    sky = np.random.default_rng(1).integers(0, 3, len(DAYS))
    assert open_stations(pd.DataFrame({"date": DAYS, "temp": 1.5, "code": sky})).code.values.tolist() == [list(sky)]


@pytest.mark.parametrize(
    "clocks",
    [
        ["0000 UTC", "0800 UTC", "1600 UTC"],
        ["00:00:00", "08:00:00", "16:00:00"],
        ["12 AM", "8 AM", "4 PM"],
        ["00Z", "08Z", "16Z"],
        ["0", "800", "1600"],
        ["0", "8", "16"],
        ["000000", "080000", "160000"],
    ],
)
@pytest.mark.parametrize("names", [("Data", "Hora UTC"), ("date", "Termin"), ("Dato", "time")])
def test_a_clock_column_belongs_to_the_date(read, names, clocks):
    rows = [f"2020-01-0{day};{clock};{day},{at}\n" for day in (1, 2) for at, clock in enumerate(clocks)]
    ds = read(";".join([*names, "temp\n"]) + "".join(rows))
    assert stamps(ds) == [f"0{day} {hour}:00" for day in (1, 2) for hour in ("00", "08", "16")]
    assert ds.temp.values.tolist() == [[1.0, 1.1, 1.2, 2.0, 2.1, 2.2]]


def test_minutes_after_the_hour_and_units_in_a_comment(read):
    ds = read(
        "#YY  MM DD hh mm WSPD GST\n#yr  mo dy hr mn m/s  m/s\n2020 03 01 07 50 7.1 MM\n2020 03 01 08 50 MM 9.5\n"
    )
    assert stamps(ds) == ["01 07:50", "01 08:50"]
    np.testing.assert_equal(ds.to_dataarray().values[:, 0], [[7.1, np.nan], [np.nan, 9.5]])
    assert ds.WSPD.units == "m/s"


def test_the_time_of_a_gust_is_no_clock():
    ds = open_stations(stacked("wo", ["a", "b"], peak=["13:04", "09:12", "23:10", "01:00"]))
    assert (stamps(ds), ds.peak.shape) == (["01 00:00", "02 00:00"], (2, 2))


def test_padded_hours_and_decimal_hours(read):
    assert stamps(open_stations(stacked("Termin", ["0900", "1500"])))[:2] == ["01 09:00", "01 15:00"]
    assert stamps(read("date,hour,temp\n2020-01-01,7.00,1\n2020-01-01,7.30,2\n")) == ["01 07:00", "01 07:30"]
    with pytest.raises(StxrError, match="decimal hours"):
        read("date,hour,temp\n2020-01-01,7.00,1\n2020-01-01,7.50,2\n")


def test_periods_are_not_read_as_times_with_offsets(read):
    with pytest.raises(StxrError, match="is a period"):
        read("date,time,temp\n" + "".join(f"2020-01-01,0{hour}:00-0{hour + 1}:00,1.5\n" for hour in range(5)))


@pytest.mark.parametrize("labels", [[7, 14, 21], ["Jan", "Feb", "Mar"], ["temp", "rain", "wind"]])
def test_duplicates_is_not_offered_for_a_column_that_was_not_understood(labels):
    with pytest.raises(StxrError, match="'Std' tells them apart") as refusal:
        open_stations(stacked("Std", labels))
    assert "duplicates=" not in str(refusal.value)


def test_the_advice_for_such_a_column_works_and_duplicates_warns():
    table = stacked("Std", [7, 14, 21])
    assert stamps(open_stations(table, columns="time=date+Std"))[:3] == ["01 07:00", "01 14:00", "01 21:00"]
    with pytest.warns(StxrWarning, match="reduces 6 different rows to 2"):
        assert open_stations(table, duplicates="mean").temp.values.tolist() == [[2.5, 3.5]]


def test_a_position_does_not_vary_in_time():
    table = pd.DataFrame({"site": "a", "date": DAYS, "lat": 50, "lon": 4, "alti": 30 + WEATHER / 100, "temp": 1.5})
    ds = open_stations(table)
    assert "elevation" not in ds.coords
    np.testing.assert_equal(ds.alti.values[0], 30 + WEATHER / 100)
    assert open_stations(table.assign(elevation=12)).elevation.item() == 12
    with pytest.warns(StxrWarning, match="position of a changes"):
        assert open_stations(table.assign(alti=[30] * 20 + [45] * 20)).elevation.item() == 45


def test_a_receivers_errors_make_no_new_stations():
    ds = open_stations(pd.DataFrame({"date": DAYS, "lat": 50 + WEATHER / 1e5, "lon": 4, "temp": WEATHER}))
    np.testing.assert_equal(ds.temp.values, [WEATHER])


def test_a_table_is_wide_only_with_evidence():
    alike = pd.DataFrame({"date": DAYS, "Brest": WEATHER, "Rennes": WEATHER[::-1] + 1})
    assert open_stations(alike).station.values.tolist() == ["Brest", "Rennes"]
    assert list(open_stations(alike.set_axis(["date", "Luft (°C)", "Regn (mm)"], axis=1))) == ["Luft", "Regn"]
    assert list(open_stations(alike.set_axis(["date", "mintp", "maxtp"], axis=1))) == ["mintp", "maxtp"]
    for other in (WEATHER[::-1] + 1000, np.maximum(WEATHER[::-1] - 10, 0) * 2):
        with pytest.warns(StxrWarning, match="nothing shows .* are stations.*layout='wide'"):
            assert list(open_stations(alike.assign(Rennes=other))) == ["Brest", "Rennes"]
        assert open_stations(alike.assign(Rennes=other), layout="wide").sizes["station"] == 2


def test_a_station_named_like_a_part_of_the_date_is_kept():
    table = pd.DataFrame({"date": DAYS, "Month": DAYS.month, "DAY": WEATHER, "MON": WEATHER + 1})
    assert open_stations(table).station.values.tolist() == ["DAY", "MON"]


def test_remarks_in_a_wide_table(read):
    with pytest.warns(StxrWarning, match="'Remarks' is left out"):
        ds = read("date,Brest,Remarks,Rennes\n2020-01-01,1.5,,2.5\n2020-01-02,1.6,gauge 2 cleaned,2.2\n")
    assert ds["data"].values.tolist() == [[1.5, 1.6], [2.5, 2.2]]


def test_flags_in_a_wide_table(read):
    ds = read("date,Brest,Brest_flag,Rennes\n2020-01-01,1.5,0,2.5\n2020-01-02,1.7,1,2.2\n", name="temp.csv")
    assert (ds.temp.values.tolist(), ds.temp_flag.values.tolist()) == ([[1.5, 1.7], [2.5, 2.2]], [["0", "1"], ["", ""]])


def test_a_long_remark_after_marked_values(read):
    ds = read("Notes: *\nyyyy  mm    sun\n2007   8  180.0*\n2007   9   30.1  Change to 2 m mast\n")
    assert (ds.sun.values.tolist(), ds.remarks[0, 1]) == ([[180, 30.1]], "Change to 2 m mast")


def test_a_column_for_each_month(read):
    months = "Year Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec Sum\n"
    with pytest.warns(StxrWarning, match="Sum beside them is left out"):
        ds = read(months + "2000 1 2 3 4 5 6 7 8 9 10 11 12 78\n", variable="rain")
    assert ds.rain.values.tolist() == [ds.time.dt.month.values.tolist()] == [list(range(1, 13))]


def test_a_column_for_each_day(read):
    header = "station,year,month," + ",".join(f"D{day}" for day in range(1, 32))
    ds = read(f"{header}\nA,2021,2," + ",".join(map(str, [*range(1, 29), -99, -99, -99])) + "\n", variable="rain")
    assert ds.rain.values.tolist() == [ds.time.dt.day.values.tolist()] == [list(range(1, 29))]


def test_fixed_widths_with_empty_cells_and_spaces_in_names(read):
    ds = read(
        "Station     Date        Max Temp  Min Temp   Rain\n"
        "                            degC      degC     mm\n"
        "----------  ----------  --------  --------  -----\n"
        "De Bilt     2020-01-01      10.5       2.5    0.0\n"
        "De Bilt     2020-01-02                 1.5   12.0  Provisional\n"
        "Eelde       2020-01-01       9.5              3.0\n"
    )
    np.testing.assert_equal(ds["Max Temp"].sel(station=["De Bilt", "Eelde"]).values, [[10.5, np.nan], [9.5, np.nan]])
    np.testing.assert_equal(ds["Min Temp"].values, [[2.5, 1.5], [np.nan, np.nan]])
    assert (ds.Rain.units, ds.Rain[1, 0], ds.remarks[0, 1]) == ("mm", 3, "Provisional")


@pytest.mark.parametrize("rows", ["1.5 2.5 3.5\n2020-01-02 1.5 3.5", "1.5  2.5  3.5\n2020-01-02  11.5  3.5"])
def test_short_rows_that_do_not_line_up_are_refused(read, rows):
    with pytest.raises(StxrError, match="row 3 has 3 fields"):
        read(f"date a b c\n2020-01-01 {rows}\n")


def test_marks_after_values_and_traces(read):
    text = "site,date,temp,rain\na,2020-01-01,11.0*,T\na,2020-01-02,-2.5,0\na,2020-01-03,3.5#,0.25E\n"
    with pytest.warns(StxrWarning, match=r"marks '#', '\*', 'E', 'T'"):
        ds = read(text)
    assert (ds.temp.values.tolist(), ds.rain.values.tolist()) == ([[11, -2.5, 3.5]], [[0, 0, 0.25]])
    assert (ds.temp_mark.values.tolist(), ds.temp.ancillary_variables) == ([["*", "", "#"]], "temp_mark")
    assert np.isnan(read("Marks: * and # or E\n" + text, missing="T").rain[0, 0])
    with pytest.raises(StxrError, match="'1O' in row 3"):
        read(text.replace("-2.5", "1O"))


def test_a_code_that_the_file_does_not_name_is_warned_of_with_a_safe_cure():
    table = pd.DataFrame({"site": "a", "date": DAYS[:4], "wind": [3.5, 99, 4, 7], "rh": [80, 85, 90, 60]})
    with pytest.warns(StxrWarning, match="99 in wind.*missing='99'"):
        assert open_stations(table).wind[0, 1] == 99
    with pytest.warns(StxrWarning, match=r"ds\['wind'\].where"):
        open_stations(table.assign(rh=[80, 85, 99, 60]))
