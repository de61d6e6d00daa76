"""Who is near whom: tiles, and an order from coarse to fine. Nothing here is n²."""

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist


def diameter(xyz: np.ndarray) -> float:
    """The longest distance between two places. For very many, the diagonal of their box, which is no less."""
    return float(pdist(xyz).max(initial=0) if len(xyz) <= 1000 else np.linalg.norm(np.ptp(xyz, axis=0)))


def tiles(xyz: np.ndarray, size: int, width: float = np.inf) -> list[np.ndarray]:
    """Compact groups of at most `size` places and `width` km. Groups that follow each other are near."""
    done, pending = [], [np.arange(len(xyz))]
    while pending:
        group = pending.pop()
        if len(group) <= size and (np.isinf(width) or diameter(xyz[group]) <= width):
            done.append(np.sort(group))
            continue
        points = xyz[group]
        group = group[np.argsort(points[:, np.argmax(np.ptp(points, axis=0))], kind="stable")]
        count = max(-(-len(group) // size), 2)
        cut = len(group) * (count // 2) // count
        pending += [group[cut:], group[:cut]]
    return done


def thinned(xyz: np.ndarray, factor: int) -> np.ndarray:
    """About one place in `factor`, spread over the whole: the most central one of each tile."""
    return np.array(
        [tile[np.argmin(((xyz[tile] - xyz[tile].mean(axis=0)) ** 2).sum(axis=1))] for tile in tiles(xyz, factor)]
    )


def nearest(tree: KDTree, points: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The distances to the nearest places and their indices, on (point, at most `count`)."""
    return tree.query(points, list(range(1, min(count, tree.n) + 1)))


def conditioning_order(
    xyz: np.ndarray, first: int, size: int, neighbours: int, km: float = np.inf
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Vecchia's construction: tiles in order, each with its nearest places among the earlier ones.

    The first tile has up to `first` places spread over the whole. Each further level fills in between
    the earlier ones, which is max-min order at the cost of a sort.
    """
    levels, coarse = [], np.arange(len(xyz))
    while len(coarse) > first:
        kept = coarse[thinned(xyz[coarse], min(4, -(-len(coarse) // first)))]
        levels.append((coarse, np.setdiff1d(coarse, kept), size))
        coarse = kept
    levels.append((coarse, coarse, first))
    order, done = [], np.zeros(len(xyz), dtype=bool)
    for candidates, level, most in reversed(levels):
        tree = KDTree(xyz[candidates])
        for members in tiles(xyz[level], most, km):
            tile = level[members]
            distance, index = nearest(tree, xyz[tile], min(4 * (neighbours + size), 100))
            index = candidates[index]
            usable = done[index] & (distance <= km)
            ranked = index[usable][np.argsort(distance[usable], kind="stable")]
            order.append((tile, ranked[np.sort(np.unique(ranked, return_index=True)[1])][:neighbours]))
            done[tile] = True
    return order
