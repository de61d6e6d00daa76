"""Finding the row of column names, below whatever titles and comments come first."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import pandas as pd

from stxr.reading import cells, columns, legend
from stxr.reading.options import POSITIONS, Options

SEARCHED_ROWS = 500
#: The rows under a header that show what kind of cells a column holds.
SAMPLE_ROWS = 50
#: The rows under a possible header that are looked at, and those of them that must hold dates if it names no time.
_ROWS_BELOW = 8
_DATED_ROWS = 3
#: A row's date is among its first cells, however wide the table is.
_LEADING_CELLS = 20
_POSITION_ROLES = (*POSITIONS, "height")

_DATE = re.compile(
    r"\d{1,4}([-/.])\d\d?\1\d{1,4}(?!\d)|\d{4}-\d\d$|(18|19|20)\d\d(0[1-9]|1[012])[0-3]\d(\d\d){0,3}$"
    r"|(\d\d?\W?[a-z]{3,9}|[a-z]{3,9}\W+\d\d?)\W+\d{4}\b",
    re.IGNORECASE,
)


def is_date(cell: str) -> bool:
    return bool(_DATE.match(cell))


def dated_columns(frame: pd.DataFrame) -> list[str]:
    """The columns with a date among their first few cells."""
    head = frame.head(5).to_numpy().T
    return [name for name, top in zip(frame.columns, head, strict=True) if any(is_date(cells.text(c)) for c in top)]


def is_filled(row: Sequence[str]) -> bool:
    """Whether a row holds more than separators and rules."""
    return any(character.isalnum() for cell in row for character in cell)


class Times(IntEnum):
    """How surely a row stands above a column of times."""

    NONE = 0
    LIKELY = 1
    NAMED = 2


@dataclass(frozen=True, order=True)
class Merit:
    """How much a row looks like a header. Rows compare by these fields in turn."""

    times: Times
    #: The numbers of roles that it names, and of its cells.
    roles: int
    width: int


def find_header(rows: Sequence[Sequence[str]], options: Options) -> tuple[Merit, int] | None:
    """The merit and the index of the row that is most like a header, if any is like one."""
    filled = [at for at, row in enumerate(rows) if is_filled(row)]
    filled = [at for at in filled if options.header == at + 1 or not _is_row_of_positions(rows[at])]
    found = []
    for order, at in enumerate(filled, 1):
        if options.header not in (None, at + 1):
            continue
        below = [rows[other] for other in filled[order : order + _ROWS_BELOW]]
        merit = _merit(rows[at], below, options)
        if merit.times or merit.roles or options.header:
            found.append((merit, at))
        # Nothing further down a table of data can be a better header.
        if merit.times == Times.NAMED:
            break
    if not found:
        return None
    merit, at = max(found, key=lambda pair: pair[0])
    if merit.times == Times.LIKELY and not options.header:
        at = _row_of_ids(rows, at)
    return merit, at


def _row_of_ids(rows: Sequence[Sequence[str]], at: int) -> int:
    """The header of a wide table, where the last row above the dates only describes the stations: "Start, 1950"."""
    row = rows[at]
    if len(row) <= 2 or not row[0] or columns.role_named(row[0]):
        return at
    above = {number: other for number, other in enumerate(rows[:at]) if len(other) == len(row)}
    if not all(map(cells.is_number, filter(None, row[1:]))) and not any(map(_is_row_of_positions, above.values())):
        return at
    return next((number for number, other in above.items() if columns.role_named(other[0]) == "station"), at)


def _is_row_of_positions(row: Sequence[str]) -> bool:
    """Whether a row is such as "Elevation, 100, 200", which describes the stations of a wide table."""
    if len(row) < 2 or not row[0][:1].isalpha() or columns.role_named(columns.caption(row[0])) not in _POSITION_ROLES:
        return False
    return all(re.match(r"[-+]?\d", cell) or cells.is_blank(cell, Options()) for cell in row[1:])


def _is_units(row: Sequence[str]) -> bool:
    """Whether half of a row's cells are units. C and F alone may be the names of stations."""
    filled = [cell.strip("[]()") for cell in row[:SAMPLE_ROWS] if cell]
    if not filled or any(cell[:1].isdigit() and not legend.is_unit(cell) for cell in filled):
        return False
    units = [cell for cell in filled if cell.upper() not in ("C", "F") and legend.is_unit(cell)]
    return 2 * len(units) >= len(filled)


def _merit(row: Sequence[str], below: Sequence[Sequence[str]], options: Options) -> Merit:
    if len(row) < 2 or (below and all(len(other) < 2 for other in below)):
        return Merit(Times.NONE, 0, 0)
    roles = columns.assign(row, options.columns)
    width = sum(map(bool, row))
    # Beside a column of times, 19031008 is a station's id.
    dates = sum(is_date(cell) and not (cell.isdigit() and "time" in roles) for cell in row)
    if dates:
        # A row of data, a line such as "Date,2020-01-31", or the header of a column for each day.
        heads_days = dates > 1 and roles.keys() & {"station", "name"}
        return Merit(Times.LIKELY if heads_days else Times.NONE, 0, width)

    def under(at: int) -> list[str]:
        return [other[at] if at < len(other) else "" for other in below]

    named = [under(row.index(name)) for role in ("time", "year") for name in roles.get(role, [])]
    if any(not column or any(re.search(r"\d.*\d", cell) for cell in column) for column in named):
        return Merit(Times.LIKELY if _is_title(below, options) else Times.NAMED, len(roles), width)
    # A row of units may come between the header and the dates.
    start = int(len(below) > 1 and len(below[0]) > 1 and _is_units(below[0]))
    first_rows = slice(start, start + _DATED_ROWS)
    has_dates = bool(below) and any(all(map(is_date, under(at)[first_rows])) for at in range(len(row)))
    return Merit(Times.LIKELY if has_dates and not _is_units(row) else Times.NONE, len(roles), width)


def _is_title(below: Sequence[Sequence[str]], options: Options) -> bool:
    """A title may name a date too, but then the real header lies between it and the data."""
    for row in below:
        if any(map(is_date, row[:_LEADING_CELLS])):
            break
        # "(yyyymmdd)" under the header is a unit.
        names = [cell for cell in row if not cell.startswith("(")]
        if "time" in columns.assign(names, options.columns):
            return True
    return False
