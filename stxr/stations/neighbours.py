"""Who is near whom. Positions are in km, on (site, dimension), and nothing here costs the square of their number."""

from dataclasses import dataclass
from math import ceil

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

#: Up to this many sites, all their distances are cheap to compute.
_FEW_SITES = 1000


@dataclass(frozen=True, eq=False)
class Nearest:
    """The nearest sites of some points, on (point, rank), the nearest first."""

    distance: np.ndarray
    index: np.ndarray


def nearest(tree: KDTree, points: np.ndarray, count: int) -> Nearest:
    """The `count` nearest sites of the tree, or all of them if it has fewer."""
    ranks = list(range(1, min(count, tree.n) + 1))
    return Nearest(*tree.query(points, ranks))


def neighbour_distance(xyz: np.ndarray, rank: int = 1) -> float:
    """The typical distance from a site to its neighbour of this rank."""
    # Each site is its own nearest.
    distance = nearest(KDTree(xyz), xyz, rank + 1).distance
    return float(np.median(distance[:, -1]))


def diameter(xyz: np.ndarray) -> float:
    """The longest distance between two sites. For very many, the diagonal of their box, which is no less."""
    if len(xyz) <= _FEW_SITES:
        return float(pdist(xyz).max(initial=0))
    return float(np.linalg.norm(np.ptp(xyz, axis=0)))


def outside_box(xyz: np.ndarray, around: np.ndarray) -> np.ndarray:
    """How far each site lies outside the box `around` some others. It is at least that far from each of them."""
    squares = np.zeros(len(xyz))
    for own, others in zip(xyz.T, around.T, strict=True):
        squares += (own - np.clip(own, others.min(), others.max())) ** 2
    return np.sqrt(squares)


def compact_groups(xyz: np.ndarray, size: int, width: float = np.inf) -> list[np.ndarray]:
    """Groups of at most `size` sites and `width` km, by halving. Groups that follow each other are near."""
    done = []
    pending = [np.arange(len(xyz))]
    while pending:
        group = pending.pop()
        if len(group) <= size and (np.isinf(width) or diameter(xyz[group]) <= width):
            done.append(np.sort(group))
            continue
        points = xyz[group]
        longest_side = np.argmax(np.ptp(points, axis=0))
        group = group[np.argsort(points[:, longest_side], kind="stable")]
        # The cut falls between two of the final groups, so that these come out equally large.
        final_groups = max(ceil(len(group) / size), 2)
        cut = len(group) * (final_groups // 2) // final_groups
        pending += [group[cut:], group[:cut]]
    return done


def thinned(xyz: np.ndarray, factor: int) -> np.ndarray:
    """About one site in `factor`, spread over the whole: the most central one of each compact group."""
    chosen = []
    for group in compact_groups(xyz, factor):
        from_centre = xyz[group] - xyz[group].mean(axis=0)
        chosen.append(group[np.argmin((from_centre**2).sum(axis=1))])
    return np.array(chosen)
