"""The kernel that is fitted to a feature of the climate, against the formula at the top of its module."""

import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.optimize import approx_fprime

from stxr.climate.fitted_kernels import FittedKernels
from stxr.climate.kernels import Terrain, krige_last, matrices, ordinary_kriging

COUNT = 70
#: The elevation has a standard deviation of 500 m, and the second attribute is a covariate.
METRES = [500.0, None]
GRAM = np.array([[1, 0.2], [0.2, 0.5]])


def kernel(logs, sites):
    scale, nugget, *stretches, of_height, of_covariate, of_doubt = np.exp(logs)
    places = np.hstack([sites.xyz, sites.attributes * stretches])
    distance = np.linalg.norm(places[:, None] - places, axis=2)
    trend = sites.attributes @ np.diag([of_height, of_covariate]) @ sites.attributes.T
    return np.exp(-distance / scale) + trend + np.diag(nugget + of_doubt * sites.doubt[:, 0])


@pytest.fixture(scope="module")
def sites():
    rng = np.random.default_rng(0)
    return Terrain(rng.uniform(0, 200, (COUNT, 2)), rng.normal(size=(COUNT, 2)), rng.random((COUNT, 1)))


@pytest.fixture(scope="module")
def values(sites):
    """Two columns that follow the elevation, and not the covariate."""
    truth = kernel(np.log([80, 0.1, 40, 1e-6, 1e-9, 1e-9, 0.05]), sites)
    noise = np.linalg.cholesky(truth) @ np.random.default_rng(1).normal(size=(COUNT, 2))
    return 10 + noise - 3 * sites.attributes[:, :1]


@pytest.fixture(scope="module")
def choice(sites, values):
    return FittedKernels(sites, values[None], GRAM, METRES)


def logs_of(kernels):
    return np.log(np.hstack([kernels.range, kernels.nugget, *kernels.stretches, *kernels.slopes, *kernels.doubts]))


def test_the_objective_is_the_restricted_likelihood_and_its_gradient_is_right(sites, values, choice):
    (fit,) = choice._fits
    basis = null_space(np.ones((1, COUNT)))
    contrasts = basis.T @ values

    def objective(logs):
        covariance = basis.T @ kernel(logs, sites) @ basis
        squares = np.trace(GRAM @ contrasts.T @ np.linalg.solve(covariance, contrasts))
        likelihood = (COUNT - 1) * np.log(squares) + np.linalg.slogdet(covariance)[1]
        return fit._columns * likelihood / 2 + np.sum(((logs - fit._medians) / fit._spreads) ** 2) / 2

    logs = fit.logs + np.random.default_rng(2).normal(size=7)
    value, gradient = fit._objective(logs)
    assert value - fit.objective == pytest.approx(objective(logs) - objective(fit.logs))
    np.testing.assert_allclose(gradient, approx_fprime(logs, objective, 1e-6), atol=1e-3)
    np.testing.assert_allclose(approx_fprime(fit.logs, objective, 1e-6), 0, atol=0.05)


def test_an_attribute_counts_as_far_as_it_helps(choice):
    kernels = choice.without(None).kernels
    assert kernels.slopes[0, 0] > 100 * kernels.slopes[0, 1]
    assert kernels.stretches[0, 0] > 5 * kernels.stretches[0, 1]


def test_kriging_solves_the_system_with_a_lagrange_multiplier(sites, values, choice):
    kernels = choice.without(None).kernels
    whole = kernel(logs_of(kernels), sites)
    np.testing.assert_allclose(matrices(kernels, sites)[0], whole)
    system = np.block([[whole[3:, 3:], np.ones((COUNT - 3, 1))], [np.ones(COUNT - 3), 0]])
    right = np.vstack([whole[3:, :3], np.ones(3)])
    solution = np.linalg.solve(system, right)
    kriged = ordinary_kriging(kernels, sites.take(slice(3, None)), values[None, 3:], sites.take(slice(3)))
    np.testing.assert_allclose(kriged.mean[0], solution[:-1].T @ values[3:])
    np.testing.assert_allclose(kriged.variance[0], np.diag(whole[:3, :3] - solution.T @ right))
    alone = krige_last(kernels, sites.take(np.r_[3:COUNT, 0]), values[None, 3:])
    np.testing.assert_allclose(alone.mean[0, 0], solution[:-1, 0] @ values[3:])
    assert alone.variance[0, 0] == pytest.approx(whole[0, 0] - solution[:, 0] @ right[:, 0])


def test_leaving_a_station_out_comes_near_to_fitting_again(sites, values, choice):
    whole = logs_of(choice.without(None).kernels)
    missed = []
    moved = []
    for station in range(0, COUNT, 5):
        others = np.arange(COUNT) != station
        again = FittedKernels(sites.take(others), values[None, others], GRAM, METRES).without(None)
        quick = choice.without(station)
        missed.append(logs_of(quick.kernels) - logs_of(again.kernels))
        moved.append(whole - logs_of(again.kernels))
        np.testing.assert_allclose(np.diag(quick.scale[0]), np.diag(again.scale[0]), rtol=0.2)
    assert np.linalg.norm(missed) < 0.5 * np.linalg.norm(moved)


def test_a_feature_that_is_the_same_everywhere_is_kriged_as_that(sites):
    same = np.full((1, COUNT, 2), 4.0)
    choice = FittedKernels(sites, same, GRAM, METRES)
    for scaled in (choice.without(None), choice.without(3)):
        np.testing.assert_allclose(ordinary_kriging(scaled.kernels, sites, same, sites.take([0])).mean, 4)
        np.testing.assert_allclose(scaled.scale, 0, atol=1e-20)
