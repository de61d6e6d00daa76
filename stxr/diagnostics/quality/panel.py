"""One variable at some stations, and what each station's neighbours say that it should have been.

The findings compare a series with its *reference*: at each time, the median of the nearest stations that report.
This needs no model, and so a fault cannot hide by spoiling one.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from stxr.caching import cached_property
from stxr.climate.cycles import Cycles
from stxr.climate.kinds import Description
from stxr.diagnostics.quality import robust
from stxr.diagnostics.quality.findings import Finding
from stxr.stations.timeline import Timeline

#: A reference is the median of so many stations, which are sought among so many of the nearest.
IN_REFERENCE = 6
CANDIDATES = 30
#: A block of time has so many steps, and at least so many days.
_BLOCK_STEPS = 30
_BLOCK_DAYS = 2
#: Cycles are fitted to values that are clipped at so many standard deviations, and changes are clipped at so many.
_CLIP_OF_VALUES = 4
_CLIP_OF_CHANGES = 3
#: A series' cycles lean on 0 by so many readings, which matters only in seasons that it has not seen.
_RIDGE = 0.5
#: Changes are taken over at least this many days. Those of a few minutes are local, and stations do not share them.
_SHORTEST_CHANGE = 1 / 24
#: A series has at most so many findings of one kind.
_MOST_FINDINGS = 8


@dataclass(frozen=True, eq=False)
class Panel:
    """The arrays are on (time, station)."""

    variable: int
    label: Description
    values: np.ndarray
    time: Timeline
    #: The other stations on (station, rank), the nearest first.
    neighbours: np.ndarray

    def reference(self, array: np.ndarray, station: int, size: int = IN_REFERENCE) -> np.ndarray:
        """The median of an array over so many of the station's nearest neighbours that have a value, for each row."""
        around = array[:, self.neighbours[station, :size]]
        result = robust.median(around, axis=1)
        has_gaps = np.flatnonzero(np.isnan(around).any(axis=1) & ~np.isnan(array[:, station]))
        around = array[np.ix_(has_gaps, self.neighbours[station])]
        around[np.cumsum(~np.isnan(around), axis=1) > size] = np.nan
        result[has_gaps] = robust.median(around, axis=1)
        return result

    def without(self, findings: list[Finding]) -> "Panel":
        """With gaps in the stretches of some findings."""
        if not findings:
            return self
        values = self.values.copy()
        for finding in findings:
            values[finding.rows, finding.station] = np.nan
        return replace(self, values=values)

    @property
    def steps_per_day(self) -> int:
        """1 for days and for anything longer."""
        days = self.time.step.days
        return round(1 / days) if days < 1 else 1

    @cached_property
    def blocks(self) -> "Blocks":
        """Stretches that are long enough for a correlation or a standard deviation."""
        return Blocks.of(self.time, max(_BLOCK_STEPS, _BLOCK_DAYS * self.steps_per_day))

    @cached_property
    def evened(self) -> np.ndarray:
        """The values, but the square roots of amounts such as rain, whose largest would decide everything."""
        return np.sqrt(np.maximum(self.values, 0)) if self.label.kind.name == "amount" else self.values

    @cached_property
    def anomalies(self) -> np.ndarray:
        """Those less each series' mean and cycles."""
        centred = self.evened - robust.median(self.evened)
        limit = _CLIP_OF_VALUES * robust.wide_deviation(centred)
        clipped = np.clip(centred, -limit, limit)
        basis = Cycles.supported_by(self.time).basis(self.time)
        gram = basis.T @ basis + _RIDGE * np.eye(basis.shape[1])
        for station, series in enumerate(clipped.T):
            unseen = basis[np.isnan(series)]
            coefficients = np.linalg.solve(gram - unseen.T @ unseen, basis.T @ np.nan_to_num(series))
            centred[:, station] -= basis @ coefficients
        return centred

    def changes(self, array: np.ndarray) -> np.ndarray:
        """An array's changes from the step or the hour before, standardised and clipped. No level shows in them."""
        lag = max(round(_SHORTEST_CHANGE * self.steps_per_day), 1)
        before = self.time.rows(self.time.steps - lag)
        change = np.where(before[:, None] >= 0, array - array[before], np.nan)
        size = robust.wide_deviation(np.where(change == 0, np.nan, change))
        return np.clip(robust.ratio(change, size), -_CLIP_OF_CHANGES, _CLIP_OF_CHANGES)


@dataclass(frozen=True, eq=False)
class Blocks:
    """Consecutive stretches of equally many steps."""

    #: The rows of each, on (block, place), and -1 where the record has none.
    rows: np.ndarray

    @classmethod
    def of(cls, time: Timeline, length: int) -> "Blocks":
        """Those of this length that hold any of the times."""
        starts = np.unique((time.steps - time.steps[0]) // length) * length + time.steps[0]
        return cls(time.rows(starts[:, None] + np.arange(length)))

    def __len__(self) -> int:
        return len(self.rows)

    def split(self, array: np.ndarray) -> np.ndarray:
        """An array on (time, ...) as one on (block, place, ...)."""
        pieces = array[self.rows].astype(float)
        pieces[self.rows < 0] = np.nan
        return pieces

    def rows_of(self, blocks: slice, margin: int = 0) -> slice:
        """The rows of some blocks, and of so many more on either side."""
        rows = self.rows[max(blocks.start - margin, 0) : blocks.stop + margin]
        return slice(int(rows[rows >= 0].min()), int(rows.max()) + 1)


def one_by_one(
    stations: int, find: Callable[[int], Finding | None], remove: Callable[[Finding], None]
) -> list[Finding]:
    """Findings, the strongest first. Each is removed before the next is confirmed, so no neighbour is blamed for it."""
    suspects = [finding for station in range(stations) if (finding := find(station)) is not None]
    findings = []
    for suspect in sorted(suspects, key=lambda finding: -finding.strength):
        for _ in range(_MOST_FINDINGS):
            if (finding := find(suspect.station)) is None:
                break
            findings.append(finding)
            remove(finding)
    return findings
