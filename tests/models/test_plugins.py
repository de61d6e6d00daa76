"""The example plugin, used by its name alone."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import stxr

NAME = "powered_exponential"
pytestmark = pytest.mark.skipif(
    NAME not in stxr.list_models(), reason="needs the example plugin: pip install --no-deps -e examples/plugin"
)
TRUTH = {"range": 120, "memory": 2, "power": 1.2}
KNOWN = f"{NAME}(sigma=[1, 2], beta=0.6, range=120, memory=2, power=1.2)"


@pytest.fixture(scope="module")
def ds():
    x, y = np.random.default_rng(0).uniform(0, 250, (2, 9))
    sites = xr.Dataset(coords={"x": ("station", x, {"units": "km"}), "y": ("station", y, {"units": "km"})})
    days = pd.date_range("1950", "2009-12-31")
    days = days[days.day_of_year <= 6]
    return stxr.simulate(KNOWN, sites, days, seed=1, variables=["a", "b"]).isel(realization=0, drop=True)


@pytest.fixture(scope="module")
def fit(ds):
    return ds.stcov.fit(f"{NAME} + nugget(sigma=0.05, beta=0)", standardize=False)


@pytest.mark.parametrize("method", ["conditional", "pairwise", "full"])
def test_every_estimator_recovers_it(ds, method):
    fit = ds.stcov.fit(NAME, method=method, standardize=False)
    assert fit.converged
    assert {name: getattr(fit.model, name) for name in TRUTH} == pytest.approx(TRUTH, rel=0.2)


def test_in_a_sum(fit):
    assert fit.model.parts[0].range == pytest.approx(120, rel=0.2)
    assert fit.params.query("parameter == 'memory'")[["part", "units"]].values.tolist() == [[NAME, "steps"]]


def test_inside_a_wrapper(ds):
    drifting = stxr.simulate(f"advected({KNOWN}, velocity=(60, -30))", ds, ds.time.values, seed=2)
    fit = drifting.isel(realization=0, drop=True).stcov.fit(f"advected({NAME})", standardize=False)
    np.testing.assert_allclose(fit.model.velocity, [60, -30], atol=10)


def test_prediction_is_kriging_with_its_formula(ds):
    day = ds.isel(time=[0, 1])
    at = xr.Dataset(coords={"x": ("point", [100.0], {"units": "km"}), "y": ("point", [80.0], {"units": "km"})})
    result = day.stcov.predict(day.stcov.fit(KNOWN, standardize=False), at, day.time[0].values, past=0)
    xy = np.c_[np.r_[100, ds.x], np.r_[80, ds.y]]
    correlation = np.exp(-((np.linalg.norm(xy[:, None] - xy, axis=2) / 120) ** 1.2))
    # With one correlation for both variables and no gaps, the other variable adds nothing.
    weights = np.linalg.solve(correlation[1:, 1:], correlation[0, 1:])
    assert result["b"].item() == pytest.approx(weights @ day["b"].isel(time=0).values, rel=1e-5)
    assert result["b_std"].item() == pytest.approx(2 * np.sqrt(1 - weights @ correlation[0, 1:]), rel=1e-5)


def test_conditional_draws_spread_like_the_prediction(ds, fit):
    at, day = ds.stcov.grid(100), "2000-01-04"
    draws, predicted = ds.stcov.simulate(fit, at, day, n=2000, seed=0, future=0), ds.stcov.predict(fit, at, day)
    np.testing.assert_allclose(draws["a"].std("realization"), predicted["a_std"], rtol=0.1)
    np.testing.assert_allclose(draws["a"].mean("realization"), predicted["a"], atol=0.1)


def test_plots(ds, fit):
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    field = ds.stcov.predict(fit, ds.stcov.grid(20), "2000-01-04")
    panel = field.stcov.plot.map("a").axes[0]
    drawn = [np.ravel(artist.get_array()) for artist in (*panel.collections, *panel.images)]
    pyplot.close("all")
    assert any(len(values) == field["a"].size and np.allclose(values, field["a"].values.ravel()) for values in drawn)


def test_the_plotted_covariance_is_its_own(ds, fit):
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    table = ds.stcov.covariance(fit, lags=0)
    curves = [line.get_ydata() for line in table.stcov.plot.covariance().axes[0].lines]
    pyplot.close("all")
    own = table.isel(variable_1=0, variable_2=0, lag=0, distance=slice(1, None)).dropna("distance")
    formula = fit.model.parts[0].covariance(own["mean_distance"].values, 0)[0, 0]
    np.testing.assert_allclose(own["fitted"], formula, atol=0.005)
    assert any(np.isin(own["fitted"], curve).all() for curve in curves)


def test_save_and_load(ds, fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = stxr.load_fit(tmp_path / "fit.nc")
    assert loaded.model == fit.model
    at = ds.stcov.grid(50)
    xr.testing.assert_identical(ds.stcov.predict(loaded, at, "2000-01-04"), ds.stcov.predict(fit, at, "2000-01-04"))


@pytest.mark.xdist_group("cluster")
def test_on_the_workers_of_a_cluster(ds, cluster):
    distributed = pytest.importorskip("distributed")

    class FromANotebook(stxr.Model):
        range = stxr.Parameter("(0, inf)", start=lambda data: data.range, units="km")

        def covariance(self, h, u):
            return np.multiply.outer(self.amplitude, np.exp(-h / self.range - np.abs(u) / 2))

    def job(data, model):
        fit = data.stcov.fit(model, standardize=False)
        return fit, data.stcov.predict(fit, ds.stcov.grid(80), slice("2000", "2001")).compute()

    models = [NAME, "from_a_notebook"]
    expected = [job(ds, model) for model in models]
    with distributed.Client(cluster) as client:
        for model, (local_fit, local_field) in zip(models, expected, strict=True):
            fit, field = job(ds.chunk(time=90), model)
            assert type(fit.model) is type(local_fit.model)
            assert fit.nll == pytest.approx(local_fit.nll, abs=0.01)
            xr.testing.assert_allclose(field, local_field, atol=1e-3)
        assert any(client.run(lambda: "stxr_powered_exponential" in __import__("sys").modules).values())
