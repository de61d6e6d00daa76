"""From errors in the fit's standard deviations to scores of one size, at any station and on any day.

A fit's variance is right on average. An error e is therefore put against what is usual around it:

    score = (e - level) / √(season × series × day)

The level and the factor of a series are running statistics of its own errors. So a break or a noisy year is not
flagged reading by reading. The factors of the season and the day are those of `estimation/adaptations/spread.py`.
The day's factor comes from the other stations alone. In extreme weather, `of_extremes` widens the errors further.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.spatial.distance import cdist

from stxr.diagnostics.quality import robust
from stxr.estimation.adaptations.spread import Spread
from stxr.stations.timeline import Timeline

#: The level is the median of so many readings, and of at least so many days. A fault of under half that stands out.
_LEVEL_READINGS = 91
_LEVEL_DAYS = 10
#: A level counts from so many standard deviations of the errors. Less is the median's own noise.
_LEAST_LEVEL = 0.3
#: A series' factor is the mean of so many times as many squares. It leans on the fit by so many readings.
_FACTOR_WINDOWS = 2
_LEAN = 30
#: No square counts as more than this, in units of the factor itself. That lowers a Gaussian mean by this share.
_LARGEST_SQUARE = 9
_LOST_BY_CLIPPING = 0.005
_CLIPPINGS = 3
#: The other stations' errors at the steps before and after count for this much.
_NEXT_STEP = 0.4
#: Weather is extreme from a median anomaly of so many standard deviations, and records reach about so many.
_EXTREME = 2.0
_RECORD = 5.0


@dataclass(frozen=True, eq=False)
class Sizes:
    """What a fit expects of the errors of one variable, at some stations and times."""

    time: Timeline
    #: The factor of the variance on (time,).
    season: np.ndarray
    #: The weight of each station's error in each other's factor of the day, and that of the factor 1.
    closeness: np.ndarray
    prior_weight: float

    @classmethod
    def of(cls, spread: Spread | None, k: int, time: Timeline, xyz: np.ndarray) -> "Sizes":
        """For variable k at stations with these positions in km."""
        if spread is None:
            return cls(time, np.ones(len(time)), np.zeros((len(xyz), len(xyz))), 1.0)
        closeness = np.maximum(1 - cdist(xyz, xyz, "sqeuclidean") / spread.radius[k] ** 2, 0) ** 2
        np.fill_diagonal(closeness, 0)
        return cls(time, np.exp(spread.cycles.basis(time) @ spread.season[k]), closeness, spread.prior_weight[k])

    def scores(self, errors: np.ndarray, expected: float) -> np.ndarray:
        """From errors on (time, station), of which the fit expects this mean square."""
        days = self.time.step.days
        window = max(_LEVEL_READINGS, round(_LEVEL_DAYS / days) if days < 1 else 0) | 1
        scores = errors / np.sqrt(self.season[:, None] * expected)
        for series in scores.T:
            seen = np.flatnonzero(~np.isnan(series))
            if len(seen):
                series[seen] = _evened(series[seen], window)
        return scores / np.sqrt(self.of_day(np.minimum(scores**2, _LARGEST_SQUARE), 1.0 * ~np.isnan(scores)))

    def of_day(self, squares: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The day's factor on (time, station), from each station's square and what that is worth."""
        sums = np.nan_to_num(np.array([squares, weights]))
        padded = np.pad(sums, [(0, 0), (0, 1), (0, 0)])
        for offset in (-1, 1):
            sums += _NEXT_STEP * padded[:, self.time.rows(self.time.steps + offset)]
        of_squares, of_weights = self.prior_weight + sums @ self.closeness
        return np.asarray(of_squares / of_weights)


def of_extremes(anomalies: np.ndarray) -> np.ndarray:
    """A factor of the errors' standard deviation on (time, 1), from one variable's anomalies on (time, station).

    A fit learns from ordinary days. In a heat wave it extrapolates, and its errors grow with the anomaly.
    """
    shared = np.nan_to_num(np.abs(robust.median(anomalies, axis=1)))
    return np.clip(shared, _EXTREME, _RECORD)[:, None] / _EXTREME


def _evened(errors: np.ndarray, window: int) -> np.ndarray:
    """One series' errors without gaps, less their level and over the root of their factor."""
    if len(errors) >= _LEVEL_READINGS:
        level = median_filter(errors, min(window, len(errors) - 1 | 1), mode="reflect")
        errors = errors - np.where(np.abs(level) > _LEAST_LEVEL * robust.deviation(errors - level), level, 0)
    length = _FACTOR_WINDOWS * window + 1
    others = length * uniform_filter1d(np.ones(len(errors)), length, mode="constant") - 1
    factor = np.ones(len(errors))
    # A long series sets its own standard, and a short one keeps the fit's.
    usual = float(robust.wide_deviation(errors)) ** 2 if len(errors) >= window else 1.0
    factor *= usual or 1.0
    for _ in range(_CLIPPINGS):
        squares = np.minimum(errors**2, _LARGEST_SQUARE * factor) / (1 - _LOST_BY_CLIPPING)
        of_others = length * uniform_filter1d(squares, length, mode="constant") - squares
        factor = (np.maximum(of_others, 0) + _LEAN * (usual or 1.0)) / (others + _LEAN)
    return errors / np.sqrt(factor)
