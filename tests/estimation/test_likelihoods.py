"""The three likelihoods against slow sums, and their derivatives against differences."""

import direct
import numpy as np
import pytest

import stxr
from stxr.estimation.fitting import Estimator
from stxr.estimation.likelihoods import conditional_plan, moments, sharding
from stxr.estimation.search import optimiser
from stxr.gaussian.vecchia import Tile
from stxr.models.notation import as_model
from stxr.stations import record
from stxr.stations.layout import read_record

CASES = [(1, 0.0), (2, 0.25), (3, 0.1), (4, 0.5)]


def nll(ds, model, method, window=None):
    return ds.stcov.fit(model, method=method, window=window, standardize=False).nll


@pytest.fixture(params=["in memory", "in chunks", "in small tasks"])
def held(request, monkeypatch):
    if request.param == "in small tasks":
        monkeypatch.setattr(record, "SLAB_VALUES", 1)
        monkeypatch.setattr(moments, "COMBINATIONS_PER_TASK", 1)
        monkeypatch.setattr(conditional_plan, "RESIDENT_BYTES", 0)
    return lambda ds: ds if request.param == "in memory" else ds.chunk(time=3, station=2)


@pytest.mark.parametrize(("count", "gaps"), CASES)
def test_pairwise(count, gaps, held):
    ds, model = direct.network(count, 5, 12, gaps, count).drop_isel(time=[4]), direct.random_model(count, count)
    assert nll(held(ds), model, "pairwise", (120, 2)) == pytest.approx(
        direct.pairwise_nll(model, ds, 120, 2), rel=1e-10
    )


@pytest.mark.parametrize(("count", "gaps"), CASES)
def test_conditional(count, gaps, held):
    ds, model = direct.network(count, 5, 12, gaps, count).drop_isel(time=[4]), direct.random_model(count, count + 1)
    assert nll(held(ds), model, "conditional", (None, 2)) == pytest.approx(
        direct.conditional_nll(model, ds, 2), rel=1e-10
    )


@pytest.mark.parametrize(("count", "gaps"), CASES)
def test_the_full_likelihood_is_dense_and_so_is_the_widest_conditional_one(count, gaps):
    ds, model = direct.network(count, 5, 9, gaps, count).drop_isel(time=[4]), direct.random_model(count, count)
    expected = direct.nll(model, *direct.observations(ds))
    assert nll(ds, model, "full") == pytest.approx(expected, rel=1e-10)
    assert nll(ds, model, "conditional", (np.inf, 1000)) == pytest.approx(expected, rel=1e-10)


def test_long_records_with_closed_stations_and_scattered_gaps():
    ds, model = direct.network(2, 4, 260, seed=3), direct.random_model(2, 0)
    ds["v0"][0], ds["v1"][1, 60:150] = np.nan, np.nan
    ds["v1"][:, 160:] = ds.v1[:, 160:].where(np.random.default_rng(0).random((4, 100)) > 0.3)
    assert nll(ds, model, "conditional", (None, 1)) == pytest.approx(direct.conditional_nll(model, ds, 1), rel=1e-10)


def test_tiles_that_see_all_earlier_stations_make_the_full_likelihood(monkeypatch):
    monkeypatch.setattr(conditional_plan, "WHOLE_WINDOW", 0)
    ds, model = direct.network(1, 14, 1, seed=2), direct.random_model(1, 2)
    order = [Tile(np.arange(k, k + 2), np.arange(k)) for k in range(0, 14, 2)]
    monkeypatch.setattr(conditional_plan, "coarse_to_fine", lambda *arguments: order)
    assert nll(ds, model, "conditional") == pytest.approx(direct.nll(model, *direct.observations(ds)), rel=1e-10)


def test_near_neighbours_come_close_to_all_of_them():
    model = stxr.Matern(sigma=1, nu=0.8, range=80, alpha=0.7, a=0.7, b=0.5) + stxr.Nugget(sigma=0.2)
    ds = direct.simulated(model, 1, 200, 15, width=600)
    near, whole = nll(ds, model, "conditional"), nll(ds, model, "conditional", (np.inf, 2))
    assert 0 < abs(near - whole) < 0.005 * ds.v0.size


@pytest.mark.parametrize("method", ["pairwise", "conditional", "full"])
def test_a_long_break_starts_an_independent_replicate(method):
    ds, model = direct.network(2, 4, 45, 0.1), direct.random_model(2, 0)
    window = None if method == "full" else (np.inf, 40)
    first, second = ds.isel(time=slice(5)), ds.isel(time=slice(36, None))
    apart = nll(first, model, method, window) + nll(second, model, method, window)
    assert nll(ds.drop_isel(time=range(5, 36)), model, method, window) == pytest.approx(apart, rel=1e-10)
    blanked = ds.where(~ds.time.isin(ds.time[5:36]))
    assert nll(blanked, model, method, window) == pytest.approx(apart, rel=1e-10)
    joined = ds.drop_isel(time=range(5, 35)).where(ds.time != ds.time[36])
    separate = nll(first, model, method, window) + nll(joined.isel(time=slice(5, None)), model, method, window)
    assert nll(joined, model, method, window) != pytest.approx(separate, rel=1e-9)


MODELS = [
    "temporal + anisotropic(advected(cauchy(tau=None))) + local",
    "flexible_matern(shared=('sigma', 'nu'), beta=0.3) + nugget(sigma=[0.2, 0.3]) + temporal(beta=-0.2)",
]


def prepared(ds, model, method):
    estimator = Estimator.prepare(read_record(ds)[0], [as_model(model)], method, standardize="station")
    return estimator.objectives[-1], estimator.space(as_model(model))


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("method", ["pairwise", "conditional", "full"])
def test_gradients(model, method):
    objective, space = prepared(direct.network(2, 5, 30, 0.15), model, method)
    x, step = space.start, 1e-6
    gradient = objective(space.trial(x)).gradient @ space.jacobian(x)
    moves = step * np.eye(len(x))
    slopes = [(objective(space.trial(x + d)).nll - objective(space.trial(x - d)).nll) / (2 * step) for d in moves]
    np.testing.assert_allclose(gradient, slopes, rtol=1e-4, atol=1e-5 * np.abs(slopes).max())
    if method != "full":
        by_stretch = objective(space.trial(x), detailed=True).scores @ space.jacobian(x)
        np.testing.assert_allclose(by_stretch.sum(axis=0), gradient, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("gaps", [0, 0.1])
def test_a_segments_score_is_what_its_times_add_to_the_gradient(gaps):
    """There are more segments than parameters here, and fewer in `test_gradients`. Each has its own way."""
    ds, model = direct.network(1, 4, 80, gaps), as_model("matern(nu=0.5) + nugget")
    estimator = Estimator.prepare(read_record(ds)[0], [model], window=(1e4, 2), standardize=False)
    space = estimator.space(model)
    scores = optimiser.Detail.at(estimator.objectives[-1], space, space.start).evaluation.scores

    def of_first(days, x):
        return direct.conditional_nll(space.model(x), ds.isel(time=slice(days)), 2)

    for segments in (1, 5):
        moves = 1e-5 * np.eye(len(space.start))
        slopes = [
            (of_first(2 * segments, space.start + d) - of_first(2 * segments, space.start - d)) / 2e-5 for d in moves
        ]
        np.testing.assert_allclose(scores[:segments].sum(axis=0), slopes, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize(("method", "gaps"), [("pairwise", 0.2), ("conditional", 0), ("conditional", 0.2)])
def test_the_information_is_the_expected_hessian(method, gaps):
    truth = stxr.Matern(sigma=1, beta=0.5, nu=[0.5, 0.9], range=[90, 60], alpha=0.8, a=0.6, b=0.5)
    ds = direct.simulated(truth, 2, 6, 6000)
    ds = ds.map(lambda array: array.where(np.random.default_rng(int(array.name[1])).random(array.shape) >= gaps))
    estimator = Estimator.prepare(read_record(ds)[0], [stxr.Matern()], method, (np.inf, 2), standardize=False)
    objective, space = estimator.objectives[-1], estimator.space(stxr.Matern(), start=truth)
    x = space.start
    information = objective(space.trial(x), detailed=True).through(space.jacobian(x)).information
    gradients = [
        [objective(space.trial(x + s * d)).gradient @ space.jacobian(x) for s in (1, -1)] for d in 1e-3 * np.eye(len(x))
    ]
    hessian = np.array([ahead - behind for ahead, behind in gradients]) / 2e-3
    scale = np.sqrt(np.outer(np.diag(information), np.diag(information)))
    np.testing.assert_allclose(hessian / scale, information / scale, atol=0.12)


def test_the_reported_window_repeats_the_fit():
    ds, model = direct.network(2, 90, 6), direct.random_model(2, 0)
    fit = ds.stcov.fit(model, standardize=False)
    assert nll(ds, model, "conditional", fit.window) == fit.nll
    assert nll(ds, model, "conditional", (1e4, 50)) == pytest.approx(nll(ds, model, "full"))


@pytest.mark.parametrize(("tolerance", "reads_again"), [(0.01, False), (1e-4, True)])
def test_a_search_reads_all_data_once_unless_its_samples_disagree(tolerance, reads_again, monkeypatch):
    truth = stxr.Matern(sigma=1, nu=0.5, range=100, alpha=0.8, a=0.7, b=0) + stxr.Nugget(sigma=0.4)
    ds = direct.simulated(truth, 1, 30, 900)
    ds["v0"][::2, 200:] = ds["v0"][1::4, 100:600] = np.nan
    options = {"model": "matern(nu=0.5, a=0.7, b=0) + nugget", "standardize": False, "window": (200, 1)}
    monkeypatch.setattr(conditional_plan, "_TILE_SERIES", 4)
    monkeypatch.setattr(conditional_plan, "_NEIGHBOUR_SERIES", 8)
    exact = ds.stcov.fit(**options)
    errors = exact.params.std_error
    # The search starts from nearby, as it does after that on a sample.
    start = ds.isel(time=slice(300)).stcov.fit(**options)
    assert (abs(start.params.estimate - exact.params.estimate) / errors).max() > 0.5

    passes = []
    one_pass = sharding.ShardedObjective.__call__
    monkeypatch.setattr(sharding.ShardedObjective, "__call__", lambda *a, **k: passes.append(k) or one_pass(*a, **k))
    monkeypatch.setattr(record, "SLAB_VALUES", 30 * 150)
    monkeypatch.setattr(sharding, "_CELLS_WORTH_SAMPLING", 1)
    monkeypatch.setattr(conditional_plan, "_SHARD_BLOCKS", 1)
    monkeypatch.setattr(conditional_plan, "RESIDENT_BYTES", 0)
    monkeypatch.setattr(optimiser, "_TOLERANCE", tolerance)
    ours = ds.stcov.fit(**options, start=start)
    assert (sum("informed" in arguments for arguments in passes) > 1) == reads_again
    assert (abs(ours.params.estimate - exact.params.estimate) / errors).max() < 0.2
    assert ours.nll == pytest.approx(exact.nll, abs=0.1)
