"""How a table is built: a list of stations or data, long or wide, and what each column is for."""

import re

import numpy as np
import pandas as pd

from stxr.errors import StxrError, listing
from stxr.reading import cells, columns, headers, positions, providers
from stxr.reading.options import ROLES, Options
from stxr.reading.tables import Table

Roles = dict[str, list[str]]


def is_station_list(table: Table, options: Options) -> bool:
    """Whether a table has positions, and no column named as a time or by a date."""
    names = list(table.frame.columns)
    roles = columns.assign(names, options.columns)
    if roles.keys() & {"time", "year"} or any(map(headers.is_date, names)) or not columns.has_positions(roles):
        return False
    ids = roles.get("station") or roles.get("name") or names
    return not _dated(table.frame) or table.frame[ids[0]].is_unique


def days_to_rows(frame: pd.DataFrame, options: Options, stem: str) -> pd.DataFrame:
    """Make a table with a column for each date long."""
    days = [name for name in frame.columns if headers.is_date(name)]
    roles = columns.assign(list(frame.columns), options.columns)
    if not days or roles.keys() & {"time", "year"}:
        return frame
    others = [name for name in frame.columns if name not in days]
    long = frame[others].iloc[np.repeat(np.arange(len(frame)), len(days))]
    if not roles.keys() & {"station", "name"}:
        long = long.rename(columns=dict.fromkeys(others[:1], "station"))
    name = "value" if any(columns.match("variable", [other]) for other in others) else options.variable or stem
    return long.assign(time=np.tile(days, len(frame)), **{name: frame[days].to_numpy().ravel()})


def find_roles(frame: pd.DataFrame, provider: providers.Provider, options: Options, has_list: bool) -> Roles:
    """The columns for each role, by their names, the provider's habits and the caller's word."""
    names = list(frame.columns)
    for role, wanted in options.columns.items():
        absent = [name for name in wanted if columns.match(name, names) is None]
        # The others may be columns of the station list, or of another file.
        if absent and role != "skip" and not (has_list and role in ("station", *positions.DESCRIPTORS)):
            raise StxrError(f"columns= names {absent[0]!r}, but the columns are {listing(names, 20)}.")
    roles = columns.assign(names, options.columns)
    if provider.hour in names:
        roles["hour"] = [provider.hour]
    roles["skip"] = roles.get("skip", []) + [name for name in provider.skip if name in names]
    if options.layout == "wide":  # a station may have any name
        return {role: found for role, found in roles.items() if role not in ("station", *positions.DESCRIPTORS)}
    if "name" not in roles and "name" not in options.columns:
        wordy = [name for name in roles.get("station", [])[1:] if not cells.is_number(_first(frame[name]))]
        roles |= {"name": wordy} if wordy else {}
    return roles


def _first(column: pd.Series) -> str:
    return next(filter(None, map(cells.text, column.head(50))), "")


def _dated(frame: pd.DataFrame) -> list[str]:
    return [name for name in frame.columns if any(headers.is_date(cells.text(c)) for c in frame[name].head(5))]


def unnamed_time(frame: pd.DataFrame, roles: Roles) -> dict[str, str]:
    """The one column whose cells are dates."""
    dated = [name for name in _dated(frame) if name not in roles.get("station", []) + roles["skip"]]
    if len(dated) != 1:
        raise StxrError(f"none of the columns ({listing(frame.columns)}) is plainly the time. Give columns='time=...'.")
    return {"date": dated[0]}


def value_columns(frame: pd.DataFrame, roles: Roles, parts: dict[str, str]) -> tuple[list[str], str]:
    """The columns of values, and the use of the others in the form of `columns=`."""
    used = {role: roles[role][:1] for role in ROLES if role in roles} | {"time": list(parts.values())}
    taken = {name for names in used.values() for name in names}
    # A second id or date is no weather. MM, DD and HR may be: rain, wind direction and humidity.
    spare = [name for role in ("station", "time", "year", "doy", "minute") for name in roles.get(role, [])]
    spare += [name for role in ("month", "day", "hour") for name in roles.get(role, []) if len(name) > 2]
    used["skip"] = roles["skip"] + [name for name in spare if name not in taken]
    taken = taken - set(roles.get("value", [])) | set(used["skip"])
    taken |= set(roles.get("unit", []) if "variable" in roles else [])
    record = ",".join(f"{role}={'+'.join(names)}" for role, names in used.items() if names)
    if not (left := [name for name in frame.columns if name not in taken]):
        raise StxrError(f"no column is left for values, among {listing(frame.columns)}. Check columns=.")
    return left, record


def layout(roles: Roles, names: list[str], stem: str, options: Options, listed: pd.DataFrame | None) -> str:
    """Without a column of ids, the columns are either stations or the variables of one station."""
    if roles.keys() & {"station", "name", "lat", "x", "variable"}:
        return "long"
    if options.variable or (listed is not None and positions.match(names, listed)):
        return "wide"
    is_listed = listed is not None and positions.match([stem], listed)
    return "long" if is_listed or columns.name_weather(names) else "wide"


def refuse_text(frame: pd.DataFrame, options: Options) -> None:
    """Text in what seemed a wide table is most often a column of ids under an unknown name."""
    for name, column in zip(frame.columns, frame.head(50).to_numpy().T, strict=True):
        words = [word for word in map(cells.text, column) if not cells.is_blank(word, options)]
        if words and not any(re.match(r"\W?\d", word) for word in words):
            raise StxrError(
                f"no column is named as the station, and {name!r} holds text such as {words[0]!r}. Give "
                f"columns='station={name}' or columns='skip={name}', or give the text to missing=."
            )


def refuse_row_numbers(roles: Roles, ids: np.ndarray, stamps: np.ndarray, options: Options) -> None:
    """A column "id" that never repeats is no station's."""
    is_guess = roles.get("station", [""])[0].lower() == "id" and "station" not in options.columns
    if is_guess and len(ids) > 2 and pd.Index(ids).is_unique and len(pd.unique(stamps)) > 1:
        raise StxrError(
            "the column id seems to count rows, not to name stations. Give columns='skip=id' if it does, "
            "or else columns='station=id'."
        )
