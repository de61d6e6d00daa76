"""Tables whose columns are set apart by spaces.

Where every row has a word for each name, the words are the cells. Where cells are empty or hold spaces, the
columns must have fixed widths, and the places of the words tell which column each is in.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stxr.errors import StxrError
from stxr.reading import cells, columns, headers
from stxr.reading.options import Options

_WORD = re.compile(r"\S+")
#: The name of a last column of text that the header leaves out.
_REMARKS = "remarks"


@dataclass
class _Column:
    """The letters from `start` to before `stop` of every line."""

    start: int
    stop: int
    name: str

    def cells(self, lines: list[str]) -> list[str]:
        return [line[self.start : self.stop].strip() for line in lines]


def split(header: str, body: str, first: int, words_of: Callable[[str], list[str]], options: Options) -> pd.DataFrame:
    """The cells under their names, indexed by line. The lines of `body` are counted from `first`."""
    names = words_of(header)
    lines = {}
    for number, line in enumerate(body.split("\n"), first):
        # Right under the header, a comment may be the row of units.
        is_units = number == first and len(words_of(line)) == len(names)
        if headers.is_filled([line]) and (is_units or not line.startswith("#")):
            lines[number] = line
    name_at = _place_of_name(names, options)
    rows = {}
    for number, line in lines.items():
        rows[number] = _split_listed(line, name_at, len(names)) if name_at else words_of(line)
    odd = [number for number, row in rows.items() if len(row) != len(names)]
    if not odd:
        return pd.DataFrame(list(rows.values()), list(rows), pd.Index(names, dtype=object), dtype=object)
    frame = _split_by_place(header, lines)
    if frame is None:
        raise StxrError(
            f"row {odd[0]} has {len(rows[odd[0]])} fields between spaces, under a header of {len(names)}, and the "
            "columns do not line up under their names. Correct it, or give separator= or header=."
        )
    return frame


def _place_of_name(names: list[str], options: Options) -> int:
    """In a list of stations, the place of a name that comes after the ids and positions. Else 0."""
    places = {role: names.index(found[0]) for role, found in columns.assign(names, options.columns).items()}
    return places["name"] if "time" not in places and places.get("name") == max([0, *places.values()]) else 0


def _split_listed(line: str, name_at: int, width: int) -> list[str]:
    """From the station's name on, cells may hold single spaces."""
    *row, rest = line.split(None, name_at)
    row += re.split(r"\s{2,}|\t", rest.strip())
    return (row + [""] * width)[:width] if len(row) >= name_at else row


def _split_by_place(header: str, lines: Mapping[int, str]) -> pd.DataFrame | None:
    """The cells of columns of fixed width, or None if the columns are not such."""
    header = header.expandtabs().replace("#", " ", 1) if header.startswith("#") else header.expandtabs()
    lines = {number: line.expandtabs() for number, line in lines.items()}
    # A row of units or a note may reach across columns, so only rows with numbers show where these are.
    data = {number: line for number, line in lines.items() if any(map(_starts_as_number, line.split()))}
    if not any("  " in line for line in data.values()):
        return None
    found = _find_columns(header, list(data.values()))
    if found is None:
        return None
    rows = []
    for number, line in lines.items():
        if number in data:
            rows.append([line[column.start : column.stop].strip() for column in found])
        else:
            rows.append(_to_nearest_columns(line, found))
    frame = pd.DataFrame(rows, list(lines), pd.Index([column.name for column in found], dtype=object), dtype=object)
    for at, column in enumerate(found):
        if column.name != _REMARKS and any(map(_is_two_cells, frame.iloc[:, at].unique())):
            return None
    return frame


def _starts_as_number(word: str) -> bool:
    return bool(re.match(r"[-+.]?\d", word))


def _is_two_cells(cell: str) -> bool:
    """Whether a number follows another value, as it does where columns run into each other."""
    words = cell.split()
    if len(words) < 2 or not cells.is_number(words[-1]):
        return False
    return _starts_as_number(words[-2]) or not words[-1].isdigit()


def _find_columns(header: str, data: list[str]) -> list[_Column] | None:
    """The stretches between the places that are blank in every line. None if numbers have no name above them."""
    width = max(map(len, [header, *data]))
    has_data = np.zeros(width, dtype=bool)
    for shape in {re.sub(r"\S", "x", line) for line in data}:
        has_data[: len(shape)] |= [letter == "x" for letter in shape]
    has_name = np.array([letter != " " for letter in header.ljust(width)])
    ink = "".join(np.where(has_data | has_name, "x", " "))
    found: list[_Column] = []
    for stretch in _WORD.finditer(ink):
        start, stop = stretch.span()
        column = _Column(start, stop, " ".join(header[start:stop].split()))
        previous = found[-1] if found else None
        in_remarks = previous is not None and previous.name == _REMARKS
        if previous and not column.name and not in_remarks and any(map(cells.is_number, column.cells(data))):
            return None
        if previous and (in_remarks or not previous.name or _carries_on(column, previous, data)):
            previous.stop = stop
            previous.name = f"{previous.name} {column.name}".strip()
        elif column.name or not previous:
            found.append(column)
        elif not header[start:].strip():
            found.append(_Column(start, stop, _REMARKS))
        else:
            return None
    return found


def _carries_on(column: _Column, previous: _Column, data: list[str]) -> bool:
    """Whether a stretch one space after another is more of the same column."""
    if column.start != previous.stop + 1:
        return False
    if column.name:  # a word of a longer name, such as "Max Temp", with values under only one of the words
        return not (any(column.cells(data)) and any(previous.cells(data)))
    # The second word of a station's name, or the time after a date, but not a remark after a number.
    return not any(cells.is_number(cell.rstrip("*#")) for cell in previous.cells(data))


def _to_nearest_columns(line: str, found: list[_Column]) -> list[str]:
    row = [""] * len(found)
    for word in _WORD.finditer(line):
        # Negative where the word lies beside the column.
        overlaps = [min(word.end(), column.stop) - max(word.start(), column.start) for column in found]
        at = int(np.argmax(overlaps))
        row[at] = f"{row[at]} {word[0]}".strip()
    return row
