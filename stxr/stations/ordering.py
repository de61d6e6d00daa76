"""The tiles of Vecchia's approximation, in an order from coarse to fine.

The first tile is spread over the whole network, and each further level fills in between the earlier ones. So a
tile has earlier neighbours on all sides, which makes the approximation far closer than a sweep across the map would
(Guinness, Permutation and grouping methods for sharpening Gaussian process approximations, Technometrics, 2018).
"""

from dataclasses import dataclass
from math import ceil

import numpy as np
from scipy.spatial import KDTree

from stxr.gaussian.vecchia import Tile
from stxr.stations.neighbours import compact_groups, nearest, thinned

#: A level has up to this many times the sites of the one before: on a plane, half the spacing.
_REFINEMENT = 4
#: The most sites around each site of a tile among which its neighbours are sought.
_MOST_CANDIDATES = 100

#: In a field that is drawn: the series in the first tile, in each later tile, and in its neighbours.
FIRST_DRAWN_SERIES = 150
DRAWN_SERIES = 36
DRAWN_NEIGHBOUR_SERIES = 108
#: The same as the least numbers of sites, however many variables there are.
_FIRST_DRAWN_SITES = 8
_DRAWN_SITES = 4
_DRAWN_NEIGHBOUR_SITES = 20


@dataclass(frozen=True, eq=False)
class _Level:
    #: The sites that this level adds, and those together with all coarser ones.
    new: np.ndarray
    so_far: np.ndarray
    tile_size: int


def coarse_to_fine(xyz: np.ndarray, first: int, size: int, neighbours: int, km: float = np.inf) -> list[Tile]:
    """A tile of up to `first` sites, and then tiles of up to `size`, with their earlier `neighbours` within `km`."""
    tiles = []
    is_earlier = np.zeros(len(xyz), dtype=bool)
    candidates = min(_REFINEMENT * (neighbours + size), _MOST_CANDIDATES)
    for level in _levels(xyz, first, size):
        tree = KDTree(xyz[level.so_far])
        for group in compact_groups(xyz[level.new], level.tile_size, km):
            own = level.new[group]
            around = nearest(tree, xyz[own], candidates)
            sites = level.so_far[around.index]
            usable = is_earlier[sites] & (around.distance <= km)
            by_distance = sites[usable][np.argsort(around.distance[usable], kind="stable")]
            tiles.append(Tile(own, _without_repeats(by_distance)[:neighbours]))
            is_earlier[own] = True
    return tiles


def drawing_order(xyz: np.ndarray, variables: int, steps: int, exact: int) -> list[Tile]:
    """The tiles in which a field is drawn. Up to `exact` values, that is a single one."""
    if steps * len(xyz) * variables <= exact:
        return [Tile.of_all(len(xyz))]
    return coarse_to_fine(
        xyz,
        first=max(FIRST_DRAWN_SERIES // variables, _FIRST_DRAWN_SITES),
        size=max(DRAWN_SERIES // variables, _DRAWN_SITES),
        neighbours=max(DRAWN_NEIGHBOUR_SERIES // variables, _DRAWN_NEIGHBOUR_SITES),
    )


def _levels(xyz: np.ndarray, first: int, size: int) -> list[_Level]:
    """The levels, the coarsest first. They are found by thinning the network again and again."""
    levels = []
    sites = np.arange(len(xyz))
    while len(sites) > first:
        factor = min(_REFINEMENT, ceil(len(sites) / first))
        coarser = sites[thinned(xyz[sites], factor)]
        levels.append(_Level(np.setdiff1d(sites, coarser), sites, size))
        sites = coarser
    levels.append(_Level(sites, sites, first))
    return levels[::-1]


def _without_repeats(sites: np.ndarray) -> np.ndarray:
    _, first_places = np.unique(sites, return_index=True)
    return sites[np.sort(first_places)]
