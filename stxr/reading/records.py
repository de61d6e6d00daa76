"""Reading a table, long or wide, as records: a station, a time and the values of some variables."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from stxr.errors import StxrError, listing
from stxr.reading import (
    cells,
    columns,
    keys,
    legend,
    limits,
    meanings,
    orientation,
    positions,
    preamble,
    providers,
    reshaping,
    rows,
    station_lists,
    structure,
    times,
    values,
)
from stxr.reading.columns import Roles
from stxr.reading.meanings import Variables
from stxr.reading.options import POSITIONS, Options
from stxr.reading.station_lists import StationList
from stxr.reading.tables import Table
from stxr.stations.units import same_units


@dataclass(frozen=True)
class Records:
    """Rows of one table that hold the same variables. All arrays have one entry a row."""

    label: str
    ids: np.ndarray
    times: np.ndarray
    values: dict[str, np.ndarray]
    attrs: dict[str, dict[str, Any]]
    places: list[pd.DataFrame]
    guesses: dict[str, str]

    def measured(self) -> dict[str, np.ndarray]:
        """The variables that are numbers, and no flags."""
        return {
            name: array
            for name, array in self.values.items()
            if array.dtype != object and self.attrs[name].get("standard_name") != "quality_flag"
        }

    def has_value(self) -> np.ndarray:
        """Which rows hold a measured value. Every row of a table without such variables counts."""
        present = [~np.isnan(array) for array in self.measured().values()]
        return np.any(present, axis=0) if present else np.ones(len(self.ids), dtype=bool)


@dataclass(frozen=True, eq=False)
class _Reading:
    """A table whose rows of data, times and roles are known."""

    table: Table
    provider: providers.Provider
    options: Options
    listed: StationList | None
    #: What was worked out, which each step adds to.
    guesses: dict[str, str]
    frame: pd.DataFrame
    roles: Roles
    #: The columns of values, and the units under their names.
    names: list[str]
    units: dict[str, str]
    clock: times.Clock


def read_records(table: Table, options: Options, listed: StationList | None) -> list[Records]:
    """Interpret a table. `listed` is the list of stations, which helps to find the ids."""
    key = options.provider or providers.recognise(list(table.frame.columns))
    provider = providers.PROVIDERS.get(key, providers.Provider())
    frame = providers.with_gsod_ids(meanings.respell(table.frame, provider))
    notes = legend.Legend(table.preamble, [columns.split_unit(name)[0] for name in frame.columns])
    options = _with_gaps(options, provider, notes)
    guesses = table.guesses | {"provider": key, "missing": ",".join(options.missing + options.usual_codes)}

    frame = reshaping.times_to_rows(frame, table, options)
    roles = structure.find_roles(frame, provider, options, listed is not None)
    parts = times.time_columns(frame, roles, options) or structure.unnamed_time(frame, roles)
    time = parts.get("date") or parts["year"]
    sorted_rows = rows.sort(frame, time, options)
    frame = sorted_rows.data
    parts = keys.with_clock(frame, roles, parts, options)
    if "hour" in parts:
        with_hour = rows.sort(frame, parts["hour"], options)
        rows.warn_of_untimed(table.label, with_hour.untimed.index, parts["hour"])
        frame = with_hour.data
    zone = options.timezone or ("UTC" if times.says_utc(" ".join(parts.values())) else provider.timezone)
    clock = times.read_clock({part: frame[name] for part, name in parts.items()}, zone, options, guesses)

    roles = keys.with_station(frame, roles, parts, clock.local, options, listed)
    roles = keys.with_fixed_elevation(frame, roles, clock.local, options)
    names, guesses["columns"] = structure.value_columns(frame, roles, parts)
    units = rows.place_units(sorted_rows.units, names, table.label)
    reading = _Reading(table, provider, options, listed, guesses, frame, roles, names, units, clock)

    site = preamble.read_site(table)
    if not roles.keys() & {"station", "name", "lat", "x", "variable"} or options.layout == "wide":
        headed = pd.concat([preamble.rows_like(table, frame.columns), sorted_rows.untimed])
        places, lost = rows.places_of_columns(headed, names)
        has_variables = bool(provider.signature) or any(
            notes.meanings[name].units for name in names if name in notes.meanings
        )
        has_site = site.station is not None or "lat" in site.place
        in_names = {name: columns.split_unit(name)[1] for name in names if legend.is_unit(columns.split_unit(name)[1])}
        own_units = in_names | {name: units[name] for name in names if units.get(name)}
        clues = orientation.Clues(table.label, table.stem, own_units, has_variables, has_site, not places.empty)
        if (options.layout or orientation.layout(frame[names], clues, options, listed)) == "wide":
            rows.warn_of_untimed(table.label, lost.intersection(sorted_rows.untimed.index), time)
            return [_read_wide(reading, places)]
    if not roles.keys() & {"station", "name"}:
        preamble.refuse_second_site(sorted_rows.untimed, site)
    rows.warn_of_untimed(table.label, sorted_rows.untimed.index, time)
    return _read_long(reading, site)


def _with_gaps(options: Options, provider: providers.Provider, notes: legend.Legend) -> Options:
    """The options with the words and codes for a gap that the provider or the file names."""
    if options.provider == "none":
        return options
    codes = options.usual_codes + notes.codes() if options.usual_codes else ()
    words = options.missing + provider.gap_words + notes.gap_words()
    return replace(options, missing=tuple(dict.fromkeys(words)), usual_codes=tuple(dict.fromkeys(codes)))


def _read_wide(reading: _Reading, listed: pd.DataFrame) -> Records:
    """A column for each station. `listed` has their positions, if rows beside the header give them."""
    table = reading.table
    options = reading.options
    reading.guesses["layout"] = "wide"
    names = structure.without_remarks(reading.frame[reading.names], reading.clock.local, table.label, options)
    read = values.read({name: reading.frame[name] for name in names}, options, reading.guesses, numeric=names)
    name = _legal(options.variable or table.stem)
    variables = Variables()
    units = _one_unit(name, [reading.units.get(station, "") for station in names])
    variables.add(name, np.concatenate(list(read.arrays.values())), units)
    if read.marks:
        unmarked = np.full(len(reading.frame), "", dtype=object)
        marks = np.concatenate([read.marks.get(station, unmarked) for station in names])
        _add_marks(variables, {name: marks}, table)
    meanings.apply(variables, reading.provider, table, options)

    ids = np.repeat(np.array(names, dtype=object), len(reading.frame))
    stamps = np.tile(reading.clock.stamps(np.zeros(len(reading.frame))), len(names))
    places = preamble.read_lists(table)
    if not listed.empty:
        places.append(station_lists.read(Table(table.label, listed[listed["station"].isin(names)]), Options()).places)
    return _records(reading, ids, stamps, variables, places)


def _read_long(reading: _Reading, site: preamble.Site) -> list[Records]:
    """A column for each variable, or one that names the variable of each row."""
    frame = reading.frame
    roles = reading.roles
    options = reading.options
    reading.guesses["layout"] = "long"
    short = _variable_names(reading.names)
    if options.variable and list(short.values()) == ["value"]:
        short[reading.names[0]] = _legal(options.variable)
    variables = Variables(flags=meanings.flags_among(list(short.values()), reading.provider))
    wanted = positions.cells_of(frame, roles) | {short[name]: frame[name] for name in reading.names}
    read = values.read(wanted, options, reading.guesses, numeric=POSITIONS, flags=variables.flags)
    for column, name in short.items():
        in_name = columns.split_unit(column)[1] if name != _legal(column) else ""
        variables.add(name, read.arrays[name], reading.units.get(column) or in_name)
    _add_marks(variables, {name: marks for name, marks in read.marks.items() if name not in POSITIONS}, reading.table)

    by_row = positions.describe(frame, roles, read.arrays, reading.units)
    ids = _ids(reading, by_row, site)
    stamps = reading.clock.stamps(ids)
    structure.refuse_row_numbers(roles, ids, stamps, options)
    own = positions.distinct(by_row, ids, stamps)
    if reading.listed is None:
        keys.refuse_moving(own, reading.clock.local)
    places = [*preamble.read_lists(reading.table), own]
    if site.place and (ids == ids[0]).all():
        places.insert(0, site.places(ids[0]).drop(columns=own.columns, errors="ignore"))

    if "variable" in roles:
        return _spread(reading, ids, stamps, variables, short[roles["value"][0]], places)
    meanings.apply(variables, reading.provider, reading.table, options)
    return [_records(reading, ids, stamps, variables, places)]


def _records(
    reading: _Reading, ids: np.ndarray, stamps: np.ndarray, variables: Variables, places: list[pd.DataFrame]
) -> Records:
    """The rows whose time is known, and the attributes that are not empty."""
    attrs = {name: {key: value for key, value in known.items() if value} for name, known in variables.attrs.items()}
    kept: Any = ~np.isnat(stamps) if np.isnat(stamps).any() else slice(None)
    arrays = {name: array[kept] for name, array in variables.values.items()}
    return Records(reading.table.label, ids[kept], stamps[kept], arrays, attrs, places, reading.guesses)


def _add_marks(variables: Variables, marks: dict[str, np.ndarray], table: Table) -> None:
    """Keep the marks after values as flags."""
    values.warn_of_marks(table.label, marks, table.preamble)
    for name, found in marks.items():
        flag = f"{name}_mark"
        while flag in variables.values:
            flag += "_"
        variables.add(flag, found)
        variables.flags[flag] = [name]


def _one_unit(variable: str, units: Iterable[str]) -> str:
    distinct = sorted(set(units) - {""})
    if not all(same_units(distinct[0], other) for other in distinct[1:]):
        raise StxrError(
            f"{variable} comes in several units ({listing(distinct)}). Convert them to one, or give "
            "layout='long' if these are different variables."
        )
    return "".join(distinct[:1])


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


def _ids(reading: _Reading, places: pd.DataFrame, site: preamble.Site) -> np.ndarray:
    """Each row's station: its id, or else its name, its position, the id above the header, or the file's name."""
    roles = reading.roles
    if found := roles.get("station") or roles.get("name"):
        return positions.read_ids(reading.frame[found[0]])
    if pair := [places[role] for role in (("lat", "lon") if "lat" in roles else ("x", "y")) if role in roles]:
        owners, distinct = pd.factorize(pd.MultiIndex.from_arrays(pair))
        if len(distinct) > 1 and not keys.is_one_place(places, reading.clock.local):
            return np.array([f"{first}_{second}" for first, second in distinct], dtype=object)[owners]
    stem = reading.table.stem
    is_listed = reading.listed is not None and reading.listed.has([stem])
    station = stem if is_listed or site.station is None or "station" in reading.options.columns else site.station
    return np.full(len(places), station, dtype=object)


def _spread(
    reading: _Reading, ids: np.ndarray, stamps: np.ndarray, stacked: Variables, value: str, places: list[pd.DataFrame]
) -> list[Records]:
    """Records for each variable that a column names. The columns beside `value` become `variable_column`."""
    frame = reading.frame
    roles = reading.roles
    owners, names = pd.factorize(cells.texts(frame[roles["variable"][0]]))
    limits.check_variables(len(names), roles["variable"][0])
    units = cells.texts(frame[roles["unit"][0]]).to_numpy() if "unit" in roles else np.full(len(frame), "")
    skipped = {columns.match(wanted, list(names)) for wanted in reading.options.columns.get("skip", ())}
    spread = Variables()
    groups = {}
    for name, at in zip(names, pd.Series(owners).groupby(owners).indices.values(), strict=True):
        if name in skipped:
            continue
        own = {column: _legal((name or value) if column == value else f"{name}_{column}") for column in stacked.values}
        for column, variable in own.items():
            unit = _one_unit(name, units[at]) or stacked.attrs[value]["units"] if column == value else ""
            spread.add(variable, stacked.values[column][at], unit)
            if column in stacked.flags:
                spread.flags[variable] = [own[value]]
        groups[name] = (at, list(own.values()))
    if not groups:
        raise StxrError("columns='skip=...' leaves no variable. Skip fewer.")
    spread.flags = meanings.flags_among(list(spread.values), reading.provider) | spread.flags
    meanings.apply(spread, reading.provider, reading.table, reading.options)
    found: list[Records] = []
    for at, own_names in groups.values():
        group = Variables({key: spread.values[key] for key in own_names}, {key: spread.attrs[key] for key in own_names})
        found.append(_records(reading, ids[at], stamps[at], group, [] if found else places))
    return found
