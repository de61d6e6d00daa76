"""The time axis: stamps on a lattice of whole steps, in independent replicates."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from stxr.caching import cached_property
from stxr.errors import StxrError, listing
from stxr.grouping import members
from stxr.stations.stamps import DAY, Step, as_stamps, infer_step, months, seconds, show

#: A break of more than this many steps starts an independent replicate.
BREAK = 30
MAX_TIMES = 5_000_000
#: A stamp may be off by this share of a step, as a daily one is under summer time.
JITTER = 0.05
#: The pieces in a sample. Few records have a multiple of so many years, which would give all one season.
_SAMPLE_PIECES = 7
#: Its multiples fall more evenly between two whole numbers than those of any other number.
_GOLDEN_RATIO = (1 + 5**0.5) / 2
_YEAR_DAYS = {"noleap": 365.0, "all_leap": 366.0, "360_day": 360.0, "julian": 365.25}
_GREGORIAN_DAYS = 365.2425


@dataclass(frozen=True)
class Period:
    """The first and the last of some times, as text, and their number."""

    first: str
    last: str
    times: int


@dataclass(frozen=True, eq=False)
class Timeline:
    """Time stamps, with the whole steps from an origin to each."""

    stamps: np.ndarray
    steps: np.ndarray
    step: Step
    #: The stamp of step 0, as an array of one element.
    origin: np.ndarray
    #: The input's time zone, if it had one. The stamps are in UTC.
    zone: Any = None

    @classmethod
    def of(cls, values: Any, step: Step | None = None) -> tuple["Timeline", np.ndarray]:
        """The sorted axis, and the place of each of its stamps among the values. `step` is a fit's."""
        stamps = as_stamps(values)
        if not len(stamps):
            raise StxrError("The data have no times: the selection is empty.")
        if pd.isna(stamps).any():
            raise StxrError("A time stamp is missing (NaT). Drop these rows, or give them a time.")
        order = np.argsort(seconds(stamps), kind="stable")
        stamps = stamps[order]
        if (repeated := stamps[1:] == stamps[:-1]).any():
            raise StxrError(
                f"The time stamp {listing(show(np.unique(stamps[1:][repeated])), 3)} is repeated. Keep one "
                "row for each time, for example with ds.drop_duplicates('time')."
            )
        own = infer_step(stamps)
        if step is not None and (own.unit != step.unit or not np.isclose(own.size, step.size)):
            # One or two stamps say little about the step.
            comparable = (own.unit == "number") == (step.unit == "number")
            gaps = np.round(np.diff(cls(stamps, order, step, stamps[:1]).offsets(stamps))) if comparable else order
            coarser = own.unit == "months" or own.size < step.size or np.gcd.reduce(gaps.astype(int)) != 1
            if not comparable or (len(stamps) > 2 and coarser):
                raise StxrError(
                    f"The data's time step is {own}, but the fit's is {step}. Resample the data, or fit again."
                )
        empty = cls(
            stamps[:0],
            np.zeros(0, dtype=int),
            step or own,
            stamps[:1],
            getattr(getattr(values, "dtype", None), "tz", None),
        )
        timeline = empty.at(stamps)
        if not np.diff(timeline.steps).all():
            near = stamps[1:][np.diff(timeline.steps) == 0]
            raise StxrError(f"The time stamp {listing(show(near), 3)} nearly repeats another. Resample the data.")
        return timeline, order

    def __len__(self) -> int:
        return len(self.steps)

    @property
    def labels(self) -> Any:
        """The stamps in the input's time zone."""
        return self.stamps if self.zone is None else pd.DatetimeIndex(self.stamps, tz="UTC").tz_convert(self.zone)

    @property
    def period(self) -> Period:
        """What this sorted axis spans."""
        first, last = show(self.stamps[[0, -1]])
        return Period(first, last, len(self))

    def take(self, index: Any) -> "Timeline":
        """Some of the times."""
        return replace(self, stamps=self.stamps[index], steps=self.steps[index])

    def offsets(self, stamps: np.ndarray) -> np.ndarray:
        """The steps from the origin to some stamps, which need not be whole."""
        if self.step.unit == "months":
            return (months(stamps)[0] - months(self.origin)[0]) / self.step.size
        return (seconds(stamps) - seconds(self.origin)) / self.step.size

    def at(self, stamps: np.ndarray) -> "Timeline":
        """Other stamps, on the same lattice of steps."""
        offsets = self.offsets(stamps)
        if not (on := np.abs(offsets - np.round(offsets)) <= JITTER).all():
            raise StxrError(
                f"The time {listing(show(stamps[~on]), 3)} is not a whole number of steps of {self.step} from "
                f"{show(self.origin)[0]}. Use times on that lattice, or resample the data."
            )
        return replace(self, stamps=stamps, steps=np.round(offsets).astype(int))

    def rows(self, steps: np.ndarray) -> np.ndarray:
        """The row of this sorted axis that holds each step, or -1."""
        rows = np.minimum(np.searchsorted(self.steps, steps), len(self) - 1)
        return np.where(self.steps[rows] == steps, rows, -1)

    def lagged_rows(self, rows: np.ndarray, steps: int) -> np.ndarray:
        """The row that lies 0 to `steps` steps before each of these in the same replicate, or -1, on (row, lag)."""
        earlier = self.rows(self.steps[rows, None] - np.arange(steps + 1))
        return np.where(self.replicate[earlier] == self.replicate[rows, None], earlier, -1)

    @cached_property
    def replicate(self) -> np.ndarray:
        """The number of the independent replicate that each row of this sorted axis is in."""
        return replicates(self.steps)

    @cached_property
    def longest_replicate(self) -> int:
        """The number of steps that the longest replicate of this sorted axis spans."""
        first_rows = np.searchsorted(self.replicate, self.replicate)
        return int((self.steps - self.steps[first_rows]).max()) + 1

    def sample(self, count: float) -> np.ndarray:
        """About so many rows, in unbroken pieces from all over the axis, so that they have its seasons."""
        place_in_piece = np.arange(len(self)) * _SAMPLE_PIECES / len(self) % 1
        return np.flatnonzero(place_in_piece < count / len(self))

    def scattered_sample(self, count: float, piece: int) -> np.ndarray:
        """About so many rows, in many pieces of this many steps from the first, which no season or weekday favours."""
        number = (self.steps - self.steps[0]) // piece
        return np.flatnonzero(number * _GOLDEN_RATIO % 1 < count / len(self))

    @cached_property
    def time_of_year(self) -> np.ndarray:
        """How far each time is through its year, from 0 to 1."""
        if self.step.unit == "number":
            return np.zeros(len(self))
        if self.step.unit == "months":
            middle_of_month = months(self.stamps)[0] + 0.5
            return middle_of_month / 12 % 1
        days = _YEAR_DAYS.get(getattr(self.origin[0], "calendar", ""), _GREGORIAN_DAYS)
        return seconds(self.stamps) / (days * DAY) % 1

    @cached_property
    def time_of_day(self) -> np.ndarray:
        """How far each time is through its day, from 0 to 1."""
        return seconds(self.stamps) / DAY % 1 if self.step.unit == "seconds" else np.zeros(len(self))


def replicates(steps: np.ndarray) -> np.ndarray:
    """The number of the independent replicate that each of these sorted steps is in."""
    return np.cumsum(np.diff(steps, prepend=steps[:1]) > BREAK + 1)


def replicate_rows(steps: np.ndarray) -> list[np.ndarray]:
    """For each independent replicate, where its steps are among these, in time order. They need not be sorted."""
    order = np.argsort(steps, kind="stable")
    return [order[rows] for rows in members(replicates(steps[order]))]
