"""Means over regions, against block kriging written out, closed forms and many conditional draws."""

import direct
import geopandas
import numpy as np
import pytest
import rioxarray  # noqa: F401
import shapely
import xarray as xr

import stxr
from stxr import StxrError, StxrWarning
from stxr.gaussian.hermite import Expansion
from stxr.gaussian.tails import Tails
from stxr.prediction import kriging, regional_means


def raster(columns, rows, km):
    axes = {name: (name, km * (np.arange(size) + 0.5), {"units": "km"}) for name, size in [("x", columns), ("y", rows)]}
    return xr.Dataset(coords=axes)


def boxes(*bounds):
    return geopandas.GeoSeries([shapely.box(*own) for own in bounds])


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("past, tolerance", [(0, 1e-6), (2, 0.03)])
def test_it_is_block_kriging(seed, past, tolerance):
    model = direct.random_model(2, seed)
    ds = direct.network(2, 6, 5, gaps=0.3, seed=seed)
    fit = ds.stcov.fit(model, standardize=False)
    # Three columns and two rows of cells, of which the last column counts half.
    result = ds.stcov.average(fit, boxes((40, 80, 140, 160)), raster(5, 5, 40), past=past)
    cells = [(f"{x} {y}", x, y) for x in (60, 100, 140) for y in (100, 140)]
    weights = np.array([2, 2, 2, 2, 1, 1]) / 10
    for step in range(5):
        data = direct.observations(ds, lambda point, step=step: step - past <= point[4] <= step)
        for k in range(2):
            mean, covariance = direct.krige(model, *data, [(k, *cell, step) for cell in cells])
            own = result.isel(region=0, time=step)
            assert float(own[f"v{k}"]) == pytest.approx(weights @ mean, abs=1e-6)
            assert float(own[f"v{k}_std"]) == pytest.approx(np.sqrt(weights @ covariance @ weights), rel=tolerance)


def test_a_nugget_averages_out_over_all_cells_and_not_only_over_the_sample():
    ds = direct.network(1, 12, 3, width=100)
    fit = ds.stcov.fit(stxr.Nugget(sigma=2.0), standardize=False)
    result = ds.stcov.average(fit, boxes((0, 0, 100, 100), (90, 90, 95, 95)), raster(20, 20, 5))
    np.testing.assert_allclose(result["v0_std"].isel(time=0), [2 / 20, 2])


def test_patches_and_batches_change_little(monkeypatch):
    model = stxr.Matern(sigma=1.0, nu=0.5, range=80, alpha=1, a=0.5, b=0.5) + stxr.Nugget(sigma=0.2)
    ds = direct.simulated(model, 1, 90, 3)
    ds["v0"][:, 2] = np.nan
    fit = ds.stcov.fit(model, standardize=False)
    regions = boxes((0, 0, 300, 300), (100, 100, 150, 150))
    with pytest.warns(StxrWarning, match="no data in reach"):
        whole = ds.stcov.average(fit, regions, past=0)
        monkeypatch.setattr(kriging, "WHOLE", 30)
        monkeypatch.setattr(kriging, "PATCH", 30)
        monkeypatch.setattr(regional_means, "_SITES_PER_TASK", 50)
        patched = ds.stcov.average(fit, regions, past=0)
    assert not patched.equals(whole)
    np.testing.assert_allclose(patched["v0_std"], whole["v0_std"], rtol=0.1)
    np.testing.assert_allclose(patched["v0"], whole["v0"], atol=0.02)


@pytest.mark.parametrize("heaviness", [0, 0.2])
def test_the_expansion_gives_the_covariance_of_lognormal_values(heaviness):
    tails = Tails(heaviness)
    std = np.array([0.3, 0.8, 0.5])
    correlation = np.array([[1, 0.9, -0.4], [0.9, 1, -0.2], [-0.4, -0.2, 1]])
    weights = np.array([0.5, 0.2, 0.3])
    squares = tails.factors**2
    means = np.exp(np.outer(std**2 / 2, squares)) @ tails.weights
    of_sums = np.add.outer(std**2, std**2) + 2 * correlation * np.outer(std, std)
    expected = np.exp(of_sums[..., None] / 2 * squares) @ tails.weights - np.outer(means, means)

    expansion = Expansion.of(lambda errors: np.exp(std[None, :, None] * errors), tails)
    found = expansion.covariance(weights, weights, correlation[None])
    np.testing.assert_allclose(found, weights @ expected @ weights, rtol=2e-3)
    np.testing.assert_allclose(expansion.covariance_with_twin(np.ones((1, 3)))[0], np.diag(expected), rtol=2e-3)


@pytest.fixture(scope="module")
def mountains():
    ds = stxr.tutorial.mountains()[["tmin", "precip"]].isel(time=slice(150), station=slice(18))
    model = stxr.Vertical(stxr.Matern(nu=0.6, range=120, alpha=1.2, a=0.7, b=0.4, beta=0.2), stretch=90)
    return ds, ds.stcov.fit(model + stxr.Nugget(beta=0), adapt=["bounds"], standardize="station")


def catchment(dem):
    """12 × 12 cells less a hole of 4 × 4, as a polygon in degrees and as a mask."""
    part = dem.isel(x=slice(30, 42), y=slice(20, 32))
    hole = part.isel(x=slice(2, 6), y=slice(2, 6))
    outer, inner = (shapely.box(*a.rio.bounds()) for a in (part, hole))
    polygon = geopandas.GeoSeries([outer - inner], index=["valley"], crs=32632).segmentize(1000).to_crs(4326)
    return polygon, part.where(~(part.x.isin(hole.x) & part.y.isin(hole.y)))


def test_rain_and_temperature_under_terrain_agree_with_draws(mountains):
    ds, fit = mountains
    dem = stxr.tutorial.mountains_dem()
    polygon, cells = catchment(dem)
    by_wetness = ds.time.sortby(ds["precip"].mean("station")).values
    # On the drier day the mean is skewed, and its spread needs more draws.
    for day, count in [(by_wetness[-35], 8000), (by_wetness[-1], 3000)]:
        result = ds.stcov.average(fit, polygon, dem, day, past=0).sel(region="valley")
        draws = ds.stcov.simulate(fit, cells, day, n=count, seed=0, past=0, future=0).mean(["x", "y"])
        for name in ("tmin", "precip"):
            std = float(draws[name].std())
            assert float(result[name]) == pytest.approx(float(draws[name].mean()), abs=0.1 * std)
            assert float(result[f"{name}_std"]) == pytest.approx(std, rel=0.06)


def test_a_region_inside_one_cell_is_that_cell(mountains):
    ds, fit = mountains
    dem = stxr.tutorial.mountains_dem()
    cell = dem.isel(x=[35], y=[25])
    region = geopandas.GeoSeries([shapely.Point(cell.x[0], cell.y[0]).buffer(100)], crs=32632)
    result = ds.stcov.average(fit, region, dem).squeeze("region")
    expected = ds.stcov.predict(fit, dem.isel(x=[35, 36], y=[25, 26])).isel(x=0, y=0)
    for name in result.data_vars:
        np.testing.assert_allclose(result[name], expected[name], rtol=0.01, atol=0.01)


def test_the_result_is_plain_and_lazy_if_the_data_are(mountains, tmp_path):
    ds, fit = mountains
    dem = stxr.tutorial.mountains_dem()
    polygon, _ = catchment(dem)
    ds = ds.assign(precip=ds["precip"].assign_attrs(cell_methods="time: sum"))
    days = slice(None, ds.time.values[9])
    result = ds.stcov.average(fit, polygon, dem, days)
    assert dict(result.sizes) == {"region": 1, "time": 10} and len(result.to_dataframe()) == 10
    assert result["precip"].attrs["cell_methods"] == "time: sum area: mean"
    lazy = ds.chunk(time=40, station=7).stcov.average(fit, polygon, dem, days)
    assert lazy["precip"].chunks
    lazy.to_netcdf(tmp_path / "means.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "means.nc"), result)
    with pytest.warns(StxrWarning, match="Pass a DEM as at="):
        ds.stcov.average(fit, polygon, time=days)
    with pytest.raises(StxrError, match="GeoDataFrame or a GeoSeries of polygons"):
        ds.stcov.average(fit, polygon.iloc[0])


def test_the_mean_of_a_direction_goes_the_shorter_way():
    ds = direct.network(1, 8, 200)
    ds["v0"] = (10 * ds["v0"] % 360).assign_attrs(units="degree")
    fit = ds.stcov.fit("nugget", bounds={"v0": "direction"}, standardize="station")
    result = ds.stcov.average(fit, boxes((50, 50, 150, 150)), time=ds.time.values[0])
    assert min(result["v0"].item(), 360 - result["v0"].item()) < 3
    assert 0 < result["v0_std"].item() < 3
