"""The loops of `gaussian/parts.py`, which has the mathematics. Their last arguments are room to work in."""

from stxr.compiled import Count, Entries, Indices, Mask, Matrix, WritableMatrix, compiled
from stxr.compiled.systems import find_whitener, list_entries, load, whiten


@compiled
def products_of_parts(
    matrix: Matrix,
    chosen: Mask,
    diagonal: Matrix,
    parts: Indices,
    sides: Matrix,
    group_size: Count,
    vectors: Matrix,
    by_part: Indices,
    first_vectors: Indices,
    within_groups: WritableMatrix,
    with_vectors: WritableMatrix,
    work: WritableMatrix,
    entries: Entries,
) -> None:
    """For these `parts`, write into `within_groups`, with a flat row for each part, and add to `with_vectors`.

    The vectors of part k are ``by_part[first_vectors[k] : first_vectors[k + 1]]``.
    """
    columns = sides.shape[1]
    for part in parts:
        first = first_vectors[part]
        own_vectors = first_vectors[part + 1] - first
        count = list_entries(chosen, part, len(matrix), entries)
        size = load(matrix, entries, count, columns + own_vectors, work)
        for a in range(count):
            entry = entries[a]
            work[a, a] += diagonal[part, entry]
            for column in range(columns):
                work[a, size + column] = sides[entry, column]
            for k in range(own_vectors):
                work[a, size + columns + k] = vectors[by_part[first + k], entry]
        whiten(work, size, columns + own_vectors, False)

        for column in range(columns):
            place = column % group_size
            for other in range(column - place, column + 1):
                total = 0.0
                for a in range(count):
                    total += work[a, size + column] * work[a, size + other]
                within_groups[part, column * group_size + other % group_size] = total
                within_groups[part, other * group_size + place] = total
        for k in range(own_vectors):
            vector = by_part[first + k]
            for a in range(count):
                factor = work[a, size + columns + k]
                for column in range(columns):
                    with_vectors[vector, column] += factor * work[a, size + column]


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
