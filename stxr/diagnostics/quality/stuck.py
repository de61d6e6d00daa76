"""Stuck sensors: runs of one value that are too long for chance.

If a reading repeats the one before with the probability p, a record of N readings has about N pⁿ runs of n repeats.
p depends on the sensor's resolution, on the season and on the value, so it is taken from the runs around in time, or
from the network's runs of that value, whichever gives more. A run is stuck if N pⁿ is tiny.
Calm weather comes in spells, so a run must be longer than that, unless the neighbours show that it was not calm.

Dry spells, calms and fog sit on one value for long. So on a value where readings pile up, a repeat counts only if
most of the neighbours changed at that step.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from stxr.diagnostics.quality import robust
from stxr.diagnostics.quality.findings import STUCK, Finding, amount
from stxr.diagnostics.quality.panel import Panel

#: The chance that a clean record has such a run. A short record is held to the standard of so many readings.
_CHANCE = 0.01
_LEAST_READINGS = 100_000
#: Calm weather comes in spells, so repeats are not independent. So many count as one.
_REPEATS_AS_ONE = 1.6
#: It was not calm if the neighbours' median ranged over so many standard deviations of the series' differences from it.
_NOT_CALM = 2.5
#: The runs around one that tell its p.
_RUNS_AROUND = 61
#: In learning p, no run counts as longer than so many times the length that nine in ten of the network's stay within.
_LONGEST_COUNTED = 3
#: The p of a value leans on the network's by so many runs.
_LEAN = 20
#: Readings pile up on the lowest or the highest value of a series if it is one of these, or has this share of all.
_NATURAL_ENDS = (0, 100)
_PILE = 0.05
#: No run on a pile is stuck within so many days, which a sheltered site may spend in a calm or a fog.
_DAYS_ON_PILE = 3


@dataclass(frozen=True, eq=False)
class _Runs:
    """The runs of equal readings in one series. A gap does not end a run."""

    first: np.ndarray
    last: np.ndarray
    length: np.ndarray
    value: np.ndarray

    @classmethod
    def of(cls, series: np.ndarray) -> "_Runs":
        rows = np.flatnonzero(~np.isnan(series))
        starts = np.flatnonzero(np.diff(series[rows], prepend=np.nan) != 0)
        length = np.diff(starts, append=len(rows))
        return cls(rows[starts], rows[starts + length - 1], length, series[rows[starts]])

    def take(self, index: np.ndarray) -> "_Runs":
        return _Runs(*(column[index] for column in vars(self).values()))


def find_stuck(panels: Sequence[Panel]) -> list[Finding]:
    """The stuck stretches of all variables."""
    found = [finding for panel in panels for finding in _in_variable(panel)]
    return found + _frozen_with(found, panels)


def _piles(values: np.ndarray) -> list[float]:
    """The values at which a variable's readings pile up."""
    ends = [robust.median(extreme.reduce(values)) for extreme in (np.fmin, np.fmax)]
    count = np.count_nonzero(~np.isnan(values), axis=0)
    piled = [float(end) for end in ends if robust.median(robust.ratio((values == end).sum(axis=0), count)) >= _PILE]
    # A temperature passes through 0, and does not end there.
    low, high = (robust.median(robust.quantile(values, level)) for level in (0.01, 0.99))
    return piled + [end for end in _NATURAL_ENDS if not low < end < high]


def _in_variable(panel: Panel) -> list[Finding]:
    piles = _piles(panel.values) if panel.label.kind.name != "temperature" else []
    all_runs = [_Runs.of(series) for series in panel.values.T]
    readings = max(sum(runs.length.sum() for runs in all_runs), _LEAST_READINGS)
    needed = _REPEATS_AS_ONE * np.log(readings / _CHANCE)
    free = [runs.take(~np.isin(runs.value, piles)) for runs in all_runs]
    piled = [runs.take(np.isin(runs.value, piles)) for runs in all_runs]
    return _off_piles(panel, free, needed) + _on_piles(panel, piled, needed)


def _off_piles(panel: Panel, by_station: list[_Runs], needed: float) -> list[Finding]:
    """`needed` is the -n ln p from which a run is stuck."""
    lengths = np.concatenate([runs.length for runs in by_station])
    if not len(lengths):
        return []
    longest = _LONGEST_COUNTED * np.quantile(lengths, 0.9)
    counted = np.minimum(lengths, longest)
    # One more run of two keeps p above 0.
    usual = (counted.sum() + 2) / (len(counted) + 1)
    values, which = np.unique(np.concatenate([runs.value for runs in by_station]), return_inverse=True)
    of_value = (np.bincount(which, counted) + _LEAN * usual) / (np.bincount(which) + _LEAN)

    findings = []
    for station, runs in enumerate(by_station):
        around = uniform_filter1d(np.minimum(runs.length, longest), _RUNS_AROUND, mode="constant", cval=usual)
        mean_length = np.maximum(np.maximum(around, usual), of_value[np.searchsorted(values, runs.value)])
        repeats = 1 - 1 / mean_length
        surprise = -(runs.length - 1) * np.log(repeats)
        too_long = np.flatnonzero(surprise > needed / _REPEATS_AS_ONE)
        if not len(too_long):
            continue
        reference = panel.reference(panel.values, station)
        differences = panel.values[:, station] - reference
        scatter = robust.deviation(differences - robust.median(differences))
        for run in too_long.tolist():
            during = reference[runs.first[run] : runs.last[run] + 1]
            moved = np.fmax.reduce(during) - np.fmin.reduce(during)
            evidence = f"where a reading repeats the one before in {repeats[run]:.0%} of the cases"
            if moved > _NOT_CALM * scatter:
                evidence += f", and while its neighbours ranged over {amount(moved, panel.label.units)}"
            elif surprise[run] <= needed:
                continue
            findings.append(_finding(panel, station, runs, run, evidence))
    return findings


def _on_piles(panel: Panel, by_station: list[_Runs], needed: float) -> list[Finding]:
    by_station = [runs.take(runs.length > _DAYS_ON_PILE * panel.steps_per_day) for runs in by_station]
    if not any(len(runs.length) for runs in by_station):
        return []
    changed = np.sign(np.abs(np.diff(panel.values, axis=0, prepend=np.nan)))
    # Whether each series stayed as it was, at the steps when most of its neighbours changed.
    should_change = np.column_stack([panel.reference(changed, station) == 1 for station in range(len(by_station))])
    stayed = np.where(should_change, 1 - changed, np.nan)
    network = robust.median(robust.mean(stayed))

    findings = []
    for station, runs in enumerate(by_station):
        summed = np.cumsum(stayed[:, station] == 1)
        missed = summed[runs.last] - summed[runs.first]
        chances = np.count_nonzero(~np.isnan(stayed[:, station]))
        own = (summed[-1] - missed + 1) / (chances - missed + 2)
        # Whoever has missed one change is likelier to miss the next, as in a rain shadow.
        repeats = np.sqrt(np.fmax(own, network))
        for run in np.flatnonzero(-missed * np.log(repeats) > needed).tolist():
            evidence = f"while most of its neighbours changed {missed[run]:,} times"
            findings.append(_finding(panel, station, runs, run, evidence))
    return findings


def _frozen_with(found: list[Finding], panels: Sequence[Panel]) -> list[Finding]:
    """Where a logger froze, all its variables are stuck, also those for which such a run could be chance."""
    added: list[Finding] = []
    for station in sorted({finding.station for finding in found}):
        own = [finding for finding in found if finding.station == station]
        runs = [_Runs.of(panel.values[:, station]) for panel in panels]
        for stuck in list(own):
            reporting = [panel for panel in panels if not np.isnan(panel.values[stuck.rows, station]).all()]
            pieces = [panel.values[stuck.rows, station] for panel in reporting]
            # A dry spell beside a stuck thermometer is no sign of a frozen logger.
            off_pile = [piece for piece in pieces if np.nanmin(piece) not in _NATURAL_ENDS]
            if len(off_pile) < 2 or any(np.nanmin(piece) < np.nanmax(piece) for piece in pieces):
                continue
            for panel in reporting:
                run = int(np.searchsorted(runs[panel.variable].last, stuck.rows.start))
                value = amount(runs[panel.variable].value[run], panel.label.units, digits=6)
                detail = f"stays at {value}, while all other variables of the station stand still too"
                finding = Finding(STUCK, station, panel.variable, stuck.rows, detail)
                if not any(other.covers(finding) for other in own):
                    own.append(finding)
                    added.append(finding)
    return added


def _finding(panel: Panel, station: int, runs: _Runs, run: int, evidence: str) -> Finding:
    value = amount(runs.value[run], panel.label.units, digits=6)
    detail = f"stays at {value} for {runs.length[run]:,} readings, {evidence}"
    return Finding(STUCK, station, panel.variable, slice(int(runs.first[run]), int(runs.last[run]) + 1), detail)
