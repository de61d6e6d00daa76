"""One small positive definite system A, solved in a work array that serves many of them in turn.

Cholesky's method turns the rows of [A | B] into [L' | W B], where A = L L' and W = L⁻¹ is the whitener. With the
identity for B, that gives W itself, and A⁻¹ = W' W (Golub and Van Loan, Matrix Computations, 2013). Only the upper
triangle of A is read. Rows are worked on four at a time (`tiles.py`), so A is padded with the identity to a multiple
of four, which is its `size` here. B begins at that column.
"""

import math

import numpy as np

from stxr.compiled import Count, Entries, Mask, Matrix, WritableMatrix, inner
from stxr.compiled.tiles import COLUMNS, ROWS, subtract_products


def work_array(largest: int, below: int, beside: int) -> np.ndarray:
    """Room for systems of up to so many entries, with so many further rows and columns. To invert takes as many again.

    Each row of a tile is one line of the cache. An odd number of lines in a row spreads a column over the whole cache.
    """
    rows = largest + below + 2 * ROWS
    lines = (largest + beside) // COLUMNS + 3
    width = (lines | 1) * COLUMNS
    room = np.zeros(rows * width + COLUMNS)
    start = -(room.ctypes.data // room.itemsize) % COLUMNS
    return room[start : start + rows * width].reshape(rows, width)


@inner
def list_entries(mask: Mask, row: Count, stop: Count, entries: Entries) -> Count:
    """Put the columns before `stop` at which a row of a mask is true into `entries`, and return their number."""
    count = 0
    for column in range(stop):
        entries[count] = column
        count += mask[row, column]
    return count


@inner
def load(matrix: Matrix, entries: Entries, count: Count, right_sides: Count, work: WritableMatrix) -> Count:
    """Let A be a matrix's part at the first `count` of the `entries`, and B zeros. Return the size."""
    size = (count + ROWS - 1) // ROWS * ROWS
    for a in range(size):
        for b in range(size + right_sides + COLUMNS):
            work[a, b] = 0
        work[a, a] = 1
    for a in range(count):
        entry = entries[a]
        for b in range(a, count):
            work[a, b] = matrix[entry, entries[b]]
    return size


@inner
def _factorise_corner(work: WritableMatrix, a: Count) -> float:
    """Turn the 4 × 4 matrix that begins at [a, a] into its factor, and return its determinant."""
    determinant = 1.0
    for own in range(ROWS):
        row = a + own
        # Only rounding can make a pivot negative.
        pivot = abs(work[row, row])
        determinant *= pivot
        work[row, row] = math.sqrt(pivot)
        for later in range(own + 1, ROWS):
            work[row, a + later] /= work[row, row]
        for later in range(own + 1, ROWS):
            for column in range(later, ROWS):
                work[a + later, a + column] -= work[row, a + later] * work[row, a + column]
    return determinant


@inner
def _solve_by_corner(work: WritableMatrix, a: Count, start: Count, stop: Count) -> None:
    """Forward substitution in the four rows from a on, by that factor."""
    b = a + 1
    c = a + 2
    d = a + 3
    aa, ab, ac, ad = work[a, a], work[a, b], work[a, c], work[a, d]
    bb, bc, bd = work[b, b], work[b, c], work[b, d]
    cc, cd = work[c, c], work[c, d]
    dd = work[d, d]
    for column in range(start, stop):
        in_a = work[a, column] / aa
        in_b = (work[b, column] - ab * in_a) / bb
        in_c = (work[c, column] - ac * in_a - bc * in_b) / cc
        in_d = (work[d, column] - ad * in_a - bd * in_b - cd * in_c) / dd
        work[a, column] = in_a
        work[b, column] = in_b
        work[c, column] = in_c
        work[d, column] = in_d


@inner
def whiten(work: WritableMatrix, size: Count, right_sides: Count, is_triangular: bool) -> float:
    """Turn [A | B] into [L' | W B], and return ln det A. If B is lower triangular, its zeros are skipped."""
    log_det = 0.0
    for row in range(0, size, ROWS):
        stop = size + (row + ROWS if is_triangular else right_sides)
        for column in range(row - row % COLUMNS, stop, COLUMNS):
            first = max(column - size, 0) if is_triangular else 0
            subtract_products(work, row, column, first, row)
        log_det += math.log(_factorise_corner(work, row))
        _solve_by_corner(work, row, row + ROWS, stop)
    return log_det


@inner
def whiten_more(work: WritableMatrix, size: Count, right_sides: Count) -> None:
    """Turn [L' | B] into [L' | W B]. Whole tiles of B are changed."""
    for row in range(0, size, ROWS):
        for column in range(size, size + right_sides, COLUMNS):
            subtract_products(work, row, column, 0, row)
        _solve_by_corner(work, row, size, size + right_sides)


@inner
def find_whitener(work: WritableMatrix, size: Count) -> float:
    """Put W in the place of B, and return ln det A."""
    for a in range(size):
        for b in range(size + COLUMNS):
            work[a, size + b] = 0
        work[a, size + a] = 1
    return whiten(work, size, size, True)


@inner
def invert(work: WritableMatrix, size: Count) -> float:
    """Put A⁻¹ in the place of A, and return ln det A."""
    log_det = find_whitener(work, size)
    # The lower triangle of -W' W is made below W.
    for a in range(size):
        for b in range(a + ROWS + COLUMNS):
            work[size + a, size + b] = 0
    for row in range(0, size, ROWS):
        for column in range(0, row + ROWS, COLUMNS):
            subtract_products(work, size + row, size + column, row, size)
    for a in range(size):
        for b in range(a + 1):
            entry = -work[size + a, size + b]
            work[a, b] = entry
            work[b, a] = entry
    return log_det
