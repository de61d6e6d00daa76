"""Functions of the distance between a few points and very many targets, read from a table.

The nodes are squared distances, 1,024 of them in each doubling, and a straight line joins each two. That is off by a
few parts in 10⁸. They are chosen so that no root and no logarithm is needed: the leading bits of a floating-point
number, which are its exponent and its first ten binary digits, are the number of the node below it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

#: From so many targets in a task on, tables repay the time that loading the compiled loop takes.
MAP_TARGETS = 5000
#: A float has 52 binary digits. These are the ones after a node's.
_SPARE_BITS = 42
#: The lattice begins at about a metre.
_NEAREST_KM = 2.0**-10


def _node_below(km: float) -> int:
    return int(np.float64(km**2).view(np.int64) >> _SPARE_BITS)


@dataclass(frozen=True, eq=False)
class RadialCurves:
    """Some functions of the distance, on (curve, node)."""

    curves: np.ndarray

    @classmethod
    def of(cls, function: Callable[[np.ndarray], np.ndarray], first: np.ndarray, second: np.ndarray) -> "RadialCurves":
        """A function from km to values on (..., distance), as far as two sets of points on (point, dimension) need."""
        low = np.minimum(first.min(axis=0), second.min(axis=0))
        high = np.maximum(first.max(axis=0), second.max(axis=0))
        farthest = max(float(np.linalg.norm(high - low)), _NEAREST_KM)
        nodes = np.arange(_node_below(_NEAREST_KM), _node_below(farthest) + 3, dtype=np.int64)
        distance = np.sqrt((nodes << _SPARE_BITS).view(np.float64))
        return cls(np.ascontiguousarray(function(distance), dtype=float).reshape(-1, len(distance)))

    def add_to(
        self, total: np.ndarray, points: np.ndarray, targets: np.ndarray, point: np.ndarray, curve: np.ndarray
    ) -> bool:
        """Add to each row of an array on (row, target) its `curve`, at the distances from its `point` to the targets.

        The result is False if a target is within a metre of a point. Its distance then counted as about a metre.
        """
        from stxr.compiled import room_for_entries
        from stxr.compiled.radial import add_curves

        squared = np.empty(len(targets))
        return add_curves(
            total,
            np.argsort(point, kind="stable"),
            point,
            curve,
            np.ascontiguousarray(points, dtype=float),
            np.ascontiguousarray(targets.T, dtype=float),
            self.curves,
            _node_below(_NEAREST_KM),
            _SPARE_BITS,
            squared,
            squared.view(np.int64),
            room_for_entries(len(targets)),
            np.empty(len(targets)),
        )
