"""Breaks: a stretch in which a series lies at another level against its neighbours.

The differences d from the reference are averaged in blocks of up to a month, and modelled as

    d = a constant + annual harmonics + δ × (1 within the stretch) + noise

The stretch is the one that lowers the squared error most, as in the standard normal homogeneity test (Alexandersson,
1986), but it may also end before the record does. δ must be far beyond its standard error, which allows for the
noise's autocorrelation. Nearly every long record has small breaks, so δ must also be large enough to matter.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import orth

from stxr.climate.cycles import Cycles
from stxr.diagnostics.quality import robust
from stxr.diagnostics.quality.findings import BREAK, Finding, amount, best_stretch, span
from stxr.diagnostics.quality.panel import Blocks, Panel, one_by_one

#: A block has up to so many days. It is shorter where the record would have fewer blocks than this, and longer
#: where it would have more than that.
_BLOCK_DAYS = 30
_FEW_BLOCKS = 48
_MANY_BLOCKS = 250
#: A series needs so many blocks, and so many on either side of a break.
_LEAST_BLOCKS = 20
_LEAST_ON_A_SIDE = 4
#: An inversion or a wind from the sea can last for weeks. A stretch that ends again must have so many days.
_DAYS_OF_WEATHER = 45
#: So must both sides of a lasting break, or in a short record this share of it.
_SHARE_ON_A_SIDE = 0.25
_HARMONICS = 2
#: δ must be so many standard errors. The best of all stretches in noise seldom has more than 5.
_SIGNIFICANT = 7
#: δ must be this share of the standard deviation of single differences, and of that of the weather itself.
_OF_DIFFERENCES = 0.8
_OF_WEATHER = 0.25
#: Single differences are clipped at so many standard deviations of the weather.
_CLIP = 4
_HIGHEST_AUTOCORRELATION = 0.9
_ALIGNMENTS = 2


@dataclass(frozen=True)
class _Break:
    """A finding, and its δ."""

    finding: Finding
    jump: float


def find_breaks(panel: Panel) -> list[Finding]:
    """The stretches at another level."""
    blocks = _blocks(panel)
    if len(blocks) < _LEAST_BLOCKS:
        return []
    anomalies = panel.anomalies.copy()
    weather = float(robust.median(robust.wide_deviation(anomalies)))
    _align(panel, blocks, anomalies)
    cycles = Cycles.supported_by(panel.time)
    cycles = replace(cycles, annual=min(cycles.annual, _HARMONICS), daily=0)
    basis = robust.mean(blocks.split(cycles.basis(panel.time)), axis=1)
    jumps: dict[Finding, float] = {}

    def find(station: int) -> Finding | None:
        differences = anomalies[:, station] - panel.reference(anomalies, station)
        found = _find(panel, station, differences, blocks, basis, weather)
        if found is None:
            return None
        jumps[found.finding] = found.jump
        return found.finding

    def remove(finding: Finding) -> None:
        series = anomalies[:, finding.station]
        before = robust.mean(series)
        series[finding.rows] -= jumps[finding]
        series += before - robust.mean(series)

    return one_by_one(anomalies.shape[1], find, remove)


def _blocks(panel: Panel) -> Blocks:
    """Of whole days, so that no daily cycle is left in them."""
    days = len(panel.time) // panel.steps_per_day
    month = max(round(_BLOCK_DAYS / panel.time.step.days), 1) if panel.time.step.days > 1 else _BLOCK_DAYS
    length = max(min(month, days // _FEW_BLOCKS), days // _MANY_BLOCKS, 1)
    return Blocks.of(panel.time, length * panel.steps_per_day)


def _align(panel: Panel, blocks: Blocks, anomalies: np.ndarray) -> None:
    """Series of different periods have different means. Unless they are aligned, a reference jumps as one begins."""
    means = robust.mean(blocks.split(anomalies), axis=1)
    for _ in range(_ALIGNMENTS):
        for station in range(means.shape[1]):
            offset = np.nan_to_num(robust.median(means[:, station] - panel.reference(means, station)))
            means[:, station] -= offset
            anomalies[:, station] -= offset


def _find(
    panel: Panel, station: int, differences: np.ndarray, blocks: Blocks, basis: np.ndarray, weather: float
) -> _Break | None:
    """The likeliest break in a series' differences from its reference, if it is both significant and large."""
    differences = differences - robust.median(differences)
    by_block = blocks.split(np.clip(differences, -_CLIP * weather, _CLIP * weather))
    is_used = np.count_nonzero(~np.isnan(by_block), axis=1) >= by_block.shape[1] / 2
    if is_used.sum() < _LEAST_BLOCKS:
        return None
    means = robust.mean(by_block[is_used], axis=1)
    days_in_block = by_block.shape[1] / panel.steps_per_day * np.fmax(panel.time.step.days, 1)
    stretch = _likeliest_stretch(means, basis[is_used], _DAYS_OF_WEATHER / days_in_block)
    is_in = np.zeros(len(means))
    is_in[stretch] = 1
    design = np.column_stack([basis[is_used], is_in])
    inverse = np.linalg.pinv(design)
    coefficients = inverse @ means
    jump = float(coefficients[-1])
    noise = means - design @ coefficients
    if not noise.any():
        return None
    variance = _long_run_variance(noise, coefficients=design.shape[1])
    significance = abs(jump) / np.sqrt(variance * inverse[-1] @ inverse[-1])
    scatter = robust.wide_deviation((by_block[is_used] - (design @ coefficients)[:, None]).ravel())
    if significance < _SIGNIFICANT or abs(jump) < max(_OF_DIFFERENCES * scatter, _OF_WEATHER * weather):
        return None

    usual_level = design[:, :-1] @ coefficients[:-1]
    beyond_half = np.sign(jump) * (by_block[is_used] - usual_level[:, None] - jump / 2)
    rows = _exact_rows(beyond_half, blocks.rows[is_used], stretch, len(differences))
    is_lasting = stretch.stop == len(means)
    if is_lasting:
        rows = slice(rows.start, span(~np.isnan(panel.values[:, station])).stop)
    against = "before" if is_lasting else "before and after"
    detail = (
        f"lies {_size(panel, station, rows, jump)} against its neighbours than {against}, "
        f"which is {significance:.0f} standard errors"
    )
    return _Break(Finding(BREAK, station, panel.variable, rows, detail, abs(jump)), jump)


def _long_run_variance(noise: np.ndarray, coefficients: int) -> float:
    """The variance of a regression's residuals, times (1 + ρ) / (1 - ρ) for their autocorrelation ρ."""
    squares = noise @ noise
    autocorrelation = np.clip(noise[1:] @ noise[:-1] / squares, 0, _HIGHEST_AUTOCORRELATION)
    if_independent = squares / (len(noise) - coefficients)
    return if_independent * (1 + autocorrelation) / (1 - autocorrelation)


def _exact_rows(beyond_half: np.ndarray, rows: np.ndarray, stretch: slice, times: int) -> slice:
    """A stretch of blocks, to the time step. Its single readings, and those of a block on either side, tell its ends.

    `beyond_half` is how far each has gone beyond half of δ, and `rows` is its row in the record or -1. Both are on
    (block, step).
    """
    near = slice(max(stretch.start - 1, 0), stretch.stop + 1)
    near_rows = rows[near]
    is_in_record = near_rows >= 0
    by_row = np.zeros(times)
    by_row[near_rows[is_in_record]] = np.nan_to_num(beyond_half[near][is_in_record])
    return best_stretch(by_row)


def _likeliest_stretch(means: np.ndarray, basis: np.ndarray, shortest_inner: float) -> slice:
    """The stretch whose indicator x has the largest (x' e)² / |x less its fit by the basis|², for the residuals e."""
    count = len(means)
    orthonormal = orth(basis)
    residuals = means - orthonormal @ (orthonormal.T @ means)
    # With running sums from 0, the sum over any stretch is a difference of two of them.
    running = np.cumsum(np.column_stack([residuals, orthonormal]), axis=0)
    running = np.pad(running, [(1, 0), (0, 0)])
    of_residuals = running[:, 0]
    of_basis = running[:, 1:]
    products = of_basis @ of_basis.T
    start, stop = np.triu_indices(count + 1, _LEAST_ON_A_SIDE)
    # A stretch at the beginning is the same as one over the rest.
    is_inner = (stop <= count - _LEAST_ON_A_SIDE) & (stop - start >= shortest_inner)
    shorter_side = np.minimum(start, count - start)
    is_lasting = (stop == count) & (shorter_side >= min(shortest_inner, _SHARE_ON_A_SIDE * count))
    is_allowed = (start >= _LEAST_ON_A_SIDE) & (is_lasting | is_inner)
    start = start[is_allowed]
    stop = stop[is_allowed]
    explained = products[start, start] - 2 * products[start, stop] + products[stop, stop]
    within = of_residuals[stop] - of_residuals[start]
    gain = np.nan_to_num(robust.ratio(within**2, stop - start - explained))
    # An end of its own must be worth as much as a significant coefficient.
    squares_left = residuals @ residuals - gain.max()
    cost_of_an_end = _SIGNIFICANT * squares_left / count
    best = np.argmax(gain - (stop < count) * cost_of_an_end)
    return slice(int(start[best]), int(stop[best]))


def _size(panel: Panel, station: int, rows: slice, jump: float) -> str:
    """δ in words, such as "1.2 K higher"."""
    direction = "higher" if jump > 0 else "lower"
    if panel.label.kind.name != "amount":
        return f"{amount(abs(jump), panel.label.units)} {direction}"
    # The jump is one of square roots.
    inside = float(robust.mean(panel.evened[rows, station]))
    return f"about {abs((inside / (inside - jump)) ** 2 - 1):.0%} {direction}" if inside > jump else direction
