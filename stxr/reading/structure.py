"""How a table is built: a list of stations or data, long or wide, and what each column is for."""

import re

import numpy as np
import pandas as pd

from stxr.errors import StxrError, listing, warn
from stxr.reading import cells, columns, headers, positions, providers
from stxr.reading.columns import Roles
from stxr.reading.options import ROLES, Options
from stxr.reading.tables import Table

_SHORT_DATE_PARTS = {"month": ("m", "mn", "mth"), "day": ("d", "da")}


def is_station_list(table: Table, options: Options) -> bool:
    """Whether a table has positions, and no values in time. A station's history has dates, but no values."""
    frame = table.frame
    names = list(frame.columns)
    roles = columns.assign_listed(names, options.columns)
    if roles.keys() & {"time", "year"} or any(map(headers.is_date, names)) or not columns.has_positions(roles):
        return False
    ids = roles.get("station") or roles.get("name") or names
    dated = headers.dated_columns(frame)
    if not dated or frame[ids[0]].is_unique:
        return True
    described = {name for role in columns.PLACE_ROLES for name in roles.get(role, [])}
    others = [name for name in names if name not in {*described, *dated}]
    return len(dated) > 1 and not any(cells.is_number(_first(frame[name])) for name in others)


def names_its_time(table: Table, options: Options) -> bool:
    """Whether a column is named as the time."""
    return bool(columns.assign(list(table.frame.columns), options.columns).keys() & {"time", "year"})


def find_roles(frame: pd.DataFrame, provider: providers.Provider, options: Options, has_list: bool) -> Roles:
    """The columns for each role, by their names, the provider's habits and the caller's word."""
    names = list(frame.columns)
    for role, wanted in options.columns.items():
        absent = [name for name in wanted if columns.match(name, names) is None]
        # The others may be columns of the station list, or of another file.
        if absent and role != "skip" and not (has_list and role in ("station", *positions.DESCRIPTORS)):
            raise StxrError(f"columns= names {absent[0]!r}, but the columns are {listing(names, 20)}.")
    # What a provider explains is a variable, whatever its name.
    given = {columns.match(name, names) for wanted in options.columns.values() for name in wanted}
    unexplained = [name for name in names if name not in provider.meanings or name in given]
    roles = columns.assign(unexplained, options.columns)
    roles |= _short_date_parts(unexplained, roles)
    if provider.hour in names:
        roles["hour"] = [provider.hour]
    roles["skip"] = roles.get("skip", []) + [name for name in provider.skip if name in names]
    if "station" not in options.columns and _heads_the_ids(frame, roles):
        roles["time"] = names[:1]
        roles = {role: found for role, found in roles.items() if found != names[:1] or role == "time"}
    if options.layout == "wide":  # a station may have any name
        return {role: found for role, found in roles.items() if role not in ("station", *positions.DESCRIPTORS)}
    if "name" not in roles and "name" not in options.columns:
        wordy = [name for name in roles.get("station", [])[1:] if not cells.is_number(_first(frame[name]))]
        roles |= {"name": wordy} if wordy else {}
    return roles


def _short_date_parts(names: list[str], roles: Roles) -> Roles:
    """The month and the day, where only their place after the year tells what such names as m and d mean."""
    if "year" not in roles or "time" in roles:
        return {}
    following = names[names.index(roles["year"][0]) + 1 :]
    found: Roles = {}
    for (role, spellings), name in zip(_SHORT_DATE_PARTS.items(), following, strict=False):
        if role not in roles and name.lower() in spellings:
            found[role] = [name]
        elif name not in roles.get(role, []):
            break
    return found


def _heads_the_ids(frame: pd.DataFrame, roles: Roles) -> bool:
    """Whether a first cell such as "Station" is the caption of the header's row, and has the dates under it."""
    first = frame.columns[0]
    if roles.keys() & {"time", "year"} or [first] not in (roles.get("station"), roles.get("name")):
        return False
    head = frame.head(headers.SAMPLE_ROWS)
    # Rows of positions may come before the dates.
    numbered = head[[bool(re.match(r"\d", cells.text(cell))) for cell in head[first]]]
    return headers.dated_columns(numbered) == [first]


def _first(column: pd.Series) -> str:
    return next(filter(None, map(cells.text, column.head(headers.SAMPLE_ROWS))), "")


def unnamed_time(frame: pd.DataFrame, roles: Roles) -> dict[str, str]:
    """The one column whose cells are dates, with the hour and the minute if columns are named so."""
    dated = [name for name in headers.dated_columns(frame) if name not in roles.get("station", []) + roles["skip"]]
    if len(dated) > 1:
        # The time of a gust is given now and then, and the time of the row always.
        counts = [sum(map(headers.is_date, cells.texts(frame[name].head(headers.SAMPLE_ROWS)))) for name in dated]
        dated = [name for name, count in zip(dated, counts, strict=True) if count == max(counts)]
    if len(dated) > 1:
        raise StxrError(
            f"the columns {listing(map(repr, dated))} all hold dates, and none is plainly the time of the readings. "
            "Give columns='time=...' with one of them."
        )
    if not dated:
        raise StxrError(f"none of the columns ({listing(frame.columns)}) is plainly the time. Give columns='time=...'.")
    clock = {role: roles[role][0] for role in ("hour", "minute") if role in roles and roles[role][0].lower() != "hr"}
    if "time" in roles:  # it was found to hold the time of day
        clock["hour"] = roles["time"][0]
    return {"date": dated[0]} | {role: name for role, name in clock.items() if name != dated[0]}


def value_columns(frame: pd.DataFrame, roles: Roles, parts: dict[str, str]) -> tuple[list[str], str]:
    """The columns of values, and the use of the others in the form of `columns=`."""
    used = {role: roles[role][:1] for role in ROLES if role in roles} | {"time": list(parts.values())}
    taken = {name for names in used.values() for name in names}
    # A second id or date is no weather. MM, DD and HR may be: rain, wind direction and humidity.
    spare = [name for role in ("station", "time", "year", "doy", "minute") for name in roles.get(role, [])]
    spare += [name for role in ("month", "day", "hour") for name in roles.get(role, []) if len(name) > 2]
    # Nor has an id or a date decimals, as the values of a station called DAY or MON have.
    spare = [name for name in spare if name not in taken and not _has_decimals(frame[name])]
    used["skip"] = roles["skip"] + spare
    taken = taken - set(roles.get("value", [])) | set(used["skip"])
    taken |= set(roles.get("unit", []) if "variable" in roles else [])
    record = ",".join(f"{role}={'+'.join(names)}" for role, names in used.items() if names)
    if not (left := [name for name in frame.columns if name not in taken]):
        raise StxrError(f"no column is left for values, among {listing(frame.columns)}. Check columns=.")
    return left, record


def _has_decimals(column: pd.Series) -> bool:
    is_time = columns.role_named(str(column.name)) == "time"  # perhaps in days since an origin
    return not is_time and any(cells.rough_number(cell) % 1 > 0 for cell in column.head(headers.SAMPLE_ROWS))


def without_remarks(frame: pd.DataFrame, stamps: np.ndarray, label: str, options: Options) -> list[str]:
    """The columns of a wide table that are stations, and not remarks."""
    remarks = []
    for name, top in zip(frame.columns, frame.head(headers.SAMPLE_ROWS).to_numpy().T, strict=True):
        if any(cells.is_number(cells.text(cell)) for cell in top):
            continue
        words = [word for word in cells.texts(frame[name]).unique() if not cells.is_blank(word, options)]
        if words and 2 * sum(bool(re.fullmatch(r"\W?\d\S*", word)) for word in words) < len(words):
            remarks.append(name)
    if remarks and (len(remarks) == frame.shape[1] or 2 * len(pd.unique(stamps)) <= len(stamps)):
        # Beside times that repeat, text is more likely a column of ids.
        raise StxrError(
            f"no column is named as the station, and {remarks[0]!r} holds text. Give "
            f"columns='station={remarks[0]}' or columns='skip={remarks[0]}', or give the text to missing=."
        )
    if remarks:
        warn(f"{label}: the other columns are stations, so the text in {listing(map(repr, remarks))} is left out.")
    return [name for name in frame.columns if name not in remarks]


def refuse_row_numbers(roles: Roles, ids: np.ndarray, stamps: np.ndarray, options: Options) -> None:
    """A column "id" that never repeats is no station's."""
    is_guess = roles.get("station", [""])[0].lower() == "id" and "station" not in options.columns
    if is_guess and len(ids) > 2 and pd.Index(ids).is_unique and len(pd.unique(stamps)) > 1:
        raise StxrError(
            "the column id seems to count rows, not to name stations. Give columns='skip=id' if it does, "
            "or else columns='station=id'."
        )
