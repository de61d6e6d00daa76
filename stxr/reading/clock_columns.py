"""Finding the time of day in a column whose name does not give it away.

It is the column of clock times without which the rows of a station would repeat their date.
"""

import re

import numpy as np
import pandas as pd

from stxr.reading import cells, keys, times, zones
from stxr.reading.columns import Roles
from stxr.reading.options import Options
from stxr.stations.roles import plain

#: The rows in which crowding is looked for, before a whole table is searched for a time of day.
_PROBE_ROWS = 5000
_CLOCK_NAME = re.compile(r"(?i)(time|hour|tijd|tid|hora|ora|heure|zeit|godzina|klo|aika)(\W*(utc|gmt|lst|local|\(.*))?")


def with_clock(frame: pd.DataFrame, roles: Roles, parts: dict[str, str], options: Options) -> dict[str, str]:
    """The columns of the time, with those of the hour and the minute that their names did not give away."""
    is_daily = "date" in parts or "day" in parts or "doy" in parts
    if "time" in options.columns or not is_daily:
        return parts
    others = [roles[role][0] for role in ("station", "name", "lat", "lon", "x", "y", "variable") if role in roles]
    probe = frame.head(_PROBE_ROWS)
    if "hour" not in parts and (hour := _clock_column(frame, roles, parts, others)):
        parts = parts | {"hour": hour}
    if "hour" in parts:
        parts = parts | {"hour": _clock_of_the_date(probe, parts, others)}
    if "hour" in parts and "minute" not in parts:
        # Right after the hour, mm is neither the month nor rain.
        for name in frame.columns[list(frame.columns).index(parts["hour"]) + 1 :][:1]:
            minutes = set(cells.texts(probe[name]))
            if plain(name) in ("mm", "min", "mi", "mn") and all(re.fullmatch(r"[0-5]?\d", word) for word in minutes):
                is_needed = keys.repeated_share(keys.of_columns(probe, [*parts.values(), *others])) >= keys.CROWDED
                if name not in parts.values() and (is_needed or parts["hour"].lower() == "hh"):
                    parts = parts | {"minute": name}
    return parts


def _clock_of_the_date(probe: pd.DataFrame, parts: dict[str, str], others: list[str]) -> str:
    """Of a local clock and one in UTC, the one that passes midnight where the date changes."""
    rivals = [name for name in probe.columns if _CLOCK_NAME.fullmatch(name) and name not in parts.values()]
    rivals = [name for name in rivals if all(map(times.is_clock, cells.texts(probe[name]).unique()))]
    if not rivals:
        return parts["hour"]
    day = keys.of_columns(probe, [*(name for role, name in parts.items() if role not in ("hour", "minute")), *others])

    def turns(name: str) -> int:
        """How often a clock runs against the order of the rows within a day."""
        digits = cells.texts(probe[name]).str.replace(r"\D", "", regex=True)
        changes = pd.to_numeric(digits, errors="coerce").groupby(day).diff()
        return min((changes > 0).sum(), (changes < 0).sum())

    return next((name for name in rivals if turns(name) == 0 < turns(parts["hour"])), parts["hour"])


def _clock_column(frame: pd.DataFrame, roles: Roles, parts: dict[str, str], others: list[str]) -> str | None:
    """The column with the time of day. The time of a gust or of sunrise is none, for no row needs it."""
    samples = keys.free_labels(frame, roles, parts)
    clocks = [name for name, words in samples.items() if all(map(times.is_clock, words))]
    if named := [name for name in clocks if _CLOCK_NAME.fullmatch(name)]:
        return next((name for name in named if zones.says_utc(name)), named[0])
    probe = frame.head(_PROBE_ROWS)
    if not clocks or keys.repeated_share(key := keys.of_columns(probe, [*parts.values(), *others])) < keys.CROWDED:
        return None
    if any(keys.tells_apart(probe[name], key) for name in samples if name not in clocks and not others):
        return None
    clocks = [name for name in clocks if _is_whole_day(frame[name], has_ids=bool(others))]
    in_utc = [name for name in clocks if zones.says_utc(name)]
    return (in_utc or clocks)[0] if len(in_utc or clocks) == 1 else None


def _is_whole_day(column: pd.Series, has_ids: bool) -> bool:
    """Whether cells are clock times. Unpadded numbers must go round the day in equal steps, as 0, 600, 1200, 1800."""
    words = cells.texts(column).unique()
    if not all(map(times.is_clock, words)):
        return False
    if not all(map(str.isdigit, words)):
        return True
    # Such as 0900 and 1500. Few networks pad their ids, and number them in fives.
    if all(re.fullmatch(r"\d{3}[05]", word) for word in words) and len(words) > 1 and min(words) < "1":
        return True
    numbers = np.unique(words.astype(int))
    if numbers.max() > 2400:  # with seconds
        numbers = numbers // 100
    minutes = numbers // 100 * 60 + numbers % 100 if numbers.max() > 24 else numbers * 60
    gaps = np.diff([*minutes, minutes[0] + 24 * 60])
    could_be_ids = not has_ids and numbers.tolist() == list(range(1, 25))
    return len(numbers) > 2 and len(set(gaps)) == 1 and not could_be_ids
