"""Units by meaning, pint quantities, CF's valid range, and the stations' own steps, at the border."""

import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr

from stxr.errors import StxrError, StxrWarning
from stxr.reading import open_stations
from stxr.stations.layout import read_record
from stxr.stations.units import metres, same_units


def network(values, times=None, **attrs):
    values = np.atleast_2d(values)
    places = np.arange(len(values), dtype=float)
    times = pd.date_range("2020", periods=values.shape[1]) if times is None else times
    coords = {"time": times, "lat": ("station", 40 + places / 10), "lon": ("station", places)}
    return xr.Dataset({"t": (("station", "time"), values, attrs)}, coords)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("hPa", "mbar"),
        ("hPa", "mb"),
        ("degC", "degree_Celsius"),
        ("°C", "deg C"),
        ("C", "degrees_C"),
        ("K", "kelvin"),
        ("m s-1", "meter / second"),
        ("W m-2", "watt / meter ** 2"),
        ("W/m²", "J s-1 m-2"),
        ("kt", "knots"),
        ("mm/d", "mm day-1"),
        ("0.1 cm", "mm"),
        ("MJ/m2", "mj m**-2"),
        ("okta", "Okta"),
        ("", "K"),
    ],
)
def test_units_with_one_meaning(first, second):
    assert same_units(first, second) and same_units(second, first)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("degC", "K"),
        ("degC", "degF"),
        ("hPa", "Pa"),
        ("m/s", "knot"),
        ("mm", "0.1 mm"),
        ("%", "1"),
        ("okta", "tenths"),
        ("9**9**9**9", "m"),
        ("m/", "m (approx"),
    ],
)
def test_units_that_differ(first, second):
    assert not same_units(first, second)


@pytest.mark.parametrize(("unit", "size"), [("ft amsl", 0.3048), ("dm", 0.1), ("KM", 1000), ("masl", 1), (None, 1)])
def test_units_of_elevation(unit, size):
    assert metres(unit) == pytest.approx(size)


def test_pint_quantities_keep_their_units():
    quantity = pint.UnitRegistry().Quantity
    ds = network([1.0, 2.0])
    ds = ds.assign(t=(ds.t.dims, quantity(ds.t.values, "degC")))
    ds = ds.assign_coords(elevation=("station", quantity(np.array([1000.0]), "ft")))
    record, _ = read_record(ds)
    assert same_units(record.units[0], "degC") and record.units != ("",)
    assert type(record.arrays[0]) is np.ndarray
    assert record.sites.elevation == pytest.approx([304.8])
    assert open_stations(ds).t.units == record.units[0]


@pytest.mark.parametrize(
    ("attrs", "right"),
    [
        ({"valid_range": [0.1, 5]}, [np.nan, 0.1, 5, 2, np.nan]),
        ({"valid_range": "0.1, 5"}, [np.nan, 0.1, 5, 2, np.nan]),
        ({"valid_min": 0}, [np.nan, 0.1, 5, 2, 327]),
        ({"valid_max": 0.1 + 4.9}, [-1, 0.1, 5, 2, np.nan]),
    ],
)
def test_values_outside_the_valid_range_are_missing(attrs, right):
    ds = network(np.float32([-1, 0.1, 5, 2, 327]), **attrs)
    for source in (ds, ds.chunk()):
        np.testing.assert_equal(open_stations(source).t.values[0], np.float32(right))
        record, layout = read_record(source)
        np.testing.assert_equal(np.asarray(record.arrays[0])[:, 0], np.float32(right))
        assert record.lazy == bool(source.chunks) and not layout.attrs[0]
    assert ds.t.attrs == attrs and ds.t.notnull().all()


@pytest.mark.parametrize("limits", [np.int16([-1000, 1000]), np.float32([270, 290])])
def test_the_valid_range_of_packed_values(tmp_path, limits):
    packing = {"dtype": "int16", "scale_factor": 0.01, "add_offset": 280.0, "_FillValue": -32768}
    network([270, 285.5, 290, 290.01], valid_range=limits).to_netcdf(tmp_path / "a.nc", encoding={"t": packing})
    right = [270, 285.5, 290, np.nan]
    np.testing.assert_allclose(open_stations(tmp_path / "a.nc").t[0], right)
    np.testing.assert_allclose(read_record(xr.load_dataset(tmp_path / "a.nc"))[0].arrays[0][:, 0], right)


def test_a_range_that_cannot_be_right():
    with pytest.warns(StxrWarning, match="units were converted"):
        read_record(network([10.0, 12.0], valid_range=[180, 340]))
    for limits in ([5, 1], [1, 2, 3], "low"):
        with pytest.raises(StxrError, match=r"valid.range"):
            read_record(network([1.0, 2.0], valid_range=limits))


def test_a_dataset_whose_axis_hides_the_step_of_its_stations():
    hours = pd.date_range("2020", periods=48, freq="h")
    values = np.tile([[np.nan, 1], [1, np.nan]], len(hours))
    with pytest.warns(StxrWarning, match="every 1 hour.*is 1 minute.*step='1h'"):
        read_record(network(values, hours.union(hours - pd.Timedelta("1min"))))
    values[1] = 1
    with pytest.warns(StxrWarning, match="different time steps"):
        read_record(network(values, pd.date_range("2020", periods=96, freq="30min")))
    with pytest.raises(StxrError, match="fixed stations"):
        read_record(network(np.where(np.eye(30), 1, np.nan)))
