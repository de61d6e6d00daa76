"""The conditional likelihood, which is the default. It is not the paper's, and is nearly as precise as the full one.

The density of a record is the product, over the times t, of the density of the values at t given all earlier ones.
This likelihood keeps only the latest L steps in each condition, where L is the `steps` of a fit's window. On a large
network it also cuts the stations into tiles, which are put in an order. A tile's *neighbours* are the nearest stations
of the tiles that come before it (`gaussian/vecchia.py`; Stein, Chi and Welty, JRSS B, 2004). So

    nll = Σ_tiles Σ_t  -ln p(the tile at t | its neighbours at t, and both at t - 1, ..., t - L)

A `Block` is a tile with its neighbours. Its *window* at t is the vector of all these values, with the tile's at t
last. The entries before those are the *given* ones. By the definition of a conditional density, each term is

    -ln p(window) + ln p(given)

which is two Gaussian densities, and `gaussian/density.py` subtracts them. A missing value is integrated out of
both, and no older one takes its place. The model is stationary in time, so one covariance
matrix serves all t. Where stations open and close, the windows are sorted into cohorts, each of which uses only the
rows of that matrix that it has values for (`gaussian/cohorts.py`). `conditional_plan.py` chooses the blocks.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from stxr.caching import cached_property
from stxr.estimation.likelihoods.conditional_information import (
    Patterns,
    block_information,
    rough_patterns,
    typical_patterns,
)
from stxr.estimation.likelihoods.objective import Evaluation
from stxr.estimation.likelihoods.table import CovarianceTable, Trial
from stxr.gaussian.cohorts import Costs, cohorts
from stxr.gaussian.completion import Completion, GapSolver
from stxr.gaussian.density import ConditionalNormal, Density, conditional_density
from stxr.gaussian.factors import Covariance
from stxr.gaussian.vecchia import Tile
from stxr.gaussian.vectors import GappyVectors
from stxr.gaussian.windows import fold, unfold
from stxr.models.lag import Lag, lags_of_pairs
from stxr.models.matrices import table_index
from stxr.stations.places import Places
from stxr.stations.record import windows


@dataclass(frozen=True, eq=False)
class _CohortWindows:
    """One cohort of a block's windows in a slab of time."""

    #: The entries of the block's window that these have.
    entries: np.ndarray
    vectors: GappyVectors
    #: How many of these entries are given.
    given: int
    #: The slab's number for each of their segments.
    segments: np.ndarray

    @cached_property
    def has_gaps(self) -> bool:
        return bool(self.vectors.missing.any())

    def normal(self, of_block: Covariance) -> ConditionalNormal:
        """Their distribution, from the matrix of the block's whole window."""
        return ConditionalNormal(of_block.part(self.entries).white, self.given)

    def add_to(self, by_matrix: np.ndarray, density: Density) -> None:
        """Add their derivative to that by the block's whole matrix, on (segment, entry, entry)."""
        has_all_entries = len(self.entries) == by_matrix.shape[1]
        entries = slice(None) if has_all_entries else np.ix_(self.entries, self.entries)
        for segment, derivative in zip(self.segments, density.by_covariance, strict=True):
            by_matrix[segment][entries] += derivative


@dataclass(frozen=True, eq=False)
class Block:
    """The series of a tile's neighbours and then its own, over a window of steps."""

    #: The station, its id and the variable of each series.
    station: np.ndarray
    ids: np.ndarray
    variable: np.ndarray
    #: How many of the series are the tile's own.
    own: int
    #: The number of times in a window, L + 1.
    times: int

    @classmethod
    def of(cls, tile: Tile, present: np.ndarray, ids: np.ndarray, lags: int) -> "Block":
        """The block of the series that are `present`, on (variable, station), in a network with these ids."""
        place_in_tile, variable = np.nonzero(present[:, tile.sites].T)
        station = tile.sites[place_in_tile]
        return cls(station, ids[station], variable, int(present[:, tile.own].sum()), lags + 1)

    @property
    def size(self) -> int:
        """The number of entries in a window."""
        return len(self.station) * self.times

    @property
    def given(self) -> int:
        """The number of those that are given."""
        return self.size - self.own

    def windows(self, values: np.ndarray, rows: np.ndarray, segment: np.ndarray) -> list[_CohortWindows]:
        """The windows at the times when the tile has a value.

        `values` are on (time, variable, station). `rows`, on (window, lag), are those that lie 0 to L steps before
        each window's time, or -1. `segment` is the segment of the record that each window is in.
        """
        stations = values.shape[2]
        series = values.reshape(len(values), -1).take(self.variable * stations + self.station, axis=1)
        tile_has_value = ~np.isnan(series[:, -self.own :]).all(axis=1)
        is_useful = tile_has_value[rows[:, 0]]
        oldest_first = rows[is_useful, ::-1]
        vectors = windows(series, oldest_first).reshape(len(oldest_first), self.size)

        result = []
        for cohort in cohorts(np.isnan(vectors), Costs.of_likelihood()):
            is_all = (len(cohort.vectors), len(cohort.entries)) == vectors.shape
            own_values = vectors if is_all else vectors.take(cohort.vectors, axis=0).take(cohort.entries, axis=1)
            segments, own_segment = np.unique(segment[is_useful][cohort.vectors], return_inverse=True)
            stored = GappyVectors.of(own_values, own_segment, len(segments))
            given = int(np.count_nonzero(cohort.entries < self.given))
            result.append(_CohortWindows(cohort.entries, stored, given, segments))
        return result


@dataclass(frozen=True, eq=False)
class _Gathered:
    """The cohorts of each block, in one slab of time."""

    cohorts: list[list[_CohortWindows]]
    segment_count: int
    #: For each cohort that has gaps, its windows and then their given entries. None if there is no such cohort.
    solver: GapSolver | None

    def complete(self, normals: list[list[ConditionalNormal]]) -> Iterator[tuple[Completion, Completion]]:
        """The gaps of each cohort that has any, under its distribution."""
        pairs = zip(chain.from_iterable(self.cohorts), chain.from_iterable(normals), strict=True)
        equations = (normal.gap_equations(cohort.vectors) for cohort, normal in pairs if cohort.has_gaps)
        completions = self.solver.complete(chain.from_iterable(equations)) if self.solver else []
        return zip(completions[::2], completions[1::2], strict=True)


class BlockShard:
    """Some blocks, which share a table. For a precise information, each looks at the gaps of `samples` windows."""

    def __init__(self, blocks: list[Block], places: Places, samples: int) -> None:
        self._blocks = blocks
        self._samples = samples
        self._stations = np.unique(np.concatenate([block.station for block in blocks]))
        self._places = places.take(self._stations)

    def gather(self, values: np.ndarray, rows: np.ndarray, segment: np.ndarray) -> _Gathered:
        """The windows of a slab, which serve every trial. The arguments are those of `Block.windows`."""
        by_block = [block.windows(values, rows, segment) for block in self._blocks]
        sets = []
        for cohort in chain.from_iterable(by_block):
            if cohort.has_gaps:
                sets += [cohort.vectors, cohort.vectors.leading(cohort.given)]
        return _Gathered(by_block, segment[-1] + 1, GapSolver(sets) if sets else None)

    def evaluate(self, gathered: _Gathered, trial: Trial, information_weight: float, precise: bool) -> Evaluation:
        """The sum of the blocks' terms in a slab, with its derivatives."""
        table = CovarianceTable(trial, self._lag)
        covariances = [
            Covariance(unfold(table.value.ravel()[index]), np.tile(block.ids, block.times))
            for block, index in zip(self._blocks, self._table_indices(trial), strict=True)
        ]
        normals = [
            [cohort.normal(covariance) for cohort in some]
            for some, covariance in zip(gathered.cohorts, covariances, strict=True)
        ]
        completions = gathered.complete(normals)

        nll = 0.0
        by_table = np.zeros((gathered.segment_count, table.value.size))
        information = np.zeros((trial.size, trial.size))
        for k, (block, index) in enumerate(zip(self._blocks, self._table_indices(trial), strict=True)):
            by_matrix = np.zeros((gathered.segment_count, block.size, block.size))
            for cohort, normal in zip(gathered.cohorts[k], normals[k], strict=True):
                density = conditional_density(normal, cohort.vectors, next(completions) if cohort.has_gaps else None)
                nll += density.nll
                cohort.add_to(by_matrix, density)
            # No two entries of a block share a place in the table, so none is lost in this sum.
            by_table[:, index] += fold(by_matrix, block.times)
            if information_weight and trial.size and normals[k]:
                seen = _patterns(gathered.cohorts[k], block.size)
                patterns = typical_patterns(seen, self._samples) if precise else rough_patterns(seen, block.own)
                slopes = table.derivatives(index)
                information += information_weight * block_information(covariances[k], slopes, block.given, patterns)
        return Evaluation(nll, np.array([table.gradient(segment) for segment in by_table]), information)

    def _table_indices(self, trial: Trial) -> Iterator[np.ndarray]:
        """For each block, where the flat table holds its covariances, on (lag, series, series)."""
        for block, pair in zip(self._blocks, self._pairs, strict=True):
            yield table_index(pair, block.variable, block.times, trial.variables)

    def _pair_codes(self, block: Block) -> np.ndarray:
        """A number for the two stations of each two series, on (series, series)."""
        station = np.searchsorted(self._stations, block.station)
        return station[:, None] * len(self._stations) + station

    @cached_property
    def _tabulated_codes(self) -> np.ndarray:
        """The pairs of stations that occur in any block. These are the rows of the table."""
        return np.unique(np.concatenate([self._pair_codes(block).ravel() for block in self._blocks]))

    @cached_property
    def _pairs(self) -> list[np.ndarray]:
        """For each block, the table's row for each two series."""
        codes = [self._pair_codes(block) for block in self._blocks]
        return [np.searchsorted(self._tabulated_codes, some).astype(np.int32) for some in codes]

    @cached_property
    def _lag(self) -> Lag:
        first, second = np.divmod(self._tabulated_codes, len(self._stations))
        return lags_of_pairs(self._places, first, second, np.arange(self._blocks[0].times))


def _patterns(windows: list[_CohortWindows], size: int) -> Patterns:
    """The gaps of all cohorts, in the block's whole window."""
    masks = []
    for cohort in windows:
        missing = np.ones((len(cohort.vectors.missing), size), dtype=bool)
        missing[:, cohort.entries] = cohort.vectors.missing
        masks.append(missing)
    return Patterns(np.vstack(masks), np.concatenate([cohort.vectors.counts for cohort in windows]))
