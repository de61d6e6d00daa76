"""Readings that the other stations, the other variables and the neighbouring times make too unlikely.

Each reading is predicted from the rest in two ways (`gaussian/outliers.py`). With the steps before and after, the
prediction is sharpest. But a fault that lasts a few steps supports itself there, so the second way uses only the
reading's own time. The errors become scores (`sizes.py`), and the two ways share the rate of false alarms
(`thresholds.py`). Variables that are mostly at a limit, as rain is, are judged apart (`rain.py`).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from dask.delayed import Delayed
from scipy.special import ndtr, ndtri

from stxr.climate.directions import modelled
from stxr.climate.kinds import Description
from stxr.climate.station_climate import Climate
from stxr.diagnostics.quality import rain, thresholds
from stxr.diagnostics.quality.marks import Flag, Marks
from stxr.diagnostics.quality.sizes import Sizes, of_extremes
from stxr.diagnostics.quality.surroundings import WINDOW, Surroundings, surroundings_of
from stxr.errors import listing, quietly, warn
from stxr.estimation.adaptations.neighbourhoods import Series
from stxr.estimation.adaptations.spread import Spread
from stxr.gaussian.factors import Covariance
from stxr.gaussian.outliers import snoop
from stxr.gaussian.tails import Tails
from stxr.grouping import even_slices, slices
from stxr.parallel import run, task
from stxr.prediction.applied_fit import AppliedFit
from stxr.prediction.wild import WILD
from stxr.stations.record import windows
from stxr.stations.timeline import Timeline

#: The shares of the false alarms that go to the two ways. Many a reading fails both, so they add to more than 1.
_SHARES = (0.95, 0.25)
#: The window of the second way.
_OWN_TIME = np.zeros(1, dtype=int)
#: A reading is kept from judging the others from so many standard deviations.
_TAKEN_OUT = 3.0
#: A variable is like rain if this share of it is at its lower limit, or this share if it is an amount.
_LIKE_RAIN = 0.4
_AMOUNT_LIKE_RAIN = 0.1
#: A task takes at most so many times, and holds the windows of so many at once.
_TIMES_IN_TASK = 40_000
_WINDOWS_AT_ONCE = 4000
#: Scores are kept from this share of the Gaussian threshold on. No fitted threshold lies below it.
_KEPT = 0.7
#: If more readings are flagged than look ordinary, and more than so many, the fit does not suit the data.
_LEAST_FOR_WARNING = 3


@dataclass(frozen=True, eq=False)
class _Judge:
    """What a task needs besides its readings. The climate and the positions are those of its own stations."""

    around: Surroundings
    stations: np.ndarray
    climate: Climate
    xyz: np.ndarray
    spread: Spread | None
    like_rain: np.ndarray
    #: The record's rows that were read, and those of them that are judged.
    time: Timeline
    rows: np.ndarray
    is_judged: np.ndarray
    #: For each variable, the mean square that its standardised errors should have.
    widening: np.ndarray
    rate: float

    @property
    def series(self) -> Series:
        """In terms of the task's own stations."""
        return replace(self.around.series, station=np.searchsorted(self.stations, self.around.series.station))

    def marks(self, series: Series, values: np.ndarray, is_marked: np.ndarray) -> Marks:
        """From arrays on (time, series)."""
        row, column = np.nonzero(is_marked & series.is_own & self.is_judged[:, None])
        return Marks(
            self.rows[row], series.variable[column], self.stations[series.station[column]], values[row, column]
        )


@dataclass(frozen=True, eq=False)
class _Verdict:
    #: For each way, the sizes of the larger scores, and the counts of all on (way, variable, bin).
    scores: list[Marks]
    counts: np.ndarray
    rain: Marks


def unlikely(applied: AppliedFit, labels: Sequence[Description], rate: float) -> Marks:
    """The flags, in terms of the user's variables, which have these labels."""
    record = applied.record
    context = applied.fit.context
    parts = modelled(applied.fit.variables, context.directions)
    of_user = np.repeat(np.arange(len(parts)), [len(own) for own in parts]).tolist()
    # A station that the check has emptied is no news to the user.
    with quietly():
        climate, predictor = run([cast(Delayed, record.climate), applied.predictor])
    like_rain = np.array([_is_like_rain(context.climate, k, labels[own]) for k, own in enumerate(of_user)])
    # The pairs predict the times that they have learnt from better than new ones.
    widening = np.ones(len(of_user))
    if context.pairs is not None and np.mean(context.pairs.half_of(record.time) < 0) > 1 / 2:
        widening = np.array(context.pairs.widening)

    tasks = []
    for around in surroundings_of(applied.fit.model, applied.stations, climate.known, predictor.paired):
        stations = np.unique(around.series.station)
        raw = replace(record, climate=None).at_stations(stations)
        shared = (around, stations, climate.take(stations), applied.stations.xyz[stations], context.spread, like_rain)
        for judged in even_slices(len(record.time), _TIMES_IN_TASK):
            rows = np.arange(max(judged.start - 1, 0), min(judged.stop + 1, len(record.time)))
            is_judged = (rows >= judged.start) & (rows < judged.stop)
            judge = _Judge(*shared, record.time.take(rows), rows, is_judged, widening, rate)
            tasks.append(task(_verdict, raw.read(rows), judge=judge))
    verdicts: list[_Verdict] = run(tasks)
    if not verdicts:
        warn(f"No reading of {listing(record.variables)} could be judged: the fit knows none of these stations.")
        return Marks.joined([])

    flagged = [verdict.rain for verdict in verdicts]
    counts = np.sum([verdict.counts for verdict in verdicts], axis=0)
    for way, share in enumerate(_SHARES):
        scores = Marks.joined(verdict.scores[way] for verdict in verdicts)
        limits = [
            thresholds.threshold(counts[way, k], _tails(context.spread, k).heaviness, share * rate / len(parts[own]))
            for k, own in enumerate(of_user)
        ]
        flagged.append(scores.take(scores.value > np.array(limits)[scores.variable]))
    marks = Marks.joined(flagged).valued(Flag.UNLIKELY).highest(record)
    for k in np.flatnonzero(~like_rain):
        if np.count_nonzero(marks.variable == k) > max(counts[0, k].sum(), _LEAST_FOR_WARNING):
            warn(
                f"Most readings of {applied.fit.variables[of_user[k]]} are flagged. So they are probably in other "
                "units than the fit's, or from another climate."
            )
    return replace(marks, variable=np.array(of_user)[marks.variable])


def _tails(spread: Spread | None, k: int) -> Tails:
    return Tails() if spread is None else spread.tails(k)


def _is_like_rain(climate: Climate, k: int, label: Description) -> bool:
    """Whether variable k often sits on a lower limit. Without a limit in the fit, an amount's spread tells."""
    known = climate.known[k]
    is_amount = label.kind.name == "amount"
    low = climate.transforms[k].thresholds[0]
    if climate.mode == "none" or (np.isinf(low) and not (is_amount and climate.transforms[k].name in ("none", "sqrt"))):
        return False
    limit = 0 if np.isinf(low) else low
    share = np.median(ndtr((limit - climate.mean[k, known, 0]) / np.exp(climate.log_std[k, known, 0])))
    return bool(share >= (_AMOUNT_LIKE_RAIN if is_amount else _LIKE_RAIN) and not climate.resting[k].any())


def _verdict(raw: np.ndarray, judge: _Judge) -> _Verdict:
    """Of one neighbourhood's readings, on (time, variable, station)."""
    anomalies = raw.copy()
    judge.climate.standardise(anomalies, judge.time)
    side = judge.climate.sides(raw, anomalies)
    series = judge.series
    whole = judge.around.covariance()
    counts = np.zeros((len(_SHARES), len(judge.like_rain), len(thresholds.EDGES) - 1))
    kept = [Marks.joined([]) for _ in _SHARES]
    least_kept = -_KEPT * ndtri(judge.rate / 2)

    is_plain = ~judge.like_rain[series.variable]
    plain = series.take(is_plain)
    for way, offsets in enumerate([WINDOW, _OWN_TIME] if plain.is_own.any() else []):
        errors = _errors(_part(whole, _entries(offsets, is_plain)), plain.of(anomalies), judge.time, offsets)
        scores = np.full(errors.shape, np.nan)
        for k in np.unique(plain.variable):
            own = plain.variable == k
            sizes = Sizes.of(judge.spread, k, judge.time, judge.xyz[plain.station[own]])
            scores[:, own] = sizes.scores(errors[:, own], judge.widening[k])
            scores[:, own] /= of_extremes(plain.of(anomalies)[:, own])
            counts[way, k] = thresholds.counted(scores[judge.is_judged][:, own & plain.is_own])
        # A reading at its limit may stand for any value beyond.
        size = np.where(plain.of(side) * scores < 0, 0, np.abs(scores))
        kept[way] = judge.marks(plain, size, size > least_kept)

    of_rain = []
    for k in np.unique(series.variable[series.is_own & ~is_plain]):
        own = series.take(series.variable == k)
        excess = _excess(raw[:, k], judge.climate, k, judge.time)
        gauges = rain.Gauges(own.of(anomalies), own.of(side), excess[:, own.station], judge.xyz[own.station])
        covariance = _part(whole, _entries(_OWN_TIME, series.variable == k))
        sizes = Sizes.of(judge.spread, k, judge.time, gauges.xyz)
        chances = rain.chances(gauges, own.is_own, covariance, sizes, _tails(judge.spread, k))
        of_rain.append(judge.marks(own, chances, chances < judge.rate))
    return _Verdict(kept, counts, Marks.joined(of_rain))


def _excess(values: np.ndarray, climate: Climate, k: int, time: Timeline) -> np.ndarray:
    """How far the readings of variable k lie above its lower limit, in standard deviations on the Gaussian scale."""
    transform = climate.transforms[k]
    limit = transform.thresholds[0]
    if transform.low is None:
        # The fit knows no limit, but an amount ends at 0.
        limit = max(limit, 0)
    _, std = climate.mean_and_std(time, k)
    return np.asarray(np.maximum(transform.forward(values) - limit, 0) / std)


def _entries(offsets: np.ndarray, is_used: np.ndarray) -> np.ndarray:
    """Those of a window that some of its series have at these offsets."""
    return ((offsets - WINDOW[0])[:, None] * len(is_used) + np.flatnonzero(is_used)).ravel()


def _part(covariance: Covariance, entries: np.ndarray) -> Covariance:
    return Covariance(covariance.matrix[np.ix_(entries, entries)], covariance.ids[entries])


def _errors(covariance: Covariance, anomalies: np.ndarray, time: Timeline, offsets: np.ndarray) -> np.ndarray:
    """The standardised errors on (time, series), from windows with these offsets."""
    result = np.empty(anomalies.shape)
    for some in slices(len(time), _WINDOWS_AT_ONCE):
        data = windows(anomalies, time.rows(time.steps[some, None] + offsets))
        flat = data.reshape(len(data), -1)
        found = snoop(covariance, flat, np.abs(flat) > WILD, _TAKEN_OUT)
        result[some] = (found.error / found.std).reshape(data.shape)[:, len(offsets) // 2]
    return result
