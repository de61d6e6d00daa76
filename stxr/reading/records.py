"""Reading a table, long or wide, as records: a station, a time and the values of some variables."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stxr.errors import StxrError, listing, warn
from stxr.reading import cells, columns, headers, limits, meanings, positions, providers, structure, times
from stxr.reading.options import POSITIONS, Options
from stxr.reading.structure import Roles
from stxr.reading.tables import Table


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

    def has_value(self) -> np.ndarray:
        """Which rows hold a number that is no flag. Every row of a table without such numbers counts."""
        measured = [
            values
            for name, values in self.values.items()
            if values.dtype != object and self.attrs[name].get("standard_name") != "quality_flag"
        ]
        if not measured:
            return np.ones(len(self.ids), dtype=bool)
        return np.any([~np.isnan(values) for values in measured], axis=0)


def read_records(table: Table, options: Options, listed: pd.DataFrame | None) -> Records:
    """Interpret a table. `listed` is the list of stations, which helps to tell a wide table."""
    guesses = table.guesses | {"missing": ",".join(options.missing + options.usual_codes)}
    guesses["provider"] = options.provider or providers.recognise(list(table.frame.columns))
    provider = providers.PROVIDERS.get(guesses["provider"], providers.Provider())
    frame = structure.days_to_rows(meanings.respell(table.frame, provider), options, table.stem)
    roles = structure.find_roles(frame, provider, options, listed is not None)
    parts = times.time_columns(frame, roles, options) or structure.unnamed_time(frame, roles)
    frame, units = _data_rows(frame, parts.get("date") or parts["year"], table.label, options)
    if "hour" in parts:
        frame = _data_rows(frame, parts["hour"], table.label, options)[0]
    names, guesses["columns"] = structure.value_columns(frame, roles, parts)
    guesses["layout"] = options.layout or structure.layout(roles, names, table.stem, options, listed)

    if guesses["layout"] == "wide":
        structure.refuse_text(frame[names], options)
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
        structure.refuse_row_numbers(roles, ids, stamps, options)
        places = places.set_axis(pd.Index(ids, dtype=object)).iloc[np.argsort(stamps, kind="stable")]
        meanings.apply(values, attrs, provider, table)
        meanings.mark_flags(attrs, provider)
    attrs = {name: {key: value for key, value in known.items() if value} for name, known in attrs.items()}
    above, kept = positions.read_preamble(table.preamble), ~np.isnat(stamps)
    values = {name: column[kept] for name, column in values.items()}
    return Records(table.label, ids[kept], stamps[kept], values, attrs, [*above, places], guesses)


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
