"""The conditional likelihood: each tile's values at a time, given the steps before and earlier neighbours.

A block is a tile with its neighbours, over a window of steps. The tile's latest values come last, so that
their conditional density is the density of the window over that of its leading entries.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stxr.errors import StxrError
from stxr.estimation.gaps import Vectors
from stxr.estimation.gaussian import whitener
from stxr.estimation.objective import Evaluation, ShardedObjective
from stxr.estimation.problem import Problem, Window
from stxr.estimation.tables import Point, Table
from stxr.models.lag import Lag, lag_table
from stxr.models.matrices import fold, table_index, unfold
from stxr.stations.neighbours import conditioning_order, diameter
from stxr.stations.record import windows

#: The most values in a window: for any block, and for one that holds the whole network by default.
MAX_WINDOW = 3000
_WHOLE = 340
#: The series in a tile, and in its neighbours.
_TILE, _NEIGHBOURS = 24, 36
_RESIDENT_BYTES = 1e9
#: A precise information looks at the gaps of this many windows, and of at least one for each block.
_PATTERNS = 48
#: A search on more blocks or windows than this begins on a sample of them.
_SAMPLE_BLOCKS, _SAMPLE_WINDOWS = 16, 24_000

Order = list[tuple[np.ndarray, np.ndarray]]


def conditional_order(problem: Problem, km: float | None, steps: int) -> tuple[Order, Window]:
    """The tiles with their neighbours, and the window that they span. Without `km`, the size decides."""
    xyz, series, count = problem.xyz, int(problem.present.sum()), len(problem.present)
    width = diameter(xyz)
    if series * min(steps + 1, problem.longest_stretch) <= (_WHOLE if km is None else MAX_WINDOW * (km >= width)):
        return [(np.arange(len(xyz)), np.arange(0))], Window(float(np.ceil(width)) if km is None else km, steps)
    tile, neighbours = max(_TILE // count, 3), max(_NEIGHBOURS // count, 8)
    if km is None:
        # The reach of the neighbours without a limit becomes the limit, so that the window repeats the fit.
        order = conditioning_order(xyz, tile + neighbours, tile, neighbours)
        reach = [np.linalg.norm(xyz[own, None] - xyz[near], axis=-1).min(axis=0).max(initial=0) for own, near in order]
        km = float(f"{min(max(reach) or width, 0.9 * width):.3g}")
    order = conditioning_order(xyz, tile + neighbours, tile, neighbours, km)
    if len(order) == len(xyz) > 1 and not any(len(near) for _, near in order):
        raise StxrError(
            f"The window of {km:g} km holds no pairs of stations. A station's nearest neighbour is typically "
            f"{problem.spacing:.3g} km away. Widen the window."
        )
    return order, Window(km, steps)


def conditional_objectives(problem: Problem, order: Order, steps: int) -> list[ShardedObjective]:
    """The objective, preceded on a large problem by cheap ones on growing samples, which get the search close."""
    length = len(problem.record.time)
    steps = min(steps, problem.longest_stretch - 1)
    objectives, size, blocks = [], _SAMPLE_WINDOWS, _SAMPLE_BLOCKS
    while len(order) > 2 * blocks or (len(order) > 1 and len(order) * length > 3 * size):
        sample = order[:: -(-len(order) // blocks)]
        # Stretches from all over the record, so that the sample has its seasons.
        times = np.flatnonzero(np.arange(length) * 7 / length % 1 < size / (len(sample) * length))
        objectives.append(_objective(problem, sample, steps, times))
        size, blocks = 25 * size, 25 * blocks
    return [*objectives, _objective(problem, order, steps, None)]


def _objective(problem: Problem, order: Order, steps: int, times: np.ndarray | None) -> ShardedObjective:
    record = problem.record
    length = len(record.time) if times is None else len(times)
    blocks = [_Block.of(problem, own, near, steps + 1) for own, near in order if problem.present[:, own].any()]
    if (largest := max(block.size for block in blocks)) > MAX_WINDOW:
        raise StxrError(
            f"A window of {steps} steps makes matrices of {largest:,} rows, and the limit is {MAX_WINDOW:,}. "
            "Use fewer steps or variables."
        )
    groups = np.array_split(np.arange(len(blocks)), min(len(blocks), 2 * -(-len(blocks) // 32)))
    shards = [_Shard([blocks[k] for k in group], problem.xyz, -(-_PATTERNS // len(blocks))) for group in groups]
    # A block keeps a row for each window with a gap, and a square matrix for each slab's other windows.
    gaps, slabs = 1 - problem.count / len(record.time), len(list(record.slabs()))
    rows = [length * gaps[b.variable, b.station].sum() * b.steps + 1.5 * slabs * b.size for b in blocks]
    memory = 8 * np.minimum(rows, length) @ [block.size for block in blocks]
    # Each stretch costs each block a product of its matrices, so a large network makes do with fewer.
    options = {"resident": memory < _RESIDENT_BYTES, "times": times, "stretches": max(400 // len(blocks), 10)}
    objective = ShardedObjective(record, shards, steps, additive=False, precise=len(blocks) >= _PATTERNS, **options)
    values = sum(problem.count[b.variable[-b.own :], b.station[-b.own :]].sum() for b in blocks)
    objective.size = int(values * length / len(record.time))
    return objective


@dataclass(frozen=True, eq=False)
class _Block:
    #: The station, its id and the variable of each series. The last `own` series are the tile's.
    station: np.ndarray
    ids: np.ndarray
    variable: np.ndarray
    own: int
    steps: int

    @classmethod
    def of(cls, problem: Problem, own: np.ndarray, near: np.ndarray, steps: int) -> "_Block":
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

    def __init__(self, block: _Block, table: Table, index: np.ndarray) -> None:
        self._block, self._table, self._index = block, table, index
        self._covariance, self._ids = unfold(table.value.ravel()[index]), np.tile(block.ids, block.steps)
        self._white = whitener(self._covariance, self._ids)
        self._given = block.size - block.own
        past, own = self._white[: self._given, : self._given], self._white[self._given :]
        self._given_precision = past.T @ past
        self._precision = own.T @ own
        self._precision[: self._given, : self._given] += self._given_precision
        self._log_variances = -2 * np.log(np.diag(self._white))

    def density(self, vectors: Vectors, by_table: np.ndarray) -> float:
        """The negative log conditional density. Its derivative is added to `by_table`, on (stretch, entry)."""
        if not len(vectors.rows):
            return 0.0
        nll, slope = vectors.density(self._precision, self._log_variances.sum())
        if given := self._given:
            known, known_slope = vectors.density(self._given_precision, self._log_variances[:given].sum())
            nll -= known
            slope[:, :given, :given] -= known_slope
        # No two entries of a block share a place in the table.
        by_table[:, self._index] += fold(slope, self._block.steps)
        return nll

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


class _Shard:
    """Some blocks, which share a table. For the final information, each looks at `samples` of its windows."""

    def __init__(self, blocks: list[_Block], xyz: np.ndarray, samples: int) -> None:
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
        def normal(block: _Block, pair: np.ndarray) -> _Normal:
            return _Normal(block, table, table_index(pair, block.variable, block.steps, table.value.shape[-1]))

        return map(normal, self._blocks, self._pairs[1])

    def gather(self, values: np.ndarray, rows: np.ndarray, stretch: np.ndarray) -> list[Vectors]:
        return [block.vectors(values, rows, stretch) for block in self._blocks]

    def evaluate(self, gathered: list[Vectors], point: Point, weight: float, precise: bool) -> Evaluation:
        table = Table(point, self._lag)
        by_table = np.zeros((len(gathered[0].bounds) - 1, table.value.size))
        nll, information = 0.0, np.zeros((point.size, point.size))
        for block, normal, vectors in zip(self._blocks, self._normals(table), gathered, strict=True):
            nll += normal.density(vectors, by_table)
            if weight and point.size and len(vectors.rows):
                information += weight * normal.information(*self._typical(block, vectors, precise))
        return Evaluation(nll, np.array([table.gradient(slope) for slope in by_table]), information)

    def _typical(self, block: _Block, vectors: Vectors, precise: bool) -> tuple[np.ndarray, np.ndarray]:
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
