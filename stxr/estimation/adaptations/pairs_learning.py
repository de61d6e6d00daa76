"""Learning the scatter matrices of `pairs.py` from a record with gaps, and how far to trust them.

A window with gaps has no z z', so each half of the record gets a few passes of EM (Dempster, Laird and Rubin, 1977).
A pass fills the gaps with their mean and their covariance under the present K, and takes the scatter of that. It
starts from the model, so a station with a short record stays near the model. The weight n is the one with which each
half best predicts the other's readings.
"""

from dataclasses import dataclass, replace

import numpy as np

from stxr.climate.station_climate import Climate
from stxr.estimation.adaptations.censored import WINDOW, alternate_times, first_guess, redraw
from stxr.estimation.adaptations.neighbourhoods import Series, neighbourhoods
from stxr.estimation.adaptations.pairs import BLOCK, BOTH_HALVES, Pairs, Scatter, position
from stxr.estimation.training import TrainingData
from stxr.gaussian.factors import Covariance, column_squares
from stxr.gaussian.patterns import GapPatterns
from stxr.models.model import Model
from stxr.parallel import run, task
from stxr.stations.places import Places
from stxr.stations.record import windows
from stxr.stations.timeline import Timeline

#: The series in a neighbourhood, and in a network that is taken whole. Up to so many, a window has a fourth step.
_SERIES = 80
_WHOLE_SERIES = 120
_FEW_SERIES = 50
_STEPS = 3
#: A record needs this many times. A longer one is thinned to about so many.
_LEAST_TIMES = 2 * BLOCK
_MOST_TIMES = 12_000
_PASSES = 5
#: n, in units of the matrix's size: during the passes, and the candidates for the result.
_WEIGHT_IN_PASSES = 0.5
_WEIGHTS = (0.25, 0.5, 1, 2, 4, 8, 16, 64)
#: About so many windows of so many neighbourhoods judge the candidates.
_JUDGING_WINDOWS = 400
_JUDGING_NEIGHBOURHOODS = 8
#: Pairs must take this share off the held-out squared error.
_WORTH_KEEPING = 0.01
_DRAWS_OF_CENSORED = 2


@dataclass(frozen=True, eq=False)
class _Learnt:
    scatter: Scatter
    #: The sums of the held-out squared errors, for each variable, under each candidate and last under the model.
    errors: np.ndarray


def learn_pairs(model: Model, data: TrainingData, demanded: bool) -> Pairs | None:
    """None if the record is too short, or unless they are demanded, if they add nothing to the model."""
    record = data.record
    steps_from_first = record.time.steps - record.time.steps[0]
    if len(record.time) < _LEAST_TIMES:
        return None
    rows = record.time.scattered_sample(_MOST_TIMES, 2 * BLOCK)
    steps = _STEPS + int(data.present.size <= _FEW_SERIES)
    blocks = neighbourhoods(data.places.xyz, data.present, _SERIES, _WHOLE_SERIES)
    judges_every = max(len(blocks) // _JUDGING_NEIGHBOURHOODS, 1)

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
    learnt = run(tasks)

    errors = np.sum([piece.errors for piece in learnt], axis=0)
    errors = errors[:, errors[-1] > 0]
    if not errors.size:
        return None
    # Each variable counts the same.
    gains = 1 - np.mean(errors[:-1] / errors[-1], axis=1)
    if gains.max() < _WORTH_KEEPING and not demanded:
        return None
    scatters = [piece.scatter for piece in learnt]
    first = float(position(record.time.take([0]))[0])
    return Pairs(scatters, steps, _WEIGHTS[gains.argmax()], first, int(steps_from_first[-1]) + 1, float(gains.max()))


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
    patterns = GapPatterns.of(np.isnan(values))
    n = _WEIGHT_IN_PASSES * values.shape[1]
    present = data.prior
    summed = np.zeros_like(present.matrix)
    for _ in range(_PASSES if patterns.missing.any() else int(len(values) > 0)):
        summed = _expected_scatter(values, patterns, present)
        present = Covariance((summed + n * data.prior.matrix) / (len(values) + n), present.ids)
    return ((summed + summed.T) / (2 * max(len(values), 1))).astype(np.float32)


def _expected_scatter(values: np.ndarray, patterns: GapPatterns, covariance: Covariance) -> np.ndarray:
    """Σ E z z', with the gaps' distribution as in `gaussian/completion.py`."""
    completed = np.nan_to_num(values)
    weighted = completed @ covariance.precision
    of_gaps = np.zeros(covariance.matrix.size)
    for missing, vectors in zip(patterns.missing, patterns.vectors, strict=True):
        gaps = np.flatnonzero(missing)
        if len(gaps):
            white = covariance.white_of_gaps(gaps)
            gap_covariance = white.T @ white
            cells = np.ix_(vectors, gaps)
            completed[cells] = -weighted[cells] @ gap_covariance
            of_gaps[gaps[:, None] * len(missing) + gaps] += len(vectors) * gap_covariance
    return completed.T @ completed + of_gaps.reshape(covariance.matrix.shape)


def _judged(data: _Windows, *matrices: np.ndarray, series: Series, judges: bool) -> _Learnt:
    scatter = Scatter(series, np.array(matrices), np.bincount(data.half, minlength=len(BOTH_HALVES)))
    errors = np.zeros((len(_WEIGHTS) + 1, data.variables))
    for half in BOTH_HALVES if judges and scatter.windows.all() else ():
        held_out = data.values[data.half != half]
        patterns = GapPatterns.of(np.isnan(held_out))
        held_out = held_out[_within_budget(patterns)]
        candidates = [scatter.shrunk(data.prior.matrix, weight, [half]) for weight in _WEIGHTS]
        for row, matrix in enumerate([*candidates, data.prior.matrix]):
            squares = _squared_errors(held_out, Covariance(matrix, data.prior.ids), series)
            errors[row] += np.bincount(series.variable[series.is_own], squares, data.variables)
    return _Learnt(scatter, errors)


def _within_budget(patterns: GapPatterns) -> slice:
    """Every so-manieth window. It is the patterns of gaps that cost time, so a complete record is used whole."""
    return slice(None, None, max(round(2 * len(patterns) / _JUDGING_WINDOWS), 1))


def _squared_errors(values: np.ndarray, covariance: Covariance, series: Series) -> np.ndarray:
    """The sum for each own series, whose latest value is predicted from the rest (`gaussian/leave_out.py`)."""
    wanted = values.shape[1] - len(series) + np.flatnonzero(series.is_own)
    precision = covariance.precision
    weighted = np.nan_to_num(values) @ precision
    patterns = GapPatterns.of(np.isnan(values))
    sums = np.zeros(len(wanted))
    for missing, vectors in zip(patterns.missing, patterns.vectors, strict=True):
        gaps = np.flatnonzero(missing)
        is_seen = ~missing[wanted]
        seen = wanted[is_seen]
        white = covariance.white_of_gaps(gaps)
        update = white @ precision[np.ix_(gaps, seen)]
        own_weighted = weighted[np.ix_(vectors, seen)] - weighted[np.ix_(vectors, gaps)] @ white.T @ update
        sums[is_seen] += column_squares(own_weighted / (precision[seen, seen] - column_squares(update)))
    return sums
