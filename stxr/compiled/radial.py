"""The loops of `gaussian/radial.py`, which explains them."""

from typing import Annotated

import numpy as np
from numba import types

from stxr.compiled import Count, Entries, Indices, Matrix, Singles, WritableMatrix, WritableVector, compiled, inner

_Bits = Annotated[np.ndarray, types.Array(types.int32, 1, "C")]


@inner
def _square_distances(points: Matrix, point: Count, targets: Matrix, further: WritableVector, squared: Singles) -> None:
    """There are at least three dimensions, which one pass takes. Any `further` ones are summed before it."""
    if len(targets) > 3:
        further[:] = 0
    for dimension in range(3, len(targets)):
        own = points[point, dimension]
        for target in range(len(further)):
            further[target] += (targets[dimension, target] - own) ** 2
    x, y, z = points[point, 0], points[point, 1], points[point, 2]
    for target in range(len(squared)):
        in_three = (targets[0, target] - x) ** 2 + (targets[1, target] - y) ** 2 + (targets[2, target] - z) ** 2
        squared[target] = in_three + further[target]


@inner
def _find_nodes(
    bits: _Bits, spare_bits: Count, first_node: Count, last_node: Count, node: Entries, share: WritableVector
) -> bool:
    """Write the node below each distance, and its share of the way to the next. False if any is off the lattice."""
    spare = np.int32((1 << spare_bits) - 1)
    share_of_one = 1 / (1 << spare_bits)
    differing_bits = np.int32(0)
    for target in range(len(bits)):
        below = np.int32(np.int32(bits[target] >> np.int32(spare_bits)) - np.int32(first_node))
        inside = min(max(below, np.int32(0)), np.int32(last_node))
        differing_bits = np.int32(differing_bits | (inside ^ below))
        node[target] = inside
        share[target] = np.int32(bits[target] & spare) * share_of_one
    return bool(differing_bits == 0)


@inner
def _begin_row(total: WritableMatrix, row: Count, row_factors: Matrix, target_factors: Matrix) -> None:
    """Write one row of the product of the factors."""
    factor = row_factors[row, 0]
    for target in range(total.shape[1]):
        total[row, target] = factor * target_factors[0, target]
    for k in range(1, len(target_factors)):
        factor = row_factors[row, k]
        for target in range(total.shape[1]):
            total[row, target] += factor * target_factors[k, target]


@compiled
def add_curves(
    total: WritableMatrix,
    row_factors: Matrix,
    target_factors: Matrix,
    rows: Indices,
    point_of_row: Indices,
    curve_of_row: Indices,
    points: Matrix,
    targets: Matrix,
    curves: Matrix,
    first_node: Count,
    spare_bits: Count,
    further: WritableVector,
    squared: Singles,
    bits: _Bits,
    node: Entries,
    share: WritableVector,
) -> bool:
    """Add to these `rows`, which are sorted by their point, and return whether all distances were on the lattice.

    If there are any factors, each row begins as their product. The targets are on (dimension, target). The last five
    arrays are room to work in. `further` holds zeros, and `bits` is a view of `squared`.
    """
    is_on_lattice = True
    point = -1
    for row in rows:
        if point_of_row[row] != point:
            point = point_of_row[row]
            _square_distances(points, point, targets, further, squared)
            is_on_lattice &= _find_nodes(bits, spare_bits, first_node, curves.shape[1] - 2, node, share)
        if len(target_factors):
            _begin_row(total, row, row_factors, target_factors)
        curve = curve_of_row[row]
        for target in range(len(node)):
            at_node = curves[curve, node[target]]
            total[row, target] += at_node + share[target] * (curves[curve, node[target] + 1] - at_node)
    return is_on_lattice
