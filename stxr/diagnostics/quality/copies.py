"""Copies: two series that have the same readings for a stretch, wherever in the network they are.

Each series gets a fingerprint for each few steps. Only pairs with an equal one are compared reading by reading. Of the
two, the copy is the one that agrees less with its own neighbours.
"""

from collections import Counter
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from stxr.diagnostics.quality import robust
from stxr.diagnostics.quality.findings import COPY, Finding, best_stretch
from stxr.diagnostics.quality.panel import Blocks, Panel
from stxr.gaussian.correlations import correlations

#: A fingerprint covers so many steps, at so many of which the series must change.
_STEPS = 12
_LEAST_CHANGES = 4
#: A fingerprint that more series share is a matter of weather, or of a coarse sensor.
_MOST_SHARING = 6
#: Of the pairs with most fingerprints in common, so many for each series are compared.
_PAIRS_PER_SERIES = 0.5
_LEAST_PAIRS = 20
#: A copy has so many changes in common, less so many for each reading that differs.
_IN_COMMON = 25
_PENALTY = 10
#: Two series that are equal by chance at the share p of their changes need so many times 1 / -ln p of them.
_EVIDENCE = 50
#: One of the two must correlate with its neighbours by this much more, or the later one is taken for the copy.
_BETTER = 0.02


@dataclass(frozen=True, order=True)
class SeriesAt:
    """One variable at one station."""

    variable: int
    station: int


def fingerprints(panel: Panel) -> np.ndarray:
    """On (block, station), and NaN where a series changes too seldom to be told from others."""
    pieces = Blocks.of(panel.time, _STEPS).split(panel.values)
    changes = np.count_nonzero(np.abs(np.diff(pieces, axis=1)) > 0, axis=1)
    # No whole numbers of these add up to 0.
    weights = np.sqrt(np.arange(_STEPS) + np.pi)
    summed = np.nansum(pieces.astype(np.float32) * weights[:, None], axis=1)
    return np.where(changes >= _LEAST_CHANGES, summed, np.nan)


def candidates(prints: np.ndarray) -> list[tuple[SeriesAt, SeriesAt]]:
    """The pairs that share a fingerprint. These are on (block, variable, station)."""
    stations = prints.shape[2]
    shared: Counter[tuple[int, int]] = Counter()
    for block in prints.reshape(len(prints), -1):
        ordered = np.sort(block)
        for value in np.unique(ordered[1:][ordered[1:] == ordered[:-1]]):
            if len(same := np.flatnonzero(block == value)) <= _MOST_SHARING:
                shared.update(combinations(same.tolist(), 2))
    most = max(int(_PAIRS_PER_SERIES * prints[0].size), _LEAST_PAIRS)
    pairs = sorted(pair for pair, _ in shared.most_common(most))
    return [(SeriesAt(*divmod(first, stations)), SeriesAt(*divmod(second, stations))) for first, second in pairs]


def compare(
    first: np.ndarray, second: np.ndarray, pair: tuple[SeriesAt, SeriesAt], names: tuple[str, str]
) -> Finding | None:
    """The arrays are on (time, station), with the series itself first and then its neighbours, the other left out."""
    own = first[:, 0].astype(np.float32)
    other = second[:, 0].astype(np.float32)
    is_change = np.abs(np.diff(own, prepend=np.nan)) > 0
    is_equal = own == other
    differs = np.abs(own - other) > 0
    rows = best_stretch(1 * (is_equal & is_change) - _PENALTY * differs)
    in_common = np.count_nonzero((is_equal & is_change)[rows])
    is_outside = is_change & (is_equal | differs)
    is_outside[rows] = False
    by_chance = (is_equal[is_outside].sum() + 1) / (is_outside.sum() + _IN_COMMON)
    if in_common - _PENALTY * differs[rows].sum() < max(_IN_COMMON, _EVIDENCE / -np.log(by_chance)):
        return None
    # The readings just outside, which did not change, belong to it too.
    stretch = np.cumsum(differs)
    belongs = np.flatnonzero(is_equal & (stretch >= stretch[rows.start]) & (stretch <= stretch[rows.stop - 1]))
    rows = slice(int(belongs[0]), int(belongs[-1]) + 1)

    copy = 0 if _agreement(second[rows]) > _agreement(first[rows]) + _BETTER else 1
    compared = np.count_nonzero((is_equal | differs)[rows])
    detail = f"repeats {names[1 - copy]}: {np.count_nonzero(is_equal[rows]):,} of {compared:,} readings are the same"
    return Finding(COPY, pair[copy].station, pair[copy].variable, rows, detail)


def _agreement(values: np.ndarray) -> float:
    """How well the first series' changes go with the others', as Fisher's z. The nearest count most."""
    changes = np.diff(values, axis=0)
    r = correlations(changes[:, :1], changes[:, 1:], _STEPS)[0]
    weights = 1 / np.arange(1, len(r) + 1)
    fisher = np.arctanh(np.clip(r, -0.999, 0.999))
    return float(robust.ratio(np.nansum(weights * fisher), weights[~np.isnan(r)].sum()))
