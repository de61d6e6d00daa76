import direct
import numpy as np
import pytest

import stxr
from stxr.models import sampling
from stxr.prediction import simulation
from stxr.stations import ordering

N = 20_000


def flat(draws, names):
    """On (draw, variable × place × time), in the order of `direct.observations`."""
    return np.hstack(
        [
            draws[name].transpose("realization", ..., "time").values.reshape(draws.sizes["realization"], -1)
            for name in names
        ]
    )


def assert_covariance(draws, expected, tolerance):
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    np.testing.assert_allclose(draws.T @ draws / len(draws) / scale, expected / scale, atol=tolerance)


@pytest.mark.parametrize("seed", range(3))
def test_unconditional_draws_have_the_covariance_of_the_model(seed):
    ds, model = direct.network(2, 4, 5).drop_isel(time=2), direct.random_model(2, seed)
    draws = stxr.simulate(model, ds, ds.time, n=N, seed=0)
    points, _ = direct.observations(ds)
    assert_covariance(flat(draws, ["z1", "z2"]), direct.matrix(model, points, points), 0.035)


@pytest.mark.parametrize("seed", [0, 1])
def test_so_do_draws_tile_by_tile(seed, monkeypatch):
    monkeypatch.setattr(sampling, "EXACT", 100)
    for name, value in {"FIRST_DRAWN_SERIES": 10, "DRAWN_SERIES": 5, "DRAWN_NEIGHBOUR_SERIES": 20}.items():
        monkeypatch.setattr(ordering, name, value)
    ds, model = direct.network(1, 50, 14), direct.random_model(1, seed)
    draws = stxr.simulate(model, ds, ds.time, n=N // 2, seed=0)
    points, _ = direct.observations(ds)
    assert_covariance(flat(draws, ["z1"])[:, ::3], direct.matrix(model, points[::3], points[::3]), 0.08)


def test_a_seed_fixes_the_draws_and_replicates_are_independent():
    ds, model = direct.network(1, 2, 40).drop_isel(time=range(4, 36)), stxr.Temporal(sigma=1, alpha=0.001, a=0.5)
    draws = stxr.simulate(model, ds, ds.time, n=4000, seed=5)
    assert draws.identical(stxr.simulate(model, ds, ds.time, n=4000, seed=5))
    assert not draws.equals(stxr.simulate(model, ds, ds.time, n=4000, seed=6))
    correlation = np.corrcoef(draws.z1.values[:, :, 0].T)
    assert correlation[2, 3] > 0.99 and abs(correlation[3, 4]) < 0.05


def test_conditional_draws_have_the_joint_distribution_given_the_data():
    ds, model = direct.network(2, 4, 9, 0.2), direct.random_model(2, 1)
    fit, at = ds.stcov.fit(model, standardize=False), direct.points_at([20.0, 30.0], [130.0, 120.0])
    draws = flat(ds.stcov.simulate(fit, at, ds.time[3:6], n=N, seed=0, past=1, future=2), ["v0", "v1"])
    targets = [(k, *place, t) for k in range(2) for place in [("a", 20, 130), ("b", 30, 120)] for t in (3, 4, 5)]
    mean, covariance = direct.krige(model, *direct.observations(ds, lambda p: 2 <= p[4] <= 7), targets)
    np.testing.assert_allclose((draws.mean(axis=0) - mean) / np.sqrt(np.diag(covariance)), 0, atol=0.03)
    assert_covariance(draws - mean, covariance, 0.035)


@pytest.mark.parametrize("windowed", [False, True])
def test_draws_honour_the_data_and_spread_like_the_predictions(windowed, monkeypatch):
    if windowed:
        monkeypatch.setattr(simulation, "WHOLE", 0)
    ds = stxr.tutorial.western_france()[["temperature"]]
    ds["temperature"] += 3 * np.random.default_rng(0).normal(size=(13, 1))
    ds["temperature"][2, 40] = np.nan
    fit, day = ds.stcov.fit("temporal + matern"), ds.time[40].values
    for at in (None, ds.stcov.grid(250)[["lat", "lon"]].isel(lat=[1, 2], lon=[1, 2])):
        draws, expected = (
            ds.stcov.simulate(fit, at, day, n=4000, seed=0).temperature,
            ds.stcov.predict(fit, at, day, future=2),
        )
        spread = expected.temperature_std
        assert (abs(draws.mean("realization") - expected.temperature) <= 0.06 * spread + 1e-9).all()
        np.testing.assert_allclose(draws.std("realization"), spread, rtol=0.05, atol=1e-9)


def test_an_invalid_model_is_refused():
    class _Box(stxr.Model):
        def covariance(self, h, u):
            return np.multiply.outer(self.amplitude, 1.0 * (h < 80))

    with pytest.raises(stxr.StxrError, match="not positive semi-definite"):
        stxr.simulate(_Box(sigma=1), direct.network(stations=30), 1)
