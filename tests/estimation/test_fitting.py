import dataclasses
import io
import pickle
import sys

import direct
import numpy as np
import pytest
import xarray as xr
from scipy.optimize import minimize

import stxr
from stxr import progress
from stxr.estimation.likelihoods import conditional_plan
from stxr.estimation.search import optimiser
from stxr.estimation.uncertainty import score_components

TRUTH = stxr.Matern(sigma=[1, 2], beta=-0.5, nu=[0.5, 0.9], range=[120, 70], alpha=0.8, a=0.6, b=0.6)
TRUE = [1, 2, -0.5, 0.5, 0.9, 120, 70, 0.8, 0.6, 0.6]


@pytest.fixture(scope="module")
def ds():
    days = direct.network(days=1200).time
    draws = stxr.simulate(TRUTH, direct.network(stations=9, width=300), days[np.arange(1200) % 60 < 20], seed=1)
    return draws.isel(realization=0, drop=True).rename(z1="v0", z2="v1").transpose("station", "time")


@pytest.mark.parametrize("method", ["conditional", "pairwise", "full"])
def test_the_truth_is_within_a_few_standard_errors(ds, method):
    fit = ds.stcov.fit("matern", method=method, standardize=False)
    params = fit.params.iloc[:10]
    assert fit.converged and fit.method == method and fit.variables == ("v0", "v1")
    assert (abs(params.estimate - TRUE) < 3.5 * params.std_error).all()
    assert (params.std_error < 0.5 * np.abs(TRUE)).all()
    assert fit.nll == pytest.approx(ds.stcov.fit(fit.model, method=method, window=fit.window, standardize=False).nll)


def test_the_optimum_and_its_errors_are_those_of_a_general_optimiser():
    ds = direct.simulated(stxr.Matern(sigma=1, nu=0.5, range=90, alpha=0.8, a=0.5, b=0), 1, 6, 16)
    points, values = direct.observations(ds)

    def objective(x):
        return direct.nll(
            stxr.Matern(sigma=[x[0]], beta=[[1]], nu=[0.5], range=[100 * x[1]], alpha=x[2], a=0.5, b=0), points, values
        )

    theirs = minimize(objective, [1, 1, 1], method="BFGS", options={"gtol": 1e-3})
    fit = ds.stcov.fit("matern(nu=0.5, a=0.5, b=0)", method="full", standardize=False)
    free = fit.params.query("not fixed")
    assert fit.nll == pytest.approx(theirs.fun, abs=1e-3) and fit.clic == pytest.approx(2 * theirs.fun + 6, abs=0.01)
    np.testing.assert_allclose(free.estimate / [1, 100, 1], theirs.x, rtol=0.01)
    np.testing.assert_allclose(free.std_error / [1, 100, 1], np.sqrt(np.diag(theirs.hess_inv)), rtol=0.25)


@pytest.mark.parametrize("rho", [0, 0.5])
def test_the_variance_of_dependent_scores(rho):
    noise = np.random.default_rng(0).normal(size=(140, 2000))
    for t in range(1, 140):
        noise[t] += rho * noise[t - 1]
    estimate = (score_components(noise[100:]) ** 2).sum(axis=0).mean()
    assert estimate == pytest.approx(noise[100:].sum(axis=0).var(), rel=0.12)


def test_given_values_are_fixed_and_shared_ones_are_one(ds):
    fit = ds.stcov.fit(stxr.Matern(b=0, nu=[0.4, 1], shared="range") + stxr.Nugget(sigma=[0.1, 0.2]))
    field, noise = fit.model.parts
    assert (field.b, *field.nu, *noise.sigma) == (0, 0.4, 1, 0.1, 0.2) and field.range[0] == field.range[1]
    np.testing.assert_allclose(field.sigma**2, [0.99, 0.96])
    assert list(fit.params.query("not fixed").parameter) == ["beta", "range", "alpha", "a", "beta"]


@pytest.mark.parametrize("model", ["temporal + matern + local", "matern(beta=-0.4) + nugget(shared='sigma')"])
@pytest.mark.filterwarnings("ignore:The fit ended on an artificial bound")
def test_variances_add_to_one_when_standardising(ds, model):
    np.testing.assert_allclose(np.diag(ds.stcov.fit(model).model.covariance(0, 0)), 1)
    assert abs(np.diag(ds.stcov.fit(model, unit_variance=False).model.covariance(0, 0)) - 1).max() > 1e-3


def test_units_do_not_matter(ds):
    plain, scaled = (
        data.stcov.fit("matern", standardize=False) for data in (ds, ds.assign(v0=ds.v0 * 1e5, v1=ds.v1 * 1e-4))
    )
    np.testing.assert_allclose(scaled.params.estimate / plain.params.estimate, [1e5, 1e-4, *[1] * 9], rtol=1e-3)


def test_a_far_start_ends_at_the_same_optimum(ds):
    start = stxr.Matern(sigma=[5, 0.1], beta=1, nu=3, range=[5, 2000], alpha=30, a=0.1, b=1)
    fit = ds.stcov.fit("matern", standardize=False)
    assert ds.stcov.fit("matern", standardize=False, start=start).nll == pytest.approx(fit.nll, abs=0.01)


def test_drift_and_direction_are_recovered():
    field = stxr.Matern(sigma=1, nu=0.5, range=150, alpha=0.4, a=0.6, b=0.3)
    ds = direct.simulated(stxr.Advected(stxr.Anisotropic(field, angle=170, ratio=0.5), velocity=[-60, 25]), 1, 15, 600)
    model = ds.stcov.fit("advected(anisotropic(matern))", standardize=False).model
    np.testing.assert_allclose(
        [*model.velocity, model.model.angle, 100 * model.model.ratio], [-60, 25, 170, 50], atol=5
    )


def test_a_large_network_is_fitted_through_a_sample_and_then_whole(monkeypatch):
    monkeypatch.setattr(conditional_plan, "SAMPLE_TILES", 3)
    truth = stxr.Matern(sigma=1, nu=0.5, range=80, alpha=0.7, a=0.7, b=0.5) + stxr.Nugget(sigma=0.3)
    ds = direct.simulated(truth, 1, 250, 16, width=900)
    fit = ds.stcov.fit("matern(nu=0.5) + nugget", standardize=False)
    free = fit.params.query("not fixed")
    assert fit.converged and (abs(free.estimate - [1, 80, 0.7, 0.7, 0.5, 0.3]) < 3 * free.std_error).all()
    assert fit.nll == pytest.approx(ds.stcov.fit(fit.model, standardize=False).nll)


@pytest.mark.parametrize("method", ["conditional", "pairwise"])
def test_the_default_window_has_the_steps_that_the_model_needs(method):
    truth = stxr.Matern(sigma=1, nu=0.5, range=80, alpha=1, a=0.7, b=0.5, tau=0.8)
    ds = direct.simulated(truth, 1, 60, 1000)
    usual, slow = (ds.stcov.fit(stxr.Matern(nu=0.5, tau=tau), method=method, standardize=False) for tau in (1, None))
    assert (usual.window.steps, slow.window.steps) == (2, 3)
    assert "not identified" not in {*usual.params.note, *slow.params.note}


def test_what_the_data_cannot_tell_gets_no_number(ds):
    params = ds.stcov.fit("matern", method="pairwise", window=(300, 1), standardize=False).params.set_index("parameter")
    assert params.note["a"] == "not identified" and params.loc["a", ["estimate", "std_error"]].isna().all()
    assert params.std_error["alpha"] > 0


def test_a_part_that_vanishes_is_marked():
    ds = direct.network(1, 8, 300)
    ds["v0"] = ds.v0 - ds.v0.mean("station")
    params = ds.stcov.fit("temporal + nugget").params
    assert list(params.note) == ["on a bound", "not identified", "not identified", ""]
    assert params.std_error[:3].isna().all()


def test_a_search_that_fails_says_so(ds, monkeypatch):
    # An exponential decay is the Cauchy family's limit as nu grows without end.
    with pytest.warns(stxr.StxrWarning, match="artificial bound.*cauchy nu v1 = 20"):
        ds.stcov.fit("cauchy(lam=1)")
    monkeypatch.setattr(optimiser, "MAX_STEPS", 1)
    with pytest.warns(stxr.StxrWarning, match="did not converge"):
        fit = ds.stcov.fit()
    assert not fit.converged and "NOT CONVERGED" in repr(fit)


def test_a_fit_is_an_immutable_value_that_prints(ds):
    fit = ds.rename(v0="<b>").stcov.fit("matern", window=("300 km", "48h"))
    assert fit.window == (300, 2)
    assert list(fit.params) == ["part", "parameter", "variable", "estimate", "std_error", "units", "fixed", "note"]
    assert set(fit.params.query("parameter == 'range'").units) == {"km"}
    table = fit.params
    table.loc[:, "estimate"] = 0
    assert repr(pickle.loads(pickle.dumps(fit))) == repr(fit) and fit.params.estimate.all()
    assert "&lt;b&gt;, v1" in fit._repr_html_() and "<b>, v1" not in fit._repr_html_()
    assert len(pickle.dumps(fit)) < ds.nbytes / 4
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.nll = 0


@pytest.mark.parametrize(("terminal", "delay", "shown"), [(True, 0, True), (True, 60, False), (False, 0, False)])
def test_progress_shows_on_a_long_fit_in_a_terminal(ds, monkeypatch, terminal, delay, shown):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "DELAY", delay)
    ds.stcov.fit("matern")
    assert ("Fitting" in stream.getvalue()) == shown


def test_a_station_with_too_little_data_is_named_and_left_out(ds):
    thin = ds.where((ds.station != "s3") | (ds.time < ds.time[4]))
    with pytest.warns(stxr.StxrWarning, match="Left out.*station s3"):
        fit = thin.stcov.fit("matern")
    assert fit.nll == pytest.approx(ds.drop_sel(station="s3").stcov.fit("matern").nll)


def twins(ds):
    return ds.assign_coords({axis: ds[axis].copy(data=ds[axis].values[[0, 1, 2, 1, 4, 5, 6, 7, 8]]) for axis in "xy"})


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda ds: ds.drop_vars(["x", "y"]), {}, "No positions.*'lat' and 'lon'"),
        (lambda ds: ds.assign_coords(lat=ds.y * 1000, lon=ds.x * 1000), {}, "not in degrees.*metres"),
        (lambda ds: ds.assign_coords(x=ds.x.where(ds.station != "s2")), {}, "no position for s2"),
        (lambda ds: ds.isel(time=[0, 1, 2, 2, 3, 4]), {}, "2020-01-03 is repeated"),
        (lambda ds: ds.isel(station=[0, 1, 1, 2]), {}, "id s1 occurs more than once"),
        (lambda ds: ds.drop_vars("time"), {}, "No time coordinate"),
        (lambda ds: ds.assign(v1=ds.v1 * 0 + 3), {}, "v1 is constant"),
        (lambda ds: ds.assign(v1=ds.v1 * np.nan), {}, "v1 is empty"),
        (lambda ds: ds.assign(v1=ds.v1.where(ds.v1 < 5, np.inf)), {}, "v1 is inf at station s.*not finite"),
        (lambda ds: ds.isel(station=[0, 1]), {}, "too few stations"),
        (lambda ds: ds.isel(station=0), {}, "too few stations"),
        (lambda ds: ds.isel(time=[0, 1, 2]), {}, "too few time steps"),
        (lambda ds: ds.isel(time=0), {}, "too few time steps"),
        (lambda ds: ds, {"variables": ["v0", "rain"]}, "no variable rain. They have v0, v1"),
        (lambda ds: ds, {"method": "pairwise", "window": (1, 2)}, "no pairs.*nearest neighbour"),
        (lambda ds: ds, {"window": (1, 2)}, "no pairs.*nearest neighbour"),
        (lambda ds: ds, {"window": 500}, r"\(km, steps\)"),
        (lambda ds: ds, {"window": ("5 miles", 2)}, "Cannot read the distance"),
        (lambda ds: ds, {"window": (500, -1)}, "whole and not negative"),
        (lambda ds: ds, {"model": "materm"}, "no model named 'materm'.*cauchy"),
        (lambda ds: ds, {"model": "matern(nu=[1, 1, 1])"}, "values for 3 variables, but there are 2"),
        (lambda ds: ds, {"model": "matern + nugget(sigma=1.2)"}, "unit_variance=False"),
        (lambda ds: ds, {"method": "exact"}, "no method 'exact'"),
        (lambda ds: ds, {"standardize": "yes"}, "standardize must be"),
        (lambda ds: ds, {"start": stxr.Matern()}, "Give the same parts"),
        (lambda ds: direct.network(3, 30, 100), {"method": "full"}, "9,000 values.*method='conditional'"),
        (twins, {"model": "matern"}, "singular.*station s1, s3"),
        (twins, {"model": "matern", "method": "pairwise"}, "singular.*station s1, s3"),
        (twins, {"model": "matern", "method": "full"}, "singular.*station s1, s3"),
    ],
)
def test_bad_input_is_named(ds, change, options, message):
    with xr.set_options(keep_attrs=False), pytest.raises(stxr.StxrError, match=message):
        changed = change(ds)
        for axis in {"x", "y"} & set(changed.coords):
            changed[axis].attrs["units"] = "km"
        changed.stcov.fit(**options)


def test_two_stations_at_one_position_do_not_share_their_local_part(ds):
    fit = twins(ds).stcov.fit("matern(nu=0.5) + local")
    assert fit.converged and fit.model.parts[1].sigma.min() > 0.2
