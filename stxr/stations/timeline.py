"""The time axis: from stamps in any calendar to whole steps, and back."""

import datetime
import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from stxr.errors import StxrError, listing

#: A break of more than this many steps starts an independent replicate.
BREAK = 30
MAX_TIMES = 5_000_000
DAY = 86_400.0
#: A stamp may be off by this share of a step, as a daily one is under summer time.
_JITTER = 0.05
_EPOCH = "seconds since 1970-01-01"
_YEAR_DAYS = {"noleap": 365.0, "all_leap": 366.0, "360_day": 360.0, "julian": 365.25}


@dataclass(frozen=True)
class Step:
    """The time between two observations. Months differ in length, and a numeric axis has no unit."""

    size: float
    unit: Literal["seconds", "months", "number"]

    @property
    def days(self) -> float:
        """About how many days that is, or NaN on a numeric axis."""
        return self.size * {"seconds": 1 / DAY, "months": 30.44, "number": np.nan}[self.unit]

    def __str__(self) -> str:
        size, unit = self.size, {"seconds": "second", "months": "month", "number": "unit"}[self.unit]
        if self.unit == "seconds":
            lengths = [(DAY, "day"), (3600, "hour"), (60, "minute")]
            size, unit = next(((size / n, name) for n, name in lengths if size % n == 0), (size, unit))
        return f"{size:g} {unit}{'' if size == 1 else 's'}"

    def count(self, duration: Any) -> int:
        """The whole steps in a duration such as ``"2D"``. A bare number is a number of steps."""
        if isinstance(duration, str | datetime.timedelta | np.timedelta64):
            if self.unit != "seconds":
                raise StxrError(f"The data's step is {self}, so give a number of steps, not {duration!r}.")
            try:
                if isinstance(duration, str) and not any(letter.isalpha() for letter in duration):
                    return self.count(float(duration))
                text = duration.replace("d", "D").replace("Day", "day") if isinstance(duration, str) else duration
                return self.count(np.floor(pd.Timedelta(text).total_seconds() / self.size + 1e-9))
            except ValueError:
                raise StxrError(f"Cannot read the duration {duration!r}. Write it like '2D' or '6h'.") from None
        if not (
            isinstance(duration, int | float | np.number) and 0 <= duration < np.inf and float(duration).is_integer()
        ):
            raise StxrError(f"A number of steps must be whole and not negative, not {duration!r}.")
        return int(duration)


def as_stamps(values: Any) -> np.ndarray:
    """Times as numbers, cftime dates or naive datetime64, which is UTC if they had a zone."""
    if isinstance(values, xr.DataArray) and isinstance(values.dtype, pd.DatetimeTZDtype) and values.ndim:
        values = values.to_index().tz_convert(None)
    array = np.atleast_1d(np.asarray(values))
    if array.dtype.kind in "iufM" or (array.size and isinstance(array.flat[0], cftime.datetime)):
        return array
    if array.dtype.kind == "m":
        return array / np.timedelta64(1, "D")
    try:
        return pd.to_datetime(array, utc=True, format="ISO8601").tz_localize(None).to_numpy()
    except (ValueError, TypeError):
        raise StxrError(
            f"Cannot read {listing(array.ravel(), 3)} as times. Use dates, or text like '2012-01-15'."
        ) from None


def _seconds(stamps: np.ndarray) -> np.ndarray:
    """The seconds since 1970 in the stamps' own calendar, or the numbers of a numeric axis."""
    if stamps.dtype.kind == "M":
        return (stamps.astype("datetime64[ms]") - np.datetime64(0, "ms")) / np.timedelta64(1, "s")
    if stamps.dtype.kind == "O":
        return np.asarray(cftime.date2num(stamps, _EPOCH, stamps[0].calendar), dtype=float)
    return stamps.astype(float)


def _months(stamps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The months since 1970, and the day of the month."""
    if stamps.dtype.kind == "O":
        return np.array([12.0 * (t.year - 1970) + t.month - 1 for t in stamps]), np.array([t.day for t in stamps])
    months = stamps.astype("datetime64[M]")
    return months.astype(float), (stamps.astype("datetime64[D]") - months).astype(int) + 1


def _infer_step(stamps: np.ndarray) -> Step:
    gaps = np.diff(_seconds(stamps))
    unit: Any = "number" if stamps.dtype.kind in "iuf" else "seconds"
    if not len(gaps):
        return Step(1.0 if unit == "number" else DAY, unit)
    if unit == "seconds" and gaps.min() >= 27.5 * DAY:
        months, day = _months(stamps)
        if np.ptp(day) <= 3 and np.diff(months).min() > 0:
            gaps, unit = np.diff(months), "months"
    # The shortest gap that is common: a stray stamp must not halve the step of the whole record.
    sizes, counts = np.unique([float(f"{gap:.9g}") for gap in np.unique(gaps)], return_inverse=True)
    counts = np.bincount(counts, np.unique(gaps, return_counts=True)[1])
    return Step(float(sizes[np.argmax(counts >= 0.25 * counts.max())]), unit)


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
        order = np.argsort(_seconds(stamps), kind="stable")
        stamps = stamps[order]
        if (repeated := stamps[1:] == stamps[:-1]).any():
            raise StxrError(
                f"The time stamp {listing(show(np.unique(stamps[1:][repeated])), 3)} is repeated. Keep one "
                "row for each time, for example with ds.drop_duplicates('time')."
            )
        own = _infer_step(stamps)
        if step is not None and (own.unit != step.unit or not np.isclose(own.size, step.size)):
            # One or two stamps say little about the step.
            comparable = (own.unit == "number") == (step.unit == "number")
            gaps = np.round(np.diff(cls(stamps, order, step, stamps[:1])._offsets(stamps))) if comparable else order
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

    def take(self, index: Any) -> "Timeline":
        """Some of the times."""
        return replace(self, stamps=self.stamps[index], steps=self.steps[index])

    def _offsets(self, stamps: np.ndarray) -> np.ndarray:
        if self.step.unit == "months":
            return (_months(stamps)[0] - _months(self.origin)[0]) / self.step.size
        return (_seconds(stamps) - _seconds(self.origin)) / self.step.size

    def at(self, stamps: np.ndarray) -> "Timeline":
        """Other stamps, on the same lattice of steps."""
        offsets = self._offsets(stamps)
        if not (on := np.abs(offsets - np.round(offsets)) <= _JITTER).all():
            raise StxrError(
                f"The time {listing(show(stamps[~on]), 3)} is not a whole number of steps of {self.step} from "
                f"{show(self.origin)[0]}. Use times on that lattice, or resample the data."
            )
        return replace(self, stamps=stamps, steps=np.round(offsets).astype(int))

    def rows(self, steps: np.ndarray) -> np.ndarray:
        """The row of this sorted axis that holds each step, or -1."""
        rows = np.minimum(np.searchsorted(self.steps, steps), len(self) - 1)
        return np.where(self.steps[rows] == steps, rows, -1)

    @cached_property
    def replicate(self) -> np.ndarray:
        """The number of the independent stretch that each row of this sorted axis is in."""
        return replicates(self.steps)

    @cached_property
    def phases(self) -> np.ndarray:
        """How far each time is through its year and through its day, from 0 to 1, on (time, 2)."""
        if self.step.unit == "number":
            return np.zeros((len(self), 2))
        if self.step.unit == "months":
            return np.stack([(_months(self.stamps)[0] + 0.5) / 12 % 1, np.zeros(len(self))], axis=1)
        year = _YEAR_DAYS.get(getattr(self.origin[0], "calendar", ""), 365.2425)
        return _seconds(self.stamps)[:, None] / [year * DAY, DAY] % 1

    def select(self, time: Any) -> tuple["Timeline", bool]:
        """The times that ``.sel`` would pick, or that lie past the record; and whether it is a single one."""
        if time is None:
            return self, False
        if isinstance(time, xr.DataArray):
            time = as_stamps(time).reshape(time.shape)
        single = not isinstance(time, slice) and np.ndim(time) == 0
        if isinstance(time, slice):
            chosen = self._extended(time)
        elif single and isinstance(time, str) and len(found := self._sel(time)):
            chosen = found
        elif single and (period := self._period(time)) and period[0] <= period[1]:
            chosen = self._between(*period)
        else:
            chosen = self.at(self._parse(time)) if np.size(time) else self.take(slice(0))
        if not len(chosen):
            first, last = show(self.stamps[[0, -1]])
            raise StxrError(f"time={time!r} selects nothing. The data run from {first} to {last}.")
        return chosen, single and len(chosen) == 1

    def _sel(self, label: Any) -> "Timeline":
        try:
            rows = xr.DataArray(np.arange(len(self)), {"time": self.labels}).sel(time=label)
        except (KeyError, TypeError, ValueError):
            return self.take(slice(0))
        return self.take(np.atleast_1d(rows.values))

    def _parse(self, time: Any) -> np.ndarray:
        """Times of any kind as stamps of this axis's kind."""
        values = np.atleast_1d(np.asarray(time))
        calendar = getattr(self.origin[0], "calendar", None)
        numeric = self.step.unit == "number"
        if values.ndim > 1 or (values.dtype.kind in "iufm") != numeric:
            raise StxrError(f"The data's times are {'numbers' if numeric else 'dates'}, unlike time={time!r}.")
        if self.zone is not None and values.dtype.kind == "U":
            values = np.array([pd.Timestamp(text, tz=self.zone) for text in values.tolist()])
        if calendar is None:
            return as_stamps(values)
        texts = np.datetime_as_string(values, "s") if values.dtype.kind == "M" else values
        try:
            return np.array([xr.date_range(str(t), periods=1, calendar=calendar, use_cftime=True)[0] for t in texts])
        except ValueError:
            raise StxrError(f"time={time!r} is not a date of the calendar {calendar!r}.") from None

    def _period(self, label: Any) -> tuple[float, float] | None:
        """The first and the last step in the year, month or day that a text names."""
        if not isinstance(label, str) or not (match := re.fullmatch(r"(\d{4})(?:-(\d\d?))?(?:-(\d\d?))?", label)):
            return None
        year, month, day = (int(part or 1) for part in match.groups())
        start = self._offsets(self._parse(f"{year:04}-{month:02}-{day:02}"))[0]
        if match[3]:
            end = start + (1 / self.step.days if self.step.unit == "seconds" else 1)
        else:
            year, month = divmod(12 * year + month - 1 + (1 if match[2] else 12), 12)
            end = self._offsets(self._parse(f"{year:04}-{month + 1:02}-01"))[0]
        return np.ceil(start - _JITTER), np.ceil(end - _JITTER) - 1

    def _between(self, first: float, last: float) -> "Timeline":
        if last - first > MAX_TIMES:
            raise StxrError(f"time= asks for {last - first:,.0f} steps past the record. The limit is {MAX_TIMES:,}.")
        return self.at(self._stamps_at(np.arange(first, last + 1)))

    def _extended(self, span: slice) -> "Timeline":
        """A slice of the record, carried on past its end if the stop lies wholly there, and is not a bare year."""

        def steps(label: Any) -> tuple[float, float]:
            if period := self._period(label):
                return period
            offset = self._offsets(self._parse(label))[0]
            return np.ceil(offset - _JITTER), np.floor(offset + _JITTER)

        inside, after = self._sel(slice(span.start, span.stop)), self.steps[-1] + 1
        if span.stop is not None and not (isinstance(span.stop, str) and len(span.stop) == 4):
            first, (begins, last) = after if span.start is None else max(after, steps(span.start)[0]), steps(span.stop)
            if begins >= after and last >= first:
                inside = self.at(np.concatenate([inside.stamps, self._between(first, last).stamps]))
        return inside.take(slice(None, None, span.step))

    def _stamps_at(self, steps: np.ndarray) -> np.ndarray:
        amount, origin = steps * self.step.size, self.origin[0]
        if self.step.unit == "number":
            return (origin + amount).astype(self.origin.dtype)
        if self.step.unit == "seconds":
            if self.origin.dtype.kind == "O":
                return cftime.num2date(_seconds(self.origin) + amount, _EPOCH, origin.calendar)
            return (origin + np.round(amount * 1000).astype("timedelta64[ms]")).astype(self.origin.dtype)
        if self.origin.dtype.kind == "M":
            return np.array([(pd.Timestamp(origin) + pd.DateOffset(months=int(n))).to_numpy() for n in amount])
        months = [divmod(origin.month - 1 + int(n), 12) for n in amount]
        return np.array([origin.replace(year=origin.year + y, month=m + 1, day=min(origin.day, 28)) for y, m in months])


def replicates(steps: np.ndarray) -> np.ndarray:
    """The number of the independent stretch that each of these sorted steps is in."""
    return np.cumsum(np.diff(steps, prepend=steps[:1]) > BREAK + 1)


def show(stamps: np.ndarray) -> list[str]:
    """Stamps as short text."""
    texts = np.datetime_as_string(stamps, "s") if stamps.dtype.kind == "M" else stamps
    return [str(text).replace("T", " ").removesuffix(" 00:00:00") for text in texts]
