"""Warnings of values that look wrong: leftover codes, stuck sensors, and variables like rain."""

import numpy as np

from stxr.climate.survey import Survey
from stxr.errors import listing, warn

_CODES = (-99999, -9999, -999.9, -999, -99.9, -99.99, 9999, 9999.9, 999.9, 99999, 999999, -32767, -32768, 1e20)
#: A pressure of 999.9 hPa is real. It is a code only in a series that also has values below this.
_LOWEST_PRESSURE = 500
#: A variable is like rain if more than this share of its values are 0 or repeat the one before.
_LIKE_RAIN = 0.3


def warn_of_codes(lowest: np.ndarray, highest: np.ndarray, variables: tuple[str, ...], ids: np.ndarray) -> None:
    """Point out extremes, on (variable, station), that look like codes for a missing value."""
    for k, name in enumerate(variables):
        extremes = np.array([lowest[k], highest[k]])
        coded = np.isclose(extremes[..., None], _CODES, rtol=1e-7, atol=0).any(axis=-1)
        like_pressure = np.isin(extremes, [float(np.float32(999.9)), 999.9]) & (lowest[k] >= _LOWEST_PRESSURE)
        coded &= ~like_pressure
        if coded.any():
            code = extremes[coded][0]
            warn(
                f"{name} has the value {code:g} at station {listing(ids[coded.any(axis=0)])}, which looks like a "
                f"code for a missing value. If it is, set it to NaN: ds.where(ds != {code:g})."
            )


def warn_of_bad_values(found: Survey, variables: tuple[str, ...], ids: np.ndarray, resting: np.ndarray) -> None:
    """Point out leftover codes, stuck sensors and variables like rain. `resting` counts explained zeros."""
    warn_of_codes(found.lowest, found.highest, variables, ids)
    for k, name in enumerate(variables):
        if (stuck := found.stuck[k] & found.varies[k]).any():
            warn(
                f"{name} stays on one value for a long stretch at station {listing(ids[stuck])}. "
                "If the sensor was stuck, set that stretch to NaN."
            )
        alike = max(found.zeros[k].sum(), found.repeats[k].sum()) - resting[k]
        if (share := alike / max(found.count[k].sum() - resting[k], 1)) > _LIKE_RAIN:
            warn(
                f"{share:.0%} of the values of {name} are 0 or repeat the one before. A Gaussian model suits "
                "such a variable badly, so do not trust its intervals. Sums over longer steps suit it better."
            )
