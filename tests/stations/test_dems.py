"""A DEM gives the same map in every form in which people open it."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import rioxarray
import xarray as xr

import stxr
from stxr import StxrError, StxrWarning

DAY = "2020-01-20"
MODEL = "vertical(matern(sigma=0.95, nu=0.5, range=150, alpha=1, a=0.7, b=0), stretch=90) + nugget(sigma=0.3)"
DEM = stxr.tutorial.mountains_dem()[19::20, 15::20].clip(max=2300)
BARE = DEM.drop_attrs(deep=False).rename(None)


@pytest.fixture(scope="module")
def ds():
    return stxr.tutorial.mountains()[["tmax"]].isel(time=slice(40))


@pytest.fixture(scope="module")
def fit(ds):
    return ds.stcov.fit(MODEL)


@pytest.fixture(scope="module")
def predict(ds, fit):
    return lambda at: ds.stcov.predict(fit, at, DAY)["tmax"]


@pytest.fixture(scope="module")
def expected(predict):
    """From a plain table of latitudes, longitudes and heights."""
    cells = DEM.to_dataframe().reset_index().dropna()
    lon, lat = pyproj.Transformer.from_crs(32632, 4326, always_xy=True).transform(cells.x, cells.y)
    values = np.full(DEM.size, np.nan)
    values[cells.index] = predict(pd.DataFrame({"lat": lat, "lon": lon, "elevation": cells.elevation.values}))
    assert np.isnan(values).sum() == 1 and np.nanmax(values) - np.nanmin(values) > 5
    return values.reshape(DEM.shape)


def in_km(dem):
    return dem.assign_coords({name: (name, dem[name].values / 1000, {"units": "km"}) for name in "xy"})


def with_degrees(dem):
    y, x = xr.broadcast(dem.y, dem.x)
    lon, lat = pyproj.Transformer.from_crs(32632, 4326, always_xy=True).transform(x, y)
    return dem.drop_vars(["x", "y", "spatial_ref"]).assign_coords(lon=(x.dims, lon), lat=(x.dims, lat))


FORMS = {
    "as it is": DEM,
    "without a name": BARE,
    **{f"named {name}": BARE.rename(name) for name in ["dem", "z", "HGT", "band_data", "Band1", "srtm_90m", "orog"]},
    "by its standard name": DEM.rename("anything").to_dataset(),
    "beside other variables": xr.Dataset({"slope": BARE * 0 + 5, "dtm": BARE}),
    "as a coordinate": xr.Dataset(coords={"elevation": BARE}),
    "with a band": BARE.expand_dims(band=[1]),
    "with times": BARE.expand_dims(time=pd.date_range("1990", periods=2)),
    "with one time": BARE.assign_coords(time=pd.Timestamp("1990"), band=1),
    "transposed": BARE.T,
    "in feet": (BARE / 0.3048).assign_attrs(units="ft"),
    "in km": (BARE / 1000).assign_attrs(units="km"),
    "as geopotential": (BARE * 9.80665).rename("z").assign_attrs(units="m**2 s**-2", standard_name="geopotential"),
    "packed": (BARE * 2 - 200).assign_attrs(scale_factor=0.5, add_offset=100),
    "with axes in km": in_km(BARE),
    "with bare axes": BARE.assign_coords(x=BARE.x.values, y=BARE.y.values),
    "with its CRS as an attribute": BARE.drop_vars("spatial_ref").assign_attrs(crs="EPSG:32632"),
    "with a grid mapping": BARE.rename(spatial_ref="utm").rename("z").reset_coords("utm"),
    "with 2-D degrees": with_degrees(BARE),
    "lazy": BARE.chunk(x=2),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form(predict, expected, form):
    np.testing.assert_allclose(predict(FORMS[form]).transpose("y", "x"), expected, atol=1e-6)


@pytest.mark.filterwarnings("ignore:Use `@` matmul")
def test_a_geotiff_masked_or_not(predict, expected, tmp_path):
    DEM.fillna(-32768).astype("int16").rio.write_nodata(-32768).rio.to_raster(tmp_path / "dem.tif")
    masked = rioxarray.open_rasterio(tmp_path / "dem.tif", masked=True, chunks={"x": 2})
    for at in (masked, xr.open_dataset(tmp_path / "dem.tif", engine="rasterio")):
        np.testing.assert_allclose(predict(at), expected, atol=1e-6)
    assert predict(masked).rio.transform() == masked.rio.transform() and predict(masked).rio.crs == masked.rio.crs
    with pytest.warns(StxrWarning, match=r"-32768 at 1 targets.*masked=True"):
        np.testing.assert_allclose(predict(rioxarray.open_rasterio(tmp_path / "dem.tif")), expected, atol=1e-6)


@pytest.mark.parametrize("code", [-9999, -32768, 32767, -3.4e38])
def test_a_code_for_no_data_that_nothing_states(predict, expected, code):
    with pytest.warns(StxrWarning, match=r"code for no data.*masked=True"):
        np.testing.assert_allclose(predict(BARE.fillna(code)), expected, atol=1e-6)


def test_stations_in_another_projection(ds, expected):
    x, y = pyproj.Transformer.from_crs(4326, 3035, always_xy=True).transform(ds.lon, ds.lat)
    projected = ds.drop_vars(["lat", "lon"]).assign_coords(x=("station", x), y=("station", y)).assign_attrs(crs=3035)
    result = projected.stcov.predict(projected.stcov.fit(MODEL), DEM, DAY)
    np.testing.assert_allclose(result["tmax"], expected, atol=0.02)


def test_lazy_data_with_chunks_that_hold_no_cell_with_data(ds, fit, expected, monkeypatch):
    monkeypatch.setattr("stxr.prediction.chunks.TARGETS_PER_CHUNK", 4)
    result = ds.chunk().stcov.predict(fit, DEM.where(DEM.y < DEM.y[0]), DAY)["tmax"]
    assert result.chunks and result[0].isnull().all()
    np.testing.assert_allclose(result[1:], expected[1:], atol=1e-6)


def test_targets_without_an_elevation_are_predicted_with_a_warning(ds, predict):
    with pytest.warns(StxrWarning, match="uses elevation.*DEM"):
        assert predict(ds.stcov.grid(30)).notnull().all()
    with pytest.warns(StxrWarning, match="1 of the 2 targets have none"):
        assert predict(pd.DataFrame({"lat": 46.1, "lon": 10.8, "elevation": [500, np.nan]})).notnull().all()


@pytest.mark.parametrize(
    ("dem", "message"),
    [
        (BARE.drop_vars("spatial_ref"), r"no CRS, and the stations are in degrees.*write_crs"),
        (DEM.assign_attrs(units="K"), r"is in 'K'.*units"),
        (xr.concat([BARE, BARE + 1], "band"), r"varies along 'band'.*isel"),
        (DEM * np.nan, "12 of the 12 targets have no data"),
    ],
)
def test_a_bad_dem_is_named(predict, dem, message):
    with pytest.raises(StxrError, match=message):
        predict(dem)
