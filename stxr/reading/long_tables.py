"""Reading a table that has a column for each variable, or one that names the variable of each row."""

import numpy as np
import pandas as pd

from stxr.errors import StxrError, listing
from stxr.reading import (
    cells,
    columns,
    fixed_positions,
    legend,
    limits,
    meanings,
    positions,
    preamble,
    rows,
    structure,
    values,
)
from stxr.reading.columns import legal_name
from stxr.reading.meanings import Variables
from stxr.reading.options import POSITIONS
from stxr.reading.records import Records, add_marks, one_unit
from stxr.reading.survey import Survey


def read(survey: Survey) -> list[Records]:
    """The records of all variables together, or of each that a column names."""
    frame = survey.frame
    roles = survey.roles
    options = survey.options
    survey.guesses["layout"] = "long"
    if not roles.keys() & {"station", "name"}:
        preamble.refuse_second_site(survey.untimed, survey.site)
    rows.warn_of_untimed(survey.table.label, survey.untimed.index, survey.time)

    short = _variable_names(survey.names)
    if options.variable and list(short.values()) == ["value"]:
        short[survey.names[0]] = legal_name(options.variable)
    variables = Variables(flags=meanings.flags_among(list(short.values()), survey.provider))
    wanted = positions.cells_of(frame, roles) | {short[name]: frame[name] for name in survey.names}
    found = values.read(wanted, options, survey.guesses, numeric=POSITIONS, flags=variables.flags)
    for column, name in short.items():
        in_name = _unit_in(column) if name != legal_name(column) else ""
        variables.add(name, found.arrays[name], survey.units.get(column) or in_name)
    add_marks(variables, {name: marks for name, marks in found.marks.items() if name not in POSITIONS}, survey.table)

    by_row = positions.describe(frame, roles, found.arrays, survey.units)
    ids = _ids(survey, by_row)
    stamps = survey.clock.stamps(ids)
    structure.refuse_row_numbers(roles, ids, stamps, options)
    own = positions.distinct(by_row, ids, stamps)
    if survey.listed is None:
        fixed_positions.refuse_moving(own, survey.clock.local)
    places = [*preamble.read_lists(survey.table), own]
    if survey.site.place and (ids == ids[0]).all():
        # The table's own columns, and the caller's word on a role, prevail over the lines above the header.
        settled = [*own.columns, *options.columns]
        places.insert(0, survey.site.places(ids[0]).drop(columns=settled, errors="ignore"))

    if "variable" in roles:
        return _spread(survey, ids, stamps, variables, short[roles["value"][0]], places)
    meanings.apply(variables, survey.provider, survey.table, options)
    return [Records.of(survey, ids, stamps, variables, places)]


def _unit_in(column: str) -> str:
    """The unit in brackets. Where these hold a remark, as in "Temp, °F (S/N: 123)", it may follow a comma."""
    name, bracketed = columns.split_unit(column)
    if ":" not in bracketed:
        return bracketed
    after_comma = name.rpartition(", ")[2]
    return after_comma if legend.is_unit(after_comma) else ""


def _variable_names(names: list[str]) -> dict[str, str]:
    """Each column's variable: its name without the unit, unless only the brackets tell two apart."""
    bare = pd.Index([legal_name(columns.split_unit(name)[0]) for name in names])
    clash = bare.duplicated(keep=False)
    short = {name: legal_name(name) if clash[at] else bare[at] for at, name in enumerate(names)}
    if len(set(short.values())) < len(names):
        raise StxrError(f"some of the columns {listing(names)} differ only in punctuation. Rename them.")
    return short


def _ids(survey: Survey, places: pd.DataFrame) -> np.ndarray:
    """Each row's station: its id, or else its name, its position, the id above the header, or the file's name."""
    roles = survey.roles
    if found := roles.get("station") or roles.get("name"):
        return positions.read_ids(survey.frame[found[0]])
    if pair := [places[role] for role in (("lat", "lon") if "lat" in roles else ("x", "y")) if role in roles]:
        owners, distinct = pd.factorize(pd.MultiIndex.from_arrays(pair))
        if len(distinct) > 1 and not fixed_positions.is_one_place(places, survey.clock.local):
            return np.array([f"{first}_{second}" for first, second in distinct], dtype=object)[owners]
    site = survey.site
    stem = survey.table.stem
    is_listed = survey.listed is not None and survey.listed.has([stem])
    station = stem if is_listed or site.station is None or "station" in survey.options.columns else site.station
    return np.full(len(places), station, dtype=object)


def _spread(
    survey: Survey, ids: np.ndarray, stamps: np.ndarray, stacked: Variables, value: str, places: list[pd.DataFrame]
) -> list[Records]:
    """Records for each variable that a column names. The columns beside `value` become `variable_column`."""
    frame = survey.frame
    roles = survey.roles
    owners, names = pd.factorize(cells.texts(frame[roles["variable"][0]]))
    limits.check_variables(len(names), roles["variable"][0])
    units = cells.texts(frame[roles["unit"][0]]).to_numpy() if "unit" in roles else np.full(len(frame), "")
    skipped = {columns.match(wanted, list(names)) for wanted in survey.options.columns.get("skip", ())}
    spread = Variables()
    groups = {}
    for name, at in zip(names, pd.Series(owners).groupby(owners).indices.values(), strict=True):
        if name in skipped:
            continue
        variable = legal_name(name or value)
        unit = one_unit(name, units[at]) or stacked.attrs[value]["units"]
        own_names = []
        for column, array in stacked.values.items():
            own_names.append(variable if column == value else legal_name(f"{name}_{column}"))
            spread.add(own_names[-1], array[at], unit if column == value else "")
            if column in stacked.flags:
                spread.flags[own_names[-1]] = [variable]
        groups[name] = (at, own_names)
    if not groups:
        raise StxrError("columns='skip=...' leaves no variable. Skip fewer.")
    spread.flags = meanings.flags_among(list(spread.values), survey.provider) | spread.flags
    meanings.apply(spread, survey.provider, survey.table, survey.options)
    found: list[Records] = []
    for at, own_names in groups.values():
        group = Variables({key: spread.values[key] for key in own_names}, {key: spread.attrs[key] for key in own_names})
        found.append(Records.of(survey, ids[at], stamps[at], group, [] if found else places))
    return found
