"""Cutting rows into groups: by a label that each has, or into parts of about equal size."""

from functools import cache
from math import ceil

import numpy as np
from scipy import sparse


def members(group: np.ndarray) -> list[np.ndarray]:
    """The rows that belong to group 0, to group 1, and so on.

    >>> members(np.array([1, 0, 1]))
    [array([1]), array([0, 2])]
    """
    rows_by_group = np.argsort(group, kind="stable")
    ends = np.cumsum(np.bincount(group))
    return np.split(rows_by_group, ends[:-1])


def summing_matrix(group: np.ndarray, count: int) -> sparse.csr_array:
    """The matrix on (group, row) whose product with an array sums that array's rows by their group."""
    rows = np.arange(len(group))
    return sparse.csr_array((np.ones(len(group)), (group, rows)), shape=(count, len(group)))


def slices(count: int, length: int) -> list[slice]:
    """Slices of this length that cover `count` rows. The last may hold fewer."""
    return [slice(start, min(start + length, count)) for start in range(0, count, length)]


def even_slices(count: int, at_most: int) -> list[slice]:
    """The fewest slices of at most this length that cover `count` rows, as nearly equal as slices can be."""
    pieces = ceil(count / at_most)
    return slices(count, ceil(count / pieces))


def even_parts(rows: np.ndarray, cost: float, budget: float) -> list[np.ndarray]:
    """The rows in equal parts that each stay within a budget, if one row has this cost."""
    pieces = ceil(len(rows) * cost / budget)
    return np.array_split(rows, min(pieces, len(rows)))


def starts(lengths: np.ndarray) -> np.ndarray:
    """Where each piece begins, if pieces of these lengths are laid end to end."""
    return np.cumsum(lengths) - lengths


@cache
def upper_triangle(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows and the columns of a triangle's entries, and the place among those of each entry of a symmetric matrix.

    >>> upper_triangle(2)[2].tolist()
    [[0, 1], [1, 2]]
    """
    rows, columns = np.triu_indices(size)
    place = np.empty((size, size), dtype=int)
    place[rows, columns] = place[columns, rows] = np.arange(len(rows))
    return rows, columns, place
