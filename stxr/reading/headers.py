"""Finding the row of column names, below whatever titles and comments come first."""

import re
from collections.abc import Sequence
from itertools import takewhile

import pandas as pd

from stxr.reading import cells, columns, legend
from stxr.reading.options import Options

SEARCHED_ROWS = 500
#: The rows under a header that show what kind of cells a column holds.
SAMPLE_ROWS = 50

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


def find_header(rows: Sequence[Sequence[str]], options: Options) -> tuple[tuple[int, ...], int] | None:
    """The merit and the index of the row that is most like a header, if any is like one."""
    filled = [at for at, row in enumerate(rows) if is_filled(row)]
    found = []
    for order, at in enumerate(filled):
        if options.header in (None, at + 1):
            merit = _merit(rows[at], [rows[below] for below in filled[order + 1 : order + 9]], options)
            if any(merit[:2]) or options.header:
                found.append((merit, at))
            # Nothing further down a table of data can be a better header.
            if merit[0] == 2:
                break
    return max(found, key=lambda pair: pair[0], default=None)


def _is_units(row: Sequence[str]) -> bool:
    """Whether half of a row's cells are units. C and F alone may be the names of stations."""
    filled = [cell.strip("[]()") for cell in row[:SAMPLE_ROWS] if cell]
    if not filled or any(cell[:1].isdigit() and not legend.is_unit(cell) for cell in filled):
        return False
    units = [cell for cell in filled if cell.upper() not in ("C", "F") and legend.is_unit(cell)]
    return 2 * len(units) >= len(filled)


def _merit(row: Sequence[str], below: Sequence[Sequence[str]], options: Options) -> tuple[int, ...]:
    """How surely a row heads times (0 to 2), how many roles it names, and how many columns."""
    if len(row) < 2 or (below and all(len(other) < 2 for other in below)):
        return 0, 0, 0
    roles, width = columns.assign(row, options.columns), sum(map(bool, row))
    # Beside a column of times, 19031008 is a station's id.
    if dates := sum(is_date(cell) and not (cell.isdigit() and "time" in roles) for cell in row):
        # A row of data, a line such as "Date,2020-01-31", or the header of a column for each day.
        return (1 if dates > 1 and roles.keys() & {"station", "name"} else 0), 0, width

    def under(at: int) -> list[str]:
        return [other[at] if at < len(other) else "" for other in below]

    named = [under(row.index(name)) for role in ("time", "year") for name in roles.get(role, [])]
    if any(not column or any(re.search(r"\d.*\d", cell) for cell in column) for column in named):
        # A title may name a date too, but then the real header lies between it and the data.
        between = takewhile(lambda other: not any(map(is_date, other[:20])), below)
        is_title = any("time" in columns.assign(other, options.columns) for other in between)
        return (1 if is_title else 2), len(roles), width
    # A row of units may come between the header and the dates.
    start = int(len(below) > 1 and len(below[0]) > 1 and _is_units(below[0]))
    unnamed = bool(below) and any(all(map(is_date, under(at)[start : start + 3])) for at in range(len(row)))
    return int(unnamed and not _is_units(row)), len(roles), width
