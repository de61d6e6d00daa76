"""Correlations between series with gaps, each from the times that the two share."""

import numpy as np

#: A series whose variance at the shared times is below this share of its mean square is constant there.
_CONSTANT = 1e-10


def correlations(first: np.ndarray, second: np.ndarray, least: int) -> np.ndarray:
    """On (first series, second series), for arrays on (time, series). NaN where two share fewer than `least` times."""
    x = np.nan_to_num(first)
    y = np.nan_to_num(second)
    if np.isnan(first).any() or np.isnan(second).any():
        has_x = (~np.isnan(first)).astype(float)
        has_y = (~np.isnan(second)).astype(float)
    else:
        # All series share all times, so one column stands for each.
        has_x = has_y = np.ones((len(first), 1))
    count = has_x.T @ has_y
    count[count < least] = np.nan
    mean_x = x.T @ has_y / count
    mean_y = has_x.T @ y / count
    variance_x = x.T**2 @ has_y / count - mean_x**2
    variance_y = has_x.T @ y**2 / count - mean_y**2
    varies = (variance_x > _CONSTANT * mean_x**2) & (variance_y > _CONSTANT * mean_y**2)
    covariance = x.T @ y / count - mean_x * mean_y
    return covariance / np.sqrt(np.where(varies, variance_x * variance_y, np.nan))
