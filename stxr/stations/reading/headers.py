"""Finding the row of column names, below whatever titles and comments come first."""

import re
from collections.abc import Sequence

from stxr.stations.reading import columns
from stxr.stations.reading.options import Options

SEARCHED_ROWS = 500

_DATE = re.compile(
    r"\d{1,4}([-/.])\d\d?\1\d{1,4}(?!\d)|\d{4}-\d\d$|(18|19|20)\d\d(0[1-9]|1[012])[0-3]\d(\d\d){0,3}$"
    r"|(\d\d?\W?[a-z]{3,9}|[a-z]{3,9}\W+\d\d?)\W+\d{4}\b",
    re.IGNORECASE,
)


def is_date(cell: str) -> bool:
    return bool(_DATE.match(cell))


def is_filled(row: Sequence[str]) -> bool:
    """Whether a row holds more than separators and rules."""
    return any(character.isalnum() for cell in row for character in cell)


def find_header(rows: Sequence[Sequence[str]], options: Options) -> tuple[tuple[int, ...], int] | None:
    """The merit and the index of the row that is most like a header, if any is like one."""
    filled = [at for at, row in enumerate(rows) if is_filled(row)]
    found = []
    for order, at in enumerate(filled):
        if options.header in (None, at + 1):
            merit = _merit(rows[at], [rows[below] for below in filled[order + 1 : order + 4]], options)
            if any(merit[:2]) or options.header:
                found.append((merit, at))
            # Nothing further down a table of data can be a better header.
            if merit[0] == 2:
                break
    return max(found, key=lambda pair: pair[0], default=None)


def _merit(row: Sequence[str], below: Sequence[Sequence[str]], options: Options) -> tuple[int, ...]:
    """How surely a row heads times (0 to 2), how many roles it names, and how many columns."""
    width, dates = sum(map(bool, row)), sum(map(is_date, row))
    if len(row) < 2 or (below and all(len(other) < 2 for other in below)):
        return 0, 0, 0
    roles = columns.assign(row, options.columns)
    if dates:  # a row of data, a line such as "Date,2020-01-31", or a table with a column for each day
        return (1 if dates > 1 and roles.keys() & {"station", "name"} else 0), 0, width
    under = [[other[at] if at < len(other) else "" for other in below] for at in range(len(row))]
    named = [under[row.index(name)] for role in ("time", "year") for name in roles.get(role, [])]
    if any(
        not cells or 2 * sum(bool(re.search(r"\d.*\d", cell)) for cell in cells) >= len(cells)
        for cells in named
    ):
        # A title may name a date too, but then the real header is among the rows below it.
        outdone = (
            below and not any(map(is_date, below[0])) and "time" in columns.assign(below[0], options.columns)
        )
        return (1 if outdone else 2), len(roles), width
    unnamed = any(cells and all(map(is_date, cells)) for cells in under)
    return int(unnamed), len(roles), width
