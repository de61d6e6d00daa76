"""The loops of `gaussian/completion.py` and `gaussian/density.py`, which have the mathematics."""

from stxr.compiled import Entries, Indices, Mask, Matrix, WritableMatrix, WritableVector, compiled
from stxr.compiled.systems import invert, list_entries, load


@compiled
def complete_patterns(
    precision: Matrix,
    missing: Mask,
    counts: Indices,
    first_rows: Indices,
    rows: WritableMatrix,
    covariance: WritableMatrix,
    work: WritableMatrix,
    gaps: Entries,
    weighted: WritableVector,
) -> float:
    """Fill the gaps of the `rows`, add each vector's V to `covariance`, and return the sum of ln det Q[m, m].

    Pattern k has the rows from ``first_rows[k]`` up to ``first_rows[k + 1]``. The last three arrays are for work.
    """
    entries = len(precision)
    log_det = 0.0
    for pattern in range(len(missing)):
        count = list_entries(missing, pattern, entries, gaps)
        size = load(precision, gaps, count, 0, work)
        vectors = counts[pattern]
        log_det += vectors * invert(work, size)
        for a in range(count):
            gap = gaps[a]
            for b in range(count):
                covariance[gap, gaps[b]] += vectors * work[a, b]

        for row in range(first_rows[pattern], first_rows[pattern + 1]):
            # (Q z)[m]
            for a in range(count):
                gap = gaps[a]
                total = 0.0
                for entry in range(entries):
                    total += precision[gap, entry] * rows[row, entry]
                weighted[a] = total
            # -V (Q z)[m]
            for a in range(count):
                total = 0.0
                for b in range(count):
                    total += work[a, b] * weighted[b]
                rows[row, gaps[a]] = -total
    return log_det


@compiled
def add_change_of_scatter(z: Matrix, y: Matrix, total: WritableMatrix) -> None:
    """Add (z - y)' (z + y), for rows that differ in few entries. Of z, only as many columns as y has are used."""
    entries = y.shape[1]
    for row in range(len(y)):
        for gap in range(entries):
            change = z[row, gap] - y[row, gap]
            if change != 0:
                for entry in range(entries):
                    total[gap, entry] += change * (z[row, entry] + y[row, entry])


@compiled
def add_to_part(total: WritableMatrix, entries: Entries, part: Matrix) -> None:
    """total[entries, entries] += part"""
    for a in range(len(part)):
        entry = entries[a]
        for b in range(len(part)):
            total[entry, entries[b]] += part[a, b]
