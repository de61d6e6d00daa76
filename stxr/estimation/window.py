"""How far apart the values of a likelihood's term may be, and how a user writes that."""

import re
from typing import Any, NamedTuple

from stxr.errors import StxrError
from stxr.stations.stamps import Step


class Window(NamedTuple):
    """How far apart two values may be, in space and in time. Both limits are inclusive."""

    km: float
    steps: int


def read_distance(value: Any) -> float:
    """A distance in km, from a number or from a text such as ``"500 km"``."""
    match = re.fullmatch(r"\s*([\d.]+(?:e[+-]?\d+)?|inf)\s*(km|m)?\s*", str(value).lower())
    try:
        return float(match[1]) / (1000 if match[2] == "m" else 1)  # type: ignore[index]
    except (TypeError, ValueError):
        raise StxrError(f"Cannot read the distance {value!r}. Give km as a number, or write '500 km'.") from None


def read_window(window: Any, step: Step) -> tuple[float | None, int | None]:
    """The km and the steps that a user asked for. Either may be left to the data."""
    if window is None:
        return None, None
    if not isinstance(window, tuple | list) or len(window) != 2:
        raise StxrError(f"window must be (km, steps), such as (500, 2) or ('500 km', '2D'), not {window!r}.")
    km, steps = window
    return None if km is None else read_distance(km), None if steps is None else step.count(steps)
