"""What ``time=`` selects: what ``.sel`` would, or times past the record."""

import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from stxr.errors import StxrError
from stxr.stations.record import Record
from stxr.stations.stamps import as_stamps, show, stepped
from stxr.stations.timeline import JITTER, MAX_TIMES, Timeline


def select_times(record: Record, time: Any) -> tuple[Timeline, bool]:
    """The times, and whether a single one was asked for."""
    axis = record.time
    if time is None:
        return axis, False
    if getattr(time, "dtype", None) is np.dtype(bool) or (isinstance(time, list) and np.asarray(time).dtype == bool):
        return _masked(record, np.asarray(time)), False
    if isinstance(time, xr.DataArray):
        time = as_stamps(time).reshape(time.shape)
    single = not isinstance(time, slice) and np.ndim(time) == 0
    if isinstance(time, slice):
        chosen = _extended(axis, time)
    elif single and isinstance(time, str) and len(found := _within(axis, time)):
        chosen = found
    elif single and (period := _period(axis, time)) and period[0] <= period[1]:
        chosen = _between(axis, *period)
    else:
        chosen = axis.at(_parse(axis, time)) if np.size(time) else axis.take(slice(0))
    if not len(chosen):
        first, last = show(axis.stamps[[0, -1]])
        raise StxrError(f"time={time!r} selects nothing. The data run from {first} to {last}.")
    return chosen, single and len(chosen) == 1


def _masked(record: Record, mask: np.ndarray) -> Timeline:
    """The times of a mask that is in the order of the input."""
    if mask.shape != record.rows.shape:
        raise StxrError(f"The mask for time= has the shape {mask.shape}, but there are {len(record.rows)} times.")
    if not mask.any():
        raise StxrError("The mask for time= selects nothing.")
    return record.time.take(mask[record.rows])


def _within(axis: Timeline, label: Any) -> Timeline:
    """What ``.sel`` finds in the record."""
    try:
        rows = xr.DataArray(np.arange(len(axis)), {"time": axis.labels}).sel(time=label)
    except (KeyError, TypeError, ValueError):
        return axis.take(slice(0))
    return axis.take(np.atleast_1d(rows.values))


def _parse(axis: Timeline, time: Any) -> np.ndarray:
    """Times of any kind as stamps of the axis's kind."""
    values = np.atleast_1d(np.asarray(time))
    calendar = getattr(axis.origin[0], "calendar", None)
    numeric = axis.step.unit == "number"
    if values.ndim > 1 or (values.dtype.kind in "iufm") != numeric:
        raise StxrError(f"The data's times are {'numbers' if numeric else 'dates'}, unlike time={time!r}.")
    if axis.zone is not None and values.dtype.kind == "U":
        values = np.array([pd.Timestamp(text, tz=axis.zone) for text in values.tolist()])
    if calendar is None:
        return as_stamps(values)
    texts = np.datetime_as_string(values, "s") if values.dtype.kind == "M" else values
    try:
        return np.array([xr.date_range(str(t), periods=1, calendar=calendar, use_cftime=True)[0] for t in texts])
    except ValueError:
        raise StxrError(f"time={time!r} is not a date of the calendar {calendar!r}.") from None


def _offset(axis: Timeline, label: Any) -> float:
    return axis.offsets(_parse(axis, label))[0]


def _period(axis: Timeline, label: Any) -> tuple[float, float] | None:
    """The first and the last step in the year, month or day that a text names."""
    if not isinstance(label, str) or not (match := re.fullmatch(r"(\d{4})(?:-(\d\d?))?(?:-(\d\d?))?", label)):
        return None
    year, month, day = (int(part or 1) for part in match.groups())
    start = _offset(axis, f"{year:04}-{month:02}-{day:02}")
    if match[3]:
        end = start + (1 / axis.step.days if axis.step.unit == "seconds" else 1)
    else:
        year, month = divmod(12 * year + month - 1 + (1 if match[2] else 12), 12)
        end = _offset(axis, f"{year:04}-{month + 1:02}-01")
    return np.ceil(start - JITTER), np.ceil(end - JITTER) - 1


def _between(axis: Timeline, first: float, last: float) -> Timeline:
    if last - first > MAX_TIMES:
        raise StxrError(f"time= asks for {last - first:,.0f} steps past the record. The limit is {MAX_TIMES:,}.")
    return axis.at(stepped(axis.origin, axis.step, np.arange(first, last + 1)))


def _extended(axis: Timeline, span: slice) -> Timeline:
    """A slice of the record, carried on past its end if the stop lies wholly there, and is not a bare year."""

    def steps(label: Any) -> tuple[float, float]:
        if period := _period(axis, label):
            return period
        offset = _offset(axis, label)
        return np.ceil(offset - JITTER), np.floor(offset + JITTER)

    inside, after = _within(axis, slice(span.start, span.stop)), axis.steps[-1] + 1
    if span.stop is not None and not (isinstance(span.stop, str) and len(span.stop) == 4):
        first, (begins, last) = after if span.start is None else max(after, steps(span.start)[0]), steps(span.stop)
        if begins >= after and last >= first:
            inside = axis.at(np.concatenate([inside.stamps, _between(axis, first, last).stamps]))
    return inside.take(slice(None, None, span.step))
