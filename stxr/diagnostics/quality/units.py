"""Other units: a stretch that is far from its neighbours, and like them after a known conversion.

In each block of time, a series and its reference differ in their level and in the logarithm of their size. Both are
counted in the standard deviations that they have over the whole network, so a mountain or a windy coast sets its own
standard. A block votes for a conversion that takes it from far out to near. The finding is the stretch with most votes.
"""

from dataclasses import dataclass

import numpy as np

from stxr.diagnostics.quality import robust
from stxr.diagnostics.quality.findings import UNITS, Finding, amount, best_stretch, span
from stxr.diagnostics.quality.panel import Panel, one_by_one

#: A block is far out from so many standard deviations, and a conversion must take this share off that.
_FAR = 4
_NEARER = 0.7
#: A finding needs so many votes more than there are against it. A block so far out is enough by itself.
_VOTES = 3
_UNMISTAKABLE = 10
#: The standard deviations are those of the station that this share of the stations is closer than.
_ORDINARY = 0.6
#: A block needs so many readings.
_LEAST_READINGS = 8
#: However alike the stations are, levels may differ by this share of the weather's size, and sizes by this share.
_LEAST_DIFFERENCE = 0.1
#: The kinds of variable that are 0 in every unit, so that only their size can differ.
_WITH_TRUE_ZERO = ("amount", "speed")


@dataclass(frozen=True)
class _Conversion:
    """The readings are `factor` times what they should be, plus `offset`."""

    words: str
    factor: float
    offset: float = 0.0

    def undone(self, values: np.ndarray) -> np.ndarray:
        return (values - self.offset) / self.factor


def _both_ways(unit: str, other: str, factor: float, offset: float = 0.0) -> list[_Conversion]:
    return [
        _Conversion(f"{unit} among {other}", factor, offset),
        _Conversion(f"{other} among {unit}", 1 / factor, -offset / factor),
    ]


_DECIMAL = [_Conversion(f"values {10.0**power:g} times too large", 10.0**power) for power in (1, 2, 3)] + [
    _Conversion(f"values {10.0**power:g} times too small", 0.1**power) for power in (1, 2, 3)
]
_TEMPERATURES = [
    *_both_ways("K", "°C", 1, 273.15),
    *_both_ways("°F", "°C", 1.8, 32),
    *_both_ways("°F", "K", 1.8, -459.67),
]
_BY_KIND = {
    "temperature": _TEMPERATURES,
    "amount": _both_ways("mm", "inches", 25.4),
    "speed": [*_both_ways("km/h", "m/s", 3.6), *_both_ways("knots or mph", "m/s", 2.0)],
    "radiation": _both_ways("W m-2", "MJ m-2 a day", 1e6 / 86_400),
    "": [*_TEMPERATURES, *_both_ways("hPa", "inches of mercury", 33.864), *_both_ways("mm", "inches", 25.4)],
}


@dataclass(frozen=True, eq=False)
class _Summary:
    """The level and the size of a series and of its reference, in each block."""

    level: np.ndarray
    size: np.ndarray
    reference_level: np.ndarray
    reference_size: np.ndarray

    @classmethod
    def of(cls, panel: Panel, values: np.ndarray, station: int) -> "_Summary":
        both = panel.blocks.split(np.column_stack([values[:, station], panel.reference(values, station)]))
        both[np.isnan(both).any(axis=2)] = np.nan
        both[np.count_nonzero(~np.isnan(both[..., 0]), axis=1) < _LEAST_READINGS] = np.nan
        if panel.label.kind.name in _WITH_TRUE_ZERO:
            # Their size is their mean. Its root keeps one downpour from deciding.
            size = robust.mean(np.sqrt(np.abs(both)), axis=1) ** 2
            size[np.count_nonzero(both > 0, axis=1) < _LEAST_READINGS / 2] = np.nan
            level = np.full_like(size, np.nan)
        else:
            level = robust.median(both, axis=1)
            size = robust.wide_deviation(both - level[:, None], axis=1)
        size[~(size > 0)] = np.nan
        return cls(level[:, 0], size[:, 0], level[:, 1], size[:, 1])

    def differences(self, conversion: _Conversion) -> np.ndarray:
        """In level and in log size once the conversion is undone, on (block, 2)."""
        of_level = conversion.undone(self.level) - self.reference_level
        return np.column_stack([of_level, np.log(self.size / conversion.factor / self.reference_size)])


_AS_IT_IS = _Conversion("", 1)


@dataclass(frozen=True)
class _Candidate:
    """A conversion that explains some blocks, and the standard deviations by which it brings them nearer in all."""

    conversion: _Conversion
    blocks: slice
    strength: float


def find_units(panel: Panel) -> list[Finding]:
    """The stretches that are in other units than their neighbours."""
    values = panel.values.copy()
    summaries = [_Summary.of(panel, values, station) for station in range(values.shape[1])]
    by_station = np.array([robust.wide_deviation(summary.differences(_AS_IT_IS)) for summary in summaries])
    weather = robust.median(np.concatenate([summary.reference_size for summary in summaries]))
    usual = np.fmax(robust.quantile(by_station, _ORDINARY), _LEAST_DIFFERENCE * np.array([weather, 1]))
    # A variable that never changes has no standard.
    usual[usual == 0] = np.nan
    conversions = _BY_KIND.get(panel.label.kind.name, []) + _DECIMAL
    has_changed = False

    def find(station: int) -> Finding | None:
        summary = _Summary.of(panel, values, station) if has_changed else summaries[station]
        found = _best_conversion(summary, conversions, usual)
        return None if found is None else _finding(panel, values, station, found)

    def remove(finding: Finding) -> None:
        nonlocal has_changed
        has_changed = True
        values[finding.rows, finding.station] = np.nan

    return one_by_one(values.shape[1], find, remove)


def _best_conversion(summary: _Summary, conversions: list[_Conversion], usual: np.ndarray) -> _Candidate | None:
    """The conversion that explains most. `usual` has the network's standard deviations of level and of log size."""

    def distance(conversion: _Conversion) -> np.ndarray:
        return np.sqrt(np.nansum((summary.differences(conversion) / usual) ** 2, axis=1))

    before = distance(_AS_IT_IS)
    if not before.max() > _FAR:
        return None
    candidates = []
    for conversion in conversions:
        after = distance(conversion)
        is_explained = (before > _FAR) & (after < (1 - _NEARER) * before)
        weight = np.where((before > _UNMISTAKABLE) & (after < _FAR), _VOTES, 1)
        votes = weight * is_explained - (after > before)
        blocks = best_stretch(votes)
        if votes[blocks].sum() < _VOTES:
            continue
        # The blocks around belong to it if they are nearer after the conversion at all.
        wider = best_stretch(np.sign(before - after))
        blocks = wider if wider.start <= blocks.start and blocks.stop <= wider.stop else blocks
        is_known = before[blocks] > 0
        was = np.median(before[blocks][is_known])
        would_be = np.median(after[blocks][is_known])
        if was > _FAR and would_be < min(_FAR, (1 - _NEARER) * was):
            strength = float((before - after)[blocks].sum())
            candidates.append(_Candidate(conversion, blocks, strength))
    return max(candidates, key=lambda candidate: candidate.strength, default=None)


def _votes_for(panel: Panel, own: np.ndarray, reference: np.ndarray, conversion: _Conversion) -> np.ndarray:
    """For each reading, 1 if the conversion brings it nearer to its reference, -1 if farther, and else 0."""
    if panel.label.kind.name in _WITH_TRUE_ZERO:
        # A shower that missed the neighbours is nearer to them in any smaller unit, so only ratios can tell.
        before = np.log(robust.ratio(np.where(own > 0, own, np.nan), reference))
        after = before - np.log(conversion.factor)
    else:
        before = own - reference
        after = conversion.undone(own) - reference
    return np.nan_to_num(np.sign(abs(before) - abs(after)))


def _finding(panel: Panel, values: np.ndarray, station: int, candidate: _Candidate) -> Finding | None:
    """The candidate's blocks, narrowed down to single readings."""
    conversion = candidate.conversion
    own = values[:, station]
    reference = panel.reference(values, station)
    around = panel.blocks.rows_of(candidate.blocks, margin=1)
    nearer = np.zeros(len(own))
    nearer[around] = _votes_for(panel, own, reference, conversion)[around]
    rows = best_stretch(nearer)
    if rows.start == rows.stop:
        return None
    whole = span(~np.isnan(own))
    # Without a reading that speaks against it, the stretch reaches the series' own ends.
    start = rows.start if around.start > whole.start or (nearer[: rows.start] < 0).sum() > 1 else whole.start
    stop = rows.stop if around.stop < whole.stop or (nearer[rows.stop :] < 0).sum() > 1 else whole.stop
    rows = slice(start, stop)
    reference_at_readings = np.where(np.isfinite(own), reference, np.nan)
    own_mean, their_mean = robust.mean(np.column_stack([own, reference_at_readings])[rows])
    detail = (
        f"looks like {conversion.words}: its mean is {own_mean:.4g} where its neighbours have "
        f"{amount(their_mean, panel.label.units)}, and would be {conversion.undone(own_mean):.3g} if converted"
    )
    return Finding(UNITS, station, panel.variable, rows, detail, candidate.strength)
