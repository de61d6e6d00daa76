"""Datasets as they come give the result of the clean one."""

import direct
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pyproj import Geod

import stxr

STATIONS = 6
MODEL = stxr.Temporal(sigma=0.5, beta=0.2, alpha=0.2, a=1) + stxr.Matern(
    sigma=0.8, beta=-0.4, nu=0.6, range=200, alpha=1, a=0.7, b=0.6
)


@pytest.fixture(scope="module")
def ds():
    ds = stxr.tutorial.western_france()[["temperature", "humidity"]].isel(time=slice(28), station=slice(STATIONS))
    return (ds * 10).round().drop_attrs().assign(temperature=lambda d: d.temperature.assign_attrs(units="degC"))


def outcome(data):
    fit = data.stcov.fit(MODEL, standardize="station")
    return fit.nll, data.stcov.cross_validate(fit).scores.crps["all"]


@pytest.fixture(scope="module")
def clean_outcome(ds):
    return outcome(ds)


@pytest.fixture(scope="module")
def fit(ds):
    return ds.stcov.fit(MODEL)


def with_times(ds, times):
    return ds.assign_coords(time=times)


FORMS = {
    "transposed": lambda ds: ds.transpose("time", "station"),
    "other names": lambda ds: ds.rename(station="Site", time="DATE", lat="Latitude", lon="LONG"),
    "CF attributes only": lambda ds: ds.rename(lat="a", lon="b", time="when").assign_coords(
        a=("station", ds.lat.values, {"units": "degrees_north"}),
        b=("station", ds.lon.values, {"standard_name": "longitude"}),
    ),
    "positions as data": lambda ds: ds.reset_coords(["lat", "lon"]),
    "no ids": lambda ds: ds.drop_vars("station"),
    "time on another dimension": lambda ds: ds.assign_coords(obs=("time", np.arange(28))).swap_dims(time="obs"),
    "0 to 360": lambda ds: ds.assign_coords(lon=ds.lon % 360),
    "across the date line": lambda ds: ds.assign_coords(lon=(ds.lon + 1) % 360 - 180),
    "unsorted": lambda ds: ds.isel(time=np.random.default_rng(0).permutation(28)),
    "float32": lambda ds: ds.astype("float32"),
    "integers": lambda ds: ds.astype("int16"),
    "seconds": lambda ds: with_times(ds, ds.time.values.astype("datetime64[s]")),
    "year 1500": lambda ds: with_times(ds, np.datetime64("1500-01-01", "s") + np.arange(28) * np.timedelta64(1, "D")),
    "360-day calendar": lambda ds: with_times(ds, xr.date_range("2000-02-15", periods=28, calendar="360_day")),
    "summer time": lambda ds: with_times(ds, pd.date_range("2021-03-15", periods=28, tz="Europe/Paris")),
    "month starts": lambda ds: with_times(ds, pd.date_range("2000-01", periods=28, freq="MS")),
    "month ends": lambda ds: with_times(ds, xr.date_range("2000-01", periods=28, freq="ME", calendar="noleap")),
    "ten minutes": lambda ds: with_times(ds, pd.date_range("2000", periods=28, freq="10min")),
    "numbers": lambda ds: with_times(ds, 1990 + np.arange(28) / 10),
    "stacked": lambda ds: ds.to_dataarray("variable"),
    "with text and flags": lambda ds: ds.assign(
        note=ds.humidity.astype(str), q=ds.humidity.assign_attrs(flag_values=[1])
    ),
    "chunked": lambda ds: ds.chunk(time=5, station=4),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_numbers(ds, clean_outcome, form):
    data = FORMS[form](ds)
    assert outcome(data) == pytest.approx(clean_outcome, rel=1e-6)
    filled = data.stcov.fill_gaps(data.stcov.fit(MODEL))
    original = data.rename("value") if form == "stacked" else data.humidity
    assert filled[original.name].variable.equals(original.variable)
    for name in original.coords:
        assert name == "obs" or filled[name].variable.equals(original[name].variable)


@pytest.mark.parametrize("form", ["360-day calendar", "month starts", "month ends", "numbers", "seconds"])
def test_times_past_the_record_on_any_axis(ds, form):
    data = FORMS[form](ds)
    head, fit = data.isel(time=slice(25)), data.stcov.fit(MODEL, standardize="station")
    first, last = data.time.values[[24, 26]]
    expected = ds.isel(time=slice(25)).stcov.predict(ds.stcov.fit(MODEL, standardize="station"), time=ds.time[24:27])
    for time in (slice(first, last), data.time[24:27]):
        np.testing.assert_allclose(head.stcov.predict(fit, time=time).humidity, expected.humidity)


def test_a_stray_stamp_is_named(ds):
    times = ds.time.values.copy()
    times[9] += np.timedelta64(12, "h")
    with pytest.raises(stxr.StxrError, match="2003-01-10 12:00:00 is not a whole number of steps of 1 day"):
        with_times(ds, times).stcov.fit()


def test_metres_and_km_give_the_same_and_unknown_units_a_warning():
    ds = direct.network(2, 5, 20)
    metres = ds.assign_coords({axis: ("station", ds[axis].values * 1000, {"units": "m"}) for axis in "xy"})
    assert outcome(metres) == pytest.approx(outcome(ds))
    np.testing.assert_allclose(metres.stcov.grid(20).x, 1000 * ds.stcov.grid(20).x)
    with pytest.warns(stxr.StxrWarning, match="x has no units.*taken as m"):
        assert outcome(metres.drop_attrs()) == pytest.approx(outcome(ds))


def test_projected_distances_are_those_on_the_ellipsoid(ds):
    ours = ds.stcov.covariance(by_pair=True, lags=0).mean_distance[0, 0, 0, :, 0]
    lon, lat = ds.lon.values, ds.lat.values
    np.testing.assert_allclose(
        ours, Geod(ellps="WGS84").inv(lon[[0] * STATIONS], lat[[0] * STATIONS], lon, lat)[2] / 1000, rtol=1e-3
    )


def test_a_grid_across_the_date_line_is_as_small_as_any(ds):
    grid, moved = ds.stcov.grid(50), FORMS["across the date line"](ds).stcov.grid(50)
    np.testing.assert_allclose((moved.lon - 181) % 360, grid.lon.values % 360)
    assert float(np.diff(grid.lat)[0]) == pytest.approx(50 / 111.2)


def test_a_global_network_uses_chords():
    rng = np.random.default_rng(0)
    places = xr.Dataset(
        coords={"lon": ("station", rng.uniform(-180, 180, 40)), "lat": ("station", rng.uniform(-70, 70, 40))}
    )
    truth = stxr.Matern(sigma=1, nu=0.5, range=4000, alpha=1, a=0.7, b=2 / 3)
    ds = stxr.simulate(truth, places, 400, seed=0).isel(realization=0)
    fit = ds.stcov.fit("matern", standardize=False)
    assert "chords" in repr(fit) and fit.model.b <= 2 / 3 and fit.model.range == pytest.approx(4000, rel=0.15)
    assert ds.stcov.fit("matern(tau=0.3)", standardize=False).model.b == pytest.approx(0.2)
    assert ds.stcov.predict(fit, ds.stcov.grid(1500), 9).z1.notnull().all()
    with pytest.raises(stxr.StxrError, match=r"b = 0\.9 is out of bounds on a network this wide"):
        ds.stcov.fit("matern(b=0.9)")
    with pytest.raises(stxr.StxrError, match="Advected needs an east and a north"):
        ds.stcov.fit("advected(matern)")


def test_results_follow_cf_and_survive_both_formats(ds, fit, tmp_path):
    day = "2003-01-09"
    field = ds.stcov.predict(fit, ds.stcov.grid(200), day, quantiles=0.9)
    assert field.temperature.attrs["ancillary_variables"] == "temperature_std temperature_quantile"
    assert field.temperature_std.attrs["units"] == "degC" and "stxr" in field.attrs["source"]
    stacked = ds.to_dataarray("variable", name="weather").transpose("station", "time", "variable")
    results = [
        field,
        stacked.stcov.predict(fit),
        ds.stcov.simulate(fit, time=day, n=2, seed=0),
        ds.stcov.decompose(fit),
        ds.stcov.variogram(fit),
        ds.stcov.cross_validate(fit).predictions,
    ]
    assert results[1].weather_std.dims == stacked.dims
    for k, result in enumerate(results):
        assert all("long_name" in array.attrs for array in result.values())
        result.to_netcdf(tmp_path / f"{k}.nc")
        result.to_zarr(tmp_path / f"{k}.zarr", zarr_format=2)
        xr.testing.assert_identical(xr.load_dataset(tmp_path / f"{k}.nc"), result)
        xr.testing.assert_equal(xr.open_zarr(tmp_path / f"{k}.zarr"), result)


@pytest.mark.filterwarnings("ignore:There are no data in reach")
@pytest.mark.parametrize(
    "shift", [lambda t: t, lambda t: t + pd.Timedelta("12h"), lambda t: t.tz_localize("Asia/Tokyo")]
)
@pytest.mark.parametrize(
    ("time", "days"),
    [
        ("2003-01-15", [15]),
        ("2003-01-30", [30]),
        ("2003-02", range(1, 29)),
        (slice("2003-1-27", "2003-1-30"), [27, 28, 29, 30]),
        (slice("2003-01-27", "2003"), [27, 28]),
        (slice("2003-01-27", "2003-01"), [27, 28]),
    ],
)
def test_a_text_names_a_period_in_the_zone_of_the_data(ds, shift, time, days):
    data = with_times(ds, shift(ds.indexes["time"]))
    result = data.stcov.predict(data.stcov.fit(MODEL, standardize="station"), time=time)
    # xarray holds a single time in UTC.
    stamps = pd.to_datetime(np.ravel(result.time.variable.data), utc=True).tz_convert(data.indexes["time"].tz)
    assert list(stamps.day) == list(days)
    if time == "2003-01-15":
        np.testing.assert_array_equal(result.humidity, ds.humidity.sel(time=time))


def test_selections_of_the_input_serve_as_arguments(ds, fit):
    backwards = ds.isel(time=slice(None, None, -1))
    assert list(backwards.stcov.predict(fit, time=backwards.time.dt.day <= 2).time.dt.day) == [1, 2]
    assert list(ds.stcov.cross_validate(fit, ds.station[:2]).predictions.station) == ["S01", "S02"]
    assert ds.stcov.predict(fit, ds.station[:2]).humidity.equals(ds.humidity[:2])
    assert ds.isel(time=[0, 5, 12]).stcov.predict(fit).humidity.equals(ds.humidity[:, [0, 5, 12]])
    assert ds.reset_coords().isel(time=3).stcov.predict(fit).humidity.equals(ds.humidity[:, 3])


def test_results_can_be_fitted_again(ds, fit):
    assert ds.stcov.fill_gaps(fit).stcov.fit(MODEL).nll == fit.nll == ds.stcov.simulate(fit).stcov.fit(MODEL).nll
    with pytest.raises(stxr.StxrError, match="further dimension realization"):
        ds.stcov.simulate(fit, n=2).humidity.stcov.fit()
