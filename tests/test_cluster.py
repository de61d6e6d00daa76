"""The same numbers on any scheduler."""

import os
import threading

import dask
import direct
import geopandas
import numpy as np
import pytest
import shapely
import xarray as xr
from threadpoolctl import threadpool_info

from stxr import parallel
from stxr.estimation.search import optimiser
from stxr.stations import record

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.xdist_group("cluster")
MODEL = "matern(nu=0.5, a=0.7, b=0) + nugget"
REGIONS = geopandas.GeoSeries([shapely.box(20, 20, 90, 70), shapely.box(100, 150, 120, 160)])


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    ds = direct.simulated(direct.random_model(2, 0), 2, 8, 400)
    ds = ds.where(direct.network(2, 8, 400, 0.05).notnull().drop_vars(["x", "y"])).drop_vars("station")
    path = tmp_path_factory.mktemp("cluster") / "data.zarr"
    ds.chunk(time=70, station=3).to_zarr(path, zarr_format=2)
    return path


@pytest.fixture(scope="module")
def one_blas_thread():
    """These tests are of the package's own limit, so the suite's is left out."""


@pytest.fixture(autouse=True)
def several_slabs(monkeypatch):
    monkeypatch.setattr(record, "SLAB_VALUES", 4000)


def job(ds):
    fits = [ds.stcov.fit(MODEL), ds.stcov.fit(MODEL, method="pairwise", window=(150, 1))]
    fits.append(ds.isel(time=slice(6)).stcov.fit(MODEL, method="full"))
    arrays = [
        ds.stcov.predict(fits[0], ds.stcov.grid(100)).to_dataarray(),
        ds.stcov.simulate(fits[0], ds.stcov.grid(100), ds.time[[5, 6, 200]], n=2, seed=1).to_dataarray(),
        ds.stcov.variogram().variogram,
        ds.stcov.cross_validate(fits[0]).scores,
    ]
    numbers = [np.r_[fit.nll, fit.params.estimate, fit.params.std_error] for fit in fits]
    return np.concatenate([np.ravel(array) for array in (*numbers, *arrays)])


def never_on_the_client(ds):
    here = os.getpid()

    def elsewhere(block):
        assert os.getpid() != here or not block.size
        return block

    guarded = ds.map(lambda array: array.copy(data=array.data.map_blocks(elsewhere, dtype=float)))
    return guarded.assign_coords(ds.coords)


def test_one_process_threads_and_a_cluster_agree(store, cluster):
    ds = xr.open_zarr(store)
    with dask.config.set(scheduler="synchronous"):
        expected = job(ds)
    np.testing.assert_array_equal(job(ds.compute()), expected)
    with distributed.Client(cluster):
        np.testing.assert_array_equal(job(ds), expected)


@pytest.mark.filterwarnings("ignore:The fit ended on an artificial bound")
def test_so_do_the_adaptations_the_check_and_regional_means(store, cluster, monkeypatch):
    monkeypatch.setattr(record, "SLAB_VALUES", 10**6)
    ds = xr.open_zarr(store).isel(time=slice(150), station=slice(6))
    _, second = ds.data_vars
    ds = ds.assign({second: ds[second].clip(0)}).assign_coords(elevation=("station", 200.0 * np.arange(6)))
    dem = ds.stcov.grid(20).assign(elevation=lambda grid: (500 + 0 * grid.y + grid.x).assign_attrs(units="m"))

    def adapted_job(data):
        model = "matern(nu=0.5, b=0, a=0.5) + nugget"
        fit = data.stcov.fit(model, adapt=["terrain", "bounds", "pairs", "spread"], window=(None, 1))
        means = data.stcov.average(fit, REGIONS, dem, data.time[[5, 6]])
        arrays = [data.stcov.fill_gaps(fit), means, data.stcov.check(fit).flags]
        return fit.adapted, np.concatenate([fit.params.estimate, *(a.to_dataarray().values.ravel() for a in arrays)])

    adapted, expected = adapted_job(ds.compute())
    assert len(adapted) == 4
    with distributed.Client(cluster):
        np.testing.assert_array_equal(adapted_job(never_on_the_client(ds))[1], expected)


def test_raw_data_stay_on_the_workers_and_losing_one_changes_nothing(store, cluster, monkeypatch):
    expected, calls = xr.open_zarr(store).stcov.fit(MODEL), []
    ds = never_on_the_client(xr.open_zarr(store))
    lowest_point = optimiser.lowest_point

    def after_a_loss(*arguments):
        calls.append(None)
        if len(calls) == 2:
            held = client.has_what()
            busiest = max(held, key=lambda worker: len(held[worker]))
            assert held[busiest]
            (process,) = client.run(os.getpid, workers=[busiest]).values()
            os.kill(process, 9)
        return lowest_point(*arguments)

    monkeypatch.setattr(optimiser, "lowest_point", after_a_loss)
    with distributed.Client(cluster) as client:
        fit = ds.stcov.fit(MODEL)
    assert len(calls) > 2 and fit.model == expected.model and fit.params.equals(expected.params)


def blas_threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


def test_a_task_has_one_blas_thread_and_gives_the_others_back():
    barrier = threading.Barrier(2, timeout=20)

    def overlapping():
        barrier.wait()
        return blas_threads()

    before = blas_threads()
    for _ in range(5):
        assert dask.compute(parallel.task(overlapping), parallel.task(overlapping), num_workers=2) == ({1}, {1})
        assert blas_threads() == before


def test_an_interrupt_stops_a_fit(store, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(optimiser, "lowest_point", interrupt)
    before = blas_threads()
    with pytest.raises(KeyboardInterrupt):
        xr.open_zarr(store).stcov.fit(MODEL)
    assert blas_threads() == before
