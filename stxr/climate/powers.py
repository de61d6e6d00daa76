"""The power λ that makes a variable with a lower limit most Gaussian: x = limit + max(w, 0)^λ.

It is chosen by likelihood, as Box and Cox (1964) did. The density of x is that of w, times dw/dx. Each station has
its own mean and standard deviation in each month and each quarter of the day, so that the cycles do not pass for skew.
"""

import numpy as np

from stxr.climate.survey import Sums
from stxr.climate.tobit import CensoredSums, fit_censored
from stxr.climate.transforms import Transform
from stxr.stations.timeline import Timeline

#: Beyond the last, a mean would hang on the far tail of w.
_POWERS = (1.0, 1.25, 1.5, 1.75, 2.0)
#: A power must raise the log-likelihood by this much for each value above the limit, and by so much in all.
_GAIN_PER_VALUE = 0.02
_LEAST_GAIN = 5
_MONTHS = 12
_PARTS_OF_DAY = 4
#: The parts of the year are made longer until they typically have this many values above the limit.
_VALUES_PER_GROUP = 15
_LEAST_PER_GROUP = 4


def best_power(values: np.ndarray, time: Timeline, low: float) -> Transform:
    """The transform for values on (time, station)."""
    plain = Transform(low=low)
    is_seen = np.isfinite(values)
    is_above = is_seen & (plain.side(values) == 0)
    group = _groups(is_above, time)
    is_used = is_seen & (np.bincount(group.ravel(), is_above.ravel())[group] >= _LEAST_PER_GROUP)
    if not is_used.any():
        return plain
    _, group = np.unique(group[is_used], return_inverse=True)
    excess = np.where(is_above[is_used], values[is_used] - low, 0)

    likelihoods = np.array([_log_likelihood(excess, group, power) for power in _POWERS])
    gain = likelihoods.max() - likelihoods[0]
    if gain < max(_GAIN_PER_VALUE * np.count_nonzero(excess), _LEAST_GAIN):
        return plain
    return Transform("power", (_POWERS[likelihoods.argmax()],), low=low)


def _groups(is_above: np.ndarray, time: Timeline) -> np.ndarray:
    """A number for the station, the part of the year and the part of the day, on (time, station)."""
    stations = is_above.shape[1]
    part_of_day = (time.time_of_day * _PARTS_OF_DAY).astype(int)
    for parts_of_year in (_MONTHS, 4, 1):
        part = (time.time_of_year * parts_of_year).astype(int) * _PARTS_OF_DAY + part_of_day
        group = part[:, None] * stations + np.arange(stations)
        _, counts = np.unique(group[is_above], return_counts=True)
        if len(counts) and np.median(counts) >= _VALUES_PER_GROUP:
            break
    return group


def _log_likelihood(excess: np.ndarray, group: np.ndarray, power: float) -> float:
    w = excess ** (1 / power)
    columns = [np.ones_like(w), w, w**2, w == 0, np.zeros_like(w)]
    data = CensoredSums(Sums(*(np.bincount(group, column)[:, None] for column in columns)), (0.0, np.inf))
    fitted = fit_censored(data, basis=np.ones((1, 1)))
    log_slopes = (1 / power - 1) * np.log(excess[excess > 0]) - np.log(power)
    return data.log_likelihood(fitted.mean, np.exp(fitted.log_std)) + log_slopes.sum()
