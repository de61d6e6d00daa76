"""The global archives' formats and packed files, on made-up lines."""

import gzip
import io
import tarfile
import zipfile

import numpy as np
import pytest

from stxr.errors import StxrError, StxrWarning
from stxr.reading import limits, open_stations

STATIONS = "XXM00000001 -20.1500  128.6170 -999.9    SAINT MARY (OLD TOWN)          GSN     00001\n"
OP_HEADER = "STN--- WBAN   YEARMODA    TEMP       DEWP      SLP        STP       VISIB      WDSP     MXSPD   GUST\n"
OP = "{} 12345  20200102    -6.5 24  9999.9  0   999.9 19   999.9 24  999.9  0    2.5 24    5.0  999.9    30.0*  -10.0  99.99    3.1  001000\n"  # noqa: E501


def dly(month, element, **days):
    cells = [days.get(f"d{day}", "-9999   ") for day in range(1, 32)]
    return f"XXM00000001{month}{element}{''.join(cells)}\n"


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def test_ghcn_dly_with_its_list(read, tmp_path):
    (tmp_path / "list.txt").write_text(STATIONS)
    text = dly("202002", "TMAX", d1="  -15  E", d29="  555 XE") + dly("202002", "SNOW", d1="   25T E")
    ds = read(text, stations=tmp_path / "list.txt").squeeze("station")
    assert ds.time.dt.day.values.tolist() == list(range(1, 30))
    np.testing.assert_equal(ds.TMAX.values[[0, 1, 28]], [-1.5, np.nan, 55.5])
    assert (ds.SNOW[0], ds.SNOW.units, ds.SNOW_M_FLAG[0], ds.TMAX_Q_FLAG[28]) == (25, "mm", "T", "X")
    assert (ds.lat, ds.lon, ds["name"], "elevation" in ds) == (-20.15, 128.617, "SAINT MARY (OLD TOWN)", False)
    with pytest.raises(StxrError, match="line 2 is not a whole line"):
        read(text[:-40])


@pytest.mark.parametrize("header", ["", "ID,DATE,ELEMENT,DATA_VALUE,M_FLAG,Q_FLAG,S_FLAG,OBS_TIME\n"])
def test_ghcn_by_year(read, header):
    text = (
        "XXM00000001,19000101,PRCP,4,,,E,0700\nXXM00000002,19000101,SN32,-21,,,E,\nXXM00000001,19000102,SNWD,30,,,E,\n"
    )
    ds = read(header + text)
    assert [ds[name].sum().item() for name in ("PRCP", "SN32", "SNWD")] == [0.4, -2.1, 30]
    assert ds.time.dt.hour.values.tolist() == [0, 0]
    assert "SNWD" not in read(header + text, columns="skip=SNWD")


def test_noaa_csv_in_tenths_is_warned_of_and_can_be_scaled(read):
    text = "STATION,DATE,TMAX,SNOW\nX1,2020-07-01,  311,   25\nX1,2020-07-02,  289,    0\n"
    with pytest.warns(StxrWarning, match="TMAX look like tenths.*provider='ghcn'"):
        assert read(text).TMAX[0, 0] == 311
    assert read(text, provider="ghcn").to_dataarray().values[:, 0, 0].tolist() == [31.1, 25]


def test_gsod_csv(read):
    rows = ['"006.8","24","999.9"," 0.10"', '"999.9","24"," 12.0","99.99"', '"999.9"," 0"," 13.0"," 0.00"']
    text = "".join(f"1,2020-01-0{day},{row}\n" for day, row in enumerate(rows, 1))
    ds = read("STATION,DATE,STP,STP_ATTRIBUTES,MXSPD,PRCP\n" + text)
    right = [[1006.8, 999.9, np.nan], [np.nan, 12, 13], [0.1, np.nan, 0]]
    np.testing.assert_equal(ds[["STP", "MXSPD", "PRCP"]].to_dataarray().values[:, 0], right)


def test_gsod_op_files_in_a_tar(read):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:gz") as archive:
        for usaf in ("010010", "999999"):
            data = gzip.compress((OP_HEADER + OP.format(usaf)).encode())
            entry = tarfile.TarInfo(f"./{usaf}.op.gz")
            entry.size = len(data)
            archive.addfile(entry, io.BytesIO(data))
    ds = read(buffer.getvalue())
    assert ds.station.values.tolist() == ["010010", "99999912345"]
    found = ds[["TEMP", "DEWP", "SLP", "STP", "GUST", "MAX", "MIN", "PRCP", "SNDP"]].to_dataarray().values[:, 0, 0]
    np.testing.assert_equal(found, [-6.5, np.nan, 999.9, 999.9, np.nan, 30, -10, np.nan, 3.1])
    assert (ds.TEMP.units, ds.MAX_ATTRIBUTES[0, 0]) == ("degF", "*")


def test_isd_groups_are_no_decimal_commas(read):
    ds = read(
        "STATION,DATE,REPORT_TYPE,WND,TMP,SLP,MW1\n"
        '1,2020-01-01T00:00:00,FM-12,"270,1,N,0036,1","-0056,1","10132,1","10,1"\n'
        '1,2020-01-01T01:00:00,FM-12,"999,9,9,9999,9","+9999,9","99999,9",\n'
    )
    found = ds[["WDIR", "WSPD", "TMP", "SLP"]].to_dataarray().values[:, 0].T
    np.testing.assert_equal(found, [[270, 3.6, -5.6, 1013.2], [np.nan] * 4])
    assert (ds.TMP.ancillary_variables, ds.MW1[0, 0]) == ("TMP_QC", "10/1")


def test_ecad_zip_with_its_lists(read):
    legend = (
        "24-28 {0}   : {1}\n30-34 Q_{0} : quality (0='valid'; 9='missing')\n\nSTAID, SOUID,    DATE,   {0}, Q_{0}\n"
    )
    members = {
        "TG_STAID000007.txt": legend.format("TG", "Mean temperature in 0.1 &#176;C") + "7, 70,20200101,  -87,    1\n",
        "HU_STAID000007.txt": legend.format("HU", "Humidity in 1 %") + "7, 71,20200101,   87,    0\n",
        "sources.txt": "STAID,SOUID,SOUNAME,CN,LAT,LON,HGHT,PARID\n7,70,OLD,XX,+50:00:00,+001:00:00,5,3\n",
        "stations.txt": "STAID,STANAME   ,CN,      LAT,       LON,HGHT\n    7,UPTON ,XX,+50:30:00,-000:45:00,  12\n",
    }
    ds = read(zipped(members))
    assert (ds.TG.item(), ds.TG.units, ds.HU.item(), ds.HU.units) == (-8.7, "degC", 87, "%")
    assert (ds.TG.ancillary_variables, ds.Q_TG.flag_meanings) == ("Q_TG", "valid suspect missing")
    assert (ds.station.item(), ds.lat.item(), ds.lon.item(), ds.elevation.item()) == ("7", 50.5, -0.75, 12)


def test_zip_with_a_stations_history_and_other_files(read):
    history = "Stations_id;Stationshoehe;Geogr.Breite;Geogr.Laenge;von_datum;bis_datum\n"
    history += "9;10;48.1;12;19500101;19991231\n9;20;48.2;12;20000101;20201231\n9;30;48.3;12;20210101;\n"
    members = {
        "produkt.txt": "STATIONS_ID;MESS_DATUM;F;eor\n9;2018091500;1.5;eor\n",
        "Geographie.txt": history,
        "Parameter.txt": "Stations_ID;Von_Datum;Bis_Datum;Parameter\n9;19500101;20200101;F\n",
        "Parameter.html": "<html></html>",
    }
    with pytest.warns(StxrWarning, match="Parameter.html"), pytest.warns(StxrWarning, match="Parameter.txt"):
        ds = read(zipped(members))
    assert (ds.F.item(), ds.lat.item(), ds.elevation.item()) == (1.5, 48.2, 20)
    moved = {"produkt.txt": members["produkt.txt"] + "9;2022091500;2.5;eor\n", "Geographie.txt": history}
    with pytest.warns(StxrWarning, match="position of 9 changes"):
        assert read(zipped(moved)).lat.item() == 48.3


def test_a_broken_table_in_a_zip_is_not_passed_over(read):
    with pytest.raises(StxrError, match=r"b\.csv: row 2 has 5 fields"):
        read(zipped({"a.csv": "date,temp\n2020-01-01,1\n", "b.csv": "date,temp\n2020-01-01,1,2,3,4\n"}))


def test_the_limit_holds_for_all_files_of_an_archive_together(read, monkeypatch):
    monkeypatch.setattr(limits, "MOST_BYTES", 1500)
    with pytest.raises(StxrError, match="1,500 bytes"):
        read(zipped(dict.fromkeys("ab", gzip.compress(b" " * 1000))))


def test_geosphere_and_iowa_habits(read):
    ds = read("time,station,tl_mittel,rr\n2025-01-01T00:00+00:00,1,-1.0,-1.0\n")
    assert (ds.tl_mittel.item(), ds.rr.item()) == (-1, 0)
    ds = read("station,valid,tmpf,alti\nABC,2020-05-23 00:25,M,30.00\n")
    np.testing.assert_equal(ds.to_dataarray().values.ravel(), [np.nan, 30])


def test_real_dly_against_a_plain_loop(shared):
    path = shared / "data/files/ghcn_dly/USC00411885.dly"
    right = {}
    for line in path.read_text().splitlines():
        for day in range(31):
            if line[17:21] == "TMIN" and (value := int(line[21 + 8 * day : 26 + 8 * day])) != -9999:
                right[f"{line[11:17]}{day + 1:02}"] = value / 10
    found = open_stations(path).TMIN[0].to_series().dropna()
    assert right and dict(zip(found.index.strftime("%Y%m%d"), found, strict=True)) == right
