"""Censored entries, heavy tails and partial moments, beside rejection sampling and SciPy's integrals."""

import numpy as np
import pytest
from scipy import integrate, stats

from stxr.gaussian.censoring import assess, draw_censored
from stxr.gaussian.conditioning import Conditioning
from stxr.gaussian.factors import Covariance
from stxr.gaussian.partial_moments import partial_moments
from stxr.gaussian.tails import Tails
from stxr.gaussian.truncation import Truncated

X = np.array([0.0, 10, 25, 40, 70, 90])
MATRIX = np.exp(-abs(X[:, None] - X) / 60) + 0.1 * np.eye(len(X))
COVARIANCE = Covariance(MATRIX, np.arange(len(X)))
#: Two entries lie below their limit, one above, one is a gap and two are exact.
DATA = np.array([[0.2, -0.1, np.nan, 0.4, 0.9, 1.3]])
SIDE = np.array([[-1, -1, 0, 0, 1, 0]], dtype=np.int8)
NOBODY = np.zeros(len(X), dtype=bool)


@pytest.fixture(scope="module")
def accepted():
    """Draws of the entries 0, 1, 2 and 4, given all that is known."""
    exact, others = [3, 5], [0, 1, 2, 4]
    weights = np.linalg.solve(MATRIX[np.ix_(exact, exact)], MATRIX[np.ix_(exact, others)])
    covariance = MATRIX[np.ix_(others, others)] - MATRIX[np.ix_(others, exact)] @ weights
    draws = np.random.default_rng(0).multivariate_normal(DATA[0, exact] @ weights, covariance, 600_000)
    return draws[(draws[:, 0] < 0.2) & (draws[:, 1] < -0.1) & (draws[:, 3] > 0.9)]


@pytest.mark.parametrize("a", [-6.0, -1, 0, 2.5])
def test_truncated_moments(a):
    cut = Truncated.below(np.array(a))
    ours = [cut.mean, cut.mean_square, cut.mean_cube, cut.mean_fourth_power]
    np.testing.assert_allclose(ours, [stats.truncnorm(-40, a).moment(k) for k in (1, 2, 3, 4)], rtol=1e-6)


def test_kriging_from_stand_ins_gives_the_true_moments_of_a_gap(accepted):
    found = assess(COVARIANCE, DATA, SIDE, NOBODY)
    mean, variance = Conditioning(COVARIANCE, found.values, found.noise).entries(np.array([0, 1, 2, 4]))
    np.testing.assert_allclose(mean[0], accepted.mean(axis=0), atol=0.01)
    # Expectation propagation is an approximation, whose variances are a little low.
    np.testing.assert_allclose(variance[0], accepted.var(axis=0), rtol=0.05)


def test_draws_of_censored_entries_have_the_true_moments(accepted):
    drawn = draw_censored(COVARIANCE, DATA.repeat(20_000, 0), SIDE.repeat(20_000, 0), np.random.default_rng(0))
    assert np.isnan(drawn[:, 2]).all() and (drawn[:, [3, 5]] == DATA[0, [3, 5]]).all()
    np.testing.assert_allclose(drawn[:, [0, 1, 4]].mean(axis=0), accepted[:, [0, 1, 3]].mean(axis=0), atol=0.02)
    np.testing.assert_allclose(np.cov(drawn[:, [0, 1, 4]].T), np.cov(accepted[:, [0, 1, 3]].T), atol=0.02)


def test_a_hidden_entry_is_a_gap_to_the_others():
    hidden = np.arange(len(X)) == 1
    found = assess(COVARIANCE, DATA, SIDE, hidden)
    expected = assess(COVARIANCE, np.where(hidden, np.nan, DATA), SIDE * ~hidden, NOBODY)
    for name in ("values", "noise", "squared_error"):
        np.testing.assert_allclose(getattr(found, name)[:, ~hidden], getattr(expected, name)[:, ~hidden], atol=1e-9)


@pytest.mark.parametrize("heaviness", [0, 0.75])
def test_tails_are_one_distribution_of_variance_one(heaviness):
    tails = Tails(heaviness)
    t = np.linspace(-40, 40, 160_001)
    density = np.exp(tails.log_density(t))
    assert np.trapezoid(t**2 * density, t) == pytest.approx(1)
    cdf = integrate.cumulative_trapezoid(density, t, initial=0)
    np.testing.assert_allclose(tails.cdf(t), cdf, atol=1e-6)
    assert tails.at_score(stats.norm.ppf(0.995)) == pytest.approx(np.interp(0.995, cdf, t), abs=1e-3)
    assert tails.crps(np.array(1.3)) == pytest.approx(np.trapezoid((cdf - (t >= 1.3)) ** 2, t), abs=1e-3)
    assert (np.trapezoid(t**4 * density, t) > 4) == (heaviness > 0)


@pytest.mark.parametrize(("m", "s", "power"), [(-2.0, 1.0, 2.0), (0.3, 0.5, 1.5), (40.0, 2.0, 1.75), (-1e-5, 2e-5, 1)])
def test_partial_moments(m, s, power):
    first, second = (stats.norm.expect(lambda z, k=k: (m / s + z) ** (k * power), lb=max(-m / s, -9)) for k in (1, 2))
    mean, variance = partial_moments(np.array([m]), np.array([s]), power, Tails())
    assert mean == pytest.approx(first * s**power, rel=1e-3)
    assert variance == pytest.approx((second - first**2) * s ** (2 * power), rel=1e-3)


def test_a_vector_is_assessed_alike_in_any_cohort(small_cohorts):
    rng = np.random.default_rng(0)
    data = np.where(rng.random((30, len(X))) < 0.1, np.nan, rng.normal(size=(30, len(X))))
    data[:15, :3] = data[29] = np.nan
    side = -(data < 0).astype(np.int8)
    together = assess(COVARIANCE, data, side, NOBODY)
    for row in range(len(data)):
        alone = assess(COVARIANCE, data[[row]], side[[row]], NOBODY)
        for name, values in vars(alone).items():
            np.testing.assert_allclose(getattr(together, name)[row], values[0], atol=1e-8)
