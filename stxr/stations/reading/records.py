"""Reading a table, long or wide, as records: a station, a time and the values of some variables."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from stxr.errors import StxrError, listing, warn
from stxr.stations.reading import cells, columns, headers, limits, positions, providers, times
from stxr.stations.reading.options import POSITIONS, ROLES, Options
from stxr.stations.reading.tables import Table

Roles = dict[str, list[str]]


@dataclass(frozen=True)
class Records:
    """The rows of one table. All arrays have one entry a row."""

    label: str
    ids: np.ndarray
    times: np.ndarray
    values: dict[str, np.ndarray]
    attrs: dict[str, dict[str, Any]]
    places: list[pd.DataFrame]
    guesses: dict[str, str]


def is_station_list(table: Table, options: Options) -> bool:
    """Whether a table has positions, and no column named as a time or by a date."""
    names = list(table.frame.columns)
    roles = columns.assign(names, options.columns)
    if roles.keys() & {"time", "year"} or any(map(headers.is_date, names)) or not columns.has_positions(roles):
        return False
    ids = roles.get("station") or roles.get("name") or names
    return not _dated(table.frame) or table.frame[ids[0]].is_unique


def read_records(table: Table, options: Options, listed: pd.DataFrame | None) -> Records:
    """Interpret a table. `listed` is the list of stations, which helps to tell a wide table."""
    guesses = table.guesses | {"missing": ",".join(options.missing + options.usual_codes)}
    guesses["provider"] = options.provider or providers.recognise(list(table.frame.columns))
    provider = providers.PROVIDERS.get(guesses["provider"], providers.Provider())
    frame = _days_to_rows(_respell(table.frame, provider), options, table.stem)
    roles = _roles(frame, provider, options, listed is not None)
    parts = times.time_columns(frame, roles, options) or _unnamed_time(frame, roles)
    frame, units = _data_rows(frame, parts.get("date") or parts["year"], table.label, options)
    if "hour" in parts:
        frame = _data_rows(frame, parts["hour"], table.label, options)[0]
    names, guesses["columns"] = _variables(frame, roles, parts)
    guesses["layout"] = options.layout or _layout(roles, names, table.stem, options, listed)

    if guesses["layout"] == "wide":
        _refuse_text(frame[names], options)
        read = cells.read_values({name: frame[name] for name in names}, options, guesses, numeric=names)
        stamps = _stamps(frame, parts, np.zeros(len(frame)), provider, options, guesses)
        ids, stamps = np.repeat(np.array(names, dtype=object), len(frame)), np.tile(stamps, len(names))
        variable = _legal(options.variable or table.stem)
        values, places = {variable: np.concatenate(list(read.values()))}, pd.DataFrame()
        attrs = {variable: {"units": _one_unit(variable, [units.get(name, "") for name in names])}}
    else:
        values, attrs, places = _read_long(frame, roles, names, units, provider, options, guesses)
        ids = _ids(frame, roles, places, table.stem)
        stamps = _stamps(frame, parts, ids, provider, options, guesses)
        _refuse_row_numbers(roles, ids, stamps, options)
        places = places.set_axis(pd.Index(ids, dtype=object)).iloc[np.argsort(stamps, kind="stable")]
        _apply_meanings(values, attrs, provider, table)
        _mark_flags(attrs, provider)
    attrs = {name: {key: value for key, value in known.items() if value} for name, known in attrs.items()}
    above, kept = positions.read_preamble(table.preamble), ~np.isnat(stamps)
    values = {name: column[kept] for name, column in values.items()}
    return Records(table.label, ids[kept], stamps[kept], values, attrs, [*above, places], guesses)


def _respell(frame: pd.DataFrame, provider: providers.Provider) -> pd.DataFrame:
    """Give a service's columns back the capitals that it writes them in."""
    names = pd.Index([providers.spell(name).upper() for name in frame.columns])
    return frame.set_axis(names, axis=1) if provider.signature and names.is_unique else frame


def _read_long(
    frame: pd.DataFrame,
    roles: Roles,
    names: list[str],
    units: dict[str, str],
    provider: providers.Provider,
    options: Options,
    guesses: dict[str, str],
) -> tuple[dict[str, np.ndarray], dict[str, dict[str, Any]], pd.DataFrame]:
    """The variables, their attributes, and the position of each row."""
    short = _variable_names(names)
    if options.variable and list(short.values()) == ["value"]:
        short[names[0]] = _legal(options.variable)
    wanted = {role: frame[roles[role][0]] for role in POSITIONS if role in roles}
    wanted |= {short[name]: frame[name] for name in names}
    flags = columns.flags(list(short.values()), provider.flag_prefix, provider.flag_group)
    read = cells.read_values(wanted, options, guesses, numeric=POSITIONS, flags=flags)
    values = {name: read[name] for name in short.values()}
    in_name = {column: columns.split_unit(column)[1] for column in names if short[column] != _legal(column)}
    attrs = {short[column]: {"units": units.get(column) or in_name.get(column)} for column in names}
    if "variable" in roles:
        values, attrs = _spread(frame, roles, values, short[roles["value"][0]])
    return values, attrs, positions.describe(frame, roles, read, units)


def _stamps(
    frame: pd.DataFrame,
    parts: dict[str, str],
    ids: np.ndarray,
    provider: providers.Provider,
    options: Options,
    guesses: dict[str, str],
) -> np.ndarray:
    says_utc = re.search(r"(?i)(?<![a-z])(utc|gmt)(?![a-z+-])", " ".join(parts.values()))
    zone = options.timezone or ("UTC" if says_utc else provider.timezone)
    return times.read_times({part: frame[name] for part, name in parts.items()}, ids, zone, options, guesses)


def _roles(frame: pd.DataFrame, provider: providers.Provider, options: Options, has_list: bool) -> Roles:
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


def _unnamed_time(frame: pd.DataFrame, roles: Roles) -> dict[str, str]:
    dated = [name for name in _dated(frame) if name not in roles.get("station", []) + roles["skip"]]
    if len(dated) != 1:
        raise StxrError(f"none of the columns ({listing(frame.columns)}) is plainly the time. Give columns='time=...'.")
    return {"date": dated[0]}


def _days_to_rows(frame: pd.DataFrame, options: Options, stem: str) -> pd.DataFrame:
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


def _data_rows(frame: pd.DataFrame, time: str, label: str, options: Options) -> tuple[pd.DataFrame, dict[str, str]]:
    """The rows that have a time, and the units if the first row without one gives them."""
    if pd.api.types.is_datetime64_any_dtype(frame[time]) and not options.missing:
        timed = frame[time].notna().to_numpy()
    else:
        rows, stamps = pd.factorize(cells.texts(frame[time]))
        good = [bool(re.match(r"(?!#).*\d", word)) and not cells.is_blank(word, options) for word in stamps]
        timed = np.array(good, dtype=bool)[rows]
    if not timed.any():
        raise StxrError(f"there are no rows of data with a time in column {time!r}.")
    units, lost, header = {}, [], [name.casefold() for name in frame.columns]
    for at, row in zip(np.flatnonzero(~timed).tolist(), frame[~timed].to_numpy(), strict=True):
        words = [cells.text(cell) for cell in row]
        is_header = [word.lstrip("# ").casefold() for word in words] == header
        if not headers.is_filled(words) or words[0].startswith("#") or is_header:
            continue
        if at == 0 and not any(map(cells.is_number, words)):
            units = {name: word.strip("[]()") for name, word in zip(frame.columns, words, strict=True)}
        elif cells.text(frame[time].iloc[at]) not in options.missing:
            lost.append(frame.index[at])
    if lost:
        warn(f"{label}: rows without a time in column {time!r} are left out: {listing(lost)}.")
    return frame[timed], units


def _variables(frame: pd.DataFrame, roles: Roles, parts: dict[str, str]) -> tuple[list[str], str]:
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


def _layout(roles: Roles, names: list[str], stem: str, options: Options, listed: pd.DataFrame | None) -> str:
    """Without a column of ids, the columns are either stations or the variables of one station."""
    if roles.keys() & {"station", "name", "lat", "x", "variable"}:
        return "long"
    if options.variable or (listed is not None and positions.match(names, listed)):
        return "wide"
    is_listed = listed is not None and positions.match([stem], listed)
    return "long" if is_listed or columns.name_weather(names) else "wide"


def _refuse_text(frame: pd.DataFrame, options: Options) -> None:
    """Text in what seemed a wide table is most often a column of ids under an unknown name."""
    for name, column in zip(frame.columns, frame.head(50).to_numpy().T, strict=True):
        words = [word for word in map(cells.text, column) if not cells.is_blank(word, options)]
        if words and not any(re.match(r"\W?\d", word) for word in words):
            raise StxrError(
                f"no column is named as the station, and {name!r} holds text such as {words[0]!r}. Give "
                f"columns='station={name}' or columns='skip={name}', or give the text to missing=."
            )


def _one_unit(variable: str, units: Iterable[str]) -> str:
    if len(distinct := sorted(set(units) - {""})) > 1:
        raise StxrError(
            f"{variable} comes in several units ({listing(distinct)}). Convert them to one, or give "
            "layout='long' if these are different variables."
        )
    return "".join(distinct)


def _legal(name: str) -> str:
    """A name that NetCDF and Zarr accept, and that no coordinate has."""
    name = re.sub(r"^\W|[/\\\x00-\x1f]", "_", name)
    return name + "_" * (name in ("station", "time", *positions.DESCRIPTORS))


def _variable_names(names: list[str]) -> dict[str, str]:
    """Each column's variable: its name without the unit, unless only the brackets tell two apart."""
    bare = pd.Index([_legal(columns.split_unit(name)[0]) for name in names])
    clash = bare.duplicated(keep=False)
    short = {name: _legal(name) if clash[at] else bare[at] for at, name in enumerate(names)}
    if len(set(short.values())) < len(names):
        raise StxrError(f"some of the columns {listing(names)} differ only in punctuation. Rename them.")
    return short


def _ids(frame: pd.DataFrame, roles: Roles, places: pd.DataFrame, stem: str) -> np.ndarray:
    """Each row's station: its id, or else its name, its position, or the name of the file."""
    if found := roles.get("station") or roles.get("name"):
        return positions.read_ids(frame[found[0]])
    if pair := [places[role] for role in (("lat", "lon") if "lat" in roles else ("x", "y")) if role in roles]:
        rows, distinct = pd.factorize(pd.MultiIndex.from_arrays(pair))
        if len(distinct) > 1:
            return np.array([f"{first}_{second}" for first, second in distinct], dtype=object)[rows]
    return np.full(len(frame), stem, dtype=object)


def _refuse_row_numbers(roles: Roles, ids: np.ndarray, stamps: np.ndarray, options: Options) -> None:
    is_guess = roles.get("station", [""])[0].lower() == "id" and "station" not in options.columns
    if is_guess and len(ids) > 2 and pd.Index(ids).is_unique and len(pd.unique(stamps)) > 1:
        raise StxrError(
            "the column id seems to count rows, not to name stations. Give columns='skip=id' if it does, "
            "or else columns='station=id'."
        )


def _spread(
    frame: pd.DataFrame, roles: Roles, values: dict[str, np.ndarray], value: str
) -> tuple[dict[str, np.ndarray], dict[str, dict[str, Any]]]:
    """Give each variable named in a column its own array. The other columns become `variable_column`."""
    rows, names = pd.factorize(cells.texts(frame[roles["variable"][0]]))
    limits.check_size(1, len(frame), len(names) * len(values), len(frame))
    units = cells.texts(frame[roles["unit"][0]]).to_numpy() if "unit" in roles else np.full(len(frame), "")
    spread, attrs = {}, {}
    for at, name in enumerate(names):
        for column, array in values.items():
            key = _legal((name or value) if column == value else f"{name}_{column}")
            spread[key] = np.where(rows == at, array, "" if array.dtype == object else np.nan)
            attrs[key] = {"units": _one_unit(name, units[rows == at]) if column == value else ""}
    return spread, attrs


def _apply_meanings(
    values: dict[str, np.ndarray],
    attrs: dict[str, dict[str, Any]],
    provider: providers.Provider,
    table: Table,
) -> None:
    meanings = providers.read_legend(table.preamble, list(values)) if provider.has_legend else provider.meanings
    if provider.has_legend and (bare := [name for name in values if name not in meanings]):
        warn(
            f"{table.label}: no line above the header explains {listing(bare)}, so values that may be in "
            "tenths are left as they are. Use the file with its header, or give provider='none'."
        )
    for name, array in values.items():
        meaning = meanings.get(name, providers.Meaning())
        if meaning.divisor != 1 and array.dtype != object:
            values[name] = np.where(array == meaning.trace, 0, array) / meaning.divisor
            applied = f". Divided by {meaning.divisor}" + (", with a trace as 0." if meaning.trace else ".")
            meaning = replace(meaning, comment=meaning.comment + applied)
        attrs[name] = {key: attrs[name].get(key) or getattr(meaning, key) for key in ("units", "long_name", "comment")}


def _mark_flags(attrs: dict[str, dict[str, Any]], provider: providers.Provider) -> None:
    for flag, parents in columns.flags(list(attrs), provider.flag_prefix, provider.flag_group).items():
        attrs[flag] = {
            "standard_name": "quality_flag",
            "long_name": f"quality of {listing(parents, 20) or 'the row'}",
        }
        if provider.flag_meanings:
            attrs[flag]["flag_values"] = [float(value) for value in provider.flag_meanings]
            attrs[flag]["flag_meanings"] = " ".join(provider.flag_meanings.values())
        for parent in parents:
            attrs[parent]["ancillary_variables"] = f"{attrs[parent].get('ancillary_variables', '')} {flag}".strip()
