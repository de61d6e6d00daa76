"""NetCDF and Zarr: every layout gives the same Dataset, and the values stay unread."""

import dask
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from stxr.errors import StxrError
from stxr.reading import open_stations

TIMES = pd.date_range("2020-01-01", periods=3, unit="ns")
EXPECTED = xr.Dataset(
    {"temp": (("station", "time"), [[1, 2, 3], [4, np.nan, 6]], {"units": "degC"})},
    {"station": ["a", "b"], "time": TIMES, "lat": ("station", [50.0, 51]), "lon": ("station", [3.0, 4])},
)
SITES = {
    "code": ("site", np.array([b"a", b"b"]), {"cf_role": "timeseries_id"}),
    "phi": ("site", [50.0, 51], {"units": "degrees_north"}),
    "longitude": ("site", [3.0, 4]),
}
LAYOUTS = {
    "orthogonal": SITES | {"date": TIMES[::-1], "temp": (("date", "site"), [[3, 6], [2, np.nan], [1, 4]])},
    "incomplete": SITES
    | {
        "time": (("site", "obs"), np.stack([TIMES, TIMES[[0, 2]].insert(2, pd.NaT)])),
        "temp": (("obs", "site"), [[1, 4], [2, 6], [3, np.nan]]),
    },
    "contiguous ragged": SITES
    | {
        "count": ("site", [3, 2], {"sample_dimension": "obs"}),
        "time": ("obs", TIMES[[0, 1, 2, 0, 2]]),
        "temp": ("obs", [1, 2, 3, 4, 6]),
    },
    "indexed ragged": SITES
    | {
        "owner": ("obs", [1, 0, 0, 1, 0], {"instance_dimension": "site"}),
        "time": ("obs", TIMES[[2, 1, 0, 0, 2]]),
        "temp": ("obs", [6.0, 2, 1, 4, 3]),
    },
    "points": {
        "station": ("row", list("aaabb")),
        "lat": ("row", [50.0, 50, 50, 51, 51]),
        "lon": ("row", [3.0, 3, 3, 4, 4]),
        "time": ("row", TIMES[[0, 1, 2, 0, 2]]),
        "temp": ("row", [1.0, 2, 3, 4, 6]),
    },
}


def save(ds, path):
    ds.to_zarr(path, consolidated=False, zarr_format=2) if path.suffix == ".zarr" else ds.to_netcdf(path)
    return path


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(tmp_path, layout, suffix):
    raw = xr.Dataset(LAYOUTS[layout])
    raw.temp.attrs["units"] = "degC"
    ds = open_stations(save(raw, tmp_path / f"in{suffix}"))
    assert dask.is_dask_collection(ds.temp)
    assert (ds.read_layout, ds.temp.units, ds.lon.standard_name) == (layout, "degC", "longitude")
    xr.testing.assert_equal(ds, EXPECTED)
    xr.testing.assert_equal(open_stations(save(ds, tmp_path / f"out{suffix}")), EXPECTED)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_values_are_not_computed(layout):
    def refuse(block):
        raise AssertionError("computed")

    raw = xr.Dataset(LAYOUTS[layout])
    lazy = raw.temp.chunk().data
    raw["temp"] = raw.temp.copy(data=lazy.map_blocks(refuse, meta=np.empty((0,) * lazy.ndim, lazy.dtype)))
    assert open_stations([raw, raw.rename(temp="other")], missing=-99).other.shape == (2, 3)


@pytest.mark.parametrize(
    "pieces",
    [
        [{"time": [2]}, {"time": [0, 1]}],
        [{"time": 0}, {"time": 1}, {"time": 2}],
        [{"station": 0}, {"station": 1}],
        [{"time": [0, 1]}, {"time": [1, 2]}, {"station": [1]}],
    ],
)
def test_files_are_joined(tmp_path, pieces):
    for at, piece in enumerate(pieces):
        EXPECTED.isel(piece).to_netcdf(tmp_path / f"{at}.nc")
    ds = open_stations(tmp_path / "*.nc")
    assert dask.is_dask_collection(ds.temp)
    xr.testing.assert_equal(ds, EXPECTED)
    xr.testing.assert_equal(open_stations(save(ds, tmp_path / "all.zarr")), EXPECTED)


def test_conflicts():
    ragged = xr.Dataset(LAYOUTS["contiguous ragged"] | {"time": ("obs", TIMES[[0, 0, 2, 0, 2]])})
    for source in (
        [EXPECTED, EXPECTED.isel(time=[0]) + 1],
        ragged,
        EXPECTED.assign_coords(time=TIMES[[0, 0, 2]]),
    ):
        with pytest.raises(StxrError, match=r"\(1.*, 2.*\) for station a at 2020-01-01.*duplicates="):
            open_stations(source)
        found = [open_stations(source, duplicates=rule).temp[0, 0] for rule in ("first", "last", "mean")]
        assert found == [1, 2, 1.5]


@pytest.mark.parametrize("attrs", [{}, {"missing_value": np.float32(-1)}])
def test_unwritten_values_and_given_codes_are_gaps(tmp_path, attrs):
    EXPECTED.to_netcdf(path := tmp_path / "a.nc")
    with netCDF4.Dataset(path, "a") as file:
        rain = file.createVariable("rain", "f4", ("station", "time"))
        rain.setncatts(attrs)
        rain[0] = [1, -99.9, 3]
    np.testing.assert_equal(open_stations(path, missing="-99.9").rain.values, [[1, np.nan, 3], [np.nan] * 3])


def test_other_calendars_are_kept(tmp_path):
    days = xr.date_range("2021-02-28", periods=3, calendar="360_day", use_cftime=True)
    ds = open_stations(save(EXPECTED.assign_coords(time=days), tmp_path / "a.nc"))
    assert ds.time.dt.day.values.tolist() == [28, 29, 30]
    with pytest.raises(StxrError, match="calendars"):
        open_stations([ds, EXPECTED])


@pytest.mark.parametrize(
    ("ds", "options", "message"),
    [
        (xr.Dataset(coords={"lat": [1, 2], "lon": [3, 4], "time": TIMES}), {}, "a grid"),
        (EXPECTED.assign_coords(time=[1, 2, 3]), {}, "no dates"),
        (EXPECTED.rename(time="when"), {}, "columns='time="),
        (EXPECTED, {"columns": "lat=absent"}, "names 'absent'"),
        (EXPECTED, {"timezone": "UTC"}, "timezone= is for tables"),
        (xr.Dataset(LAYOUTS["contiguous ragged"]).isel(obs=[0, 1]), {}, "do not add up"),
        (xr.Dataset(LAYOUTS["indexed ragged"]).isel(site=[0]), {}, "past the last station"),
    ],
)
def test_unusable_datasets(ds, options, message):
    with pytest.raises(StxrError, match=message):
        open_stations(ds, **options)


def test_damaged_file(tmp_path):
    (tmp_path / "a.nc").write_bytes(b"\x89HDF and no more")
    with pytest.raises(StxrError, match=r"a\.nc is damaged"):
        open_stations(tmp_path / "a.nc")


def test_the_bounds_of_times_are_kept_where_the_files_agree(tmp_path):
    days = pd.date_range("2020-01-01", periods=6).to_numpy()
    hours = np.array([-18, 6], dtype="timedelta64[h]")
    ds = xr.Dataset(
        {"rain": (("station", "day"), np.ones((2, 6))), "periods": (("day", "nv"), days[:, None] + hours)},
        {"station": ["A", "B"], "day": ("day", days, {"standard_name": "time", "bounds": "periods"})},
    )
    ds.to_netcdf(tmp_path / "rain.nc", encoding={"day": {"units": "hours since 2000-01-01"}})
    decoded = xr.load_dataset(tmp_path / "rain.nc", decode_coords="all")
    for source in (tmp_path / "rain.nc", decoded, [ds.isel(day=slice(2, None)), ds.isel(day=slice(4))]):
        read = open_stations(source)
        assert list(read) == ["rain"]
        np.testing.assert_array_equal(read[read.time.bounds], ds.periods)

    later = ds.assign(periods=ds.periods + np.timedelta64(1, "h"))
    read = open_stations([ds.isel(station=[0]), later.isel(station=[1])])
    assert set(read.dims) == {"station", "time"} and "bounds" not in read.time.attrs
