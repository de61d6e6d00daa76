"""A few sites that stand for all cells of a region, as the points do into which block kriging cuts a block.

The cells are cut into compact groups, and each group becomes one site at its centre of gravity: in position, in
elevation and in each covariate. So the mean of whatever is linear in these, such as a lapse rate, stays exact.
"""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np
from scipy.spatial import KDTree

from stxr.grouping import summing_matrix
from stxr.models.lag import lags_between
from stxr.models.matrices import tabulate, variances
from stxr.models.model import Model
from stxr.prediction.applied_fit import AppliedFit
from stxr.prediction.kriging import KrigingTargets
from stxr.stations.longitudes import wrapped
from stxr.stations.places import Places
from stxr.stations.regions import Regions
from stxr.stations.sites import ELEVATION, Sites

#: A kriging error has features of the size of the gaps between stations. So a region gets this many sites for each
#: station that is the nearest to a part of it, within these limits. The cost grows with their square.
SITES_PER_STATION = 6
LEAST_SITES = 32
MOST_SITES = 1000
#: The distances in km with which a difference in height is compared.
_DISTANCES = np.geomspace(0.01, 1000, 60)
#: A difference in height counts for at least this many km per m, since the climate may follow it if the model does not.
_LEAST_KM_PER_METRE = 0.01


@dataclass(frozen=True, eq=False)
class Sample:
    """The sites that stand for one region."""

    sites: Sites
    #: The sum of the weights of each site's cells, and that of their squares.
    weights: np.ndarray
    squared_weights: np.ndarray


@dataclass(frozen=True, eq=False)
class Batch:
    """The samples of some regions, laid end to end."""

    sites: Sites
    targets: KrigingTargets
    #: Each site's region, counted within the batch, and its weights as in `Sample`.
    region: np.ndarray
    weights: np.ndarray
    squared_weights: np.ndarray

    @classmethod
    def of(cls, samples: Sequence[Sample], applied: AppliedFit) -> "Batch":
        """In the order of the samples."""
        sites = reduce(Sites.join, [sample.sites for sample in samples])
        region = np.repeat(np.arange(len(samples)), [len(sample.sites) for sample in samples])
        weights = np.concatenate([sample.weights for sample in samples])
        squared_weights = np.concatenate([sample.squared_weights for sample in samples])
        return cls(sites, applied.targets(sites), region, weights, squared_weights)

    @property
    def region_count(self) -> int:
        """The number of regions. Each has at least one site."""
        return int(self.region[-1]) + 1


def samples_of(regions: Regions, applied: AppliedFit) -> list[Sample]:
    """One for each region. It does not depend on the other regions."""
    places = applied.targets(regions.sites).places
    stations = KDTree(applied.stations.xyz)
    heights = np.nan_to_num(regions.sites.elevation) * _km_per_metre(applied.fit.model, applied.stations)
    coordinates = np.column_stack([places.xyz, heights])
    samples = []
    for region in range(regions.weights.shape[0]):
        row = regions.weights[[region]]
        _, nearest = stations.query(places.xyz[row.indices])
        count = np.clip(SITES_PER_STATION * len(np.unique(nearest)), LEAST_SITES, MOST_SITES)
        group = _compact_groups(coordinates[row.indices], row.data, count)
        centres = _centres(regions.sites.take(row.indices), row.data, group)
        samples.append(Sample(centres, np.bincount(group, row.data), np.bincount(group, row.data**2)))
    return samples


def _km_per_metre(model: Model, stations: Places) -> float:
    """The distance that makes the weather differ as much as a metre of height does."""
    if ELEVATION not in stations.attributes:
        return _LEAST_KM_PER_METRE
    relief = max(stations.attributes[ELEVATION].std(), 1.0)
    origin = stations.take([0])
    higher = replace(origin, attributes={**origin.attributes, ELEVATION: origin.attributes[ELEVATION] + relief})
    away = origin.take(np.zeros(len(_DISTANCES), dtype=int))
    away.xyz[:, 0] += _DISTANCES
    by_distance = np.maximum.accumulate(_variogram(model, origin, away))
    distance = np.interp(_variogram(model, origin, higher)[0], by_distance, _DISTANCES)
    return max(distance / relief, _LEAST_KM_PER_METRE)


def _variogram(model: Model, origin: Places, others: Places) -> np.ndarray:
    """Half the variance of the difference between one site and each of some others, summed over the variables."""
    lag = lags_between(origin, others, np.zeros((1, len(others)), dtype=bool), np.zeros(1))
    covariance = np.einsum("sii->s", tabulate(model, lag)[:, 0])
    return (variances(model, origin) + variances(model, others)).sum(axis=0) / 2 - covariance


@dataclass(frozen=True, order=True)
class _Group:
    """Some cells, and where they would be cut in two. The group that scatters most sorts first."""

    #: Minus the weighted sum of squares about the centre, or 0 for a group that cannot be cut.
    priority: float
    #: This breaks ties.
    first_cell: int
    cells: np.ndarray = field(compare=False)
    is_beyond_cut: np.ndarray = field(compare=False)

    @classmethod
    def of(cls, cells: np.ndarray, coordinates: np.ndarray, weights: np.ndarray) -> "_Group":
        own = weights[cells]
        centre = own @ coordinates[cells] / own.sum()
        offsets = coordinates[cells] - centre
        scatter_by_axis = own @ offsets**2
        is_beyond_cut = offsets[:, scatter_by_axis.argmax()] > 0
        can_be_cut = 0 < is_beyond_cut.sum() < len(cells)
        priority = -scatter_by_axis.sum() if can_be_cut else 0.0
        return cls(priority, cells[0], cells, is_beyond_cut)


def _compact_groups(coordinates: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """The group of each cell. The group that scatters most is cut across its longest axis, until there are enough."""
    all_cells = np.arange(len(weights))
    if len(all_cells) <= count:
        return all_cells

    heap = [_Group.of(all_cells, coordinates, weights)]
    while len(heap) < count and heap[0].priority < 0:
        widest = heapq.heappop(heap)
        for is_in_half in (widest.is_beyond_cut, ~widest.is_beyond_cut):
            heapq.heappush(heap, _Group.of(widest.cells[is_in_half], coordinates, weights))
    group_of_cell = np.empty(len(all_cells), dtype=int)
    for number, group in enumerate(heap):
        group_of_cell[group.cells] = number
    return group_of_cell


def _centres(cells: Sites, weights: np.ndarray, group: np.ndarray) -> Sites:
    """The weighted mean of each group's positions and attributes."""
    _, first = np.unique(group, return_index=True)
    shares = weights / np.bincount(group, weights)[group]
    averaging = summing_matrix(group, len(first)) * shares
    offsets = cells.positions - cells.positions[first][group]
    if cells.geographic:
        # A group may lie across the date line.
        offsets = wrapped(offsets)
    positions = cells.positions[first] + averaging @ offsets
    attributes = {name: averaging @ values for name, values in cells.attributes.items()}
    return replace(cells, ids=np.full(len(first), ""), positions=positions, attributes=attributes)
