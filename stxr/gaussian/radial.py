"""Functions of the distance between a few points and very many targets, read from a table.

The nodes are squared distances, 1,024 of them in each doubling, and a straight line joins each two. That is off by a
few parts in 10⁸. They are chosen so that no root and no logarithm is needed: the leading bits of a floating-point
number, which are its exponent and its first ten binary digits, are the number of the node below it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

#: In single precision, a number has 23 binary digits. These are the ones after a node's.
_SPARE_BITS = 13
#: The lattice begins at about a metre.
_NEAREST_KM = 2.0**-10
#: The compiled loop takes so many dimensions in one pass.
_LEAST_DIMENSIONS = 3


def _node_below(km: float) -> int:
    return int(np.float32(km**2).view(np.int32) >> _SPARE_BITS)


_FIRST_NODE = _node_below(_NEAREST_KM)


@dataclass(frozen=True, eq=False)
class RadialCurves:
    """Some functions of the distance between some points and some targets."""

    #: On (curve, node), on (point, dimension) and on (dimension, target).
    curves: np.ndarray
    points: np.ndarray
    targets: np.ndarray

    @classmethod
    def of(
        cls, function: Callable[[np.ndarray], np.ndarray], points: np.ndarray, targets: np.ndarray
    ) -> "RadialCurves":
        """From a function of km with values on (..., distance), and from coordinates on (site, dimension)."""
        points = _by_dimension(points)
        targets = _by_dimension(targets)
        extent = np.ptp(np.hstack([points, targets]), axis=1)
        farthest = max(float(np.linalg.norm(extent)), _NEAREST_KM)
        nodes = np.arange(_FIRST_NODE, _node_below(farthest) + 3, dtype=np.int32)
        distance = np.sqrt((nodes << _SPARE_BITS).view(np.float32), dtype=float)
        curves = np.ascontiguousarray(function(distance), dtype=float).reshape(-1, len(distance))
        return cls(curves, np.ascontiguousarray(points.T), targets)

    def add_to(
        self,
        total: np.ndarray,
        point: np.ndarray,
        curve: np.ndarray,
        targets: slice | np.ndarray,
        start: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> bool:
        """Add to each row of an array its `curve`, at the distances from its `point` to some of the `targets`.

        With a `start`, which is two matrices, the array is first set to their product. That is done row by row, and
        spares a pass over it. The result is False if a target is within a metre of a point. Its distance then counted
        as about a metre.
        """
        from stxr.compiled import room_for_entries
        from stxr.compiled.radial import add_curves

        row_factors, target_factors = start or np.zeros((2, 0, 0))
        if start is not None and not len(target_factors):
            total[:] = 0
        chosen = np.ascontiguousarray(self.targets[:, targets])
        count = chosen.shape[1]
        if total.shape != (len(point), count):
            raise ValueError(
                f"An array of the shape {total.shape} does not suit {len(point)} rows and {count} targets."
            )
        squared = np.empty(count, dtype=np.float32)
        return add_curves(
            total,
            np.ascontiguousarray(row_factors, dtype=float),
            np.ascontiguousarray(target_factors, dtype=float),
            np.argsort(point, kind="stable"),
            point,
            curve,
            self.points,
            chosen,
            self.curves,
            _FIRST_NODE,
            _SPARE_BITS,
            np.zeros(count),
            squared,
            squared.view(np.int32),
            room_for_entries(count),
            np.empty(count),
        )


def _by_dimension(points: np.ndarray) -> np.ndarray:
    """On (dimension, point), with zeros for the dimensions that they lack."""
    count, dimensions = points.shape
    result = np.zeros((max(dimensions, _LEAST_DIMENSIONS), count))
    result[:dimensions] = points.T
    return result
