"""Tables with a column for each date, month of a year, day of a month or hour of a day, turned into a row for each."""

import re

import numpy as np
import pandas as pd

from stxr.errors import listing, warn
from stxr.reading import cells, columns, headers
from stxr.reading.options import Options
from stxr.reading.tables import Table

_MONTHS = 12
_DAYS = 31
_HOURS = 24
_HOUR = re.compile(r"(?i)(?:|h|hr|hour|hora|heure)[ _.]?(\d\d?)(?::00(?::00)?|h)?")
_NUMBERED = re.compile(r"(?i)(?:|d|day|tag|dia|j|m|month|v|val|value)[ _.]?(\d\d?)")


def times_to_rows(frame: pd.DataFrame, table: Table, options: Options) -> pd.DataFrame:
    """A long table. Any other than these kinds comes back as it is."""
    names = list(frame.columns)
    roles = columns.assign(names, options.columns)
    if hours := _hours(names, roles, options):
        others = _kept_beside(frame, roles, list(hours), options)
        _warn_of_lost(frame.columns.difference([*hours, *others], sort=False), "hour", table.label)
        value = _value_name(others, roles, table.stem, options)
        return _stack(frame[others], frame[list(hours)], "hour", np.array(list(hours.values())), value)
    if "time" in roles:
        return frame
    if "year" not in roles:
        return _dates_to_rows(frame, roles, table.stem, options)
    if options.layout == "wide" or "day" in roles or "doy" in roles:
        return frame
    part = "day" if "month" in roles else "month"
    parts = _numbered(names, _DAYS) if part == "day" else _month_names(names) or _numbered(names, _MONTHS)
    if not parts:
        return frame
    others = _kept_beside(frame, roles, parts, options)
    value = _value_name(others, roles, table.stem, options)
    long = _stack(frame[others], frame[parts], part, np.arange(1, len(parts) + 1), value)
    if part == "day":
        exists = _exists(long[roles["year"][0]], long[roles["month"][0]], long["day"])
        filler = {cells.text(cell) for cell in long[value][~exists]}
        # Values on 30 February show that the columns are no days, unless they are one code for a gap.
        if len({word for word in filler if not cells.is_blank(word, options)}) > 1:
            return frame
        long = long[exists]
    _warn_of_lost(frame.columns.difference([*parts, *others], sort=False), part, table.label)
    return long


def _hours(names: list[str], roles: columns.Roles, options: Options) -> dict[str, int]:
    """The columns for the hours of a day, from 0 or from 1, with their hours. Empty if there are no such."""
    if options.layout or "hour" in roles or not roles.keys() & {"time", "day"}:
        return {}
    found = {name: int(match[1]) for name in names if (match := _HOUR.fullmatch(name))}
    hours = list(found.values())
    if hours not in (list(range(_HOURS)), list(range(1, _HOURS + 1))):
        return {}
    could_be_ids = all(map(str.isdigit, found)) and not roles.keys() & {"station", "name"}
    return {} if could_be_ids else found


def _kept_beside(frame: pd.DataFrame, roles: columns.Roles, parts: list[str], options: Options) -> list[str]:
    """The columns that hold for each of a row's values: those with a role, and text. A total does not."""
    used = {found[0] for found in roles.values()} | set(roles.get("skip", []))
    return [name for name in frame.columns if name in used or (name not in parts and _is_text(frame[name], options))]


def _value_name(others: list[str], roles: columns.Roles, stem: str, options: Options) -> str:
    """The file names the variable, unless a column does, or the file's name is needed for the station."""
    is_named = "variable" in roles or any(map(_is_variable, others)) or not roles.keys() & {"station", "name"}
    return "value" if is_named else options.variable or stem


def _warn_of_lost(lost: pd.Index, part: str, label: str) -> None:
    if len(lost):
        warn(f"{label}: there is a column for each {part}, and {listing(lost)} beside them is left out.")


def _is_variable(name: str) -> bool:
    return columns.role_named(name) == "variable"


def _dates_to_rows(frame: pd.DataFrame, roles: columns.Roles, stem: str, options: Options) -> pd.DataFrame:
    dates = [name for name in frame.columns if headers.is_date(name)]
    if not dates:
        return frame
    others = frame[[name for name in frame.columns if name not in dates]]
    value = "value" if any(map(_is_variable, others.columns)) else options.variable or stem
    if not roles.keys() & {"station", "name"}:
        others = others.rename(columns=dict.fromkeys(others.columns[:1], "station"))
    return _stack(others, frame[dates], "time", np.array(dates), value)


def _stack(others: pd.DataFrame, block: pd.DataFrame, part: str, labels: np.ndarray, value: str) -> pd.DataFrame:
    """A row for each cell of `block`, with its column's label in `part` and the cell in `value`."""
    long = others.iloc[np.repeat(np.arange(len(block)), len(labels))]
    return long.assign(**{part: np.tile(labels, len(block)), value: block.to_numpy().ravel()})


def _numbered(names: list[str], count: int) -> list[str]:
    """The columns that are numbered from 1 to `count`, if they are just these."""
    found = {name: int(match[1]) for name in names if (match := _NUMBERED.fullmatch(name))}
    return list(found) if list(found.values()) == list(range(1, count + 1)) else []


def _month_names(names: list[str]) -> list[str]:
    """Twelve columns from January on. The first three begin alike in most languages of western Europe."""
    for at in range(len(names) - _MONTHS + 1):
        if re.match(r"(?i)(j[aä]n|gen|ene)\S*\|f\S*\|m", "|".join(names[at : at + 3])):
            return names[at : at + _MONTHS]
    return []


def _is_text(column: pd.Series, options: Options) -> bool:
    words = cells.texts(column.head(headers.SAMPLE_ROWS))
    return not any(cells.is_blank(word, options) or re.match(r"\W?\d", word) for word in words)


def _exists(year: pd.Series, month: pd.Series, day: pd.Series) -> np.ndarray:
    """Which days their months have. Where the month cannot be read, the reading of the times will say so."""
    months = [f"{first}-{second}" for first, second in zip(cells.texts(year), cells.texts(month), strict=True)]
    lengths = pd.to_datetime(months, format="%Y-%m", errors="coerce").days_in_month
    return day.to_numpy() <= lengths.fillna(_DAYS).to_numpy()
