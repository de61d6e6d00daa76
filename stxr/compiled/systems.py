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


def work_array(largest: int, right_sides: int | None = None) -> np.ndarray:
    """Room to `whiten` so many right-hand sides, or else to `invert`, for systems of up to so many entries."""
    size = largest + ROWS
    if right_sides is None:
        return np.zeros((2 * size, _whole_tiles(2 * size)))
    return np.zeros((size, _whole_tiles(size + right_sides)))


def _whole_tiles(columns: int) -> int:
    """A width with room for a tile that begins in the last of so many columns."""
    return (columns // COLUMNS + 2) * COLUMNS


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
def _finish_panel(work: WritableMatrix, a: Count, stop: Count) -> float:
    """Cholesky's method among the four rows from a on. Return the determinant of their own 4 × 4 matrix."""
    b = a + 1
    c = a + 2
    d = a + 3
    # The entries of that matrix's factor. Only rounding can make a pivot negative.
    aa = math.sqrt(abs(work[a, a]))
    ab = work[a, b] / aa
    ac = work[a, c] / aa
    ad = work[a, d] / aa
    bb = math.sqrt(abs(work[b, b] - ab * ab))
    bc = (work[b, c] - ab * ac) / bb
    bd = (work[b, d] - ab * ad) / bb
    cc = math.sqrt(abs(work[c, c] - ac * ac - bc * bc))
    cd = (work[c, d] - ac * ad - bc * bd) / cc
    dd = math.sqrt(abs(work[d, d] - ad * ad - bd * bd - cd * cd))
    for column in range(a, stop):
        in_a = work[a, column] / aa
        in_b = (work[b, column] - ab * in_a) / bb
        in_c = (work[c, column] - ac * in_a - bc * in_b) / cc
        in_d = (work[d, column] - ad * in_a - bd * in_b - cd * in_c) / dd
        work[a, column] = in_a
        work[b, column] = in_b
        work[c, column] = in_c
        work[d, column] = in_d
    return (aa * bb * cc * dd) ** 2


@inner
def whiten(work: WritableMatrix, size: Count, right_sides: Count, is_triangular: bool) -> float:
    """Turn [A | B] into [L' | W B], and return ln det A. If B is lower triangular, its zeros are skipped."""
    log_det = 0.0
    for row in range(0, size, ROWS):
        stop = size + (row + ROWS if is_triangular else right_sides)
        for column in range(row, stop, COLUMNS):
            first = max(column - size, 0) if is_triangular else 0
            subtract_products(work, row, column, first, row)
        log_det += math.log(_finish_panel(work, row, stop))
    return log_det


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
