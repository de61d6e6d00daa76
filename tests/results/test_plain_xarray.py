"""What people do with a Dataset, on every kind of result; and what CF and a GIS ask of one."""

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import rioxarray  # noqa: F401
import shapely
import xarray as xr

import stxr
from stxr import StxrError
from stxr.results.conventions import cell_methods_without

MODEL = stxr.Matern(sigma=0.9, beta=0.3, nu=0.5, range=200, alpha=1, a=0.75, b=0.5) + stxr.Nugget(sigma=0.4, beta=0)
DAY = "2012-01-15"
DAYS = slice("2012-01-10", "2012-01-15")
TOWNS = pd.DataFrame({"lat": [47.22, 44.84], "lon": [-1.55, -0.58]}, index=["Nantes", "Bordeaux"])


@pytest.fixture(scope="module")
def ds():
    ds = stxr.tutorial.western_france()[["temperature", "humidity"]].sel(time="2012").isel(station=slice(6))
    ds["temperature"].attrs["cell_methods"] = "station: point time: maximum"
    return ds.assign_coords(height=((), 2.0, {"standard_name": "height", "units": "m", "positive": "up"}))


@pytest.fixture(scope="module")
def fit(ds):
    return ds.stcov.fit(MODEL, standardize="station")


KINDS = {
    "grid": (lambda ds, fit: ds.stcov.predict(fit, ds.stcov.grid(150), DAYS), {"lat", "lon"}),
    "projected": (lambda ds, fit: ds.stcov.predict(fit, ds.stcov.grid(150, crs=2154), DAYS), {"y", "x"}),
    "quantiles": (lambda ds, fit: ds.stcov.forecast(fit, TOWNS, DAYS, quantiles=[0.1, 0.9]), {"point", "quantile"}),
    "chances": (
        lambda ds, fit: ds.stcov.predict(fit, TOWNS, DAYS, exceed={"humidity": [80, 90]}),
        {"point", "humidity_threshold"},
    ),
    "filled": (lambda ds, fit: ds.stcov.fill_gaps(fit), {"station"}),
    "draws": (lambda ds, fit: ds.stcov.simulate(fit, TOWNS, DAYS, n=2), {"point", "realization"}),
    "free draws": (
        lambda ds, fit: stxr.simulate(fit.model, ds.stcov.grid(150), ds.time[:4]),
        {"lat", "lon", "realization"},
    ),
    "anomalies": (lambda ds, fit: ds.stcov.standardize(fit), {"station"}),
    "validation": (lambda ds, fit: ds.stcov.cross_validate(fit, ["S02"]).predictions, {"station"}),
    "stacked": (lambda ds, fit: ds.to_dataarray().stcov.predict(fit, TOWNS, DAYS), {"point", "variable"}),
}


@pytest.mark.parametrize("kind", KINDS)
def test_ordinary_work(ds, fit, kind, tmp_path):
    make, dims = KINDS[kind]
    result = make(ds, fit)
    assert set(result.dims) == {"time", *dims}
    assert len(result.to_dataframe()) == max(array.size for array in result.values())
    halves = [result.isel(time=slice(2)), result.isel(time=slice(2, None))]
    xr.testing.assert_identical(xr.concat(halves, "time"), result)
    xr.testing.assert_equal(xr.merge([result[[name]] for name in result], compat="no_conflicts"), result)
    xr.testing.assert_allclose(2 * result - result, result)
    assert result.resample(time="YS").mean().sizes["time"] == 1

    result.to_netcdf(tmp_path / "out.nc")
    result.to_zarr(tmp_path / "out.zarr", zarr_format=2)
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "out.nc"), result)
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "out.zarr", engine="zarr"), result)
    raw = xr.load_dataset(tmp_path / "out.nc", decode_cf=False)
    assert not [name for name in result.coords if "_FillValue" in raw[name].attrs]
    assert all(raw[name].attrs.keys() & {"long_name", "standard_name"} for name in raw.variables)


def test_the_parts_make_a_table_and_a_file(ds, fit, tmp_path):
    parts = ds.stcov.decompose(fit)
    assert len(parts["temperature"].to_dataframe()) == 2 * ds["temperature"].size
    parts.to_netcdf(tmp_path / "parts.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "parts.nc"), parts)


def test_maps_from_different_stations_can_be_joined(ds, fit):
    grid = ds.stcov.grid(150)
    first = ds.stcov.predict(fit, grid, [DAY])
    second = ds.drop_isel(station=2).stcov.predict(fit, grid, ["2012-01-16"])
    for joined in (xr.concat([first, second], "time"), xr.combine_by_coords([second, first])):
        xr.testing.assert_equal(joined.isel(time=[1]), second)


def test_cell_methods_and_scalar_coordinates_are_kept(ds, fit):
    field = ds.stcov.predict(fit, ds.stcov.grid(150), DAY, quantiles=0.5)
    assert field["temperature"].cell_methods == field["temperature_quantile"].cell_methods == "time: maximum"
    assert "cell_methods" not in field["humidity"].attrs
    xr.testing.assert_identical(field["height"].variable, ds["height"].variable)
    assert ds.stcov.fill_gaps(fit)["temperature"].cell_methods == "station: point time: maximum"
    assert "cell_methods" not in ds.stcov.standardize(fit)["temperature"].attrs
    text = "time: station: mean (interval: 1 hour comment: x) time: sum over days"
    assert cell_methods_without(text, ["station"]) == text.replace(" station:", "")


def test_the_bounds_of_times_are_kept(ds, fit, tmp_path):
    hours = np.array([-18, 6], dtype="timedelta64[h]")
    bounded = ds.assign(time_bnds=(("time", "nv"), ds.time.values[:, None] + hours)).isel(time=slice(None, None, -1))
    bounded["time"] = bounded["time"].assign_attrs(bounds="time_bnds")
    for time in (None, DAYS, DAY, "2012-02-01"):
        result = bounded.stcov.predict(fit, TOWNS, time)
        assert (result["time_bnds"].values - result["time"].values[..., None] == hours).all()
        result.to_netcdf(tmp_path / "out.nc")
        xr.testing.assert_equal(xr.load_dataset(tmp_path / "out.nc"), result)
    assert "time_bnds" not in bounded.stcov.cross_validate(fit).by_station.variables


def test_the_bounds_of_cells_are_kept_and_are_no_position(ds, fit):
    grid = ds.stcov.grid(150)
    edges = {
        f"{name}_edges": ((name, "nv"), grid[name].values[:, None] + [-0.5, 0.5], grid[name].attrs)
        for name in grid.dims
    }
    bounded = xr.Dataset(edges).assign_coords(
        {name: grid[name].assign_attrs(bounds=f"{name}_edges") for name in grid.dims}
    )
    result = ds.stcov.predict(fit, bounded, DAY)
    np.testing.assert_array_equal(result["temperature"], ds.stcov.predict(fit, grid, DAY)["temperature"])
    np.testing.assert_array_equal(result[result["lat"].bounds], bounded["lat_edges"])
    assert "bounds" not in ds.stcov.predict(fit, bounded.drop_vars(edges), DAY)["lat"].attrs


@pytest.mark.filterwarnings("ignore:.*far outside the network", "ignore:Use `@` matmul")
@pytest.mark.parametrize(("crs", "step"), [(None, None), (2154, 100_000), ("EPSG:2263", 100_000 * 3937 / 1200)])
def test_a_grid_states_its_crs_and_goes_to_a_geotiff(ds, fit, crs, step, tmp_path):
    grid = ds.stcov.grid(100, crs=crs)
    field = ds.stcov.predict(fit, grid, DAY)
    field.rio.to_raster(tmp_path / "map.tif")
    with rasterio.open(tmp_path / "map.tif") as file:
        assert file.crs == rasterio.CRS.from_user_input(crs or 4326) and np.isnan(file.nodata)
        assert step is None or file.res == pytest.approx((step, step))
        lon, lat = pyproj.Transformer.from_crs(file.crs, 4326, always_xy=True).transform(*file.xy(1, 2))
        there = ds.stcov.predict(fit, pd.DataFrame({"lat": [lat], "lon": [lon]}), DAY)
        assert file.read(1)[1, 2] == pytest.approx(there["temperature"].item())


def test_stations_in_km_get_a_grid_whose_crs_counts_in_km(ds):
    x, y = pyproj.Transformer.from_crs(4326, 2154, always_xy=True).transform(ds.lon, ds.lat)
    plane = ds.drop_vars(["lat", "lon"]).assign_coords(
        x=("station", x / 1000, {"units": "km"}), y=("station", y / 1000, {"units": "km"})
    )
    grid = plane.assign_attrs(crs="EPSG:2154").stcov.grid(50)
    west, south, east, north = grid.rio.transform_bounds(4326)
    assert west < ds.lon.min() < ds.lon.max() < east < west + 10 and south < ds.lat.min() < ds.lat.max() < north
    assert "spatial_ref" not in plane.stcov.grid(50).coords
    with pytest.raises(StxrError, match="no CRS"):
        plane.stcov.grid(50, crs=4326)
    with pytest.raises(StxrError, match="no known CRS"):
        ds.stcov.grid(50, crs="Lambert the second")


def test_points_of_a_geodataframe_in_any_crs(ds, fit):
    expected = ds.stcov.predict(fit, TOWNS, DAY)["temperature"]
    points = geopandas.GeoDataFrame(TOWNS * 0, geometry=geopandas.points_from_xy(TOWNS.lon, TOWNS.lat), crs=4326)
    for at in (points, points.to_crs(3035), points.to_crs(2263).geometry):
        result = ds.stcov.predict(fit, at, DAY)
        np.testing.assert_allclose(result["temperature"], expected, atol=1e-5)
        assert result["point"].values.tolist() == ["Nantes", "Bordeaux"] and result.rio.crs == at.crs
    high = geopandas.GeoSeries([shapely.Point(-1, 46, 120)], crs=4326)
    assert ds.stcov.predict(fit, high, DAY)["elevation"].item() == 120
    for at, message in [
        (points.set_crs(None, allow_override=True), "no CRS.*set_crs"),
        (points.to_crs(3035).buffer(10), "must be points.*average"),
        (geopandas.GeoSeries([None, shapely.Point(0, 45)], crs=4326), "0 has an empty geometry"),
    ]:
        with pytest.raises(StxrError, match=message):
            ds.stcov.predict(fit, at, DAY)


def test_a_cell_without_a_position_is_nan(ds, fit):
    at = xr.Dataset(coords={"lon": (("j", "i"), [[np.nan, 0], [-1, 0]]), "lat": (("j", "i"), [[46, 46], [47, 47.0]])})
    assert ds.stcov.predict(fit, at, DAY)["humidity"].isnull().values.tolist() == [[True, False], [False, False]]


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)])
def test_lazy_results_have_chunks_that_zarr_takes(ds, fit, order, monkeypatch, tmp_path):
    monkeypatch.setattr("stxr.stations.record.SLAB_VALUES", 12 * 9)
    data = ds.isel(time=order)
    for k, work in enumerate(
        [lambda ds: ds.stcov.standardize(fit), lambda ds: ds.stcov.fill_gaps(fit, past=0, future=0)]
    ):
        lazy = work(data.chunk(time=7))
        assert len(lazy["humidity"].chunksizes["time"]) > 3
        lazy.to_zarr(tmp_path / f"{k}.zarr", zarr_format=2)
        xr.testing.assert_allclose(xr.load_dataset(tmp_path / f"{k}.zarr", engine="zarr"), work(data))
