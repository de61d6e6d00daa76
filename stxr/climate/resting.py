"""The hours at which a variable never moves, as radiation does not at night."""

import numpy as np

from stxr.climate.cycles import HOURS
from stxr.climate.survey import Sums

#: A cell needs this many values to show that it is still.
LEAST_VALUES = 3
#: It is still if its variance is below this share of its series' whole variance.
_STILL = 1e-6
#: Night comes at some hours and not at others, unlike a dry spell. So the shares of still cells must differ this much.
_DAY_AND_NIGHT = 0.6


def find_rest(sums: Sums, value: float) -> tuple[float, np.ndarray]:
    """The value at which a variable rests, and the cells where it does, for sums on (station, cell).

    The `value` is NaN if it is not known yet, and stays so for a variable that does not rest.
    """
    whole = sums.map(lambda array: array.sum(axis=1, keepdims=True))
    tolerance = _STILL * _mean_and_variance(whole)[1]
    mean, variance = _mean_and_variance(sums)
    is_seen = sums.count >= LEAST_VALUES
    is_still = is_seen & (variance <= tolerance)
    if np.isnan(value):
        if not _follows_the_clock(is_still, is_seen):
            return value, np.zeros_like(is_still)
        value = float(np.median(mean[is_still]))
    return value, is_still & ((mean - value) ** 2 <= tolerance)


def _mean_and_variance(sums: Sums) -> tuple[np.ndarray, np.ndarray]:
    count = np.maximum(sums.count, 1)
    mean = sums.total / count
    return mean, sums.squares / count - mean**2


def _follows_the_clock(is_still: np.ndarray, is_seen: np.ndarray) -> bool:
    still_by_hour = is_still.reshape(-1, HOURS).sum(axis=0)
    seen_by_hour = is_seen.reshape(-1, HOURS).sum(axis=0)
    hours = seen_by_hour > 0
    return bool(hours.any() and np.ptp(still_by_hour[hours] / seen_by_hour[hours]) >= _DAY_AND_NIGHT)
