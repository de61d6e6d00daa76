"""The paper's weighted pairwise likelihood (Bourotte, Allard and Porcu, 2016, equation 10).

It is the sum of the bivariate negative log densities of all unordered pairs of values x and y that are at most so
many km and steps apart: the weights are 1 inside that window, and 0 outside. The paper leaves out the ln 2π.

With the pair's variances v_x and v_y, their covariance c and their correlation ρ = c / √(v_x v_y),

    -ln p(x, y) = ln(2π √(v_x v_y (1 - ρ²))) + q / 2
    q = (x² / v_x + y² / v_y - 2 ρ x y / √(v_x v_y)) / (1 - ρ²)

All pairs of the same two series at the same lag share v_x, v_y and c. So their sum needs only n, Σx², Σy² and Σxy
(`moments.py`), and the data are read once. `_Bivariate.nll_and_gradient` is the formula.
The rest prepares its inputs.
"""

from dataclasses import dataclass

import numpy as np

from stxr.caching import cached_property
from stxr.errors import StxrError
from stxr.estimation.likelihoods.moments import Moments, Pairs, pairs_within
from stxr.estimation.likelihoods.objective import Evaluation
from stxr.estimation.likelihoods.sharding import Schedule, ShardedObjective
from stxr.estimation.likelihoods.table import CovarianceTable, Trial
from stxr.estimation.training import TrainingData
from stxr.estimation.window import Window
from stxr.gaussian.factors import DETERMINED, SingularError
from stxr.grouping import members
from stxr.models.lag import Lag, lags_of_pairs
from stxr.models.model import Model
from stxr.models.sampling import draw_model
from stxr.parallel import constant, run, task, total
from stxr.stations.places import Places

#: A record of up to this many values is drawn again so many times, for its standard errors.
_MOST_SIMULATED_VALUES = 25_000
_SIMULATED_RECORDS = 150
#: Those draws need not be exact, and are quicker with matrices of no more rows than this.
_EXACT_ROWS = 1200


class _Bivariate:
    """The normal distribution of each kind of pair at one trial. Arrays are on (pair of stations, lag, i, j)."""

    def __init__(self, shard: "_Shard", trial: Trial, counts: np.ndarray) -> None:
        self._table = CovarianceTable(trial, shard.lag)
        self._counts = counts
        # Where the flat table holds v_x and v_y, on (pair, 1, i, 1) and (pair, 1, 1, j).
        self._index_x = shard.variance_index(shard.pairs.first, trial.variables)[:, None, :, None]
        self._index_y = shard.variance_index(shard.pairs.second, trial.variables)[:, None, None, :]
        self._variance_x = self._table.value.ravel()[self._index_x]
        self._variance_y = self._table.value.ravel()[self._index_y]
        self._scale = np.sqrt(self._variance_x * self._variance_y)
        covariance = self._table.value[: len(shard.pairs)]
        with np.errstate(all="ignore"):
            self._rho = np.where(counts > 0, covariance / self._scale, 0)
        is_regular = (np.abs(self._rho) < 1 - DETERMINED).all(axis=(1, 2, 3))
        if not is_regular.all():
            raise SingularError.at(shard.ids[[shard.pairs.first[~is_regular], shard.pairs.second[~is_regular]]])

    def nll_and_gradient(self, moments: Moments) -> tuple[float, np.ndarray]:
        """The sum of -ln p over the pairs behind some moments, and its gradient.

        Here xx, yy, xy and q are sums over the n pairs, with x and y in units of their standard deviations. Then

            ∂nll / ∂c   = (ρ (q - n) - xy) / ((1 - ρ²) √(v_x v_y))
            ∂nll / ∂v_x = (n + yy - q) / (2 v_x (1 - ρ²))          and likewise for v_y
        """
        n = moments.n
        xx = moments.xx / self._variance_x
        yy = moments.yy / self._variance_y
        xy = moments.xy / self._scale
        rho = self._rho
        unexplained = 1 - rho**2
        q = (xx + yy - 2 * rho * xy) / unexplained
        nll = (n * np.log(2 * np.pi * self._scale * np.sqrt(unexplained)) + q / 2).sum()

        # Each derivative goes to the place in the table that c, v_x or v_y came from.
        by_table = np.zeros(self._table.value.shape)
        by_table[: len(n)] = (rho * (q - n) - xy) / (unexplained * self._scale)
        by_variance_x = np.einsum("puij->pi", (n + yy - q) / unexplained)[:, None, :, None] / (2 * self._variance_x)
        by_variance_y = np.einsum("puij->pj", (n + xx - q) / unexplained)[:, None, None, :] / (2 * self._variance_y)
        np.add.at(by_table.reshape(-1), self._index_x.ravel(), by_variance_x.ravel())
        np.add.at(by_table.reshape(-1), self._index_y.ravel(), by_variance_y.ravel())
        return nll, self._table.gradient(by_table)

    def information(self) -> np.ndarray:
        """Fisher's information.

        For a Gaussian vector it is half the sum of the squares of W dΣ W', with the whitener W. A pair is whitened by
        the sum and the difference of its standardised values, whose variances are 2 (1 + ρ) and 2 (1 - ρ). With the
        gradients s_x = d ln √v_x, s_y = d ln √v_y and g = dc / √(v_x v_y), the entries of that 2 × 2 matrix are

            (s_x + s_y + g) / (1 + ρ)  and  (s_x + s_y - g) / (1 - ρ)          on the diagonal
            (s_x - s_y) / √(1 - ρ²)                                             twice beside it
        """
        s_x = self._table.derivatives(self._index_x) / (2 * self._variance_x)
        s_y = self._table.derivatives(self._index_y) / (2 * self._variance_y)
        shape = self._counts.shape
        g = self._table.derivatives(np.arange(self._counts.size).reshape(shape))
        g /= self._scale
        both = s_x + s_y

        root_of_half_count = np.sqrt(self._counts / 2)
        of_sum = (both + g) * (root_of_half_count / (1 + self._rho))
        of_difference = (both - g) * (root_of_half_count / (1 - self._rho))
        # s_x and s_y are the same at every lag.
        of_ratio = (s_x - s_y) * np.sqrt((self._counts / (1 - self._rho**2)).sum(axis=1, keepdims=True))
        roots = [part.reshape(len(g), np.prod(part.shape[1:])) for part in (of_sum, of_difference, of_ratio)]
        return total([root @ root.T for root in roots])


@dataclass(frozen=True, eq=False)
class _BySegment:
    """The weighted moments of each segment of time."""

    moments: list[Moments]

    def __add__(self, other: "_BySegment") -> "_BySegment":
        return _BySegment([ours + theirs for ours, theirs in zip(self.moments, other.moments, strict=True)])

    @property
    def counts(self) -> np.ndarray:
        return total([segment.n for segment in self.moments])


@dataclass(frozen=True, eq=False)
class _Shard:
    """Some pairs of stations, at the lags from 0 to `steps`. The places and the ids are the whole network's."""

    pairs: Pairs
    steps: int
    places: Places
    ids: np.ndarray

    @cached_property
    def _tabulated(self) -> Pairs:
        """The pairs, and then each station with itself that is not yet among them, for its variance."""
        others = np.setdiff1d(self.pairs.second, self.pairs.first)
        return Pairs(np.concatenate([self.pairs.first, others]), np.concatenate([self.pairs.second, others]))

    @property
    def lag(self) -> Lag:
        return lags_of_pairs(self.places, self._tabulated.first, self._tabulated.second, np.arange(self.steps + 1))

    def variance_index(self, stations: np.ndarray, variables: int) -> np.ndarray:
        """Where the flat table holds the variances at these stations, on (station, variable)."""
        own_pairs = np.flatnonzero(self._tabulated.same_station)
        row_of_station = np.zeros(len(self.places), dtype=int)
        row_of_station[self._tabulated.first[own_pairs]] = own_pairs
        row_length = (self.steps + 1) * variables**2
        diagonal = np.arange(variables) * (variables + 1)
        return row_of_station[stations, None] * row_length + diagonal

    def gather(self, values: np.ndarray, rows: np.ndarray, segment: np.ndarray, once: bool = False) -> _BySegment:
        weights = self._weights(values.shape[1])
        by_segment = [self.pairs.moments(values, rows[times]) for times in members(segment)]
        return _BySegment([moments.map(lambda sums: sums * weights) for moments in by_segment])

    def _weights(self, variables: int) -> np.ndarray:
        """How much each entry of the moments counts, if every unordered pair of distinct values counts once."""
        weights = np.ones((len(self.pairs), self.steps + 1, variables, variables))
        # At lag 0 each pair occurs in both orders, and a value is also paired with itself.
        weights[:, 0] = 0.5
        weights[self.pairs.same_station, 0] *= 1 - np.eye(variables)
        return weights

    def evaluate(self, gathered: _BySegment, trial: Trial, information_weight: float, precise: bool) -> Evaluation:
        bivariate = _Bivariate(self, trial, gathered.counts)
        nll, scores = zip(*map(bivariate.nll_and_gradient, gathered.moments), strict=True)
        return Evaluation(sum(nll), np.array(scores), information_weight * bivariate.information())

    def information(self, gathered: _BySegment, trial: Trial, precise: bool) -> np.ndarray:
        return _Bivariate(self, trial, gathered.counts).information()

    def scores_of_draws(self, values: np.ndarray, draws: np.ndarray, rows: np.ndarray, trial: Trial) -> np.ndarray:
        """The gradient for each draw, with the gaps that the values have."""
        one_segment = np.zeros(len(rows), dtype=int)
        bivariate = _Bivariate(self, trial, self.gather(values, rows, one_segment).counts)
        scores = []
        for draw in draws:
            (moments,) = self.gather(np.where(np.isnan(values), np.nan, draw), rows, one_segment).moments
            scores.append(bivariate.nll_and_gradient(moments)[1])
        return np.array(scores)


def pairwise_objective(data: TrainingData, window: Window) -> ShardedObjective:
    """The likelihood of all pairs of values within the window."""
    shards = _shards(data, window)
    objective = ShardedObjective(data.record, shards, window.steps, Schedule(additive=True, resident=True))
    assert objective.gathered is not None
    (gathered,) = objective.gathered
    counts = run(task(_count_pairs, some, pairs=shard.pairs) for some, shard in zip(gathered, shards, strict=True))
    objective.size, between_stations = np.sum(counts, axis=0).round().astype(int).tolist()
    if not objective.size or (not between_stations and len(data.places) > 1):
        raise StxrError(
            f"The window of {window.km:g} km and {window.steps} steps holds no pairs of stations with data. "
            f"A station's nearest neighbour is typically {data.spacing:.3g} km away. Widen the window."
        )
    return objective


def simulated_scores(data: TrainingData, window: Window, model: Model, trial: Trial) -> np.ndarray | None:
    """The gradient for records drawn from the model with the data's gaps, on (draw, coordinate).

    Pairwise scores depend strongly on each other, so a short record cannot show their variance. A record
    that is too large to draw again and again is long enough to, and gets None.
    """
    time = data.record.time
    if len(time) * data.present.size > _MOST_SIMULATED_VALUES:
        return None
    rng = np.random.default_rng(0)
    draws = constant(draw_model(model, data.places, time.steps, _SIMULATED_RECORDS, rng, _EXACT_ROWS))
    rows = time.lagged_rows(np.arange(len(time)), window.steps)
    values = data.record.read()
    shards = _shards(data, window)
    return total(run(task(shard.scores_of_draws, values, draws, rows=rows, trial=trial) for shard in shards))


def _shards(data: TrainingData, window: Window) -> list[_Shard]:
    groups = pairs_within(data.places.xyz, window.km, window.steps, len(data.record.variables))
    return [_Shard(pairs, window.steps, data.places, data.record.sites.ids) for pairs in groups]


def _count_pairs(gathered: _BySegment, pairs: Pairs) -> tuple[float, float]:
    """The number of pairs of values, and of those at different stations."""
    return gathered.counts.sum(), gathered.counts[~pairs.same_station].sum()
