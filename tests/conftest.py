from pathlib import Path

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="module", autouse=True)
def one_blas_thread():
    """The tests run in a process for each core, so more threads would only wait for each other."""
    import scipy.linalg  # noqa: F401  # It has a BLAS of its own.

    with threadpool_limits(1, "blas"):
        yield


@pytest.fixture
def small_cohorts(monkeypatch):
    """Even a small record is split into cohorts, since they seem to cost next to nothing."""
    from stxr.gaussian.cohorts import Costs

    cheap = Costs(cohort=(20,), pattern=(0, 0, 1), vector=(0,))
    monkeypatch.setattr(Costs, "of_likelihood", lambda: cheap)
    monkeypatch.setattr(Costs, "of_kriging", lambda *_: cheap)
    monkeypatch.setattr(Costs, "of_leaving_out", lambda *_: cheap)


@pytest.fixture(scope="session")
def cluster():
    """Two workers. Tests that use them are marked with one group, so that they start only once."""
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(processes=True, **options) as cluster:
        yield cluster


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and peers' results, which is not part of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("needs the real data and reference results in ../shared")
    return folder
