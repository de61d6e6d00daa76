"""The compiled loops, against dense NumPy on each part, and with every index checked."""

import os
import subprocess
import sys

import numpy as np
import pytest

from stxr import compiled
from stxr.compiled.squares import in_strips, squared_lengths
from stxr.gaussian import parts
from stxr.gaussian.cohorts import Cohort
from stxr.gaussian.completion import complete
from stxr.gaussian.parts import Parts
from stxr.gaussian.patterns import GapPatterns
from stxr.gaussian.vectors import GappyVectors


def every_size(size, rng):
    """A matrix, and a mask with a row for each number of entries from none to all."""
    root = rng.normal(size=(size, 2 * size))
    return root @ root.T / size, rng.permuted(np.tri(size + 1, size, -1, dtype=bool), axis=1)


def read_only(array):
    array.flags.writeable = False
    return array


@pytest.mark.parametrize("largest_compiled", [0, 12, 600])
@pytest.mark.parametrize(("groups", "group_size"), [(1, 1), (5, 1), (131, 1), (3, 3), (30, 7), (2, 70)])
def test_the_products_of_parts(groups, group_size, largest_compiled, monkeypatch):
    monkeypatch.setattr(parts, "_LARGEST_COMPILED", largest_compiled)
    rng = np.random.default_rng(groups)
    matrix, chosen = every_size(21, rng)
    diagonal, sides = rng.random(chosen.shape), rng.normal(size=(21, groups, group_size))
    vectors, part_of_vector = rng.normal(size=(70, 21)), rng.integers(-30, 22, 70) % 22 // 2 * 2
    ours = Parts(read_only(matrix), np.arange(21), read_only(chosen), diagonal).products(sides, vectors, part_of_vector)
    for part, m in enumerate(chosen):
        inverse = np.linalg.inv((matrix + np.diag(diagonal[part]))[np.ix_(m, m)])
        solved = np.tensordot(inverse, sides[m], 1)
        own = part_of_vector == part
        np.testing.assert_allclose(ours.within_groups[part], np.einsum("ega,egb->gab", sides[m], solved), atol=1e-11)
        np.testing.assert_allclose(ours.with_vectors[own], np.tensordot(vectors[own][:, m], solved, 1), atol=1e-11)


@pytest.mark.parametrize("size", [1, 4, 23])
def test_parts_are_solved(size):
    rng = np.random.default_rng(size)
    matrix, chosen = every_size(size, rng)
    diagonal, vectors = rng.random(chosen.shape), np.asfortranarray(rng.normal(size=chosen.shape))
    solutions, variances = Parts(matrix, np.arange(size), chosen, diagonal).solve(vectors)
    for part, m in enumerate(chosen):
        inverse = np.zeros((size, size))
        inverse[np.ix_(m, m)] = np.linalg.inv((matrix + np.diag(diagonal[part]))[np.ix_(m, m)])
        np.testing.assert_allclose(solutions[part], inverse @ vectors[part], atol=1e-12)
        np.testing.assert_allclose(variances[part], np.diag(inverse), atol=1e-12)


@pytest.mark.parametrize("size", [1, 4, 23])
def test_gaps_are_completed_as_the_covariance_matrix_says(size):
    rng = np.random.default_rng(size)
    covariance, gaps = every_size(size, rng)
    values = np.where(gaps, 0, rng.normal(size=gaps.shape))
    in_order = GapPatterns(gaps, np.arange(len(gaps)))
    vectors = GappyVectors.of_cohort(values, Cohort(np.arange(len(gaps)), np.arange(size), in_order))
    ours = complete(np.linalg.inv(covariance), vectors)
    total, log_det = np.zeros((size, size)), 0
    for row, z, m in zip(ours.rows, values, gaps, strict=True):
        slopes = np.linalg.solve(covariance[np.ix_(~m, ~m)], covariance[~m]).T
        np.testing.assert_allclose(row, slopes @ z[~m], atol=1e-10)
        of_errors = covariance - slopes @ covariance[~m]
        total += of_errors
        log_det -= np.linalg.slogdet(of_errors[np.ix_(m, m)]).logabsdet
    np.testing.assert_allclose(ours.covariance, total, atol=1e-10)
    assert ours.log_det == pytest.approx(log_det)


@pytest.mark.parametrize(("size", "count"), [(1, 1), (6, 128), (23, 301)])
def test_squared_lengths(size, count):
    rng = np.random.default_rng(size)
    lower, columns = np.tril(rng.normal(size=(size, size))), read_only(rng.normal(size=(count, size)).T)
    ours = squared_lengths(in_strips(lower), columns)
    np.testing.assert_allclose(ours, np.sum((lower @ columns) ** 2, axis=0), rtol=2e-6)
    with pytest.raises(ValueError, match="not the strips"):
        squared_lengths(in_strips(lower), np.vstack([columns, columns]))


def test_no_loop_leaves_its_arrays():
    """Compiled code would not notice. As plain Python, a stray index raises, and a tile past the end does not fit."""
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "-p",
        "no:cacheprovider",
        __file__,
        "-k",
        "600 or solved or completed or lengths",
    ]
    result = subprocess.run(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True, text=True)
    assert "15 passed" in result.stdout, result.stdout


def test_a_loop_is_compiled_where_nothing_can_be_kept_on_disk():
    source = "def total(values: WritableVector) -> float:\n    return values[0] + values[1]"
    # A function without a file has no folder for a cache, like one that is installed where the user cannot write.
    scope = {"WritableVector": compiled.WritableVector}
    exec(source, scope)
    assert compiled.compiled(scope["total"])(np.array([1.0, 2.0])) == 3
