"""The routines for Gaussian vectors with gaps, against the textbook formulas on each vector's observed part."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from stxr.gaussian import lapack
from stxr.gaussian.autoregression import by_recursion
from stxr.gaussian.cohorts import Cohort, Costs, cohorts
from stxr.gaussian.conditioning import Conditioning
from stxr.gaussian.density import conditional_density
from stxr.gaussian.factors import Covariance, SingularError, submatrix
from stxr.gaussian.leave_out import leave_out
from stxr.gaussian.patterns import GapPatterns
from stxr.gaussian.scatter import ExpectedScatter
from stxr.gaussian.small_matrices import invert_all
from stxr.gaussian.vectors import GappyVectors
from stxr.gaussian.windows import fold, fold_product, unfold

SIZE = 9


def case(vectors, missing, extra=0):
    """A covariance matrix with some further entries, and data for its first ones."""
    rng = np.random.default_rng(vectors)
    root = rng.normal(size=(SIZE + extra, 2 * SIZE))
    data = np.where(rng.random((vectors, SIZE)) < missing, np.nan, rng.normal(size=(vectors, SIZE)))
    return root @ root.T, data


def textbook(matrix, vector, given, wanted):
    weights = np.linalg.solve(matrix[np.ix_(given, given)], matrix[np.ix_(given, wanted)])
    return vector[given] @ weights, matrix[np.ix_(wanted, wanted)] - matrix[np.ix_(wanted, given)] @ weights


@pytest.mark.parametrize(("vectors", "missing"), [(3, 0), (2, 0.3), (40, 0.2), (40, 0.8), (2, 1)])
def test_kriging(vectors, missing):
    matrix, data = case(vectors, missing, extra=2)
    conditioning = Conditioning(Covariance(matrix[:SIZE, :SIZE], np.arange(SIZE)), data)
    means = conditioning.mean(matrix[:SIZE, SIZE:])
    variances = conditioning.variance(matrix[:SIZE, SIZE:], np.diag(matrix)[SIZE:])[conditioning.patterns.of_vector]
    for vector, ours, our_variance in zip(data, means, variances, strict=True):
        mean, covariance = textbook(matrix, vector, np.flatnonzero(~np.isnan(vector)), [SIZE, SIZE + 1])
        np.testing.assert_allclose([ours, our_variance], [mean, np.diag(covariance)], atol=1e-10)


@pytest.mark.parametrize("never_read", [[], [1], [0, 3, 6], [2, 3, 4, 5], list(range(SIZE))])
def test_leaving_out(never_read):
    matrix, data = case(25, 0.3)
    is_entry = ~np.isin(np.arange(SIZE), never_read)
    data[:, never_read] = np.nan
    covariance = Covariance(matrix, np.arange(SIZE)).part(np.flatnonzero(is_entry))
    conditioning = Conditioning(covariance, data[:, is_entry])
    hidden = np.arange(SIZE).reshape(3, 3)
    result = leave_out(conditioning, matrix, is_entry, hidden, hidden[:, 1:])
    for row, vector in enumerate(data):
        for group, entries in enumerate(hidden):
            given = np.setdiff1d(np.flatnonzero(~np.isnan(vector)), entries)
            mean, covariance = textbook(matrix, vector, given, entries[1:])
            np.testing.assert_allclose(result.mean[row, group], mean, atol=1e-10)
            np.testing.assert_allclose(result.covariance[conditioning.patterns.of_vector[row], group], covariance)


@pytest.mark.parametrize(("vectors", "missing"), [(5, 0), (300, 0.02), (120, 0.5)])
@pytest.mark.parametrize("given", [0, 6])
def test_the_conditional_density_and_its_derivative_by_segment(vectors, missing, given):
    matrix, data = case(vectors, missing)
    segment = np.arange(vectors) * 2 // vectors
    nll, by_covariance = 0, np.zeros((2, SIZE, SIZE))
    for vector, own in zip(data, segment, strict=True):
        for sign, entries in [(1, SIZE), (-1, given)]:
            if (seen := ~np.isnan(vector) & (np.arange(SIZE) < entries)).any():
                part = matrix[np.ix_(seen, seen)]
                weighted = np.linalg.solve(part, vector[seen])
                nll -= sign * multivariate_normal(cov=part).logpdf(vector[seen])
                derivative = (np.linalg.inv(part) - np.outer(weighted, weighted)) / 2
                by_covariance[own][np.ix_(seen, seen)] += sign * derivative

    everything = Cohort(np.arange(vectors), np.arange(SIZE), GapPatterns.of(np.isnan(data)))
    stored = GappyVectors.of_cohort(np.nan_to_num(data), everything, segment)
    density = conditional_density(np.linalg.inv(np.linalg.cholesky(matrix)), given, stored)
    assert density.nll == pytest.approx(nll, rel=1e-11)
    ours = density.left.T @ density.right
    for own, through_gaps in density.through_gaps.items():
        ours[own, :given, :given] += through_gaps
    np.testing.assert_allclose((ours + ours.mT) / 2, by_covariance, atol=1e-10)

    slopes = np.array([matrix, np.eye(SIZE), np.ones((SIZE, SIZE))])
    scores = density.scores(density.left @ slopes)
    for own, through_gaps in density.through_gaps.items():
        scores[own] += np.tensordot(slopes[:, :given, :given], through_gaps)
    np.testing.assert_allclose(scores, np.einsum("sab,pab->sp", by_covariance, slopes), atol=1e-9)


@pytest.mark.parametrize(("size", "count"), [(1, 2), (3, 40), (12, 20)])
def test_many_matrices_are_inverted(size, count):
    roots = np.random.default_rng(0).normal(size=(count, size, 2 * size))
    stack = roots @ roots.mT
    inverses = invert_all(stack.transpose(1, 2, 0).copy())
    np.testing.assert_allclose(inverses.transpose(2, 0, 1), np.linalg.inv(stack), atol=1e-10)


@pytest.mark.parametrize("size", [5, 90, 410])
def test_lapack_factorises_and_inverts_with_or_without_the_lock(size):
    root = np.random.default_rng(0).normal(size=(size, 2 * size))
    matrix = np.asfortranarray(root @ root.T)
    lower, failed = lapack.cholesky(matrix)
    np.testing.assert_allclose(lower, np.linalg.cholesky(root @ root.T), atol=1e-12)
    np.testing.assert_allclose(lapack.square_of_lower(lower), lower.T @ lower, atol=1e-9)
    for rows in (root.T[::3], root.T[:0]):
        np.testing.assert_allclose(lapack.solve_rows(lower, rows) @ matrix, rows, atol=1e-9)
    with pytest.raises(ValueError, match="incompatible"):
        lapack.solve_rows(lower, root)
    np.testing.assert_allclose(lapack.invert_lower(lower), np.linalg.inv(np.linalg.cholesky(matrix)), atol=1e-12)
    for triangle, atol in [(lower, 1e-10), (np.asfortranarray(lower, np.float32), 1e-3)]:
        np.testing.assert_allclose(lapack.triangular_product(triangle, root[:, ::3]), lower @ root[:, ::3], atol=atol)
        np.testing.assert_allclose(
            lapack.triangular_product(triangle, root, transposed=True), lower.T @ root, atol=atol
        )
    with pytest.raises(ValueError, match="mismatch"):
        lapack.triangular_product(lower, root[1:])
    matrix[3, 3] = -1
    assert (failed, lapack.cholesky(matrix)[1]) == (0, 4)


def test_the_recursion_gives_the_cholesky_factor_of_a_window():
    mixing = np.random.default_rng(0).normal(size=(3, 3)) / 3
    variance = sum(power @ power.T for power in (np.linalg.matrix_power(mixing, k) for k in range(200)))
    by_lag = np.array([variance @ np.linalg.matrix_power(mixing.T, k) + 1 / (1 + k) for k in range(6)])
    matrix = unfold(by_lag)
    root, ours = np.linalg.cholesky(matrix), by_recursion(matrix, 3)
    for place, rows in enumerate(np.arange(18).reshape(6, 3)):
        earlier = np.arange(3 * place)
        slope = np.linalg.solve(matrix[np.ix_(earlier, earlier)], matrix[np.ix_(earlier, rows)]).T
        np.testing.assert_allclose(ours.slopes[place], slope, atol=1e-12)
        np.testing.assert_allclose(ours.spreads[place], root[np.ix_(rows, rows)], atol=1e-12)
    assert by_recursion(np.ones((18, 18)), 3) is None


def test_cohorts_leave_out_closed_stations_and_lose_no_value():
    rng = np.random.default_rng(0)
    opened = rng.integers(-300, 600, 150)
    times = np.arange(600)[:, None]
    gaps = (times < opened) | (times > opened + 500) | (rng.random((600, 150)) < 0.02)
    found = cohorts(gaps, Costs.of_likelihood())
    assert sorted(np.concatenate([cohort.vectors for cohort in found])) == list(range(600))
    kept = [gaps[np.ix_(cohort.vectors, cohort.entries)] for cohort in found]
    assert sum((~mask).sum() for mask in kept) == (~gaps).sum()
    assert sum(mask.sum() for mask in kept) < gaps.sum() / 3
    assert len(cohorts(rng.random((600, 150)) < 0.02, Costs.of_likelihood())) == 1


@pytest.mark.parametrize("entries", [[], [4], [7, 0, 2, 3, 8]])
def test_some_rows_of_the_precision_matrix(entries):
    matrix, others = case(2, 0)
    ours = Covariance(matrix, np.arange(SIZE)).rows_of_precision(np.array(entries, dtype=int), others)
    inverse = np.linalg.inv(matrix)
    np.testing.assert_allclose(ours, np.vstack([inverse[entries], others @ inverse]), atol=1e-12)


def test_a_large_submatrix():
    rng = np.random.default_rng(0)
    matrix, entries = rng.normal(size=(500, 500)), rng.permutation(500)[:450]
    np.testing.assert_array_equal(submatrix(matrix, entries), matrix[np.ix_(entries, entries)])


def test_a_singular_matrix_names_the_stations_that_repeat_each_other():
    root = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [0, 1, 0.0]])
    with pytest.raises(SingularError, match="station b, d is"):
        Conditioning(Covariance(root @ root.T, np.array(list("abcd"))), np.ones((1, 4))).mean(np.ones((4, 1)))


def test_fold_is_the_adjoint_of_unfold():
    rng = np.random.default_rng(0)
    by_lag, other = rng.normal(size=(3, 4, 4)), rng.normal(size=(12, 12))
    assert np.vdot(unfold(by_lag), other) == pytest.approx(np.vdot(by_lag, fold(other, 3)))


def test_the_variances_of_a_map_from_noisy_readings():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 5, 1230)
    cross = np.exp(-abs(x[:30, None] - x))
    noise = rng.exponential(size=(12, 30)) * (rng.random((12, 30)) < 0.7)
    conditioning = Conditioning(Covariance(cross[:, :30], np.arange(30)), np.ones((12, 30)), noise)
    ours = conditioning.variance(cross, np.ones(1230))[conditioning.patterns.of_vector]
    expected = [1 - np.sum(cross * np.linalg.solve(cross[:, :30] + np.diag(own), cross), axis=0) for own in noise]
    np.testing.assert_allclose(ours, expected, atol=2e-6)


@pytest.mark.parametrize(("vectors", "missing"), [(40, 0), (40, 0.1), (200, 0.02), (3, 1)])
def test_the_expected_scatter(vectors, missing, small_cohorts):
    matrix, data = case(vectors, missing)
    data[: vectors // 2, :4] = np.nan
    expected = np.zeros((SIZE, SIZE))
    for vector in data:
        mean, covariance = textbook(matrix, vector, np.flatnonzero(~np.isnan(vector)), np.arange(SIZE))
        expected += np.outer(mean, mean) + covariance
    np.testing.assert_allclose(ExpectedScatter(data).under(Covariance(matrix, np.arange(SIZE))), expected, atol=1e-8)


def test_the_scatter_of_a_copied_entry_keeps_its_digits():
    matrix, data = case(40, 0)
    copied = [0, *range(SIZE - 1)]
    nearly_singular = matrix[np.ix_(copied, copied)] + 1e-9 * np.eye(SIZE)
    scatter = ExpectedScatter(data[:, copied]).under(Covariance(nearly_singular, np.arange(SIZE)))
    np.testing.assert_allclose(scatter, data[:, copied].T @ data[:, copied], atol=1e-10)


def test_a_product_is_folded_from_its_factors():
    rng = np.random.default_rng(0)
    left, right = rng.normal(size=(5, 12)), rng.normal(size=(2, 5, 12))
    np.testing.assert_allclose(fold_product(left, right, 3), fold(left.T @ right, 3), atol=1e-12)
