"""Finding the stations' ids in a column whose name does not give them away.

It is the column that repeats and, together with the time, is unique.
"""

import re

import numpy as np
import pandas as pd

from stxr.errors import StxrError, warn
from stxr.reading import cells, columns, headers, keys, times
from stxr.reading.columns import Roles
from stxr.reading.options import Options
from stxr.reading.station_lists import StationList
from stxr.stations.roles import plain

_STATION_WORD = re.compile(r"(?i)sta[tczs][ij]|estac|stn|site|gauge|logger|sensor|stelle|poste")
_MONTH_OR_SEASON = re.compile(
    r"(?i)(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)\w*|djf|mam|jja|son|winter|spring|summer|autumn|fall|[ap]m"
)
#: A code may be one of the weather, and "stations" may list those from which each row was made.
_DOUBTFUL_NAMES = ("code", "stations")
#: The months of a year, the hours of a day, and the days of a month and of a year.
_PARTS_OF_TIME = (12, 24, 28, 29, 30, 31, 365, 366)
_ID_WORD = re.compile(r"(?i)(?<![a-z])(id|nr|no|num|abbr|key|kod|cod)(?![a-z])|code|n[uú]m[bm]?er|name|location")


def with_station(
    frame: pd.DataFrame,
    roles: Roles,
    parts: dict[str, str],
    stamps: np.ndarray,
    options: Options,
    listed: StationList | None,
) -> Roles:
    """The roles, with the column of ids that the contents show."""
    if options.layout == "wide" or "station" in options.columns:
        return roles
    named = roles.get("station", [])
    if (len(named) == 1 and plain(named[0]) not in _DOUBTFUL_NAMES) or (not named and "name" in roles):
        return roles
    key = keys.combine(
        keys.of_column(pd.Series(stamps)), *(keys.of_column(frame[name]) for name in roles.get("variable", [])[:1])
    )
    if named:
        return _among_named(frame, roles, key, stamps)
    samples = keys.free_labels(frame, roles, parts)
    labels = [name for name, words in samples.items() if not headers.is_date(words[0]) and ":" not in words[0][:3]]
    if keys.repeated_share(key) >= keys.CROWDED:
        return _of_crowded(frame, roles, [name for name in labels if keys.tells_apart(frame[name], key)], listed)
    for name in labels:
        is_text = not any(map(cells.is_number, samples[name]))
        is_called_so = bool(_STATION_WORD.search(name) and _ID_WORD.search(name))
        if is_called_so or (is_text and _is_listed(frame[name], listed)):
            if not _flickers(frame[name], stamps):
                return roles | {"station": [name]}
        elif is_text and keys.take_turns(frame[name], stamps):
            return roles | {"station": [name]}
    return roles


def _among_named(frame: pd.DataFrame, roles: Roles, key: np.ndarray, stamps: np.ndarray) -> Roles:
    """Of columns that are named like ids, the first that makes the rows unique."""
    named = roles["station"]
    if len(named) == 1:
        is_weather = keys.repeated_share(key) < keys.STRAY_REPEATS and _flickers(frame[named[0]], stamps)
        return {role: found for role, found in roles.items() if role != "station" or not is_weather}
    for name in named:
        codes = keys.of_column(frame[name])
        if keys.repeated_share(keys.combine(key, codes)) < keys.CROWDED and (
            name == named[0] or keys.repeated_share(codes) > 0
        ):
            return roles | {"station": [name, *(other for other in named if other != name)]}
    return roles


def _is_listed(column: pd.Series, listed: StationList | None) -> bool:
    return listed is not None and listed.has(list(cells.texts(column).unique()))


def _flickers(column: pd.Series, stamps: np.ndarray) -> bool:
    """Whether labels come and go in time as the weather does, and not as stations."""
    codes = keys.of_column(column)[np.argsort(stamps, kind="stable")]
    return np.count_nonzero(np.diff(codes)) > 2 * (codes.max() + 1) and not keys.take_turns(column, stamps)


def _of_crowded(frame: pd.DataFrame, roles: Roles, telling: list[str], listed: StationList | None) -> Roles:
    """Choose among the columns that tell the rows of one time apart."""
    words = {name: list(cells.texts(frame[name]).unique()) for name in telling}
    texts = [name for name in telling if not all(map(cells.is_number, words[name]))]
    hinted = [name for name in telling if _STATION_WORD.search(name) or _ID_WORD.search(name)]
    if sure := [name for name in hinted + texts if _is_listed(frame[name], listed)] or hinted:
        return roles | {"station": sure[:1]}
    if columns.has_positions(roles):  # they tell the stations apart
        return roles
    if any(_are_no_ids(words[name]) for name in texts or telling):
        return roles
    # Of a code and a name, the code is the id.
    codes = [name for name in texts if all(re.search(r"\d", word) for word in words[name])]
    choices = codes or texts or telling
    if len(choices) > 1 and texts:
        cures = " or ".join(f"columns='station={name}'" for name in choices[:3])
        raise StxrError(f"no column is named as the station, and more than one could be it. Give {cures}.")
    if len(choices) != 1:
        return roles
    measured = [name for name in frame.columns if cells.is_number(cells.text(frame[name].iloc[0]))]
    # Labels beside one column of numbers could also name what these are.
    if not texts or (len(measured) == 1 and not columns.weather_share(measured)):
        name = choices[0]
        warn(f"The column {name!r} is taken for the station. Give columns='station={name}' to confirm it.")
    return roles | {"station": choices}


def _are_no_ids(words: list[str]) -> bool:
    """Whether labels read as variables, or as a part of the time. Stations may well be numbered 1, 2, 3."""
    if not all(map(str.isdigit, words)):
        return columns.weather_share(words) >= 0.5 or all(map(_MONTH_OR_SEASON.fullmatch, words))
    numbers = sorted(map(int, words))
    if numbers == list(range(1, len(numbers) + 1)):
        return len(numbers) in _PARTS_OF_TIME
    # Hours such as 7, 14, 21 or 600, 1800.
    return all(map(times.is_clock, words)) and (numbers[-1] <= 24 or all(number % 10 == 0 for number in numbers))
