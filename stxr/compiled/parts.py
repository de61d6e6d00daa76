"""The loops of `gaussian/parts.py`, which has the mathematics. Their last arguments are room to work in."""

from stxr.compiled import Count, Entries, Indices, Mask, Matrix, WritableMatrix, compiled, inner
from stxr.compiled.systems import find_whitener, list_entries, load, whiten, whiten_more
from stxr.compiled.tiles import COLUMNS, ROWS, subtract_products


@inner
def _load_rows(
    source: Matrix, entries: Entries, count: Count, first: Count, last: Count, work: WritableMatrix, size: Count
) -> None:
    """Let B begin with the columns of a matrix from `first` up to `last`, at the rows of the `entries`."""
    for a in range(count):
        entry = entries[a]
        for column in range(last - first):
            work[a, size + column] = source[entry, first + column]


@inner
def _multiply_columns(
    work: WritableMatrix, size: Count, columns: Count, group_size: Count, first: Count, last: Count
) -> None:
    """Below B, write minus the products of each of its first `columns` with some others.

    Those are the earlier ones of its own group, itself, and the ones from `first` up to `last`.
    """
    for row in range(columns + ROWS):
        for column in range(last + COLUMNS):
            work[size + row, size + column] = 0
    for row in range(0, columns, ROWS):
        done = 0
        for column in range(row - row % group_size, row + ROWS, COLUMNS):
            subtract_products(work, size + row, size + column, 0, size)
            done = column + COLUMNS
        for column in range(max(first, done), last, COLUMNS):
            subtract_products(work, size + row, size + column, 0, size)


@compiled
def products_of_parts(
    matrix: Matrix,
    chosen: Mask,
    diagonal: Matrix,
    parts: Indices,
    sides: Matrix,
    group_size: Count,
    at_once: Count,
    vectors: Matrix,
    by_part: Indices,
    first_vectors: Indices,
    within_groups: WritableMatrix,
    with_vectors: WritableMatrix,
    work: WritableMatrix,
    entries: Entries,
) -> None:
    """For these `parts`, write the products. `within_groups` has a flat row for each part.

    The vectors of part k are ``by_part[first_vectors[k] : first_vectors[k + 1]]``. B holds so many of the sides'
    columns `at_once`, and after them those vectors.
    """
    columns = sides.shape[1]
    # The vectors must lie beyond the tiles of any later columns.
    of_vectors = columns if columns <= at_once else at_once + COLUMNS
    for part in parts:
        own = by_part[first_vectors[part] : first_vectors[part + 1]]
        right_sides = of_vectors + len(own)
        count = list_entries(chosen, part, len(matrix), entries)
        size = load(matrix, entries, count, right_sides, work)
        for a in range(count):
            work[a, a] += diagonal[part, entries[a]]
            for k in range(len(own)):
                work[a, size + of_vectors + k] = vectors[own[k], entries[a]]

        for first in range(0, columns, at_once):
            width = min(at_once, columns - first)
            _load_rows(sides, entries, count, first, first + width, work, size)
            if first == 0:
                whiten(work, size, right_sides, False)
            else:
                whiten_more(work, size, width)
            _multiply_columns(work, size, width, group_size, of_vectors, right_sides)

            for column in range(width):
                place = column % group_size
                for other_place in range(place + 1):
                    other = column - place + other_place
                    product = -work[size + column, size + other]
                    within_groups[part, (first + column) * group_size + other_place] = product
                    within_groups[part, (first + other) * group_size + place] = product
                for k in range(len(own)):
                    with_vectors[own[k], first + column] = -work[size + column, size + of_vectors + k]


@compiled
def solve_parts(
    matrix: Matrix,
    chosen: Mask,
    diagonal: Matrix,
    vectors: Matrix,
    solutions: WritableMatrix,
    variances: WritableMatrix,
    work: WritableMatrix,
    entries: Entries,
) -> None:
    """For each part and its one vector, write A⁻¹ z into `solutions`, and the diagonal of A⁻¹ into `variances`."""
    for part in range(len(chosen)):
        count = list_entries(chosen, part, len(matrix), entries)
        size = load(matrix, entries, count, 0, work)
        for a in range(count):
            work[a, a] += diagonal[part, entries[a]]
        find_whitener(work, size)

        # Three rows below the system hold z, W' W z and the squares of W's columns.
        vector = size
        solution = size + 1
        squares = size + 2
        for a in range(count):
            work[vector, a] = vectors[part, entries[a]]
            work[solution, a] = 0
            work[squares, a] = 0
        for a in range(count):
            whitened = 0.0
            for b in range(a + 1):
                whitened += work[a, size + b] * work[vector, b]
            for b in range(a + 1):
                white = work[a, size + b]
                work[solution, b] += white * whitened
                work[squares, b] += white * white
        for a in range(count):
            solutions[part, entries[a]] = work[solution, a]
            variances[part, entries[a]] = work[squares, a]
