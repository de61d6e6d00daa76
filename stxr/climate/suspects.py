"""Warnings of values that look wrong: leftover codes, stuck sensors, and variables like rain."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from stxr.climate.kinds import Description
from stxr.climate.station_climate import Climate
from stxr.climate.survey import Survey
from stxr.climate.transforms import Transform
from stxr.errors import listing, warn

_CODES = (-99999, -9999, -999.9, -999, -99.9, -99.99, 9999, 9999.9, 999.9, 99999, 999999, -32767, -32768, 1e20)
_CODE_ROUNDING = 1e-7
#: A pressure of 999.9 hPa is real. It is a code only in a series that also has values below this.
_LOWEST_PRESSURE = 500
#: A variable is like rain if more than this share of its values are 0 or repeat the one before.
_LIKE_RAIN = 0.3
#: Impossible values are worth a warning from this share on. It is judged in the cells that have so many values.
_NOTABLE = 0.03
_LEAST_IN_CELL = 4
#: A reading may pass a limit by this share of it, since it often had only 32 bits.
_ROUNDING = 1e-6


def is_code(values: np.ndarray) -> np.ndarray:
    """Which values are among the usual codes for a missing one, which 32 bits or a scale factor may have rounded."""
    matches = np.isclose(values[..., None], _CODES, rtol=_CODE_ROUNDING, atol=0)
    return np.asarray(matches.any(axis=-1))


def warn_of_codes(lowest: np.ndarray, highest: np.ndarray, variables: tuple[str, ...], ids: np.ndarray) -> None:
    """Point out extremes, on (variable, station), that look like codes for a missing value."""
    for k, name in enumerate(variables):
        extremes = np.array([lowest[k], highest[k]])
        coded = is_code(extremes)
        like_pressure = np.isin(extremes, [float(np.float32(999.9)), 999.9]) & (lowest[k] >= _LOWEST_PRESSURE)
        coded &= ~like_pressure
        if coded.any():
            code = extremes[coded][0]
            warn(
                f"{name} has the value {code:g} at station {listing(ids[coded.any(axis=0)])}, which looks like a "
                f"code for a missing value. If it is, set it to NaN: ds.where(ds != {code:g})."
            )


def warn_of_bad_values(found: Survey, climate: Climate, resting: np.ndarray) -> None:
    """Point out leftover codes, stuck sensors and variables like rain. `resting` counts explained zeros."""
    ids = climate.sites.ids
    warn_of_codes(found.lowest, found.highest, climate.variables, ids)
    for k, (name, transform) in enumerate(zip(climate.variables, climate.transforms, strict=True)):
        if (stuck := found.stuck[k] & found.varies[k]).any():
            warn(
                f"{name} stays on one value for a long stretch at station {listing(ids[stuck])}. "
                "If the sensor was stuck, set that stretch to NaN."
            )
        alike = max(found.zeros[k].sum(), found.repeats[k].sum()) - resting[k]
        share = alike / max(found.count[k].sum() - resting[k], 1)
        if transform.is_limited:
            _warn_of_passed_limits(name, transform, found.lowest[k], found.highest[k], ids)
        elif share > _LIKE_RAIN:
            cure = "Sums over longer steps suit it better."
            if found.zeros[k].sum() - resting[k] > _LIKE_RAIN * (found.count[k].sum() - resting[k]):
                cure = 'Fit with adapt="bounds", which models the zeros and gives no impossible values.'
                if np.nanmin(found.lowest[k]) < 0:
                    cure = f"Some are negative. If 0 is its limit all the same, pass bounds={{{name!r}: (0, None)}}."
            warn(
                f"{share:.0%} of the values of {name} are 0 or repeat the one before. A Gaussian model suits "
                f"such a variable badly, so do not trust its intervals. {cure}"
            )


def _warn_of_passed_limits(
    name: str, transform: Transform, lowest: np.ndarray, highest: np.ndarray, ids: np.ndarray
) -> None:
    for limit, extreme, side in zip(transform.limits, (lowest, highest), (-1, 1), strict=True):
        excess = np.nan_to_num(side * (extreme - limit), nan=0)
        if np.isfinite(limit) and (is_beyond := excess > _ROUNDING * abs(limit)).any():
            worst_first = np.argsort(-excess, kind="stable")[: is_beyond.sum()]
            warn(
                f"{name} is outside its bounds at station {listing(ids[worst_first])}: as "
                f"{'high' if side > 0 else 'low'} as {extreme[worst_first[0]]:g}, where the limit is {limit:g}. "
                f"Such readings count as {limit:g}. If they are faults, set them to NaN, and else change bounds=."
            )


def warn_of_impossible_values(found: Survey, climate: Climate, labels: Sequence[Description]) -> None:
    """Say which variables will often be drawn beyond their limits, as they are modelled without any."""
    if climate.mode == "none":
        return
    shares = {}
    for k, (name, transform, label) in enumerate(zip(climate.variables, climate.transforms, labels, strict=True)):
        lowest, highest = np.nanmedian(found.lowest[k]), np.nanmedian(found.highest[k])
        low, high = label.possible(highest)
        zeros = found.zeros[k].sum() / max(found.count[k].sum(), 1)
        low = 0 if lowest == 0 and zeros > _NOTABLE else low
        is_warned_of = zeros > _LIKE_RAIN and not climate.resting[k].any()
        if transform.name != "none" or transform.is_limited or is_warned_of or lowest < low or highest > high:
            continue
        sums = found.by_cell[k]
        sums = sums[sums.count >= _LEAST_IN_CELL]
        mean = sums.total / sums.count
        std = np.sqrt(sums.squares_about(mean) / sums.count)
        moves = std > 0
        beyond = ndtr((low - mean[moves]) / std[moves]) + ndtr((mean[moves] - high) / std[moves])
        shares[name] = beyond @ sums.count[moves] / max(sums.count.sum(), 1)
    if notable := [f"{share:.0%} of {name}" for name, share in shares.items() if share > _NOTABLE]:
        warn(
            f"This fit knows no limits, so it will give impossible values: about {listing(notable)} in its draws. "
            'Fit with adapt="bounds" to keep within them.'
        )
