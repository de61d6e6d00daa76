"""The first look at a table of data: its provider, its rows, its times, and what each column is for."""

from dataclasses import dataclass, replace

import pandas as pd

from stxr.reading import (
    clock_columns,
    columns,
    fixed_positions,
    id_columns,
    legend,
    meanings,
    preamble,
    providers,
    reshaping,
    rows,
    structure,
    times,
    zones,
)
from stxr.reading.columns import Roles
from stxr.reading.options import Options
from stxr.reading.station_lists import StationList
from stxr.reading.tables import Table


@dataclass(frozen=True, eq=False)
class Survey:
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
    #: The rows without a time in the column `time`, as text.
    untimed: pd.DataFrame
    time: str
    #: What the lines above the header say of the columns, and of the station.
    notes: legend.Legend
    site: preamble.Site

    @property
    def names_stations(self) -> bool:
        """Whether a column gives each row's station or variable, as only a long table's does."""
        return bool(self.roles.keys() & {"station", "name", "lat", "x", "variable"})


def look_at(table: Table, options: Options, listed: StationList | None) -> Survey:
    """Survey a table. `listed` is the list of stations, which helps to find the ids."""
    key = options.provider or providers.recognise(list(table.frame.columns))
    provider = providers.PROVIDERS.get(key, providers.Provider())
    frame = meanings.respell(table.frame, provider)
    if provider.prepare:
        frame = provider.prepare(frame)
    notes = legend.Legend(table.preamble, [columns.split_unit(name)[0] for name in frame.columns])
    options = _with_gaps(options, provider, notes)
    guesses = table.guesses | {"provider": key, "missing": ",".join(options.missing + options.usual_codes)}

    frame = reshaping.times_to_rows(frame, table, options)
    roles = structure.find_roles(frame, provider, options, listed is not None)
    parts = times.time_columns(frame, roles, options) or structure.unnamed_time(frame, roles)
    time = parts.get("date") or parts["year"]
    sorted_rows = rows.sort(frame, time, options)
    frame = sorted_rows.data
    parts = clock_columns.with_clock(frame, roles, parts, options)
    if "hour" in parts:
        with_hour = rows.sort(frame, parts["hour"], options)
        rows.warn_of_untimed(table.label, with_hour.untimed.index, parts["hour"])
        frame = with_hour.data
    zone = options.timezone or ("UTC" if zones.says_utc(" ".join(parts.values())) else provider.timezone)
    clock = times.read_clock({part: frame[name] for part, name in parts.items()}, zone, options, guesses)
    zones.warn_of_unused(frame, list(parts.values()), clock, table.label)

    roles = id_columns.with_station(frame, roles, parts, clock.local, options, listed)
    roles = fixed_positions.with_fixed_elevation(frame, roles, clock.local, options)
    names, guesses["columns"] = structure.value_columns(frame, roles, parts)
    units = rows.place_units(sorted_rows.units, names, table.label)
    return Survey(
        table=table,
        provider=provider,
        options=options,
        listed=listed,
        guesses=guesses,
        frame=frame,
        roles=roles,
        names=names,
        units=units,
        clock=clock,
        untimed=sorted_rows.untimed,
        time=time,
        notes=notes,
        site=preamble.read_site(table),
    )


def _with_gaps(options: Options, provider: providers.Provider, notes: legend.Legend) -> Options:
    """The options with the words and codes for a gap that the provider or the file names."""
    if options.provider == "none":
        return options
    codes = options.usual_codes + notes.codes() if options.usual_codes else ()
    words = options.missing + provider.gap_words + notes.gap_words()
    return replace(options, missing=tuple(dict.fromkeys(words)), usual_codes=tuple(dict.fromkeys(codes)))
