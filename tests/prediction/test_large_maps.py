"""A large map takes shortcuts: tables, single precision and a polynomial for the projection. Few cells take none."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import dask
import numpy as np
import pytest
import xarray as xr
from pyproj import Proj
from scipy.spatial.distance import cdist

import stxr
from stxr.gaussian.factors import Covariance
from stxr.gaussian.maps import WORTH_COMPILED_LOOPS
from stxr.gaussian.radial import RadialCurves
from stxr.models.lag import lags_between
from stxr.models.map_terms import MapTerms, WindowEntries
from stxr.parallel import assemble, task
from stxr.stations.geometry import Geometry
from stxr.stations.places import Places
from stxr.stations.sites import Sites

IN_TIME = {"sigma": [1, 0.5], "beta": -0.4, "alpha": 0.7, "a": 0.8}
MATERN = stxr.Matern(nu=[0.3, 1.7], range=[40, 90], b=0.4, **IN_TIME)
CAUCHY = stxr.Cauchy(nu=[0.5, 1], range=60, lam=1.3, b=0.3, **IN_TIME)
LAPSE_RATE = stxr.LapseRate(sigma=[0.2, 0.3], beta=0.5, rho=0.6, level=300)
STEPS = np.array([2, 1, 0, -1])


def places(count, seed):
    rng = np.random.default_rng(seed)
    return Places(rng.uniform(0, 200, (count, 2)), {"elevation": rng.uniform(0, 2000, count)})


@pytest.mark.parametrize("dimensions", [2, 3, 5])
def test_curves_are_read_at_the_distances(dimensions):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(4, dimensions))
    targets = rng.normal(size=(300, dimensions)) * np.geomspace(0.01, 3000, 300)[:, None]
    curves = RadialCurves.of(lambda km: np.array([np.exp(-km), 1 / (1 + km)]), points, targets)
    total = np.ones((3, 300))
    assert curves.add_to(total, point=np.array([3, 0, 3]), curve=np.array([0, 1, 1]), targets=slice(None))
    km = cdist(points, targets)
    np.testing.assert_allclose(total - 1, [np.exp(-km[3]), 1 / (1 + km[0]), 1 / (1 + km[3])], atol=5e-8, rtol=0)
    with pytest.raises(ValueError, match="does not suit 3 rows and 5 targets"):
        curves.add_to(total, np.array([2, 2, 2]), np.array([0, 0, 0]), slice(5))
    for stray in (points[2], [np.nan] * dimensions, [1e9] * dimensions):
        curves.targets[:dimensions, 7] = stray
        assert not curves.add_to(total, np.array([2, 2, 2]), np.array([0, 0, 0]), slice(None))


@pytest.mark.parametrize(
    "model",
    [
        MATERN,
        stxr.Temporal(**IN_TIME) + stxr.Vertical(MATERN, stretch=80) + stxr.Local(**IN_TIME) + LAPSE_RATE,
        stxr.Anisotropic(stxr.Anisotropic(CAUCHY, angle=10, ratio=0.5) + MATERN, angle=70, ratio=0.3),
        stxr.Vertical(stxr.Anisotropic(CAUCHY + LAPSE_RATE, angle=120, ratio=0.4), stretch=30),
    ],
)
def test_the_terms_add_up_to_the_model(model):
    stations, targets = places(5, 0), places(40, 1)
    station, step, variable = np.random.default_rng(2).integers([5, 4, 2], size=(25, 3)).T
    ours = MapTerms.of(model, stations, targets, STEPS).between(WindowEntries(station, step, variable), np.arange(40))
    table = model.lag_covariance(lags_between(stations, targets, np.zeros((5, 40), dtype=bool), STEPS))
    expected = table.reshape(2, 2, 5, 40, 4)[variable, :, station, :, step]
    np.testing.assert_allclose(ours.reshape(expected.shape), expected, atol=2e-7, rtol=0)


def test_what_tables_cannot_show_takes_the_general_way():
    class Spherical(stxr.Model):
        def covariance(self, h, u):
            return np.multiply.outer(self.amplitude, np.maximum(1 - h / 50, 0) * (u == 0))

    class Doubled(stxr.Temporal):
        def lag_covariance(self, lag):
            return 2 * super().lag_covariance(lag)

    stations, targets = places(5, 0), places(40, 1)
    for other in (stxr.Advected(MATERN, velocity=[3, 4]), Spherical(sigma=[1, 1], beta=0), Doubled(**IN_TIME)):
        assert MapTerms.of(MATERN + other, stations, targets, STEPS) is None
    entries = WindowEntries(*np.zeros((3, 1), dtype=int))
    assert MapTerms.of(MATERN, stations, stations, STEPS).between(entries, np.arange(5)) is None


def test_a_nearly_singular_matrix_keeps_double_precision():
    for correlation, dtype in [(0.9, np.float32), (0.9999, np.float64)]:
        assert Covariance(np.array([[1, correlation], [correlation, 1]]), np.arange(2)).rough_white.dtype == dtype


@pytest.mark.parametrize(("west", "east"), [(10, 20), (5, 5), (-179, 179)])
def test_many_cells_are_projected_as_proj_does_it(west, east):
    rng = np.random.default_rng(0)
    positions = rng.uniform([west, 40], [east, 48], (25_000, 2))
    cells = Sites(np.full(len(positions), ""), positions, True, {})
    expected = np.transpose(Proj(proj="aeqd", lon_0=15, lat_0=45, ellps="WGS84", units="km")(*positions.T))
    geometry = Geometry("projected", (15, 45))
    np.testing.assert_allclose(geometry.in_km(cells), expected, atol=1e-7, rtol=0)
    np.testing.assert_allclose(geometry.in_km(cells.take([7, 3])), expected[[7, 3]], atol=1e-7, rtol=0)


@pytest.mark.filterwarnings("ignore::stxr.StxrWarning")
@pytest.mark.parametrize("adapt", [["terrain", "pairs", "spread"], False])
def test_a_large_map_has_the_values_of_a_small_one(adapt):
    ds = stxr.tutorial.mountains()[["tmin"]].isel(time=slice(200))
    ds["tmin"] = ds.tmin.where(np.random.default_rng(0).random(ds.tmin.shape) > 0.1)
    fit = ds.stcov.fit(adapt=adapt)
    rng = np.random.default_rng(1)
    count = 2 * WORTH_COMPILED_LOOPS
    cells = {name: rng.uniform(ds[name].min(), ds[name].max(), count) for name in ("lon", "lat", "elevation")}
    for name, values in cells.items():
        values[0] = ds[name][0]
    at = xr.Dataset(coords={name: ("cell", values) for name, values in cells.items()})
    large = ds.stcov.predict(fit, at, ds.time[50:53]).isel(cell=slice(0, None, 50))
    small = ds.stcov.predict(fit, at.isel(cell=slice(0, None, 50)), ds.time[50:53])
    assert not large.tmin_std.equals(small.tmin_std)
    np.testing.assert_allclose(large.tmin, small.tmin, atol=1e-4)
    np.testing.assert_allclose(large.tmin_std, small.tmin_std, rtol=2e-4)


def test_a_result_is_whole_if_dask_is_given_a_pool_of_processes():
    blocks = [[task(np.full, shape=(2, 3), fill_value=k) for k in (1.0, 2.0)]]
    with ProcessPoolExecutor(1, get_context("spawn")) as pool, dask.config.set(pool=pool):
        result = assemble(blocks, (), [2], [3, 3], lazy=False)
    assert result.tolist() == [[1, 1, 1, 2, 2, 2]] * 2
