"""The terms of the conditional likelihood: their density, its derivative, and their information.

A block is a tile with its neighbours, over a window of steps. The tile's latest values come last, so that
their conditional density is the density of the window over that of its leading entries.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stxr.estimation.likelihoods.objective import Evaluation
from stxr.estimation.likelihoods.table import Point, Table
from stxr.estimation.training import Problem
from stxr.gaussian.density import Densities, Vectors
from stxr.gaussian.factors import whitener
from stxr.models.lag import Lag, lag_table
from stxr.models.matrices import fold, table_index, unfold
from stxr.stations.record import windows


@dataclass(frozen=True, eq=False)
class Block:
    #: The station, its id and the variable of each series. The last `own` series are the tile's.
    station: np.ndarray
    ids: np.ndarray
    variable: np.ndarray
    own: int
    steps: int

    @classmethod
    def of(cls, problem: Problem, own: np.ndarray, near: np.ndarray, steps: int) -> "Block":
        stations = np.r_[near, own]
        position, variable = np.nonzero(problem.present[:, stations].T)
        station = stations[position]
        return cls(station, problem.record.sites.ids[station], variable, int(problem.present[:, own].sum()), steps)

    @property
    def size(self) -> int:
        return len(self.station) * self.steps

    def vectors(self, values: np.ndarray, rows: np.ndarray, stretch: np.ndarray) -> Vectors:
        """The windows in which the tile has a value."""
        series = values.reshape(len(values), -1).take(self.variable * values.shape[2] + self.station, axis=1)
        useful = ~np.isnan(series[:, -self.own :]).all(axis=1)[rows[:, 0]]
        return Vectors.of(windows(series, rows[useful, ::-1]), stretch[useful], stretch[-1] + 1)


class _Normal:
    """A block's distribution at one point of the search."""

    def __init__(self, block: Block, table: Table, index: np.ndarray) -> None:
        self._block, self._table, self._index = block, table, index
        self._covariance, self._ids = unfold(table.value.ravel()[index]), np.tile(block.ids, block.steps)
        self._white = whitener(self._covariance, self._ids)
        self._given = block.size - block.own
        past, own = self._white[: self._given, : self._given], self._white[self._given :]
        given_precision, precision = past.T @ past, own.T @ own
        precision[: self._given, : self._given] += given_precision
        log_variances = -2 * np.log(np.diag(self._white))
        #: Those of the window, and of its leading entries.
        self.precisions = precision, given_precision
        self.log_dets = log_variances.sum(), log_variances[: self._given].sum()

    def conditional(self, whole: tuple, given: tuple, by_table: np.ndarray) -> float:
        """The negative log conditional density. Its derivative is added to `by_table`, on (stretch, entry)."""
        (nll, slope), (known, known_slope) = whole, given
        slope[:, : self._given, : self._given] -= known_slope
        # No two entries of a block share a place in the table.
        by_table[:, self._index] += fold(slope, self._block.steps)
        return nll - known

    def information(self, missing: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Fisher's information of windows with these patterns of gaps, in these numbers."""
        slopes, size = self._table.derivatives(self._index), self._block.size
        whites = []
        for gaps in missing:
            white = self._white
            if gaps.any():
                seen, white = np.ix_(~gaps, ~gaps), np.zeros((size, size))
                white[seen] = whitener(self._covariance[seen], self._ids[~gaps])
            whites.append(white)
        parts = np.array_split(slopes, -(-len(slopes) * size**2 // 200_000))
        own = np.vstack([white[self._given :] for white in whites])
        pulled = np.concatenate([own @ unfold(part) for part in parts if len(part)])
        information = np.zeros((len(slopes), len(slopes)))
        for rows, white, count in zip(np.split(pulled, len(whites), axis=1), whites, counts, strict=True):
            # The change in the whitened residuals' regression counts in full, and that in their variance half.
            change = (rows.reshape(-1, size) @ white.T).reshape(len(slopes), -1, size)
            change[..., self._given :] *= np.sqrt(0.5)
            change = change.reshape(len(slopes), -1)
            information += count * (change @ change.T)
        return information


class BlockShard:
    """Some blocks, which share a table. For the final information, each looks at `samples` of its windows."""

    def __init__(self, blocks: list[Block], xyz: np.ndarray, samples: int) -> None:
        self._blocks, self._samples = blocks, samples
        self._stations = np.unique(np.concatenate([block.station for block in blocks]))
        self._xyz = xyz[self._stations]

    @cached_property
    def _pairs(self) -> tuple[np.ndarray, list[np.ndarray]]:
        """The pairs of stations that occur, and for each block which of them each two series are."""
        local = [np.searchsorted(self._stations, block.station) for block in self._blocks]
        codes = [station[:, None] * len(self._stations) + station for station in local]
        used = np.unique(np.concatenate([code.ravel() for code in codes]))
        return used, [np.searchsorted(used, code).astype(np.int32) for code in codes]

    @cached_property
    def _lag(self) -> Lag:
        first, second = np.divmod(self._pairs[0], len(self._stations))
        return lag_table(self._xyz[second] - self._xyz[first], first == second, np.arange(self._blocks[0].steps))

    def _normals(self, table: Table) -> "map[_Normal]":
        def normal(block: Block, pair: np.ndarray) -> _Normal:
            return _Normal(block, table, table_index(pair, block.variable, block.steps, table.value.shape[-1]))

        return map(normal, self._blocks, self._pairs[1])

    def gather(self, values: np.ndarray, rows: np.ndarray, stretch: np.ndarray) -> tuple[list[Vectors], Densities]:
        windows = [block.vectors(values, rows, stretch) for block in self._blocks]
        sizes = [size for block in self._blocks for size in (block.size, block.size - block.own)]
        return windows, Densities([vectors for vectors in windows for _ in range(2)], sizes)

    def evaluate(
        self, gathered: tuple[list[Vectors], Densities], point: Point, weight: float, precise: bool
    ) -> Evaluation:
        (windows, densities), table = gathered, Table(point, self._lag)
        normals = list(self._normals(table))
        terms = densities([q for n in normals for q in n.precisions], [d for n in normals for d in n.log_dets])
        by_table = np.zeros((len(windows[0].bounds) - 1, table.value.size))
        nll, information = 0.0, np.zeros((point.size, point.size))
        for block, normal, vectors in zip(self._blocks, normals, windows, strict=True):
            nll += normal.conditional(next(terms), next(terms), by_table)
            if weight and point.size and len(vectors.rows):
                information += weight * normal.information(*self._typical(block, vectors, precise))
        return Evaluation(nll, np.array([table.gradient(slope) for slope in by_table]), information)

    def _typical(self, block: Block, vectors: Vectors, precise: bool) -> tuple[np.ndarray, np.ndarray]:
        """Patterns of gaps that stand for all windows, and how many each stands for."""
        complete, gaps = np.zeros((1, block.size), dtype=bool), vectors.missing.sum(axis=1)
        if not precise:
            # Complete windows, scaled to the values present, are close enough to steer by.
            return complete, vectors.counts[None] @ (~vectors.missing[:, -block.own :]).mean(axis=1)
        order = np.flatnonzero(gaps)[np.argsort(gaps[gaps > 0], kind="stable")]
        gappy, total = vectors.counts[order].sum(), vectors.counts.sum()
        size = min(gappy, round(self._samples * gappy / total + 0.49))
        chosen = order[
            np.searchsorted(np.cumsum(vectors.counts[order]), (np.arange(size) + 0.5) * gappy / max(size, 1))
        ]
        counts = np.r_[total - gappy * (size > 0), np.full(size, gappy / max(size, 1))]
        return np.vstack([complete, vectors.missing[chosen]])[counts > 0], counts[counts > 0]
