"""A cheap warning of readings that lie wildly out of a fit's climate. Kriging would pass them on."""

import numpy as np

from stxr.climate.kinds import Description
from stxr.climate.station_climate import Climate
from stxr.errors import listing
from stxr.parallel import warn_from_task
from stxr.stations.stamps import show
from stxr.stations.timeline import Timeline

#: In standard deviations. Record heat waves reach about 5.
WILD = 10
#: A variable that is positive, with a mean below so many standard deviations, has a long upper tail. Without a
#: transform, a real downpour may then lie this far out.
_SKEWED = 1.5
_WILD_IF_SKEWED = 60


def warn_of_wild_readings(values: np.ndarray, anomalies: np.ndarray, climate: Climate, time: Timeline) -> None:
    """Name the wildest of each variable. The arrays are on (time, variable, station)."""
    if climate.mode == "none":
        return
    for k, name in enumerate(climate.variables):
        size = np.abs(anomalies[:, k])
        is_wild = size > WILD
        if not is_wild.any():
            continue
        if _has_long_tail(climate, k):
            is_wild &= (anomalies[:, k] < 0) | (size > _WILD_IF_SKEWED)
        # A dry day in a wet climate is at its limit, wherever that lies.
        is_wild &= ~np.isin(values[:, k], climate.transforms[k].limits)
        if is_wild.any():
            row, station = np.unravel_index(np.argmax(np.where(is_wild, size, 0)), size.shape)
            count = np.count_nonzero(is_wild)
            stations = listing(climate.sites.ids[is_wild.any(axis=0)])
            others = f" There are {count:,} such readings, at {stations}." if count > 1 else ""
            warn_from_task(
                f"{name} is {values[row, k, station]:g} at station {climate.sites.ids[station]} on "
                f"{show(time.stamps[[row]])[0]}, which is {size[row, station]:,.0f} standard deviations from the "
                f"fit's climate.{others} The result takes it for true. ds.stcov.check(fit).cleaned leaves faults out."
            )


def _has_long_tail(climate: Climate, k: int) -> bool:
    if Description.of(climate.variables[k], {}).kind.name == "temperature":
        return False
    known = climate.known[k]
    in_deviations = np.median(climate.mean[k, known, 0] / np.exp(climate.log_std[k, known, 0]))
    return climate.transforms[k].name == "none" and bool(0 < in_deviations < _SKEWED)
