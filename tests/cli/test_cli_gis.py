"""DEMs, GIS files, GeoTIFF and Zarr on the command line."""

import shlex
import shutil
import sys
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
import rioxarray  # noqa: F401
import xarray as xr
from click.testing import CliRunner
from scipy.stats import norm

import stxr
from stxr.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:Use `[@*]` matmul")
MODEL = "matern(sigma=0.95, beta=0.5, nu=0.5, range=150, alpha=1, a=0.7, b=0) + nugget(sigma=0.3, beta=0)"
DAY = "2020-01-20"
PREDICT = f"predict fit.nc data.nc --time {DAY}"
DEM = stxr.tutorial.mountains_dem()[9::10, 9::10].clip(max=2300)
FARMS = pd.DataFrame({"station": ["a", "b"], "lat": 46.1, "lon": 10.8, "elevation": [300.0, 1300], "urban": [0.9, 0.1]})


def run(line, status=0):
    result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == status, result.stderr
    return result.stderr if status else result.stdout


@pytest.fixture(scope="module")
def ds():
    ds = stxr.tutorial.mountains()[["tmin", "tmax"]].isel(time=slice(40), station=slice(14))
    return ds.assign_coords(urban=("station", np.linspace(0, 1, 14)))


@pytest.fixture(scope="module")
def fit(ds):
    return ds.stcov.fit(MODEL)


@pytest.fixture(scope="module")
def inputs(ds, fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("inputs")
    ds.to_netcdf(path / "data.nc")
    fit.save(path / "fit.nc")
    DEM.fillna(-9999).astype("int16").rio.write_nodata(-9999).rio.to_raster(path / "dem.tif")
    return path


@pytest.fixture(autouse=True)
def folder(inputs, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(inputs, tmp_path, dirs_exist_ok=True))


@pytest.mark.filterwarnings("ignore::stxr.StxrWarning")
def test_a_geotiff_has_the_dems_crs_transform_and_gaps(ds, fit):
    run(f"{PREDICT} --at dem.tif --quantiles 0.1,0.9 --variables tmax -o map.tif")
    expected = ds.stcov.predict(fit, DEM, DAY, quantiles=[0.1, 0.9])
    with rasterio.open("dem.tif") as dem, rasterio.open("map.tif") as written:
        assert written.crs == dem.crs and written.transform.almost_equals(dem.transform)
        assert written.descriptions == ("tmax", "tmax_std", "tmax_quantile quantile=0.1", "tmax_quantile quantile=0.9")
        assert set(written.units) == {"degC"} and not dem.read_masks(1).all()
        np.testing.assert_array_equal(written.read_masks(2), dem.read_masks(1))
        np.testing.assert_allclose(written.read([1, 4]), [expected.tmax, expected.tmax_quantile[1]], atol=1e-4)


@pytest.mark.filterwarnings("ignore::stxr.StxrWarning")
def test_a_grid_has_north_at_the_top_and_a_band_for_each_time(ds, fit, monkeypatch):
    monkeypatch.setattr("stxr.cli.geotiff._VALUES_AT_ONCE", 200)
    run("predict fit.nc data.nc --time 2020-01-20/2020-01-21 --grid 10 --crs EPSG:3035 -o map.tif")
    expected = ds.stcov.predict(fit, ds.stcov.grid(10, crs=3035), "2020-01-21").tmin
    with rasterio.open("map.tif") as written:
        assert written.crs.to_epsg() == 3035 and written.transform.e == pytest.approx(-10_000)
        assert written.descriptions[1] == "tmin time=2020-01-21"
        x, y = written.xy(4, 1)
        assert written.read(2)[4, 1] == pytest.approx(expected.sel(x=x, y=y, method="nearest").item(), abs=1e-4)


def test_zarr_replaces_only_a_store_and_only_if_asked(ds, fit):
    run(f"{PREDICT} -o out.zarr")
    assert "exists already" in run(f"{PREDICT} --quantiles 0.5 -o out.zarr", 1)
    run(f"{PREDICT} --variables tmax -o out.zarr --overwrite")
    written = xr.load_dataset("out.zarr", engine="zarr")
    assert set(written) == {"tmax", "tmax_std"} and not list(Path().glob(".stxr*"))
    np.testing.assert_allclose(written.tmax, ds.stcov.predict(fit, time=DAY).tmax)

    Path("notes.zarr").mkdir()
    assert "is a folder" in run(f"{PREDICT} -o notes.zarr --overwrite", 1)
    Path("data.nc").rename("out.zarr/data.nc")
    assert "the input" in run("predict fit.nc out.zarr/data.nc -o out.zarr --overwrite", 1)


def test_points_of_a_gis_file_get_a_column_for_each_quantile(ds, fit):
    points = geopandas.points_from_xy(FARMS.lon, FARMS.lat, crs=4326)
    geopandas.GeoDataFrame(FARMS[["station", "elevation"]], geometry=points).to_crs(3035).to_file("farms.gpkg")
    run(f"{PREDICT} --at farms.gpkg --quantiles 0.1,0.9 -o farms.csv")
    table = pd.read_csv("farms.csv")
    expected = ds.stcov.predict(fit, FARMS, DAY, quantiles=[0.9])
    assert table["station"].tolist() == ["a", "b"] and "spatial_ref" not in table
    np.testing.assert_allclose(table["tmin_quantile_0.9"], expected.tmin_quantile[0], atol=1e-5)


@pytest.mark.filterwarnings("ignore::stxr.StxrWarning")
def test_probabilities_in_each_format(ds, fit):
    FARMS.to_csv("farms.csv", index=False)
    flags = "--exceed tmin=-5,0 --exceed tmax=2.5 --quantiles 0.5"
    run(f"{PREDICT} --at farms.csv {flags} -o out.csv --map map.png")
    table = pd.read_csv("out.csv")
    expected = norm.sf([[-5], [0]], table["tmin"], table["tmin_std"])
    np.testing.assert_allclose(table[["tmin_exceedance_-5", "tmin_exceedance_0"]].T, expected, atol=1e-6)
    assert len(table) == 2 and "tmax_exceedance_2.5" in table
    run(f"{PREDICT} --at dem.tif --exceed tmin=-5,0 --variables tmin -o map.tif")
    with rasterio.open("map.tif") as written:
        assert written.descriptions[2:] == ("tmin_exceedance tmin_threshold=-5", "tmin_exceedance tmin_threshold=0")


def test_adapt_and_covariates(ds):
    assert "terrain" not in run(f"fit data.nc --model '{MODEL}' --adapt none")
    printed = run(f"fit data.nc --model '{MODEL}' --adapt terrain --covariates urban -o urban.nc")
    assert "vertical(matern)" in printed and "urban" in printed
    assert "lack the covariate urban" in run("predict urban.nc data.nc --at dem.tif -o out.nc", 1)
    FARMS.to_csv("farms.csv", index=False)
    run("predict urban.nc data.nc --at farms.csv -o out.nc")
    expected = ds.stcov.predict(stxr.load_fit("urban.nc"), FARMS)
    np.testing.assert_allclose(xr.load_dataset("out.nc").tmax, expected.tmax)
    assert "no adaptation 'hills'" in run("fit data.nc --adapt hills", 1)


def test_covariates_in_a_table_of_stations(ds):
    ds.reset_coords(drop=True).to_dataframe().to_csv("data.csv")
    ds[["lat", "lon", "elevation", "urban"]].to_dataframe().to_csv("sites.csv")
    assert "urban" in run(f"fit data.csv --stations sites.csv --model '{MODEL}' --covariates urban")


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ("-o map.tif", 1, "regular grid"),
        ("--crs 3035 -o out.nc", 2, "--grid"),
        ("--grid 10 --crs nowhere -o out.nc", 1, "no known CRS"),
        ("--exceed tmin=cold -o out.nc", 1, "like tmin=1,20"),
        ("--exceed tmin=0 --variables tmax -o out.nc", 2, "--variables leaves out"),
        ("--exceed tmin=0 --map map.png", 2, "Give --output"),
        ("--quantiles low -o out.nc", 2, "no list of numbers"),
        ("--quantiles 5,95 -o out.nc", 1, "between 0 and 1"),
    ],
)
def test_bad_flags(flags, status, message):
    assert message in run(f"{PREDICT} {flags}", status)


@pytest.mark.parametrize(
    ("module", "flags", "extra"),
    [
        ("rioxarray", "--at dem.tif -o a.nc", "gis"),
        ("rasterio", "--grid 9 -o a.tif", "gis"),
        ("zarr", "-o a.zarr", "zarr"),
    ],
)
def test_a_missing_extra_is_named(module, flags, extra, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    assert f"pip install 'stxr[{extra}]'" in run(f"{PREDICT} {flags}", 1)
