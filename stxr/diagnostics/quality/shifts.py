"""Series that are shifted in time: their changes follow those of their neighbours better at a lag than at none.

In each block of time, r(u) is the correlation of a series' changes with its reference's changes u steps earlier.
The gain of a lag is atanh r(u) - atanh r(0), whose standard deviation is about √(2 / n) for n independent changes
(Fisher, 1921). The finding is the stretch of blocks with the largest sum of gains, if that is far beyond chance.
"""

import numpy as np

from stxr.diagnostics.quality import robust
from stxr.diagnostics.quality.findings import SHIFTED, Finding, best_stretch, span
from stxr.diagnostics.quality.panel import IN_REFERENCE, Panel, one_by_one
from stxr.stations.stamps import Step

#: The lags reach so many steps, and within a day over all of its hours, which covers any time zone.
_STEPS = 3
_HOURS = 24
#: One provider's stations lie together and share a habit, such as reading the gauge in the morning. So a reference
#: has so many stations. Not so for steps of under a day, since weather takes hours to cross that many.
_IN_DAILY_REFERENCE = 15
#: A block needs so many changes, and a stretch so many.
_LEAST_CHANGES = 8
_LEAST_IN_STRETCH = 40
#: Weather travels, so a lag may fit a little better by nature. A gain counts only beyond this.
_NATURAL_GAIN = 0.15
#: The summed gain must be so many of its standard deviations, and the correlation at the lag this high.
_SIGNIFICANT = 5
_LEAST_CORRELATION = 0.4
_HIGHEST_CORRELATION = 0.95


def find_shifts(panel: Panel) -> list[Finding]:
    """The shifted stretches."""
    # The daily cycle stays in, since it shows a wrong clock best.
    changes = panel.changes(panel.evened if panel.steps_per_day > 1 else panel.anomalies)
    lags = _lags(panel.steps_per_day)
    earlier = panel.time.rows(panel.time.steps - lags[:, None])

    def remove(finding: Finding) -> None:
        changes[finding.rows, finding.station] = np.nan

    def find(station: int) -> Finding | None:
        return _find(panel, changes, station, lags, earlier)

    # Shifted neighbours vouch for each other, so each that is removed may uncover more.
    findings = []
    while found := one_by_one(changes.shape[1], find, remove):
        findings += found
    return findings


def _lags(steps_per_day: int) -> np.ndarray:
    """In steps, with 0 first."""
    hours = np.round(np.arange(1, _HOURS + 1) * steps_per_day / _HOURS).astype(int)
    sizes = np.union1d(np.arange(1, _STEPS + 1), hours[hours > 0])
    return np.concatenate([[0], sizes, -sizes])


def _find(panel: Panel, changes: np.ndarray, station: int, lags: np.ndarray, earlier: np.ndarray) -> Finding | None:
    own = changes[:, station]
    size = _IN_DAILY_REFERENCE if panel.steps_per_day == 1 else IN_REFERENCE
    reference = np.append(panel.reference(changes, station, size), np.nan)
    count, correlation = np.array([_by_block(panel, own, reference[rows]) for rows in earlier]).swapaxes(0, 1)
    # Changes that are taken over an hour overlap.
    count = np.minimum(count, count[0]) / max(panel.steps_per_day / _HOURS, 1)
    fisher = np.arctanh(np.clip(correlation, -_HIGHEST_CORRELATION, _HIGHEST_CORRELATION))
    # The changes of noise have a correlation of -1/2 at the next step, which is no sign of anything.
    gain = fisher - np.maximum(fisher[0], 0) - _NATURAL_GAIN
    count = np.where(np.isnan(gain) | (count < _LEAST_CHANGES), 0, count)
    scores = count * np.nan_to_num(gain)
    stretches = [best_stretch(of_lag) for of_lag in scores]
    best = int(np.argmax([of_lag[blocks].sum() for of_lag, blocks in zip(scores, stretches, strict=True)]))
    blocks = stretches[best]
    weights = count[best, blocks]
    if weights.sum() < _LEAST_IN_STRETCH:
        return None
    significance = scores[best, blocks].sum() / np.sqrt(2 * weights.sum())
    at_lag, at_none = np.average(np.nan_to_num(correlation[[best, 0], blocks]), axis=1, weights=weights)
    if significance < _SIGNIFICANT or at_lag < _LEAST_CORRELATION:
        return None

    is_in = np.zeros(len(own), dtype=bool)
    is_in[panel.blocks.rows_of(blocks)] = True
    rows = span(is_in & ~np.isnan(panel.values[:, station]))
    step = panel.time.step
    detail = (
        f"runs {Step(step.size * abs(lags[best]), step.unit)} {'late' if lags[best] > 0 else 'early'}: its changes "
        f"have a correlation of {at_lag:.2f} with its neighbours' at that lag, and of {at_none:.2f} as they stand"
    )
    return Finding(SHIFTED, station, panel.variable, rows, detail, significance)


def _by_block(panel: Panel, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What the pairs are worth in number, and their correlation about 0. One downpour may be all that counts."""
    product = first * second
    is_pair = ~np.isnan(product)
    terms = np.where(is_pair, [product, first**2, second**2, (first**2 + second**2) ** 2], 0)
    starts = np.where(panel.blocks.rows < 0, len(first), panel.blocks.rows).min(axis=1)
    products, first_squares, second_squares, fourth_powers = np.add.reduceat(terms, starts, axis=1)
    # Kish's effective number for the weights x² + y², which is half the true one for Gaussian values.
    count = 2 * np.nan_to_num(robust.ratio((first_squares + second_squares) ** 2, fourth_powers))
    return count, robust.ratio(products, np.sqrt(first_squares * second_squares))
