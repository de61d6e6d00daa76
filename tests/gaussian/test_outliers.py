"""Data snooping, against regressions that are solved one by one."""

import numpy as np

from stxr.gaussian.factors import Covariance
from stxr.gaussian.outliers import snoop


def test_each_error_is_that_from_the_entries_that_are_left():
    rng = np.random.default_rng(0)
    places = np.arange(10.0)
    matrix = np.exp(-np.abs(places[:, None] - places) / 8) + 0.02 * np.eye(10)
    data = 0.5 * rng.multivariate_normal(np.zeros(10), matrix, size=1)
    data[0, [2, 4, 7, 9]] += [np.nan, 6, -5, 1e20]
    found = snoop(Covariance(matrix, places), data, data > 100, limit=3)

    for entry in [0, 1, 3, 4, 5, 6, 7, 8, 9]:
        given = [other for other in [0, 1, 3, 5, 6, 8] if other != entry]
        weights = np.linalg.solve(matrix[np.ix_(given, given)], matrix[given, entry])
        np.testing.assert_allclose(found.error[0, entry], data[0, entry] - weights @ data[0, given])
        np.testing.assert_allclose(found.std[0, entry] ** 2, matrix[entry, entry] - weights @ matrix[given, entry])
    assert np.isnan(found.error[0, 2])
