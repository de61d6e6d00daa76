"""The paper's weighted pairwise likelihood, from lagged moments."""

from dataclasses import dataclass

import numpy as np

from stxr.errors import StxrError
from stxr.estimation.likelihoods.moments import Pairs, pair_weights, pairs_within
from stxr.estimation.likelihoods.objective import Evaluation, ShardedObjective, lagged_rows, total
from stxr.estimation.likelihoods.table import Point, Table
from stxr.estimation.training import Problem
from stxr.estimation.window import Window
from stxr.gaussian.factors import SingularError, members
from stxr.models.model import Model
from stxr.models.sampling import draw_model
from stxr.parallel import constant, run, task

_SIMULATED_VALUES, _DRAWS = 25_000, 150


def pairwise_objective(problem: Problem, window: Window) -> ShardedObjective:
    """The sum of the bivariate negative log densities of all pairs of values within the window."""
    record, shards = problem.record, _shards(problem, window)
    objective = ShardedObjective(record, shards, window.steps, additive=True, resident=True)
    counts = run(task(_count, moments, pairs=s.pairs) for moments, s in zip(objective.gathered[0], shards, strict=True))
    objective.size, between_stations = np.sum(counts, axis=0).round().astype(int).tolist()
    if not objective.size or (not between_stations and len(record.sites) > 1):
        raise StxrError(
            f"The window of {window.km:g} km and {window.steps} steps holds no pairs of stations with data. "
            f"A station's nearest neighbour is typically {problem.spacing:.3g} km away. Widen the window."
        )
    return objective


def simulated_scores(problem: Problem, window: Window, model: Model, point: Point) -> np.ndarray | None:
    """The gradient for records drawn from the model with the data's gaps, on (draw, coordinate).

    Pairwise scores depend strongly on each other, so a short record cannot show their variance. A record
    that is too large to draw again and again is long enough to, and gets None.
    """
    record = problem.record
    if len(record.time) * problem.present.size > _SIMULATED_VALUES:
        return None
    draws = draw_model(model, problem.xyz, record.time.steps, _DRAWS, np.random.default_rng(0), exact=1200)
    rows = lagged_rows(record.time, np.arange(len(record.time)), window.steps)
    values, shared = record.read(), constant(draws)
    return total(
        run(task(shard.simulated, values, shared, rows=rows, point=point) for shard in _shards(problem, window))
    )


def _shards(problem: Problem, window: Window) -> list["_Shard"]:
    tiles = pairs_within(problem.xyz, window.km, window.steps, len(problem.present))
    return [_Shard(pairs, window.steps, problem.record.sites.ids[[pairs.first, pairs.second]]) for pairs in tiles]


def _count(moments: np.ndarray, pairs: Pairs) -> tuple[float, float]:
    return moments[0, 0].sum(), moments[0, 0, pairs.first != pairs.second].sum()


@dataclass(frozen=True, eq=False)
class _Shard:
    pairs: Pairs
    steps: int
    #: The ids of the two stations of each pair.
    ids: np.ndarray

    def gather(self, values: np.ndarray, rows: np.ndarray, stretch: np.ndarray) -> np.ndarray:
        moments = np.array([self.pairs.moments(values, rows[times]) for times in members(stretch)])
        moments *= pair_weights(self.pairs, self.steps, values.shape[1])
        return moments

    def evaluate(self, gathered: np.ndarray, point: Point, weight: float, precise: bool) -> Evaluation:
        bivariate = _Bivariate(self, point, gathered[:, 0].sum(axis=0))
        nll, scores = zip(*map(bivariate.density, gathered), strict=True)
        return Evaluation(sum(nll), np.array(scores), weight * bivariate.information())

    def simulated(self, values: np.ndarray, draws: np.ndarray, rows: np.ndarray, point: Point) -> np.ndarray:
        whole = np.zeros(len(rows), dtype=int)
        bivariate = _Bivariate(self, point, self.gather(values, rows, whole)[0, 0])
        return np.array([bivariate.density(self.gather(draw + 0 * values, rows, whole)[0])[1] for draw in draws])


class _Bivariate:
    """The normal distribution of each kind of pair that occurs."""

    def __init__(self, shard: _Shard, point: Point, counts: np.ndarray) -> None:
        self._table, self._counts = Table(point, shard.pairs.lag(shard.steps)), counts
        value = self._table.value
        own, diagonal = np.argmax(shard.pairs.first == shard.pairs.second), np.arange(value.shape[-1])
        self._at_variance = np.ravel_multi_index((own, 0, diagonal, diagonal), value.shape)  # type: ignore[arg-type]
        self._variance = value.ravel()[self._at_variance]
        self._scale = np.sqrt(np.outer(self._variance, self._variance))
        with np.errstate(all="ignore"):
            self._rho = np.where(counts > 0, value / self._scale, 0)
        if not (distinct := np.abs(self._rho) < 1 - 1e-13).all():
            raise SingularError.at(shard.ids[:, ~distinct.all(axis=(1, 2, 3))])

    def density(self, moments: np.ndarray) -> tuple[float, np.ndarray]:
        """The negative log density of the pairs behind some moments, and its gradient."""
        rho, variance, n = self._rho, self._variance, moments[0]
        xx, yy, xy = moments[1] / variance[:, None], moments[2] / variance, moments[3] / self._scale
        rest = 1 - rho**2
        quadratic = (xx + yy - 2 * rho * xy) / rest
        nll = (n * np.log(2 * np.pi * self._scale * np.sqrt(rest)) + quadratic / 2).sum()
        by_table = ((rho * (quadratic - n) - xy) / (rest * self._scale)).ravel()
        by_first, by_second = ((n + other) / rest - quadratic / rest for other in (yy, xx))
        by_table[self._at_variance] += (by_first.sum(axis=(0, 1, 3)) + by_second.sum(axis=(0, 1, 2))) / (2 * variance)
        return nll, self._table.gradient(by_table)

    def information(self) -> np.ndarray:
        """Fisher's information, summed along the two principal axes of each pair and across them."""
        index = np.flatnonzero(self._counts)
        _, _, i, j = np.unravel_index(index, self._counts.shape)
        n, rho = self._counts.ravel()[index], self._rho.ravel()[index]
        relative = self._table.derivatives(self._at_variance) / self._variance / 2
        cross = self._table.derivatives(index) / self._scale[i, j]
        mean = relative[:, i] + relative[:, j]
        along, against = (mean + cross) * (np.sqrt(n / 2) / (1 + rho)), (mean - cross) * (np.sqrt(n / 2) / (1 - rho))
        skew = relative[:, :, None] - relative[:, None, :]
        weights = (self._counts / (1 - self._rho**2)).sum(axis=(0, 1))
        return along @ along.T + against @ against.T + np.einsum("aij,bij->ab", skew * weights, skew)
