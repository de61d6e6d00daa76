"""The loop of `gaussian/radial.py`, which explains it."""

from typing import Annotated

import numpy as np
from numba import types

from stxr.compiled import Count, Entries, Indices, Matrix, WritableMatrix, WritableVector, compiled

_Bits = Annotated[np.ndarray, types.Array(types.int64, 1, "C")]
#: So many of the bits that follow a node's give the share of the way to the next node.
_SHARE_BITS = 24


@compiled
def add_curves(
    total: WritableMatrix,
    rows: Indices,
    point_of_row: Indices,
    curve_of_row: Indices,
    points: Matrix,
    targets: Matrix,
    curves: Matrix,
    first_node: Count,
    spare_bits: Count,
    squared: WritableVector,
    bits: _Bits,
    node: Entries,
    share: WritableVector,
) -> bool:
    """Add to these `rows`, which are sorted by their point, and return whether all distances were on the lattice.

    The targets are on (dimension, target). The last four arrays are room to work in, and `bits` is a view of `squared`.
    """
    count = targets.shape[1]
    last_node = curves.shape[1] - 2
    off_lattice = 0
    point = -1
    for row in rows:
        if point_of_row[row] != point:
            point = point_of_row[row]
            for target in range(count):
                squared[target] = 0
            for dimension in range(len(targets)):
                own = points[point, dimension]
                for target in range(count):
                    squared[target] += (targets[dimension, target] - own) ** 2
            for target in range(count):
                below = (bits[target] >> spare_bits) - first_node
                node[target] = min(max(below, 0), last_node)
                off_lattice += node[target] != below
                further_bits = (bits[target] >> (spare_bits - _SHARE_BITS)) & (2**_SHARE_BITS - 1)
                share[target] = np.int32(further_bits) / 2**_SHARE_BITS

        curve = curve_of_row[row]
        for target in range(count):
            at_node = curves[curve, node[target]]
            total[row, target] += at_node + share[target] * (curves[curve, node[target] + 1] - at_node)
    return off_lattice == 0
