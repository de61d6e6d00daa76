"""The cycles of each series, fitted to the sums of a survey: alone, or with the help of its neighbours."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from stxr.climate.cycles import SEASONS
from stxr.climate.station_climate import Climate
from stxr.climate.survey import Survey, grouping, periods
from stxr.errors import warn
from stxr.stations.geometry import Geometry
from stxr.stations.neighbours import nearest
from stxr.stations.timeline import Timeline

#: The neighbours' cycle counts for this many days of a short series' own.
_BORROWED_DAYS = 60
#: With this many days in all seasons, a series stands alone, however long the others are.
_ALONE_DAYS = 1095


@dataclass(frozen=True)
class _Design:
    """The mean of the basis over the times in each cell, and in each period."""

    by_cell: np.ndarray
    by_period: np.ndarray
    period_length: np.ndarray
    #: The weight of the neighbours' climate for a short series, in values.
    prior: float


def fit_series(climate: Climate, found: Survey, time: Timeline, wanted: np.ndarray, counts: np.ndarray) -> Climate:
    """The climate with the `wanted` series fitted. `counts` tells how long a good record is."""
    basis, period = climate.cycles.basis(time) * found.observed[:, None], periods(time)
    groups = [grouping(climate.cycles.cells(time), climate.cycles.cell_count), grouping(period, period[-1] + 1)]
    lengths = [np.maximum(group @ found.observed, 1) for group in groups]
    by_cell, by_period = (group @ basis / n[:, None] for group, n in zip(groups, lengths, strict=True))
    design = _Design(by_cell, by_period, lengths[1], _BORROWED_DAYS / min(np.nan_to_num(time.step.days, nan=1), 5))
    xyz = Geometry.around(climate.sites).place(climate.sites)
    mean, log_std, rest, gram = (a.copy() for a in (climate.mean, climate.log_std, climate.rest, climate.gram))
    borrowed, resting = climate.borrowed & ~wanted, climate.resting & ~wanted[..., None]
    for k in np.flatnonzero(wanted.any(axis=1)).tolist():
        sums = found.by_cell[:, :, k].transpose(0, 2, 1)
        if climate.cycles.daily:
            rest[k], rests = _resting(sums, wanted[k], rest[k])
            resting[k] |= rests
        if np.isnan(gram[k]).any():
            live = (sums[0] * ~resting[k])[wanted[k]].sum(axis=0)
            gram[k] = (design.by_cell.T * live) @ design.by_cell / live.sum()
        short = np.zeros_like(wanted[k])
        if climate.mode == "auto":
            cells = (sums[0] > 0).sum(axis=1)
            enough = min(0.7 * np.quantile(counts[k][counts[k] > 0], 0.75), design.prior * _ALONE_DAYS / _BORROWED_DAYS)
            short = wanted[k] & (found.count[k] < enough)
            short |= wanted[k] & (cells < 0.85 * np.quantile(cells[wanted[k]], 0.75))
        lenders = (wanted[k] & ~short) | (climate.known[k] & ~borrowed[k])
        borrowed[k] |= short & lenders.any()
        alone, short = wanted[k] & ~borrowed[k], wanted[k] & borrowed[k]
        mean[k, alone], log_std[k, alone] = _regress(
            _held_flat(sums[:, alone] * ~resting[k, alone], climate, k), design.by_cell
        )
        if short.any():
            distance, index = nearest(KDTree(xyz[lenders]), xyz[short], 6)
            index, weight = np.flatnonzero(lenders)[index], 1 / np.maximum(distance, 1) ** 2
            resting[k, short] = np.where(sums[0, short] < 3, resting[k, index[:, 0]], resting[k, short])
            live = sums[:, short] * ~resting[k, short]
            mean[k, short], log_std[k, short] = _borrow(
                live, found.by_period[:, :, k], short, index, weight, mean[k], log_std[k], design, resting[k].any()
            )
    return replace(climate, mean=mean, log_std=log_std, borrowed=borrowed, resting=resting, rest=rest, gram=gram)


def _held_flat(sums: np.ndarray, climate: Climate, k: int) -> np.ndarray:
    """The sums, with faint copies of the nearest season in those that only other variables have.

    Without them, harmonics would swing freely there.
    """
    if not climate.cycles.annual or not sums.size:
        return sums
    by_season, seasons = sums.reshape(*sums.shape[:2], SEASONS, -1).copy(), np.array(climate.cycles.seasons)
    own = np.flatnonzero(by_season[0].sum(axis=(0, 2)))
    apart = np.abs((seasons[:, None] - own + SEASONS // 2) % SEASONS - SEASONS // 2)
    if (unseen := apart.min(axis=1) > 4).any():
        warn(
            f"{climate.variables[k]} has no data in {unseen.mean():.0%} of the seasons that the other variables "
            "cover. Its climate there is only that of the nearest season, so do not trust its predictions there."
        )
        by_season[:, :, seasons[unseen]] = 0.02 * by_season[:, :, own[apart.argmin(axis=1)[unseen]]]
    return by_season.reshape(sums.shape)


def _resting(sums: np.ndarray, wanted: np.ndarray, level: float) -> tuple[float, np.ndarray]:
    """The value at which a variable rests, and the cells where it does, for sums on (3, station, cell)."""
    n, first, second = sums * wanted[:, None]
    total = np.maximum(n.sum(axis=1, keepdims=True), 1)
    tiny = 1e-6 * (second.sum(axis=1, keepdims=True) / total - (first.sum(axis=1, keepdims=True) / total) ** 2)
    mean = first / np.maximum(n, 1)
    still = (n >= 3) & (second / np.maximum(n, 1) - mean**2 <= tiny)
    if np.isnan(level):
        # Night comes at some hours and not at others, unlike a dry spell.
        at_rest, seen = (cells.reshape(-1, 24).sum(axis=0) for cells in (still, n >= 3))
        if not seen.any() or np.ptp(at_rest[seen > 0] / seen[seen > 0]) < 0.6:
            return level, np.zeros_like(still)
        level = float(np.median(mean[still]))
    return level, still & ((mean - level) ** 2 <= tiny)


def _solve(weights: np.ndarray, right: np.ndarray, basis: np.ndarray, ridge: np.ndarray) -> np.ndarray:
    """Penalised least squares for each series, with `weights` on (series, cell)."""
    size = basis.shape[1]
    gram = (weights @ (basis[:, :, None] * basis[:, None, :]).reshape(-1, size**2)).reshape(-1, size, size)
    return np.linalg.solve(gram + ridge[..., None] * np.eye(size), right[..., None])[..., 0]


def _squares(sums: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """The sum of the squared residuals in each cell."""
    n, first, second = sums
    return np.maximum(second - 2 * fitted * first + n * fitted**2, 0)


def _log_std(n: np.ndarray, squares: np.ndarray, basis: np.ndarray, start: np.ndarray, ridge: np.ndarray) -> np.ndarray:
    """A cycle in the logarithm of the deviation, by maximum likelihood. A plain cycle could go negative."""
    # A cell that never varies must not pull the deviation to 0.
    squares = np.maximum(squares, 1e-4 * n * squares.sum(axis=1, keepdims=True) / n.sum(axis=1, keepdims=True))
    log_std = start.copy()
    for _ in range(50):
        scaled = squares * np.exp(-2 * log_std @ basis.T)
        step = _solve(n + scaled, (scaled - n) @ basis - ridge * (log_std - start), basis, ridge)
        log_std += step / np.maximum(np.abs(step @ basis.T).max(axis=1, keepdims=True), 1)
        if np.abs(step).max(initial=0) < 1e-9:
            break
    return log_std


def _regress(sums: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients of the mean and of the log deviation, from sums on (3, series, cell)."""
    n, is_cycle = sums[0], np.arange(basis.shape[1]) > 0
    # The slight ridge settles the harmonics that a part of the year, or of the day, leaves open.
    mean = _solve(n, sums[1] @ basis, basis, 0.02 * is_cycle)
    squares, start = _squares(sums, mean @ basis.T), np.zeros_like(mean)
    start[:, 0] = np.log(np.maximum(squares.sum(axis=1) / n.sum(axis=1), 1e-300)) / 2
    return mean, _log_std(n, squares, basis, start, 4.0 * is_cycle)


def _borrow(
    sums: np.ndarray,
    by_period: np.ndarray,
    short: np.ndarray,
    lenders: np.ndarray,
    weight: np.ndarray,
    mean: np.ndarray,
    log_std: np.ndarray,
    design: _Design,
    rests: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """The climate of short series: that of their `lenders`, moved by how they differ while both have data."""
    basis, n, is_cycle = design.by_cell, sums[0], np.arange(mean.shape[1]) > 0
    share = weight / weight.sum(axis=1, keepdims=True)
    prior_mean, prior_std = (np.einsum("sl,slk->sk", share, field[lenders]) for field in (mean, log_std))
    right = (sums[1] - n * (prior_mean @ basis.T)) @ basis
    unaided = 0.0
    if not rests:
        # A warm spell that the lenders had too is weather, and not this station's climate.
        count, total = by_period[0].T[lenders], by_period[1].T[lenders]
        whole = weight[..., None] * (count >= 0.9 * design.period_length)
        spell = (whole * (total / np.maximum(count, 1) - mean[lenders] @ design.by_period.T)).sum(axis=1)
        right -= (by_period[0].T[short] * spell / np.maximum(whole.sum(axis=1), 1e-300)) @ design.by_period
        unaided = (by_period[0].T[short] * ~whole.any(axis=1)).sum(axis=1, keepdims=True) / n.sum(axis=1, keepdims=True)
    # Where no lender had data, weather and climate cannot be told apart, so the series leans on theirs far more.
    own_mean = prior_mean + _solve(
        n, right, basis, design.prior * np.where(is_cycle, 1 + 20 * unaided, 3 * unaided) + 1e-9
    )
    ridge = design.prior * np.where(is_cycle, 6, 2) * (1 + 20 * unaided)
    return own_mean, _log_std(n, _squares(sums, own_mean @ basis.T), basis, prior_std, ridge)
