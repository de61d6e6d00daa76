"""The conditional likelihood, which is the default. It is not the paper's, and is nearly as precise as the full one.

The density of a record is the product, over the times t, of the density of the values at t given all earlier ones.
This likelihood keeps only the latest L steps in each condition, where L is the `steps` of a fit's window. On a large
network it also cuts the stations into tiles, which are put in an order. A tile's *neighbours* are the nearest stations
of the tiles that come before it (`gaussian/vecchia.py`; Stein, Chi and Welty, JRSS B, 2004). So

    nll = Σ_tiles Σ_t  -ln p(the tile at t | its neighbours at t, and both at t - 1, ..., t - L)

A `Block` is a tile with its neighbours. Its *window* at t is the vector of all these values, with the tile's at t
last. The entries before those are the *given* ones. By the definition of a conditional density, each term is

    -ln p(window) + ln p(given)

which is two Gaussian densities, and `_BlockNormal.conditional` subtracts them. A missing value is integrated out of
both (`gaussian/density.py`), and no older one takes its place. The model is stationary in time, so one covariance
matrix serves all t. `conditional_plan.py` chooses the blocks.
"""

from dataclasses import dataclass

import numpy as np

from stxr.caching import cached_property
from stxr.estimation.likelihoods.conditional_information import block_information, rough_patterns, typical_patterns
from stxr.estimation.likelihoods.objective import Evaluation
from stxr.estimation.likelihoods.table import CovarianceTable, Trial
from stxr.gaussian.completion import GapSolver
from stxr.gaussian.density import Density, Normal, density
from stxr.gaussian.factors import Covariance
from stxr.gaussian.vecchia import Tile
from stxr.gaussian.vectors import GappyVectors
from stxr.gaussian.windows import fold, unfold
from stxr.models.lag import Lag, lags_of_pairs
from stxr.models.matrices import table_index
from stxr.stations.places import Places
from stxr.stations.record import windows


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

    def windows(self, values: np.ndarray, rows: np.ndarray, segment: np.ndarray) -> GappyVectors:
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
        return GappyVectors.of(vectors, segment[is_useful], segment_count=segment[-1] + 1)


class _BlockNormal:
    """The distribution of a block's window at one trial, and that of its given entries."""

    def __init__(self, block: Block, table: CovarianceTable, pair: np.ndarray) -> None:
        self._block = block
        #: Where the flat table holds the block's covariances, on (lag, series, series).
        self.index = table_index(pair, block.variable, block.times, table.value.shape[-1])
        self.covariance = Covariance(unfold(table.value.ravel()[self.index]), np.tile(block.ids, block.times))

        # The whitener W is lower triangular, so its leading part is the whitener of the given entries.
        white = self.covariance.white
        given = slice(block.given)
        white_given = white[given, given]
        white_own = white[block.given :]
        log_variances = -2 * np.log(np.diag(white))
        self.given = Normal(white_given.T @ white_given, log_variances[given].sum())
        # Q = W' W, as the sum over the own rows of W and over the given ones.
        precision = white_own.T @ white_own
        precision[given, given] += self.given.precision
        self.window = Normal(precision, log_variances.sum())

    def conditional(self, window: Density, given: Density, by_table: np.ndarray) -> float:
        """-ln p(window) + ln p(given). Its derivative is added to `by_table`, on (segment, entry of the table)."""
        by_covariance = window.by_covariance
        by_covariance[:, : self._block.given, : self._block.given] -= given.by_covariance
        # No two entries of a block share a place in the table, so none is lost in this sum.
        by_table[:, self.index] += fold(by_covariance, self._block.times)
        return window.nll - given.nll


@dataclass(frozen=True, eq=False)
class _Gathered:
    """Each block's windows and their given entries, in one slab of time."""

    windows: list[GappyVectors]
    givens: list[GappyVectors]
    #: For the windows of all blocks, and then for their given entries.
    solver: GapSolver


class BlockShard:
    """Some blocks, which share a table. For a precise information, each looks at the gaps of `samples` windows."""

    def __init__(self, blocks: list[Block], places: Places, samples: int) -> None:
        self._blocks = blocks
        self._samples = samples
        self._stations = np.unique(np.concatenate([block.station for block in blocks]))
        self._places = places.take(self._stations)

    def gather(self, values: np.ndarray, rows: np.ndarray, segment: np.ndarray) -> _Gathered:
        """The windows of a slab, which serve every trial. The arguments are those of `Block.windows`."""
        whole = [block.windows(values, rows, segment) for block in self._blocks]
        givens = [vectors.leading(block.given) for vectors, block in zip(whole, self._blocks, strict=True)]
        return _Gathered(whole, givens, GapSolver(whole + givens))

    def evaluate(self, gathered: _Gathered, trial: Trial, information_weight: float, precise: bool) -> Evaluation:
        """The sum of the blocks' terms in a slab, with its derivatives."""
        table = CovarianceTable(trial, self._lag)
        normals = [_BlockNormal(block, table, pair) for block, pair in zip(self._blocks, self._pairs, strict=True)]
        precisions = [normal.window.precision for normal in normals] + [normal.given.precision for normal in normals]
        completions = gathered.solver.complete(precisions)

        nll = 0.0
        by_table = np.zeros((gathered.windows[0].segment_count, table.value.size))
        information = np.zeros((trial.size, trial.size))
        for k, (block, normal) in enumerate(zip(self._blocks, normals, strict=True)):
            vectors = gathered.windows[k]
            of_window = density(normal.window, vectors, completions[k])
            of_given = density(normal.given, gathered.givens[k], completions[len(normals) + k])
            nll += normal.conditional(of_window, of_given, by_table)
            if information_weight and trial.size and len(vectors.rows):
                patterns = typical_patterns(vectors, self._samples) if precise else rough_patterns(vectors, block.own)
                slopes = table.derivatives(normal.index)
                information += information_weight * block_information(normal.covariance, slopes, block.given, patterns)
        return Evaluation(nll, np.array([table.gradient(segment) for segment in by_table]), information)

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
