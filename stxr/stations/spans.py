"""Times that stand alone, with no record to select them from."""

from typing import Any

import numpy as np
import pandas as pd

from stxr.errors import StxrError
from stxr.stations.stamps import Step, as_stamps, stepped
from stxr.stations.timeline import MAX_TIMES, Timeline


def read_span(time: Any, step: Step | None = None) -> Timeline:
    """From some times or a number of steps. With a fit's `step`, also from a year, a month or a slice of dates."""
    is_dated = step is not None and step.unit != "number"
    if time is None:
        raise StxrError("Give the times to simulate, such as time=slice('2031', '2060').")
    if isinstance(time, int | np.integer):
        if is_dated:
            raise StxrError(f"The fit's climate needs dates, and not {time} steps. Give time=slice('2031', '2060').")
        _check_count(int(time))
        time = np.arange(time) * (1 if step is None else step.size)
    elif step is not None and isinstance(time, str | slice):
        time = _between(time if isinstance(time, slice) else slice(time, time), step)
    timeline, _ = Timeline.of(time, step)
    return timeline


def _check_count(count: int) -> None:
    if not 0 < count <= MAX_TIMES:
        raise StxrError(f"The number of steps must be from 1 to {MAX_TIMES:,}, not {count:,}.")


def _between(span: slice, step: Step) -> np.ndarray:
    """Every step from the start of the first label to the end of the last."""
    if span.start is None or span.stop is None or span.step is not None:
        raise StxrError(f"time= needs a start and an end and no stride, as in slice('2031', '2060'), not {span}.")
    if step.unit == "number":
        first = as_stamps(span.start).astype(float)
        last = as_stamps(span.stop)
    else:
        first = _end_of(span.start, "start")
        last = _end_of(span.stop, "end")
    axis, _ = Timeline.of(first, step)
    count = int(np.floor(axis.offsets(last)[0] + 1e-9)) + 1
    _check_count(count)
    return stepped(first, step, np.arange(count))


def _end_of(label: Any, which: str) -> np.ndarray:
    """The first or the last second of a year, a month or a day. Any other time is itself."""
    if not isinstance(label, str | int | np.integer):
        return as_stamps(label)
    try:
        period = pd.Period(str(label))
    except ValueError:
        raise StxrError(f"Cannot read {label!r} as a time. Write it like '2031' or '2031-06-15'.") from None
    return np.array([str(period.asfreq("s", "start" if which == "start" else "end"))], dtype="datetime64[s]")
