"""Where a search ends, and what it spares on the way."""

import direct
import numpy as np
import pytest

import stxr
from stxr.estimation import choosing
from stxr.estimation.fitting import Estimator
from stxr.estimation.likelihoods.sharding import ShardedObjective
from stxr.estimation.search import optimiser
from stxr.estimation.search.quadratic import Quadratic, Region, lowest_point
from stxr.estimation.uncertainty import uncertainty
from stxr.models.notation import as_model
from stxr.stations.layout import read_record


@pytest.fixture
def evaluations(monkeypatch):
    """Whether each evaluation of a likelihood was detailed."""
    seen = []
    evaluate = ShardedObjective.__call__

    def watched(self, trial, detailed=False, informed=True):
        seen.append(detailed)
        return evaluate(self, trial, detailed, informed)

    monkeypatch.setattr(ShardedObjective, "__call__", watched)
    return seen


@pytest.mark.parametrize("seed", [0, 1])
def test_an_early_end_is_within_a_fraction_of_a_standard_error(seed, evaluations, monkeypatch):
    truth = stxr.Matern(sigma=1, nu=0.5, range=100, alpha=0.8, a=0.7, b=0.5) + stxr.Nugget(sigma=0.4)
    ds = direct.simulated(truth, 1, 20, 1500, seed)
    ours = ds.stcov.fit("matern + nugget", standardize=False)
    quick = list(evaluations)
    assert ours.nll == pytest.approx(ds.stcov.fit(ours.model, window=ours.window, standardize=False).nll, rel=1e-12)

    evaluations.clear()
    monkeypatch.setattr(optimiser, "_SMALL_STEP", 0)
    thorough = ds.stcov.fit("matern + nugget", standardize=False)
    assert sum(quick) == 1 and len(quick) < len(evaluations)
    assert (abs(ours.params.estimate - thorough.params.estimate) / thorough.params.std_error).max() < 0.15
    np.testing.assert_allclose(ours.params.std_error, thorough.params.std_error, rtol=0.1)


@pytest.mark.parametrize("height_matters", [True, False])
def test_cutting_the_candidates_short_changes_no_choice(height_matters, monkeypatch):
    ds = stxr.tutorial.mountains()[["tmin"]]
    if not height_matters:
        shuffled = np.random.default_rng(0).permutation(ds.elevation.values)
        ds = ds.assign_coords(elevation=ds.elevation.copy(data=shuffled))
    ours = ds.stcov.fit()
    monkeypatch.setattr(choosing, "_LEAST_GAIN_AT_FIRST", choosing.GAIN_WITHIN_NOISE)
    thorough = ds.stcov.fit()
    assert list(ours.params.part) == list(thorough.params.part)
    assert ("vertical" in list(ours.params.part)) == height_matters
    assert ours.nll == pytest.approx(thorough.nll, abs=0.05)


def test_a_detailed_evaluation_from_far_away_is_not_kept():
    model = as_model("matern(nu=0.5, b=0) + nugget")
    ds = direct.simulated(stxr.Matern(sigma=1, nu=0.5, range=30, alpha=3, a=0.3, b=0), 1, 8, 200)
    estimator = Estimator.prepare(read_record(ds)[0], [model], standardize=False)
    objective, space = estimator.objectives[-1], estimator.space(model)
    detail = optimiser.Detail.at(objective, space, space.start)
    start = optimiser.Optimum(space.start, detail.evaluation, converged=False, detail=detail)
    optimum = optimiser.minimise(objective, space, start, report=lambda _: None)
    assert abs(optimum.x - space.start).max() > 0.2 and optimum.detail is None


@pytest.mark.parametrize(("gradient", "expected"), [([-0.2, 0.1], [0.2, -0.1]), ([0.9, -3], [-0.5, 1])])
def test_the_lowest_point_inside_the_region_and_on_its_edge(gradient, expected):
    variance = np.full((1, 1, 1), 0.5)
    region = Region(-np.ones(2), np.ones(2), variance, np.ones((1, 1, 1, 1)), inside=np.zeros(2))
    step, _ = lowest_point(Quadratic(np.array(gradient), np.eye(2)), region, tolerance=1e-6)
    np.testing.assert_allclose(step, expected, atol=0.02)


def test_added_parameters_are_the_difference_between_two_effective_numbers():
    rng = np.random.default_rng(0)
    root, scores = rng.normal(size=(5, 20)), rng.normal(size=(40, 5)) * [1, 5, 2, 0.5, 3]
    information = root @ root.T
    of_all = uncertainty(information, scores)
    # J, as the sandwich saw it.
    rows = of_all.components @ np.linalg.inv(of_all.root_of_inverse)
    of_first_three = np.trace(np.linalg.solve(information[:3, :3], (rows.T @ rows)[:3, :3]))
    assert of_all.parameters_in(np.eye(5)[3:]) == pytest.approx(of_all.parameters - of_first_three, rel=1e-3)


@pytest.mark.parametrize(
    ("richer", "added"),
    [
        ("vertical(matern(nu=0.5, a=1, b=0)) + nugget", [0, 0, 1, 0, 0]),
        ("matern(nu=0.5, a=1, b=0) + nugget + lapse_rate", [0, 0, 1, 0, 0, 1]),
        ("matern(nu=0.5, a=1, b=0) + local", None),
    ],
)
def test_the_coordinates_that_terrain_adds(richer, added):
    """A trial has each part's variance first, and then the other parameters from left to right."""
    ds = stxr.tutorial.mountains()[["tmax"]].isel(time=slice(60), station=slice(12))
    estimator = Estimator.prepare(read_record(ds)[0], [as_model(richer)], standardize="station")
    simpler = as_model("matern(nu=0.5, a=1, b=0) + nugget")
    found = estimator.space(as_model(richer)).added_to(simpler)
    assert (found if found is None else found.tolist()) == added
    candidates = [choosing.Candidate.of(estimator, model, None, None) for model in (as_model(richer), simpler)]
    assert np.isfinite(candidates[0].parameters_added_to(candidates[1])) == (added is not None)
