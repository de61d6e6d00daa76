"""The findings about stations, and the readings that would spoil a fit. None of this needs a model.

A task reads the whole record for a part of the network, with the neighbours of that part. Each search sees the data
without what the ones before it found, so that one fault gets one name.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from stxr.climate.kinds import DIRECTION, Description
from stxr.diagnostics.quality import copies, robust
from stxr.diagnostics.quality.breaks import find_breaks
from stxr.diagnostics.quality.copies import SeriesAt
from stxr.diagnostics.quality.elevations import find_wrong_elevations
from stxr.diagnostics.quality.findings import BREAK, COPY, MISPLACED, SHIFTED, STUCK, Finding
from stxr.diagnostics.quality.marks import Marks
from stxr.diagnostics.quality.panel import CANDIDATES, IN_REFERENCE, Panel
from stxr.diagnostics.quality.positions import Move, find_misplaced
from stxr.diagnostics.quality.shifts import find_shifts
from stxr.diagnostics.quality.stuck import find_stuck
from stxr.diagnostics.quality.units import find_units
from stxr.parallel import one_blas_thread, run, task
from stxr.stations.geometry import Geometry
from stxr.stations.neighbours import compact_groups, nearest
from stxr.stations.record import Record
from stxr.stations.timeline import Timeline

#: A task serves stations with about so many values in all, and at least so many stations.
_VALUES_IN_TASK = 6_000_000
_LEAST_STATIONS = 12
#: Positions are judged on a sample of so many values and at most so many times, but at least so many.
_SAMPLE_VALUES = 10_000_000
_SAMPLE_TIMES = (200, 6000)
#: Fewer times than this tell nothing about a station, unless it is stuck.
_LEAST_TIMES = 10
#: A reading is kept from the fit if it is so many standard deviations from its cycles, or from its reference.
_GROSS = 10
#: An amount is kept from it if it is so many times the one that is usually exceeded once in a hundred wet steps.
_GROSS_AMOUNT = 6


@dataclass(frozen=True, eq=False)
class Screening:
    """What was found."""

    findings: list[Finding]
    #: Readings that may well be right, but would do great harm to a fit if they are not.
    gross: Marks
    moves: list[Move]


@dataclass(frozen=True, eq=False)
class _Part:
    """What one task found. The arrays are on (..., variable, own station)."""

    findings: list[Finding]
    gross: Marks
    fingerprints: np.ndarray
    changes: np.ndarray


def screen(record: Record, labels: Sequence[Description]) -> Screening:
    """Look at each series beside its neighbours."""
    xyz = Geometry.around(record.sites).in_km(record.sites)
    neighbours = _neighbours(xyz)
    series = len(record.sites) * len(record.variables)
    sample = record.time.scattered_sample(np.clip(_SAMPLE_VALUES / series, *_SAMPLE_TIMES), piece=1)
    size = max(_VALUES_IN_TASK // (len(record.time) * len(record.variables)), _LEAST_STATIONS)
    groups = compact_groups(xyz, size)
    tasks = []
    for own in groups:
        stations = np.union1d(own, neighbours[own, : 2 * IN_REFERENCE])
        part = record.at_stations(stations)
        where = {"stations": stations, "own": own, "xyz": xyz[stations], "elevation": part.sites.elevation}
        tasks.append(task(_screen_part, part.read(), labels=labels, time=record.time, sample=sample, **where))
    parts: list[_Part] = run(tasks)

    in_order = np.argsort(np.concatenate(groups))
    prints = np.concatenate([part.fingerprints for part in parts], axis=-1)[..., in_order]
    changes = np.concatenate([part.changes for part in parts], axis=-1)[..., in_order]
    copied = _copies(record, neighbours, prints)
    for copy in copied:
        changes[(sample >= copy.rows.start) & (sample < copy.rows.stop), copy.variable, copy.station] = np.nan
    with one_blas_thread():
        moves = find_misplaced(changes, record.sites, xyz, slice(0, len(record.time)))

    others = [finding for part in parts for finding in part.findings]
    others = [finding for finding in others if not _follows_from(finding, copied, moves)]
    findings = [*copied, *(move.finding for move in moves), *others]
    return Screening(findings, Marks.joined(part.gross for part in parts), moves)


def _neighbours(xyz: np.ndarray) -> np.ndarray:
    """The other stations on (station, rank). One that shares a station's position may come before the station."""
    index = nearest(KDTree(xyz), xyz, CANDIDATES + 1).index
    itself_last = np.argsort(index == np.arange(len(xyz))[:, None], axis=1, kind="stable")
    return np.take_along_axis(index, itself_last, axis=1)[:, :-1]


def _follows_from(finding: Finding, copied: list[Finding], moves: list[Move]) -> bool:
    """A copy or a misplaced station differs from its supposed neighbours in many ways."""
    if finding.kind == STUCK:
        return False
    if finding.kind in (BREAK, SHIFTED, MISPLACED) and any(move.finding.station == finding.station for move in moves):
        return True
    return any(copy.covers(finding) for copy in copied)


def _screen_part(
    values: np.ndarray,
    labels: Sequence[Description],
    time: Timeline,
    sample: np.ndarray,
    stations: np.ndarray,
    own: np.ndarray,
    xyz: np.ndarray,
    elevation: np.ndarray,
) -> _Part:
    """`stations` are the record's rows of those that were read, and `own` of those that this task serves."""
    neighbours = _neighbours(xyz)
    finite = np.where(np.isinf(values), np.nan, values)
    panels = [Panel(k, label, finite[:, k], time, neighbours) for k, label in enumerate(labels)]
    findings = find_stuck(panels)
    gross = [Marks.at(*np.nonzero(np.isinf(values)))]
    prints = []
    changes = np.full((len(sample), *values.shape[1:]), np.nan, dtype=np.float32)
    cleared = []
    for panel in panels:
        panel = panel.without([finding for finding in findings if finding.variable == panel.variable])
        prints.append(copies.fingerprints(panel))
        if panel.label.kind is DIRECTION or len(time) < _LEAST_TIMES:
            continue
        in_other_units = find_units(panel)
        panel = panel.without(in_other_units)
        is_gross = _is_gross(panel)
        row, station = np.nonzero(is_gross)
        gross.append(Marks.at(row, panel.variable, station))
        panel = replace(panel, values=np.where(is_gross, np.nan, panel.values))
        shifted = find_shifts(panel)
        findings += in_other_units + shifted + find_breaks(panel)
        # A shifted stretch is unlike all of its neighbours, and says little of where it is.
        own_changes = panel.changes(panel.anomalies)
        for finding in shifted:
            own_changes[finding.rows, finding.station] = np.nan
        changes[:, panel.variable] = own_changes[sample]
        cleared.append(panel)
    findings += find_wrong_elevations(cleared, elevation)

    is_own = np.isin(stations, own)
    marks = Marks.joined(gross)
    marks = marks.take(is_own[marks.station])
    return _Part(
        findings=[replace(f, station=int(stations[f.station])) for f in findings if is_own[f.station]],
        gross=replace(marks, station=stations[marks.station]),
        fingerprints=np.stack(prints, axis=1)[..., is_own],
        changes=changes[..., is_own],
    )


def _is_gross(panel: Panel) -> np.ndarray:
    values = panel.values
    if panel.label.kind.name == "amount":
        heavy = robust.median(robust.quantile(np.where(values > 0, values, np.nan), 0.99))
        return np.asarray((values > _GROSS_AMOUNT * heavy) | (values < -heavy / _GROSS))
    anomalies = panel.anomalies
    weather = robust.median(robust.wide_deviation(np.where(values == 0, np.nan, anomalies)))
    references = np.column_stack([panel.reference(anomalies, station) for station in range(values.shape[1])])
    differences = np.where(values == 0, np.nan, anomalies - references)
    local = robust.wide_deviation(differences)
    # A series that is full of faults must not set its own standard.
    local = np.clip(local, robust.median(local), 2 * robust.median(local))
    return np.asarray((np.abs(anomalies) > _GROSS * weather) | (np.abs(anomalies - references) > _GROSS * local))


def _copies(record: Record, neighbours: np.ndarray, prints: np.ndarray) -> list[Finding]:
    def read(series: SeriesAt, other: SeriesAt) -> object:
        around = [station for station in neighbours[series.station] if station != other.station][:IN_REFERENCE]
        k = series.variable
        alone = replace(record, variables=(record.variables[k],), arrays=(record.arrays[k],))
        return task(np.squeeze, alone.at_stations(np.array([series.station, *around])).read(), axis=1)

    def name(series: SeriesAt, other: SeriesAt) -> str:
        station = f"station {record.sites.ids[series.station]}"
        variable = record.variables[series.variable]
        if series.variable == other.variable:
            return station
        return f"its {variable}" if series.station == other.station else f"{variable} at {station}"

    tasks = []
    for first, second in copies.candidates(prints):
        names = (name(first, second), name(second, first))
        tasks.append(task(copies.compare, read(first, second), read(second, first), pair=(first, second), names=names))
    found: list[Finding] = []
    for finding in run(tasks):
        if finding is not None and finding.kind == COPY and not any(other.covers(finding) for other in found):
            found.append(finding)
    return found
