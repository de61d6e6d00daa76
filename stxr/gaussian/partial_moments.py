"""The mean and the variance of max(m + s T, 0)^λ, for a standardised error T.

They are s^λ and s^2λ times functions of m / s alone. A map needs them millions of times, so these two functions are
integrated once, and their logarithms interpolated in a table.
"""

from functools import cache

import numpy as np

from stxr.gaussian.factors import TINY
from stxr.gaussian.tails import Tails

#: The table is even in asinh(m / s). At its ends the value is 0, or as good as certain.
_FIRST = -3.0
_STEP = 0.004
_RATIOS = np.sinh(_FIRST + _STEP * np.arange(4400))
#: A Gaussian is integrated over so many of its standard deviations each way, with these nodes.
_REACH = 9
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(96)


def partial_moments(m: np.ndarray, s: np.ndarray, power: float, tails: Tails) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the variance."""
    unit = np.maximum(s, np.abs(m) / _RATIOS[-2] + TINY)
    place = np.maximum((np.arcsinh(m / unit) - _FIRST) / _STEP, 0)
    row = np.nan_to_num(place).astype(int)
    place -= row
    log_means, log_variances = _table(power, tails)
    size = unit**power * (place + row > 0)
    mean = size * np.exp(log_means.take(row) + place * np.diff(log_means).take(row))
    variance = size**2 * np.exp(log_variances.take(row) + place * np.diff(log_variances).take(row))
    return mean, variance * (s > 0)


@cache
def _table(power: float, tails: Tails) -> tuple[np.ndarray, np.ndarray]:
    ratio = _RATIOS[:, None]
    values = []
    weights = []
    for share, factor in zip(tails.weights, tails.factors, strict=True):
        first = np.maximum(-ratio / factor, -_REACH)
        last = np.maximum(first, 0) + _REACH
        z = first + (last - first) * (_NODES + 1) / 2
        values.append((ratio + factor * z) ** power)
        weights.append(share * (last - first) / 2 * _WEIGHTS * np.exp(Tails().log_density(z)))
    value = np.hstack(values)
    weight = np.hstack(weights)
    mean = (weight * value).sum(axis=1)
    variance = (weight * (value - mean[:, None]) ** 2).sum(axis=1) + tails.cdf(-_RATIOS) * mean**2
    return np.log(mean + TINY), np.log(variance + TINY)
