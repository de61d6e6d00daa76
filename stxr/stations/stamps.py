"""Time stamps in any calendar, and the step between them."""

import datetime
from dataclasses import dataclass
from typing import Any, Literal

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from stxr.errors import StxrError, listing

DAY = 86_400.0
_EPOCH = "seconds since 1970-01-01"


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
    if unit == "seconds" and gaps.min() >= 27.5 * DAY:
        month, day = months(stamps)
        if np.ptp(day) <= 3 and np.diff(month).min() > 0:
            gaps, unit = np.diff(month), "months"
    # The shortest gap that is common: a stray stamp must not halve the step of the whole record.
    sizes, counts = np.unique([float(f"{gap:.9g}") for gap in np.unique(gaps)], return_inverse=True)
    counts = np.bincount(counts, np.unique(gaps, return_counts=True)[1])
    return Step(float(sizes[np.argmax(counts >= 0.25 * counts.max())]), unit)


def stepped(origin: np.ndarray, step: Step, counts: np.ndarray) -> np.ndarray:
    """The stamps that lie these numbers of steps after the one stamp in `origin`."""
    amount, first = counts * step.size, origin[0]
    if step.unit == "number":
        return (first + amount).astype(origin.dtype)
    if step.unit == "seconds":
        if origin.dtype.kind == "O":
            return cftime.num2date(seconds(origin) + amount, _EPOCH, first.calendar)
        return (first + np.round(amount * 1000).astype("timedelta64[ms]")).astype(origin.dtype)
    if origin.dtype.kind == "M":
        return np.array([(pd.Timestamp(first) + pd.DateOffset(months=int(n))).to_numpy() for n in amount])
    later = [divmod(first.month - 1 + int(n), 12) for n in amount]
    return np.array([first.replace(year=first.year + y, month=m + 1, day=min(first.day, 28)) for y, m in later])


def show(stamps: np.ndarray) -> list[str]:
    """Stamps as short text."""
    texts = np.datetime_as_string(stamps, "s") if stamps.dtype.kind == "M" else stamps
    return [str(text).replace("T", " ").removesuffix(" 00:00:00") for text in texts]
