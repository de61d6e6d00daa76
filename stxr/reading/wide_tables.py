"""Reading a table that has a column for each station."""

import re

import numpy as np
import pandas as pd

from stxr.errors import listing, warn
from stxr.reading import (
    cells,
    columns,
    legend,
    meanings,
    orientation,
    preamble,
    rows,
    station_lists,
    structure,
    values,
)
from stxr.reading.columns import legal_name
from stxr.reading.meanings import Variables
from stxr.reading.options import Options
from stxr.reading.records import Records, add_marks, one_unit
from stxr.reading.survey import Survey
from stxr.reading.tables import Table

_SUMMARY = re.compile(r"(?i)mean|average|avg|median|total|sum|count|(min|max)(imum)?|std|week(day)?|season|index")


def is_wide(survey: Survey) -> bool:
    """Whether the columns of values are stations, by the caller's word or by the evidence."""
    if survey.options.layout or survey.names_stations:
        return survey.options.layout == "wide"
    units = {}
    for name in survey.names:
        # The brackets after a station's name may hold anything.
        in_name = columns.split_unit(name)[1]
        units[name] = survey.units.get(name) or (in_name if legend.is_unit(in_name) else "")
    explained = [meaning for name, meaning in survey.notes.meanings.items() if name in survey.names]
    places = _places_in_rows(survey)[0]
    is_one_site = _is_one_site(places)
    clues = orientation.Clues(
        label=survey.table.label,
        stem=survey.table.stem,
        units=units,
        has_variables=bool(survey.provider.signature) or any(meaning.units for meaning in explained),
        has_id=survey.site.station is not None,
        has_site="lat" in survey.site.place or is_one_site,
        has_places=not places.empty and not is_one_site,
    )
    flags = columns.flags(survey.names)
    names = [name for name in survey.names if name not in flags]
    return bool(names) and orientation.layout(survey.frame[names], clues, survey.options, survey.listed) == "wide"


def _is_one_site(places: pd.DataFrame) -> bool:
    """Whether several columns are all described alike, as the variables of one station are."""
    return len(places) > 1 and len(places.drop(columns="station").drop_duplicates()) == 1


def _warn_of_summaries(names: list[str], survey: Survey) -> None:
    """A mean or a week's number beside the stations has numbers as they do."""
    found = [name for name in names if _SUMMARY.fullmatch(name)]
    found = [name for name in found if survey.listed is None or not survey.listed.has([name])]
    if found:
        warn(
            f"{survey.table.label}: each column is taken for a station, and so is {listing(map(repr, found))}. "
            f"If it is none, give columns='skip={'+'.join(found)}'."
        )


def _places_in_rows(survey: Survey) -> tuple[pd.DataFrame, pd.Index]:
    """The list of stations in the rows above and under the header, and the numbers of the other rows."""
    if not survey.table.preamble and survey.untimed.empty:
        return pd.DataFrame(), survey.untimed.index
    pieces = [preamble.rows_like(survey.table, survey.frame.columns), survey.untimed]
    # pandas 2 warns if it is given an empty one.
    beside_header = pd.concat([piece for piece in pieces if len(piece)] or pieces[:1])
    return rows.places_of_columns(beside_header, survey.names)


def read(survey: Survey) -> Records:
    """The one variable of all stations."""
    table = survey.table
    options = survey.options
    survey.guesses["layout"] = "wide"
    listed, others = _places_in_rows(survey)
    rows.warn_of_untimed(table.label, others.intersection(survey.untimed.index), survey.time)
    flag_of = {parents[0]: flag for flag, parents in columns.flags(survey.names).items() if parents}
    unflagged = [name for name in survey.names if name not in flag_of.values()]
    names = structure.without_remarks(survey.frame[unflagged], survey.clock.local, table.label, options)
    _warn_of_summaries(names, survey)
    found = values.read({name: survey.frame[name] for name in names}, options, survey.guesses, numeric=names)
    name = legal_name(options.variable or table.stem)
    variables = Variables()
    under_header = [survey.units.get(station, "") for station in names]
    # Among rows that describe the stations, one of differing words is a region or an owner.
    if not listed.empty and len(set(under_header)) > 1 and not any(map(legend.is_unit, under_header)):
        warn(f"{table.label}: the row under the header ({listing(under_header, 3)}) is left out.")
        under_header = []
    units = one_unit(name, under_header)
    variables.add(name, np.concatenate(list(found.arrays.values())), units)
    unmarked = np.full(len(survey.frame), "", dtype=object)
    if flag_of:
        flags = {station: cells.texts(survey.frame[flag]).to_numpy() for station, flag in flag_of.items()}
        variables.add(f"{name}_flag", np.concatenate([flags.get(station, unmarked) for station in names]))
        variables.flags[f"{name}_flag"] = [name]
    if found.marks:
        marks = np.concatenate([found.marks.get(station, unmarked) for station in names])
        add_marks(variables, {name: marks}, table)
    meanings.apply(variables, survey.provider, table, options)

    ids = np.repeat(np.array(names, dtype=object), len(survey.frame))
    stamps = np.tile(survey.clock.stamps(np.zeros(len(survey.frame))), len(names))
    places = preamble.read_lists(table)
    if not listed.empty:
        places.append(station_lists.read(Table(table.label, listed[listed["station"].isin(names)]), Options()).places)
    return Records.of(survey, ids, stamps, variables, places)
