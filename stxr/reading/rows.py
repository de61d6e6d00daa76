"""Telling the rows of data from the others under a header: units, positions, comments and totals."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stxr.errors import StxrError, listing, warn
from stxr.reading import cells, columns, headers, legend
from stxr.reading.options import Options


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows of a table, sorted by their kind."""

    #: Those that have a time.
    data: pd.DataFrame
    #: The cells of a first row that has no numbers, by column.
    units: dict[str, str]
    #: The others that are not empty, as text.
    untimed: pd.DataFrame


def sort(frame: pd.DataFrame, time: str, options: Options) -> Rows:
    """Sort the rows by whether they have a time in the column `time`."""
    if pd.api.types.is_datetime64_any_dtype(frame[time]) and not options.missing:
        timed = frame[time].notna().to_numpy()
    else:
        rows, stamps = pd.factorize(frame[time], use_na_sentinel=False)
        words = [cells.text(stamp) for stamp in stamps.tolist()]
        good = [bool(re.match(r"(?!#).*\d", word)) and not cells.is_blank(word, options) for word in words]
        timed = np.array(good, dtype=bool)[rows]
    if not timed.any():
        raise StxrError(f"there are no rows of data with a time in column {time!r}.")
    header = [name.casefold() for name in frame.columns]
    units = {}
    untimed = []
    numbers = []
    for at, row in zip(np.flatnonzero(~timed).tolist(), frame[~timed].to_numpy(), strict=True):
        words = [cells.text(cell) for cell in row]
        names = [word.lstrip("# ").casefold() for word in words]
        if not headers.is_filled(words) or names == header:
            continue
        if at > 0 and names[header.index(time.casefold())] == time.casefold():
            raise StxrError(f"row {frame.index[at]} is a header with other columns. Give each table a file of its own.")
        if at == 0 and _is_row_of_units(words):
            units = {name: word.strip("[]()") for name, word in zip(frame.columns, words, strict=True)}
        elif not words[0].startswith("#") and cells.text(frame[time].iloc[at]) not in options.missing:
            untimed.append(words)
            numbers.append(frame.index[at])
    data = frame if timed.all() else frame[timed]
    return Rows(data, units, pd.DataFrame(untimed, numbers, frame.columns, dtype=object))


def _is_row_of_units(words: list[str]) -> bool:
    if any(map(cells.is_number, words)) or columns.role_named(words[0]) in ("lat", "lon", "name"):
        return False
    return not words[0].startswith("#") or any(map(legend.is_unit, words[1:]))


def warn_of_untimed(label: str, numbers: pd.Index, time: str) -> None:
    if len(numbers):
        warn(f"{label}: rows without a time in column {time!r} are left out: {listing(numbers.unique())}.")


def place_units(units: dict[str, str], names: list[str], label: str) -> dict[str, str]:
    """The units of a row that starts too far left, because it has cells only for the columns of values, `names`."""
    words = list(units.values())
    filled = [word for word in words if word]
    first = next(iter(units), None)
    is_short = bool(filled) and words[: len(filled)] == filled and len(filled) < len(words)
    if not is_short or first in names or not legend.is_unit(filled[0]):
        return units
    if len(filled) == len(names):
        return dict(zip(names, filled, strict=True))
    warn(f"{label}: the row of units has {len(filled)} cells for {len(names)} variables, and is left out. Give units=.")
    return {}


def places_of_columns(untimed: pd.DataFrame, names: list[str]) -> tuple[pd.DataFrame, pd.Index]:
    """A list of the stations of a wide table, from rows such as "lat, 50.1, 51.3". Also the other rows' numbers."""
    captions: dict[Any, str] = {}
    for number, row in untimed.drop(columns=names).iterrows():
        caption = columns.caption(next(filter(None, row), ""))
        if columns.role_named(caption) in (*columns.PLACE_ROLES, "height") and caption not in captions.values():
            captions[number] = caption
    if not columns.has_positions(columns.assign(list(captions.values()), {})):
        return pd.DataFrame(), untimed.index
    listed = untimed.loc[list(captions), names].set_axis(list(captions.values())).T
    listed = listed[[caption for caption in listed if columns.role_named(str(caption)) != "station"]]
    return listed.assign(station=names), untimed.index.difference(list(captions))
