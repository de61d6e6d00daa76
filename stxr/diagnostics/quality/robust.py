"""Statistics that a share of bad values cannot move. They skip NaN, and give NaN in silence if nothing is left."""

import numpy as np
from scipy.special import ndtri

#: A Gaussian value's size is below so many standard deviations in half of the cases, and in nine of ten.
_MEDIAN_SIZE = float(ndtri(0.75))
_SIZE_AT_90 = float(ndtri(0.95))


def quantile(values: np.ndarray, level: float, axis: int = 0) -> np.ndarray:
    """As ``np.nanquantile``, which takes a hundred times as long for many short rows."""
    if not values.shape[axis]:
        return np.full(np.delete(values.shape, axis), np.nan)
    ordered = np.sort(values, axis=axis)
    last = np.maximum(np.count_nonzero(~np.isnan(values), axis=axis, keepdims=True) - 1, 0)
    place = level * last
    below = np.take_along_axis(ordered, np.floor(place).astype(int), axis)
    above = np.take_along_axis(ordered, np.ceil(place).astype(int), axis)
    return np.squeeze(below + place % 1 * (above - below), axis)


def median(values: np.ndarray, axis: int = 0) -> np.ndarray:
    """The median along an axis."""
    return quantile(values, 0.5, axis)


def deviation(values: np.ndarray, axis: int = 0) -> np.ndarray:
    """The standard deviation of Gaussian values about 0, from their median size."""
    return median(np.abs(values), axis) / _MEDIAN_SIZE


def wide_deviation(values: np.ndarray, axis: int = 0) -> np.ndarray:
    """The same from the size that nine in ten stay below. It also serves where most are 0, as changes in rain are."""
    return quantile(np.abs(values), 0.9, axis) / _SIZE_AT_90


def ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """The quotient, and NaN where the divisor is not positive."""
    return above / np.where(below > 0, below, np.nan)


def mean(values: np.ndarray, axis: int = 0) -> np.ndarray:
    """The plain mean, for values that have been clipped."""
    return ratio(np.nansum(values, axis=axis), np.count_nonzero(~np.isnan(values), axis=axis))
