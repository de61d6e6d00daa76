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

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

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
from stxr.gaussian.density import Density, add_to_entries, conditional_density
from stxr.gaussian.factors import Covariance
from stxr.gaussian.vecchia import Tile
from stxr.gaussian.vectors import GappyVectors
from stxr.gaussian.windows import fold, fold_product, times_unfolded, unfold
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
    #: If they have whole steps alone, as the windows at the start of a record do: how many. Else 0. The matrix of the
    #: latest steps is that of the earliest ones, so such a cohort's whitener is a part of the whole window's.
    whole_steps: int

    def density(self, of_block: Covariance) -> Density:
        """Their density, from the matrix of the block's whole window."""
        size = len(self.entries)
        white = of_block.white[:size, :size] if self.whole_steps else of_block.part(self.entries).white
        return conditional_density(white, self.given, self.vectors)

    def folded(self, density: Density, block: "Block") -> np.ndarray:
        """The factors' part of the derivative, on (segment, lag, series, series). Lags that they lack may be cut."""
        if self.whole_steps:
            return fold_product(density.left, density.right, self.whole_steps)
        left = self._widened(density.left, block.size)
        right = self._widened(density.right, block.size)
        return fold_product(left, right, block.times)

    def scores(self, density: Density, block: "Block", slopes: np.ndarray) -> np.ndarray:
        """The same part of the gradient on (segment, parameter), from `slopes` on (parameter, lag, series, series)."""
        products = times_unfolded(self._widened(density.left, block.size), slopes)
        return density.scores(products.take(self.entries, axis=2))

    def _widened(self, factor: np.ndarray, size: int) -> np.ndarray:
        """A factor of their derivative, with a column for each entry of the block's window."""
        wide = np.zeros((*factor.shape[:-1], size))
        wide[..., self.entries] = factor
        return wide


@dataclass(frozen=True, eq=False)
class _Terms:
    """The sum of a block's terms. Their derivative comes in two parts, which add up."""

    nll: float
    #: For some segments, that by the covariances on (lag, series, series).
    by_lag: dict[int, np.ndarray]
    #: That by the parameters, on (segment, parameter).
    scores: np.ndarray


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

    def windows(self, series: np.ndarray, rows: np.ndarray, segment: np.ndarray) -> list[_CohortWindows]:
        """The windows at the times when the tile has a value.

        The values of the `series`, on (time, series), are overwritten. `rows`, on (window, lag), are those that lie 0
        to L steps before each window's time, or -1. `segment` is the segment of the record that each window is in.
        """
        is_gap = np.isnan(series)
        tile_has_value = ~is_gap[:, -self.own :].all(axis=1)
        is_useful = tile_has_value[rows[:, 0]]
        oldest_first = rows[is_useful, ::-1]
        series[is_gap] = 0
        vectors = windows(series, oldest_first, absent=0).reshape(len(oldest_first), self.size)
        gaps = windows(is_gap, oldest_first, absent=True).reshape(vectors.shape)

        result = []
        found = cohorts(gaps, Costs.of_likelihood())
        # Unless some cohort needs the whole matrix, that may be singular.
        is_whole_used = any(len(cohort.entries) == self.size for cohort in found)
        for cohort in found:
            segments, own_segment = np.unique(segment[is_useful][cohort.vectors], return_inverse=True)
            stored = GappyVectors.of_cohort(vectors, cohort, own_segment)
            given = int(np.count_nonzero(cohort.entries < self.given))
            steps, left_over = divmod(len(cohort.entries), len(self.station))
            has_latest_steps = not left_over and cohort.entries[0] == self.size - len(cohort.entries)
            whole_steps = steps if is_whole_used and has_latest_steps else 0
            result.append(_CohortWindows(cohort.entries, stored, given, segments, whole_steps))
        return result

    def covariance(self, by_lag: np.ndarray) -> Covariance:
        """The matrix of a window, from the covariances on (lag, series, series)."""
        return Covariance(unfold(by_lag), np.tile(self.ids, self.times))

    def likelihood(
        self, covariance: Covariance, cohorts: list[_CohortWindows], segment_count: int, slopes: np.ndarray | None
    ) -> _Terms:
        """The terms of some windows. Without the covariances' `slopes`, all of the derivative is by the covariances."""
        nll = 0.0
        series = len(self.station)
        scores = np.zeros((segment_count, 0 if slopes is None else len(slopes)))
        by_lag: dict[int, np.ndarray] = defaultdict(lambda: np.zeros((self.times, series, series)))
        through_gaps: dict[int, np.ndarray] = defaultdict(lambda: np.zeros((self.size, self.size)))
        for cohort in cohorts:
            density = cohort.density(covariance)
            nll += density.nll
            # One way costs a product for each parameter, and the other one for each segment.
            if slopes is not None and len(slopes) < len(cohort.segments):
                scores[cohort.segments] += cohort.scores(density, self, slopes)
            else:
                for segment, folded in zip(cohort.segments, cohort.folded(density, self), strict=True):
                    by_lag[segment][: len(folded)] += folded
            for own_segment, by_given in density.through_gaps.items():
                add_to_entries(through_gaps[cohort.segments[own_segment]], cohort.entries[: cohort.given], by_given)
        for segment, by_matrix in through_gaps.items():
            by_lag[segment] += fold(by_matrix, self.times)
        return _Terms(nll, by_lag, scores)


@dataclass(frozen=True, eq=False)
class _Gathered:
    """The cohorts of each block, in one slab of time."""

    cohorts: Iterable[list[_CohortWindows]]
    segment_count: int


class BlockShard:
    """Some blocks, which share a table. For a precise information, each looks at the gaps of `samples` windows."""

    def __init__(self, blocks: list[Block], places: Places, samples: int) -> None:
        self._blocks = blocks
        self._samples = samples
        self._stations = np.unique(np.concatenate([block.station for block in blocks]))
        self._places = places.take(self._stations)

    def gather(self, values: np.ndarray, rows: np.ndarray, segment: np.ndarray, once: bool = False) -> _Gathered:
        """The windows of a slab on (time, variable, station), which serve every trial."""
        # Reading the large slab once, and in order, is faster than letting each block pick from it.
        own = values.take(self._stations, axis=2).reshape(len(values), -1)

        def windows_of(block: Block) -> list[_CohortWindows]:
            columns = block.variable * len(self._stations) + np.searchsorted(self._stations, block.station)
            return block.windows(own.take(columns, axis=1), rows, segment)

        by_block = map(windows_of, self._blocks)
        return _Gathered(by_block if once else list(by_block), segment[-1] + 1)

    def evaluate(self, gathered: _Gathered, trial: Trial, information_weight: float, precise: bool) -> Evaluation:
        """The sum of the blocks' terms in a slab, with its derivatives."""
        table = CovarianceTable(trial, self._lag)
        nll = 0.0
        scores = np.zeros((gathered.segment_count, trial.size))
        information = np.zeros((trial.size, trial.size))
        # Each block's own slopes are dear. Unless they serve several purposes, the chain rule goes through the table.
        by_table = None if information_weight or len(scores) > 1 else np.zeros(table.value.size)
        for block, index, some in zip(self._blocks, self._table_indices(trial), gathered.cohorts, strict=True):
            if not some:
                continue
            covariance = block.covariance(table.value.take(index))
            slopes = table.derivatives(index) if by_table is None and trial.size else None
            terms = block.likelihood(covariance, some, len(scores), slopes)
            nll += terms.nll
            if by_table is not None:
                # No two entries of a block share a place in the table, so none is lost in this sum.
                by_table[index] += terms.by_lag[0]
            if slopes is None:
                continue
            scores += terms.scores
            for segment, by_lag in terms.by_lag.items():
                scores[segment] += slopes.reshape(trial.size, -1) @ by_lag.ravel()
            if information_weight:
                patterns = self._patterns(block, some, precise)
                of_one = block_information(covariance, slopes, block.given, patterns, roughly=not precise)
                information += information_weight * of_one
        return Evaluation(nll, scores if by_table is None else table.gradient(by_table)[None], information)

    def information(self, gathered: _Gathered, trial: Trial, precise: bool) -> np.ndarray:
        """The information alone."""
        table = CovarianceTable(trial, self._lag)
        information = np.zeros((trial.size, trial.size))
        for block, index, some in zip(self._blocks, self._table_indices(trial), gathered.cohorts, strict=True):
            if some:
                covariance = block.covariance(table.value.take(index))
                patterns = self._patterns(block, some, precise)
                information += block_information(covariance, table.derivatives(index), block.given, patterns)
        return information

    def _patterns(self, block: Block, windows: list[_CohortWindows], precise: bool) -> Patterns:
        """The patterns of gaps that stand for all in the information."""
        seen = _all_patterns(windows, block.size)
        return typical_patterns(seen, self._samples) if precise else rough_patterns(seen, block.own)

    def _table_indices(self, trial: Trial) -> Iterator[np.ndarray]:
        """For each block, where the flat table holds its covariances, on (lag, series, series)."""
        _, pairs = self._rows_of_table
        for block, pair in zip(self._blocks, pairs, strict=True):
            yield table_index(pair, block.variable, block.variable, block.times, trial.variables)

    def _pair_codes(self, block: Block) -> np.ndarray:
        """A number for the two stations of each two series, on (series, series)."""
        station = np.searchsorted(self._stations, block.station)
        return station[:, None] * len(self._stations) + station

    @cached_property
    def _rows_of_table(self) -> tuple[np.ndarray, list[np.ndarray]]:
        """The codes of the pairs of stations that occur, and for each block the place among them of each two series."""
        codes = [self._pair_codes(block) for block in self._blocks]
        tabulated, rows = np.unique(np.concatenate(codes, axis=None), return_inverse=True)
        by_block = np.split(rows.astype(np.int32), np.cumsum([own.size for own in codes])[:-1])
        return tabulated, [some.reshape(own.shape) for some, own in zip(by_block, codes, strict=True)]

    @cached_property
    def _lag(self) -> Lag:
        tabulated, _ = self._rows_of_table
        first, second = np.divmod(tabulated, len(self._stations))
        return lags_of_pairs(self._places, first, second, np.arange(self._blocks[0].times))


def _all_patterns(windows: list[_CohortWindows], size: int) -> Patterns:
    """The gaps of all cohorts, in the block's whole window."""
    masks = []
    for cohort in windows:
        missing = np.ones((len(cohort.vectors.missing), size), dtype=bool)
        missing[:, cohort.entries] = cohort.vectors.missing
        masks.append(missing)
    return Patterns(np.vstack(masks), np.concatenate([cohort.vectors.counts for cohort in windows]))
