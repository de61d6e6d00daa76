"""Learning the scatter matrices of `pairs.py` from a record with gaps, and how far to trust them.

A window with gaps has no z z', so each half of the record gets a few passes of EM (Dempster, Laird and Rubin, 1977).
A pass fills the gaps with their mean and their covariance under the present K, and takes the scatter of that. It
starts from the model, so a station with a short record stays near the model. The weight n is the one with which each
half best predicts the other's readings.
"""

from dataclasses import astuple, dataclass, fields, replace
from math import ceil

import numpy as np

from stxr.climate.station_climate import Climate
from stxr.estimation.adaptations.censored_draws import WINDOW, alternate_times, redraw
from stxr.estimation.adaptations.neighbourhoods import Series, neighbourhoods
from stxr.estimation.adaptations.pairs import BLOCK, BOTH_HALVES, Pairs, Scatter, position
from stxr.estimation.adaptations.spread import LARGEST_SQUARE
from stxr.estimation.training import TrainingData
from stxr.gaussian.factors import Covariance
from stxr.gaussian.parts import Parts
from stxr.gaussian.patterns import GapPatterns
from stxr.gaussian.scatter import ExpectedScatter
from stxr.gaussian.station_errors import Stations
from stxr.gaussian.truncation import first_guess
from stxr.models.model import Model
from stxr.parallel import run, task, total
from stxr.progress import showing
from stxr.stations.places import Places
from stxr.stations.record import windows
from stxr.stations.timeline import Timeline

#: The series in a neighbourhood, and in a network that is taken whole. Up to so many, a window has a fourth step.
_SERIES = 80
_WHOLE_SERIES = 120
_FEW_SERIES = 50
_STEPS = 3
#: A record needs this many times. A longer one is thinned to about so many.
LEAST_TIMES = 2 * BLOCK
_MOST_TIMES = 12_000
_PASSES = 5
#: n, in units of the matrix's size: during the passes, and the candidates for the result.
_WEIGHT_IN_PASSES = 0.5
_WEIGHTS = (0.25, 1, 4, 12, 36, 100, 400)
#: Other years differ from the record more than its two halves do. So the largest n wins whose mean log score is
#: within this of the best.
_AS_GOOD = 0.001
#: About so many windows of so many neighbourhoods judge the candidates.
_JUDGING_WINDOWS = 400
_JUDGING_NEIGHBOURHOODS = 6
#: Pairs must take this share off the held-out squared error.
_WORTH_KEEPING = 0.01
_DRAWS_OF_CENSORED = 2


@dataclass(frozen=True, eq=False)
class _Trial:
    """Sums over the held-out readings, on (candidate, variable). The model comes after the candidates."""

    count: np.ndarray
    squared_error: np.ndarray
    log_score: np.ndarray
    #: Of the squared errors in units of their predicted variances.
    standardised_square: np.ndarray

    def __add__(self, other: "_Trial") -> "_Trial":
        return _Trial(*map(np.add, astuple(self), astuple(other)))

    @property
    def best(self) -> int:
        """A candidate. The log score judges the variances too."""
        scores = self.log_score[:-1].sum(axis=1) / self.count[0].sum()
        return int(np.flatnonzero(scores <= scores.min() + _AS_GOOD)[-1])

    @property
    def gain(self) -> float:
        """The share of the model's squared error that the best takes off. Each variable counts the same."""
        is_scored = self.squared_error[-1] > 0
        return float(1 - np.mean(self.squared_error[self.best, is_scored] / self.squared_error[-1, is_scored]))

    @property
    def widening(self) -> list[float]:
        """By how much the best's errors exceed their variances, for each variable."""
        return np.maximum(self.standardised_square[self.best] / np.maximum(self.count[0], 1), 1).tolist()


@dataclass(frozen=True, eq=False)
class _Learnt:
    scatter: Scatter
    trial: _Trial


@showing("Learning the pairs")
def learn_pairs(model: Model, data: TrainingData, demanded: bool) -> Pairs | None:
    """None if the record is too short, or unless they are demanded, if they add nothing to the model."""
    record = data.record
    steps_from_first = record.time.steps - record.time.steps[0]
    if len(record.time) < LEAST_TIMES:
        return None
    rows = record.time.scattered_sample(_MOST_TIMES, 2 * BLOCK)
    steps = _STEPS + int(data.present.size <= _FEW_SERIES)
    blocks = neighbourhoods(data.places.xyz, data.present, _SERIES, _WHOLE_SERIES)
    judges_every = ceil(len(blocks) / _JUDGING_NEIGHBOURHOODS)

    tasks = []
    for number, series in enumerate(blocks):
        stations = np.unique(series.station)
        tasks.append(
            task(
                _windows,
                replace(record, climate=None).at_stations(stations).read(rows),
                climate=data.climate.take(stations),
                model=model,
                places=data.places.take(stations),
                series=replace(series, station=np.searchsorted(stations, series.station)),
                time=replace(record.time, steps=steps_from_first).take(rows),
                steps=steps,
            )
        )
        halves = [task(_scatter_of_half, tasks[-1], half=half) for half in BOTH_HALVES]
        tasks[-1] = task(_judged, tasks[-1], *halves, series=series, judges=number % judges_every == 0)

    # The judges come first, since they may show that the others are not needed.
    judges = run(tasks[::judges_every])
    trial = total([piece.trial for piece in judges])
    if not trial.count.any() or (trial.gain < _WORTH_KEEPING and not demanded):
        return None
    learnt = judges + run(piece for number, piece in enumerate(tasks) if number % judges_every)
    return Pairs(
        scatters=[piece.scatter for piece in learnt],
        steps=steps,
        weight=_WEIGHTS[trial.best],
        first=float(position(record.time.take([0]))[0]),
        length=int(steps_from_first[-1]) + 1,
        gain=trial.gain,
        widening=trial.widening,
    )


@dataclass(frozen=True, eq=False)
class _Windows:
    """The windows of a neighbourhood that lie within one block of time."""

    #: On (window, entry), and the half that each is in.
    values: np.ndarray
    half: np.ndarray
    #: C.
    prior: Covariance
    variables: int


def _windows(
    raw: np.ndarray, climate: Climate, model: Model, places: Places, series: Series, time: Timeline, steps: int
) -> _Windows:
    anomalies = raw.copy()
    climate.standardise(anomalies, time)
    limits = series.of(anomalies)
    side = series.of(climate.sides(raw, anomalies))
    values = first_guess(limits, side)
    if side.any():
        around = series.covariance(model, places, len(WINDOW))
        for seed, rows in enumerate(alternate_times(time) * _DRAWS_OF_CENSORED):
            values[rows[:, 1]] = redraw(around, values, limits, side, rows, seed)

    is_used = (time.steps % BLOCK >= steps - 1) & ~np.isnan(values[:, series.is_own]).all(axis=1)
    ends = time.steps[is_used]
    vectors = windows(values, time.rows(ends[:, None] + np.arange(1 - steps, 1)))
    prior = series.covariance(model, places, steps)
    return _Windows(vectors.reshape(len(ends), len(prior.matrix)), ends // BLOCK % 2, prior, len(climate.variables))


def _scatter_of_half(data: _Windows, half: int) -> np.ndarray:
    """S."""
    values = data.values[data.half == half]
    scatter = ExpectedScatter(values)
    n = _WEIGHT_IN_PASSES * values.shape[1]
    present = data.prior
    summed = np.zeros_like(present.matrix)
    for _ in range(_PASSES if np.isnan(values).any() else int(len(values) > 0)):
        summed = scatter.under(present)
        present = Covariance((summed + n * data.prior.matrix) / (len(values) + n), present.ids)
    return ((summed + summed.T) / (2 * max(len(values), 1))).astype(np.float32)


def _judged(data: _Windows, *matrices: np.ndarray, series: Series, judges: bool) -> _Learnt:
    scatter = Scatter(series, np.array(matrices), np.bincount(data.half, minlength=len(BOTH_HALVES)))
    trial = _Trial(*np.zeros((len(fields(_Trial)), len(_WEIGHTS) + 1, data.variables)))
    # On (own series, variable).
    by_variable = series.variable[series.is_own, None] == np.arange(data.variables)
    for half in BOTH_HALVES if judges and scatter.windows.all() else ():
        held_out = data.values[data.half != half]
        held_out = held_out[_within_budget(GapPatterns.of(np.isnan(held_out)))]
        trial.count[:] += np.sum(~np.isnan(held_out[:, -len(series) :][:, series.is_own]), axis=0) @ by_variable
        judge = _Judge(held_out, series)
        candidates = [scatter.shrunk(data.prior.matrix, weight, [half]) for weight in _WEIGHTS]
        for row, matrix in enumerate([*candidates, data.prior.matrix]):
            error, variance = judge.errors(Covariance(matrix, data.prior.ids))
            square = np.minimum(error**2 / variance, LARGEST_SQUARE)
            trial.squared_error[row] += np.sum(error**2, axis=0) @ by_variable
            trial.log_score[row] += np.sum(np.log(variance) + square, axis=0) / 2 @ by_variable
            trial.standardised_square[row] += square.sum(axis=0) @ by_variable
    return _Learnt(scatter, trial)


def _within_budget(patterns: GapPatterns) -> slice:
    """Every so-manieth window. It is the patterns of gaps that cost time, so a complete record is used whole."""
    return slice(None, None, max(round(2 * len(patterns) / _JUDGING_WINDOWS), 1))


class _Judge:
    """Some held-out windows on (window, entry), in which each own station's latest values are left out in turn."""

    def __init__(self, values: np.ndarray, series: Series) -> None:
        is_gap = np.isnan(values)
        wanted = values.shape[1] - len(series) + np.flatnonzero(series.is_own)
        self._values = np.nan_to_num(values)
        self._is_read = ~is_gap[:, wanted]
        self._stations = Stations.of(series.station[series.is_own])
        # Only these rows of the precision matrix Q are needed. From here on, an entry is one of them.
        self._needed = np.union1d(wanted, np.flatnonzero(is_gap.any(axis=0)))
        self._wanted = np.searchsorted(self._needed, wanted)
        self._patterns = GapPatterns.of(is_gap[:, self._needed])

    def errors(self, covariance: Covariance) -> tuple[np.ndarray, np.ndarray]:
        """The errors and their variances on (window, own series)."""
        wanted = self._wanted
        stations = self._stations
        patterns = self._patterns
        rows = covariance.rows_of_precision(self._needed)
        precision = rows.take(self._needed, axis=1)
        weighted = self._values @ rows.T
        # What the gaps take from Q[h, h] and from (Q z)[h], as in `gaussian/leave_out.py`.
        gaps = Parts(precision, covariance.ids[self._needed], patterns.missing, np.zeros(patterns.missing.shape))
        lost = gaps.products(precision[:, wanted[stations.entries]], weighted, patterns.of_vector)
        blocks = stations.blocks(precision[np.ix_(wanted, wanted)]) - lost.within_groups
        own_weighted = weighted[:, wanted] - stations.by_entry(lost.with_vectors)
        return stations.errors(blocks[patterns.of_vector], own_weighted, self._is_read)
