"""A family whose variance grows with a site's elevation, written as a third party would, against direct sums."""

import itertools

import direct
import numpy as np
import pyproj
import pytest
import xarray as xr
from scipy.stats import multivariate_normal

import stxr
from stxr.estimation.fitting import Estimator
from stxr.stations.layout import read_record


class WilderHigherUp(stxr.Model):
    range = stxr.Parameter("(0, inf)", start=lambda data: data.range, units="km")
    rho = stxr.Parameter("(0, 1)", start=0.5)
    growth = stxr.Parameter("[-2, 2]", start=0.1, units="1/km")

    def lag_covariance(self, lag):
        first = np.exp(self.growth * lag.first["elevation"] / 1000)
        second = np.exp(self.growth * lag.second["elevation"] / 1000)
        correlation = np.exp(-lag.distance / self.range) * self.rho ** np.abs(lag.steps)
        return np.multiply.outer(self.amplitude, first * second * correlation)


TRUTH = WilderHigherUp(sigma=[1, 0.7], beta=0.4, range=120, rho=0.6, growth=0.5)
AMPLITUDE = np.array([[1, 0.28], [0.28, 0.49]])


def rows(ds, steps):
    """(variable, x, y, elevation, step) for each variable, site and step."""
    sites = zip(ds.x.values, ds.y.values, ds.elevation.values, strict=True)
    return np.array([(k, *site, step) for k, site, step in itertools.product(range(2), sites, steps)])


def matrix(first, second):
    (k, x, y, z, t), (other_k, other_x, other_y, other_z, other_t) = first.T[:, :, None], second.T
    correlation = np.exp(-np.hypot(x - other_x, y - other_y) / 120) * 0.6 ** np.abs(t - other_t)
    return AMPLITUDE[k.astype(int), other_k.astype(int)] * np.exp(0.5 * (z + other_z) / 1000) * correlation


def observed(ds):
    values = ds.to_dataarray().values.ravel()
    return rows(ds, direct.steps(ds))[~np.isnan(values)], values[~np.isnan(values)]


def nll(points, values):
    return -multivariate_normal(cov=matrix(points, points)).logpdf(values) if len(values) else 0


def conditional(points, values, targets):
    weights = np.linalg.solve(matrix(points, points), matrix(points, targets))
    return values @ weights, matrix(targets, targets) - matrix(targets, points) @ weights


@pytest.fixture(scope="module")
def ds():
    return direct.network(2, 5, 6, gaps=0.15).assign_coords(elevation=("station", [0, 1800, 300, 1100, 650.0]))


@pytest.fixture(scope="module")
def fit(ds):
    return ds.stcov.fit(TRUTH, standardize=False)


@pytest.fixture(scope="module")
def at():
    return direct.points_at([60.0, 70.0], [90.0, 100.0]).assign_coords(elevation=("point", [100, 1500.0]))


def test_the_three_likelihoods(ds):
    def ours(method, window=None):
        return ds.stcov.fit(TRUTH, method=method, window=window, standardize=False).nll

    points, values = observed(ds)
    step = points[:, -1]
    assert ours("full") == pytest.approx(nll(points, values), rel=1e-10)

    windows = [((t - 1 <= step) & (step <= t), step == t - 1) for t in range(6)]
    expected = sum(nll(points[both], values[both]) - nll(points[past], values[past]) for both, past in windows)
    assert ours("conditional", (None, 1)) == pytest.approx(expected, rel=1e-10)

    pairs = [list(pair) for pair in itertools.combinations(range(len(values)), 2)]
    near = [p for p in pairs if np.hypot(*np.ptp(points[p, 1:3], axis=0)) <= 130 and np.ptp(step[p]) <= 1]
    assert ours("pairwise", (130, 1)) == pytest.approx(sum(nll(points[p], values[p]) for p in near), rel=1e-10)


@pytest.mark.parametrize("method", ["pairwise", "conditional"])
def test_the_gradient_and_the_information(ds, method, monkeypatch):
    monkeypatch.setattr("stxr.estimation.likelihoods.moments.COMBINATIONS_PER_TASK", 1)
    data = stxr.simulate(TRUTH, ds, 5000, seed=0).isel(realization=0)
    estimator = Estimator.prepare(read_record(data)[0], [WilderHigherUp()], method, (np.inf, 1), standardize=False)
    space = estimator.space(WilderHigherUp(), start=TRUTH)

    def evaluate(x):
        return estimator.objectives[-1](space.trial(x)).through(space.jacobian(x))

    here = evaluate(space.start)
    around = [(evaluate(space.start + step), evaluate(space.start - step)) for step in 1e-4 * np.eye(len(space.start))]
    np.testing.assert_allclose([(a.nll - b.nll) / 2e-4 for a, b in around], here.gradient, rtol=1e-3, atol=0.1)
    hessian = np.array([(a.gradient - b.gradient) / 2e-4 for a, b in around])
    scale = np.sqrt(np.outer(np.diag(hessian), np.diag(hessian)))
    np.testing.assert_allclose(here.information / scale, hessian / scale, atol=0.08)


@pytest.mark.parametrize("method", ["pairwise", "conditional"])
def test_a_fit_recovers_the_growth(ds, method):
    rng = np.random.default_rng(0)
    # The truth is an autoregression in time.
    noise = np.linalg.cholesky(matrix(rows(ds, [0]), rows(ds, [0]))) @ rng.normal(size=(10, 3000))
    for t in range(1, 3000):
        noise[:, t] = 0.6 * noise[:, t - 1] + 0.8 * noise[:, t]
    data = xr.Dataset({f"v{k}": (("station", "time"), noise[5 * k : 5 * k + 5]) for k in range(2)}, ds.x.coords)
    params = data.assign_coords(time=np.arange(3000)).stcov.fit(WilderHigherUp, method=method, standardize=False).params
    assert (abs(params.estimate - [1, 0.7, 0.4, 120, 0.6, 0.5]) < 4 * params.std_error).all()
    assert params.std_error.iloc[-1] < 0.02


def test_predictions(ds, fit, at):
    result = ds.stcov.predict(fit, at, ds.time[3], past=3, future=2)
    mean, covariance = conditional(*observed(ds), rows(at, [3]))
    np.testing.assert_allclose(result[["v0", "v1"]].to_dataarray().values.ravel(), mean)
    np.testing.assert_allclose(result[["v0_std", "v1_std"]].to_dataarray().values.ravel() ** 2, np.diag(covariance))


def test_cross_validation(ds, fit):
    result = ds.stcov.cross_validate(fit, past=5).predictions.isel(station=1, time=5)
    mean, covariance = conditional(*observed(ds.drop_isel(station=1)), rows(ds.isel(station=[1]), [5]))
    np.testing.assert_allclose([result.v0, result.v1], mean)
    np.testing.assert_allclose([result.v0_std**2, result.v1_std**2], np.diag(covariance))


@pytest.mark.parametrize("given_the_data", [False, True])
def test_draws(ds, fit, at, given_the_data):
    targets = rows(at, [2, 3])
    if given_the_data:
        draws = ds.stcov.simulate(fit, at, ds.time[2:4], n=20_000, seed=0)
        mean, covariance = conditional(*observed(ds), targets)
    else:
        draws = stxr.simulate(TRUTH, at, 2, n=20_000, seed=0)
        mean, covariance = 0, matrix(targets, targets)
    flat = draws.to_dataarray().transpose("realization", "variable", "point", "time").values.reshape(20_000, -1)
    std = np.sqrt(np.diag(covariance))
    np.testing.assert_allclose((flat.mean(axis=0) - mean) / std, 0, atol=0.03)
    np.testing.assert_allclose((np.cov(flat.T) - covariance) / np.outer(std, std), 0, atol=0.04)


def test_the_fitted_variogram_and_the_colocated_table(ds, fit):
    covariance = matrix(rows(ds, [0]), rows(ds, [0]))[:5, :5]
    variance = np.diag(covariance)
    fitted = ds.stcov.variogram(fit, by_pair=True, lags=0).fitted.sel(variable_1="v0", variable_2="v0", lag=0)
    np.testing.assert_allclose(fitted, (variance[:, None] + variance) / 2 - covariance, atol=1e-12)
    assert fit.colocated.loc["total", ("v0", "v0")] == pytest.approx(variance.mean())


def test_a_model_that_needs_elevations_says_so(ds):
    with pytest.raises(stxr.StxrError, match="needs each site's elevation"):
        ds.drop_vars("elevation").stcov.fit(WilderHigherUp)


def test_a_station_without_an_elevation_is_as_high_as_those_around_it(ds):
    level = ds.assign_coords(elevation=("station", [900.0] * 5))
    one_unknown = level.assign_coords(elevation=level.elevation.where(level.station != "s2"))
    assert one_unknown.stcov.fit(TRUTH, standardize=False).nll == pytest.approx(
        level.stcov.fit(TRUTH, standardize=False).nll
    )


def test_the_stations_crs_is_kept_and_saved(ds, tmp_path):
    placed = ds.assign_coords(spatial_ref=((), 0, pyproj.CRS(32633).to_cf()))
    placed.stcov.fit(TRUTH, standardize=False).save(tmp_path / "fit.nc")
    sites = stxr.load_fit(tmp_path / "fit.nc").context.climate.sites
    assert sites.crs.to_epsg() == 32633
    np.testing.assert_array_equal(sites.attributes["elevation"], ds.elevation)
