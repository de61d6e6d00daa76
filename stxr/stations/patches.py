"""Overlapping neighbourhoods for local kriging, and the weights that blend them without seams.

A patch is a disc that holds a fixed number of stations. A target's depth in it is its distance from the centre, in
units of the radius. The target is kriged from the few patches in which its depth d is least, with weights
proportional to (limit - d)², which fall to 0 smoothly as it leaves a patch.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from stxr.grouping import even_parts
from stxr.stations.neighbours import compact_groups, nearest

#: There is a patch for about every fifth of its own number of stations, so that they overlap widely.
OVERLAP = 5
#: Each station lies within this share of the radius of some patch, also a lone one beside a city.
_WELL_INSIDE = 0.7
#: The least radius in km, for stations that share a position.
_LEAST_RADIUS = 1e-6
#: A target is blended from fewer patches than this, whose depth is less than this many times the least.
_CANDIDATES = 5
_BLEND_LIMIT = 1.3
#: Added to the weight of the best patch, so that a target at its very centre has a weight too.
_LEAST_WEIGHT = 1e-30
#: The most distances from targets to centres that are held at once.
_DISTANCES_AT_ONCE = 2_000_000


@dataclass(frozen=True, eq=False)
class Patch:
    """One neighbourhood, with the targets that it serves."""

    #: Which series are in it, on (variable, station).
    series: np.ndarray
    targets: np.ndarray
    #: The share of each target's result that comes from this patch.
    weights: np.ndarray


class Patches:
    """Neighbourhoods of `size` stations, or a single one for all if there are at most `whole`.

    `present`, on (variable, station), tells which series exist. Each variable brings its own nearest stations.
    """

    def __init__(self, xyz: np.ndarray, present: np.ndarray, size: int, whole: int, overlap: int = OVERLAP) -> None:
        self._overlap = overlap
        self._present = present
        self._size = size
        self._is_whole = present.sum() <= whole * len(present)
        if not self._is_whole:
            self._trees = [KDTree(xyz[stations]) for stations in present]
            self._centres, self._radii = self._discs(xyz[present.any(axis=0)])

    def _discs(self, xyz: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The centres and the radii of the patches."""
        centres = []
        radii = []
        pending = [xyz[group] for group in compact_groups(xyz, max(self._size // self._overlap, 2))]
        while pending:
            points = pending.pop()
            centre = points.mean(axis=0)
            radius = min(nearest(tree, centre, self._size).distance[-1] for tree in self._trees if tree.n > self._size)
            farthest = np.linalg.norm(points - centre, axis=1).max()
            if farthest <= _WELL_INSIDE * radius or len(points) == 1:
                centres.append(centre)
                radii.append(max(radius, _LEAST_RADIUS))
            else:
                pending += [points[half] for half in compact_groups(points, len(points) - 1)]
        return np.array(centres), np.array(radii)

    def covering(self, targets: np.ndarray, blend: bool = True) -> Iterator[Patch]:
        """The patches that some targets need. Without `blend`, each target has only the one that it is deepest in."""
        if self._is_whole:
            yield Patch(self._present, np.arange(len(targets)), np.ones(len(targets)))
            return
        candidates, depth = self._deepest(targets, _CANDIDATES if blend else 1)
        # The last candidate gets no weight, so that nothing jumps when another takes its place.
        limit = np.minimum(_BLEND_LIMIT * depth[:, :1], depth[:, -1:])
        weights = np.maximum(limit - depth, 0) ** 2
        weights[:, 0] += _LEAST_WEIGHT
        weights /= weights.sum(axis=1, keepdims=True)

        target, rank = np.nonzero(weights)
        patch = candidates[target, rank]
        weight = weights[target, rank]
        by_patch = np.argsort(patch, kind="stable")
        changes = np.flatnonzero(np.diff(patch[by_patch])) + 1
        for group in np.split(by_patch, changes):
            centre = self._centres[patch[group[0]]]
            yield Patch(self._series_around(centre), target[group], weight[group])

    def _deepest(self, targets: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The patches in which each target has the least depth, and those depths, on (target, rank)."""
        count = min(count, len(self._radii))
        patches = []
        depths = []
        for some in even_parts(targets, cost=len(self._radii), budget=_DISTANCES_AT_ONCE):
            depth = cdist(some, self._centres) / self._radii
            best = np.argpartition(depth, np.arange(count), axis=1)[:, :count].copy()
            patches.append(best)
            depths.append(np.take_along_axis(depth, best, axis=1))
        return np.concatenate(patches), np.concatenate(depths)

    def _series_around(self, centre: np.ndarray) -> np.ndarray:
        series = np.zeros_like(self._present)
        for variable, tree in enumerate(self._trees):
            if tree.n:
                stations = np.flatnonzero(self._present[variable])
                series[variable, stations[nearest(tree, centre, self._size).index]] = True
        return series
