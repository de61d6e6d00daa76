"""A finding: something that is wrong with a station for a stretch of time."""

from dataclasses import dataclass

import numpy as np

STUCK = "stuck"
SHIFTED = "shifted"
MISPLACED = "misplaced"
BREAK = "break"
COPY = "copy"
UNITS = "units"
KINDS = (STUCK, SHIFTED, MISPLACED, BREAK, COPY, UNITS)


@dataclass(frozen=True, eq=False)
class Finding:
    """One finding, in terms of a record's rows."""

    kind: str
    station: int
    #: None if it concerns the station as a whole.
    variable: int | None
    rows: slice
    #: The evidence, in words.
    detail: str
    #: Of two findings of one kind, the stronger is believed first.
    strength: float = 0.0

    def covers(self, other: "Finding") -> bool:
        """Whether this is about the same series as another, for most of that one's stretch."""
        is_same_series = self.station == other.station and other.variable in (self.variable, None)
        shared = min(self.rows.stop, other.rows.stop) - max(self.rows.start, other.rows.start)
        return is_same_series and 2 * shared > other.rows.stop - other.rows.start


def span(is_in: np.ndarray) -> slice:
    """The rows from the first to the last of a mask, which must have one."""
    rows = np.flatnonzero(is_in)
    return slice(int(rows[0]), int(rows[-1]) + 1)


def best_stretch(scores: np.ndarray) -> slice:
    """The shortest run of consecutive scores that has the largest sum. It is empty if none is positive.

    >>> best_stretch(np.array([-1, 2, -1, 3, 0, -5, 1]))
    slice(1, 4, None)
    """
    summed = np.concatenate([[0], np.cumsum(scores)])
    stop = int(np.argmax(summed - np.minimum.accumulate(summed)))
    start = stop - int(np.argmin(summed[stop::-1]))
    return slice(start, stop)


def amount(value: float, units: str, digits: int = 3) -> str:
    """A number with its units, for a finding's words."""
    return f"{float(f'{value:.{digits}g}'):g} {units}".strip()
