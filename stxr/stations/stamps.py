"""Time stamps in any calendar, and the step between them."""

import datetime
from dataclasses import dataclass
from typing import Any, Literal

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from stxr.errors import StxrError, listing

#: In seconds.
MINUTE = 60.0
HOUR = 3600.0
DAY = 86_400.0
YEAR = 365.25 * DAY
DAYS_PER_MONTH = 30.44
_EPOCH = "seconds since 1970-01-01"
#: Stamps are monthly if none is closer to the next than in February, with half a day to spare, and if their days of
#: the month differ no more than the ends of months do.
_SHORTEST_MONTH = 27.5 * DAY
_DAYS_BETWEEN_MONTH_ENDS = 3
#: Every month has this day.
_LAST_COMMON_DAY = 28
#: A gap between stamps is common if it occurs at least this share as often as the most frequent one.
_COMMON = 0.25
#: In steps. A duration that is a whole number of steps but for rounding must not lose one.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Step:
    """The time between two observations. Months differ in length, and a numeric axis has no unit."""

    size: float
    unit: Literal["seconds", "months", "number"]

    @property
    def days(self) -> float:
        """About how many days that is, or NaN on a numeric axis."""
        return self.size * {"seconds": 1 / DAY, "months": DAYS_PER_MONTH, "number": np.nan}[self.unit]

    def __str__(self) -> str:
        size = self.size
        unit = {"seconds": "second", "months": "month", "number": "unit"}[self.unit]
        if self.unit == "seconds":
            for name, length in {"day": DAY, "hour": HOUR, "minute": MINUTE}.items():
                if self.size % length == 0:
                    size = self.size / length
                    unit = name
                    break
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
                steps = pd.Timedelta(text).total_seconds() / self.size
                return self.count(np.floor(steps + _ROUNDING))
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


def seconds(stamps: np.ndarray) -> np.ndarray:
    """The seconds since 1970 in the stamps' own calendar, or the numbers of a numeric axis."""
    if stamps.dtype.kind == "M":
        return (stamps.astype("datetime64[ms]") - np.datetime64(0, "ms")) / np.timedelta64(1, "s")
    if stamps.dtype.kind == "O":
        return np.asarray(cftime.date2num(stamps, _EPOCH, stamps[0].calendar), dtype=float)
    return stamps.astype(float)


def months(stamps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The months since 1970, and the day of the month."""
    if stamps.dtype.kind == "O":
        return np.array([12.0 * (t.year - 1970) + t.month - 1 for t in stamps]), np.array([t.day for t in stamps])
    month = stamps.astype("datetime64[M]")
    return month.astype(float), (stamps.astype("datetime64[D]") - month).astype(int) + 1


def infer_step(stamps: np.ndarray) -> Step:
    """The step of sorted stamps."""
    gaps = np.diff(seconds(stamps))
    unit: Any = "number" if stamps.dtype.kind in "iuf" else "seconds"
    if not len(gaps):
        return Step(1.0 if unit == "number" else DAY, unit)
    if unit == "seconds" and gaps.min() >= _SHORTEST_MONTH:
        month, day = months(stamps)
        if np.ptp(day) <= _DAYS_BETWEEN_MONTH_ENDS and np.diff(month).min() > 0:
            gaps = np.diff(month)
            unit = "months"
    return Step(_shortest_common(gaps), unit)


def _shortest_common(gaps: np.ndarray) -> float:
    """The shortest gap that is common. A stray stamp must not halve the step of the whole record."""
    distinct, occurrences = np.unique(gaps, return_counts=True)
    # Gaps that agree to nine digits are the same.
    rounded = [float(f"{gap:.9g}") for gap in distinct]
    sizes, size_of_gap = np.unique(rounded, return_inverse=True)
    counts = np.bincount(size_of_gap, occurrences)
    is_common = counts >= _COMMON * counts.max()
    return float(sizes[np.argmax(is_common)])


def stepped(origin: np.ndarray, step: Step, counts: np.ndarray) -> np.ndarray:
    """The stamps that lie these numbers of steps after the one stamp in `origin`."""
    amount = counts * step.size
    first = origin[0]
    if step.unit == "number":
        return (first + amount).astype(origin.dtype)
    if step.unit == "seconds":
        if origin.dtype.kind == "O":
            return cftime.num2date(seconds(origin) + amount, _EPOCH, first.calendar)
        return (first + np.round(amount * 1000).astype("timedelta64[ms]")).astype(origin.dtype)
    if origin.dtype.kind == "M":
        return np.array([(pd.Timestamp(first) + pd.DateOffset(months=int(n))).to_numpy() for n in amount])
    later = [divmod(first.month - 1 + int(n), 12) for n in amount]
    day = min(first.day, _LAST_COMMON_DAY)
    return np.array([first.replace(year=first.year + years, month=month + 1, day=day) for years, month in later])


def show(stamps: np.ndarray) -> list[str]:
    """Stamps as short text."""
    texts = np.datetime_as_string(stamps, "s") if stamps.dtype.kind == "M" else stamps
    return [str(text).replace("T", " ").removesuffix(" 00:00:00") for text in texts]
