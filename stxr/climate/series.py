"""Fitting each series' cycles: alone if its record is good enough, and else with the help of its neighbours."""

from dataclasses import replace

import numpy as np

from stxr.climate.borrowing import Design, Lenders, SharedWeather, borrow
from stxr.climate.cycles import SEASONS, Cycles
from stxr.climate.regression import Coefficients, fit_cycles
from stxr.climate.resting import LEAST_VALUES, find_rest
from stxr.climate.station_climate import Climate
from stxr.climate.survey import Sums, Survey
from stxr.climate.tobit import CensoredSums, completed
from stxr.errors import warn
from stxr.stations.geometry import Geometry
from stxr.stations.timeline import Timeline

#: A good series is one at this quantile of the network's.
_GOOD = 0.75
#: A series is short if it has less than these shares of a good one's values, or of its cells.
_ENOUGH_VALUES = 0.7
_ENOUGH_CELLS = 0.85
#: With this many days in all seasons, a series stands alone, however long the others are.
_ALONE_DAYS = 1095
#: A variable has not seen a season that lies more than this many from its own.
_SEASONS_IN_REACH = 4
#: The weight of the copy of its nearest season that stands in there.
_FAINT = 0.02


def fit_series(climate: Climate, found: Survey, time: Timeline, wanted: np.ndarray, counts: np.ndarray) -> Climate:
    """The climate with the `wanted` series fitted. `counts` tells how long a good record is.

    Both are on (variable, station).
    """
    design = Design.of(climate.cycles, time, found.observed)
    xyz = Geometry.around(climate.sites).in_km(climate.sites)
    climate = replace(
        climate,
        mean=climate.mean.copy(),
        log_std=climate.log_std.copy(),
        rest=climate.rest.copy(),
        gram=climate.gram.copy(),
        borrowed=climate.borrowed & ~wanted,
        resting=climate.resting & ~wanted[..., None],
    )
    for k in np.flatnonzero(wanted.any(axis=1)).tolist():
        _fit_variable(climate, k, found, design, xyz, wanted[k], counts[k])
    return climate


def _fit_variable(
    climate: Climate, k: int, found: Survey, design: Design, xyz: np.ndarray, wanted: np.ndarray, counts: np.ndarray
) -> None:
    """Write the wanted stations of variable k into the climate's arrays."""
    sums = found.by_cell[k]
    resting = climate.resting[k]
    known = Coefficients(climate.mean[k], climate.log_std[k])
    if climate.cycles.daily:
        climate.rest[k], rests = find_rest(sums.where(wanted[:, None]), climate.rest[k])
        resting |= rests
    by_period = found.by_period[k]
    if climate.transforms[k].is_limited:
        # Nights are no evidence of how far below 0 the radiation lies.
        censored = CensoredSums(sums.where(~resting), climate.transforms[k].thresholds)
        sums, by_period = _without_censoring(sums, censored, by_period, design, xyz)
    if np.isnan(climate.gram[k]).any():
        anomalies_by_cell = (sums.count * ~resting)[wanted].sum(axis=0)
        climate.gram[k] = (design.by_cell.T * anomalies_by_cell) @ design.by_cell / anomalies_by_cell.sum()

    is_short = _is_short(sums, wanted, counts, design) if climate.mode == "auto" else np.zeros_like(wanted)
    # A station that never had rain says little of the climate around it.
    is_short |= wanted & ~found.varies[k]
    can_lend = (wanted & ~is_short) | (climate.known[k] & ~climate.borrowed[k])
    is_short &= can_lend.any()
    climate.borrowed[k] |= is_short

    alone = wanted & ~is_short
    own = _with_all_seasons(sums[alone].where(~resting[alone]), climate.cycles, climate.variables[k])
    fitted = fit_cycles(own, design.by_cell)
    known.mean[alone] = fitted.mean
    known.log_std[alone] = fitted.log_std

    if is_short.any():
        lenders = Lenders.near(xyz, is_short, can_lend)
        is_unseen = sums.count[is_short] < LEAST_VALUES
        resting[is_short] = np.where(is_unseen, resting[lenders.station[:, 0]], resting[is_short])
        own = sums[is_short].where(~resting[is_short])
        # A period's sums include the nights, so for a variable that rests they say little of its weather.
        weather = SharedWeather()
        if not resting.any():
            weather = SharedWeather.of(by_period, is_short, lenders, known.mean, design, own.count.sum(axis=1))
        fitted = borrow(own, known, lenders, weather, design)
        known.mean[is_short] = fitted.mean
        known.log_std[is_short] = fitted.log_std


def _without_censoring(
    sums: Sums, censored: CensoredSums, by_period: Sums, design: Design, xyz: np.ndarray
) -> tuple[Sums, Sums]:
    """The sums by cell and by period that a variable would have had without its limits."""
    used = np.flatnonzero(censored.sums.count.any(axis=1))
    result = Sums(sums.count, sums.total.copy(), sums.squares.copy())
    by_cell_censored = sum(pile.count for pile in censored.piles())
    if not np.any(by_cell_censored):
        return result, by_period
    expected = completed(replace(censored, sums=censored.sums[used]), design.by_cell, xyz[used], design.days_per_value)
    result.total[used] += expected.total - censored.sums.total[used]
    result.squares[used] += expected.squares - censored.sums.squares[used]

    # A period's sum serves only to compare stations, so the mean move of a series' censored values will do.
    move = (result.total - sums.total).sum(axis=1) / np.maximum(np.sum(by_cell_censored, axis=1), 1)
    by_period_censored = sum(pile.count for pile in replace(censored, sums=by_period).piles())
    return result, replace(by_period, total=by_period.total + move[:, None] * by_period_censored)


def _is_short(sums: Sums, wanted: np.ndarray, counts: np.ndarray, design: Design) -> np.ndarray:
    """Which of the wanted series have too few values, or have them in too few seasons and hours."""
    good_count = np.quantile(counts[counts > 0], _GOOD)
    enough_values = min(_ENOUGH_VALUES * good_count, _ALONE_DAYS / design.days_per_value)
    cells = (sums.count > 0).sum(axis=1)
    enough_cells = _ENOUGH_CELLS * np.quantile(cells[wanted], _GOOD)
    return wanted & ((sums.count.sum(axis=1) < enough_values) | (cells < enough_cells))


def _with_all_seasons(sums: Sums, cycles: Cycles, name: str) -> Sums:
    """The sums, with faint copies of the nearest season in those that only other variables have.

    Without them, harmonics would swing freely there.
    """
    if not cycles.annual or not sums.count.size:
        return sums
    by_season = (len(sums.count), SEASONS, -1)
    seasons = np.array(cycles.seasons)
    own = np.flatnonzero(sums.count.reshape(by_season).sum(axis=(0, 2)))
    # On (season, own season), the shorter way round the year.
    apart = np.abs((seasons[:, None] - own + SEASONS // 2) % SEASONS - SEASONS // 2)
    is_unseen = apart.min(axis=1) > _SEASONS_IN_REACH
    if not is_unseen.any():
        return sums
    warn(
        f"{name} has no data in {is_unseen.mean():.0%} of the seasons that the other variables "
        "cover. Its climate there is only that of the nearest season, so do not trust its predictions there."
    )
    nearest_own = own[apart.argmin(axis=1)]

    def with_copies(array: np.ndarray) -> np.ndarray:
        copy = array.reshape(by_season).copy()
        copy[:, seasons[is_unseen]] = _FAINT * copy[:, nearest_own[is_unseen]]
        return copy.reshape(array.shape)

    return sums.map(with_copies)
