"""Rain and its like: false zeros, and downpours that no neighbour saw.

A dry reading says only that its Gaussian value lies below a threshold, so each time is judged with the censoring of
`gaussian/censoring.py`. Showers are local, and no distribution does them justice. So a reading must be unlikely, and
also stand alone: dry where all of the nearest stations are wet, or heavy where they have next to nothing.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from stxr.diagnostics.quality.sizes import Sizes
from stxr.gaussian.censoring import assess
from stxr.gaussian.factors import Covariance
from stxr.gaussian.tails import Tails

#: So many of the nearest stations that report are asked, and at least so many must.
_ASKED = 5
_LEAST_ASKED = 2
#: A downpour is so many standard deviations above the threshold, on the Gaussian scale. Beside it, the neighbours
#: have less than this share of that. For rain, whose power is about 2, that is a tenth of the amount.
_HEAVY = 1.5
_NEXT_TO_NOTHING = 0.3
#: Around a false zero, all are wet, and most of them by so many standard deviations.
_WET = 0.6
#: That holds at about this share of the times. No other time can raise a false alarm of a zero, so the chance of a
#: zero is multiplied by it to give a rate among all readings.
_SOAKED_AROUND = 0.1
#: A reading that does not stand alone is judged from this anomaly on, and must be so many times less likely.
_FAR_OUT = 3.5
_WITHOUT_STANDING_ALONE = 5e-4
_LARGEST_SQUARE = 9
#: Showers give errors tails at least as heavy as those of Student's t with 8 degrees of freedom, whatever the fit says.
_LEAST_HEAVINESS = 0.5


@dataclass(frozen=True, eq=False)
class Gauges:
    """One variable at the stations of a neighbourhood. The arrays are on (time, station)."""

    anomalies: np.ndarray
    side: np.ndarray
    #: How far each reading lies above the threshold, in standard deviations.
    excess: np.ndarray
    xyz: np.ndarray


def chances(gauges: Gauges, is_own: np.ndarray, covariance: Covariance, sizes: Sizes, tails: Tails) -> np.ndarray:
    """For each reading, the rate of false alarms from which it is flagged. It is infinite for most."""
    is_alone = _stands_alone(gauges)
    has_company = np.count_nonzero(gauges.excess >= 0, axis=1, keepdims=True) > 1
    is_suspect = (is_alone | (gauges.anomalies > _FAR_OUT)) & has_company
    result = np.full(gauges.anomalies.shape, np.inf)
    rows = np.flatnonzero(is_suspect[:, is_own].any(axis=1))
    if not len(rows):
        return result

    # Each suspect is judged by the readings that are not. So it shapes neither their stand-ins nor the day's factor.
    row, station = np.nonzero(is_suspect & is_own)
    each = np.arange(len(row))
    others = np.where(is_alone[row], np.nan, gauges.anomalies[row])
    others[each, station] = np.nan
    nobody = np.zeros(len(is_own), dtype=bool)
    without = assess(covariance, others, gauges.side[row] * ~np.isnan(others), nobody)
    closeness = sizes.closeness[station]
    squares = np.sum(closeness * np.minimum(without.squared_error, _LARGEST_SQUARE), axis=1)
    weight = np.sum(closeness * without.weight, axis=1)
    factor = (sizes.prior_weight * sizes.season[row] + squares) / (sizes.prior_weight + weight)

    others[each, station] = gauges.anomalies[row, station]
    error = assess(covariance, others, gauges.side[row] * ~np.isnan(others), nobody).error[each, station]
    # The error of a dry reading is its threshold's, and is negative if rain was expected.
    is_wet = gauges.excess[row, station] > 0
    score = np.where(is_wet, -error, error) / np.sqrt(factor)
    chance = Tails(max(tails.heaviness, _LEAST_HEAVINESS)).cdf(score)
    chance[~is_wet] *= _SOAKED_AROUND
    chance[~is_alone[row, station]] /= _WITHOUT_STANDING_ALONE
    result[row, station] = chance
    return result


def _stands_alone(gauges: Gauges) -> np.ndarray:
    excess = gauges.excess
    result = np.zeros(excess.shape, dtype=bool)
    for station, distance in enumerate(cdist(gauges.xyz, gauges.xyz)):
        order = np.argsort(distance, kind="stable")
        around = excess[:, order[order != station]]
        is_asked = ~np.isnan(around) & (np.cumsum(~np.isnan(around), axis=1) <= _ASKED)
        asked = is_asked.sum(axis=1)
        own = excess[:, station]
        all_wet = (is_asked & (around > 0)).sum(axis=1) == asked
        most_soaked = 2 * (is_asked & (around > _WET)).sum(axis=1) > asked
        all_spared = (is_asked & (around < _NEXT_TO_NOTHING * own[:, None])).sum(axis=1) == asked
        is_false_zero = (own == 0) & all_wet & most_soaked
        result[:, station] = (asked >= _LEAST_ASKED) & (is_false_zero | ((own > _HEAVY) & all_spared))
    return result
