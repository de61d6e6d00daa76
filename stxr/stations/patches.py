"""Overlapping neighbourhoods for local kriging, and the weights that blend them without seams."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from stxr.stations.neighbours import nearest, tiles


class Patches:
    """Neighbourhoods of `size` stations for local kriging, or a single one if there are at most `whole`.

    `present`, on (variable, station), tells which series exist. Each variable brings its own nearest.
    """

    def __init__(self, xyz: np.ndarray, present: np.ndarray, size: int, whole: int) -> None:
        self._present, self._size = present, size
        self._centres, self._radii = np.zeros((0, xyz.shape[1])), np.zeros(0)
        if present.sum() <= whole * len(present):
            return
        self._trees, used, patches = [KDTree(xyz[row]) for row in present], xyz[present.any(axis=0)], []
        pending = [used[tile] for tile in tiles(used, max(size // 5, 2))]
        while pending:
            centre = (points := pending.pop()).mean(axis=0)
            radius = min(nearest(tree, centre, size)[0][-1] for tree in self._trees if tree.n > size)
            # A lone station beside a city must lie well inside a patch too.
            if np.linalg.norm(points - centre, axis=1).max() <= 0.7 * radius or len(points) == 1:
                patches.append([*centre, max(radius, 1e-6)])
            else:
                pending += [points[half] for half in tiles(points, len(points) - 1)]
        self._centres, self._radii = np.array(patches)[:, :-1], np.array(patches)[:, -1]

    def _series(self, centre: np.ndarray) -> np.ndarray:
        chosen = np.zeros_like(self._present)
        for row, present, tree in zip(chosen, self._present, self._trees, strict=True):
            if tree.n:
                row[np.flatnonzero(present)[nearest(tree, centre, self._size)[1]]] = True
        return chosen

    def covering(self, targets: np.ndarray, blend: bool = True) -> Iterator[tuple[np.ndarray, ...]]:
        """For each patch in use: its series as a mask like `present`, its targets, and their weights.

        A target's weights add to 1 and change continuously with its position, so a map has no seams.
        Without `blend`, a target belongs to the nearest patch alone.
        """
        if not len(self._centres):
            yield self._present, np.arange(len(targets)), np.ones(len(targets))
            return
        nearby = []
        for some in np.array_split(targets, -(-len(targets) * len(self._radii) // 2_000_000)):
            # In units of each patch's radius, so that the nearest is the one that a target is deepest in.
            depth = cdist(some, self._centres) / self._radii
            patch = np.argpartition(depth, np.arange(count := min(5 if blend else 1, len(self._radii))), axis=1)
            nearby.append((np.take_along_axis(depth, patch[:, :count], axis=1), patch[:, :count].copy()))
        distance, patch = (np.concatenate(arrays) for arrays in zip(*nearby, strict=True))
        weight = np.maximum(np.minimum(1.3 * distance[:, :1], distance[:, -1:]) - distance, 0) ** 2
        weight[:, 0] += 1e-30
        weight /= weight.sum(axis=1, keepdims=True)
        target, rank = np.nonzero(weight)
        patch, weight = patch[target, rank], weight[target, rank]
        order = np.argsort(patch, kind="stable")
        for group in np.split(order, np.flatnonzero(np.diff(patch[order])) + 1):
            yield self._series(self._centres[patch[group[0]]]), target[group], weight[group]
