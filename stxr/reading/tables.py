"""Text, Parquet, xlsx and DataFrames brought to one form: named columns of cells that are not yet read."""

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from stxr.errors import StxrError, listing, warn
from stxr.reading import cells, columns, headers, sources
from stxr.reading.options import Options


@dataclass(frozen=True)
class Table:
    """The cells under a header. The index of `frame` holds the row numbers that the user sees."""

    label: str
    frame: pd.DataFrame
    stem: str = "value"  # names the variable of a wide table, or the station of a long one without ids
    preamble: Sequence[str] = ()  # the lines above the header
    guesses: dict[str, str] = field(default_factory=dict)


def load(item: Path | pd.DataFrame, options: Options) -> list[Table]:
    """The tables of a source: one, or one for each sheet of a workbook."""
    if isinstance(item, pd.DataFrame):
        return [Table("DataFrame", _from_frame(item))]
    data = sources.unpack(item)
    stem = Path(re.sub(r"(?i)\.(gz|bz2|xz|zip)$", "", item.name)).stem
    if data.startswith(b"PAR1"):
        sources.require("pyarrow", "tables")
        try:
            frame = pd.read_parquet(io.BytesIO(data))
        except ValueError as error:
            raise StxrError(f"the Parquet file is damaged: {error}") from error
        return [Table(item.name, _from_frame(frame), stem)]
    if data.startswith(b"PK\x03\x04"):
        return _from_workbook(data, item.name, stem, options)
    text, encoding = sources.decode(data, options.encoding)
    table = from_text(text, item.name, options)
    return [replace(table, stem=stem, guesses=table.guesses | {"encoding": encoding})]


def _from_frame(frame: pd.DataFrame) -> pd.DataFrame:
    if frame.columns.nlevels > 1:
        raise StxrError("the columns have several levels. Move the stations to the index with .stack() first.")
    names = [cells.text(name) for name in frame.columns]
    # An unnamed index of integers only counts rows.
    levels = [
        (cells.text(level.name), level)
        for level in map(frame.index.get_level_values, range(frame.index.nlevels))
        if cells.text(level.name) not in names and (level.name or not pd.api.types.is_integer_dtype(level))
    ]
    frame = frame.set_axis(range(len(names)), axis=1).reset_index(drop=True)
    nested = [at for at in frame.columns if not all(map(pd.api.types.is_hashable, frame[at].head(50)))]
    frame = frame.astype(dict.fromkeys(nested, str))
    for name, level in levels:
        frame.insert(0, -len(names) - 1, level)
        names.insert(0, name)
    return _name_columns(frame, [re.sub(r"^Unnamed: \d+$", "", name) for name in names])


def _from_workbook(data: bytes, label: str, stem: str, options: Options) -> list[Table]:
    sources.require("openpyxl", "tables")
    try:
        sheets = pd.read_excel(io.BytesIO(data), None, header=None, dtype=object, na_filter=False, engine="openpyxl")
    except (ValueError, KeyError, SyntaxError) as error:
        raise StxrError(f"the workbook is damaged: {error}") from error
    if options.sheet and options.sheet not in sheets:
        raise StxrError(f"there is no sheet={options.sheet!r}. The sheets are {listing(sheets)}.")
    sheets = {name: sheet for name, sheet in sheets.items() if options.sheet in (None, name) and sheet.size}
    tables, others = [], []
    for name, sheet in sheets.items():
        rows = [_clean(row) for row in sheet.head(headers.SEARCHED_ROWS).to_numpy()]
        if found := headers.find_header(rows, options):
            at = found[1]
            frame = _name_columns(sheet.set_axis(sheet.index + 1).iloc[at + 1 :], rows[at])
            preamble = [",".join(filter(None, row)) for row in rows[:at]]
            tables.append(Table(f"{label}[{name}]", frame, name, preamble, {"sheet": name, "header": str(at + 1)}))
        else:
            others.append(name)
    if not tables:
        raise _no_header()
    if others:
        warn(f"{label}: no table was found in the sheets {listing(others)}. Choose one sheet with sheet=.")
    return tables if len(tables) > 1 or options.sheet else [replace(tables[0], stem=stem)]


def from_text(text: str, label: str, options: Options) -> Table:
    """Split delimited text, with the separator under which one line looks most like a header."""
    if not text.strip():
        raise StxrError("the file is empty.")
    lines = text.split("\n", limit := max(headers.SEARCHED_ROWS, (options.header or 0) + 3))[:limit]
    found: list[tuple[tuple[int, ...], int, str, list[str]]] = []
    for separator in options.separator or ",;\t| ":
        # Any sentence splits at spaces, so they are the last resort.
        if separator != " " or not any(merit[1] for merit, *_ in found):
            rows = [_split(line, separator) for line in lines]
            best = headers.find_header(rows, options)
            if best and (separator != " " or options.separator or _is_aligned(rows[best[1] :])):
                found.append((*best, separator, rows[best[1]]))
    if not found:
        raise _no_header()
    _, at, separator, names = max(found, key=lambda candidate: candidate[0])
    body = [*text.split("\n", at + 1), ""][at + 1]
    if separator == " ":
        frame = _split_aligned(body, names, at + 2, options)
    else:
        frame = _split_delimited(body, separator, len(names), at + 2)
        last = body[body.rfind("\n") + 1 :]
        if 1 < len(_split(last, separator)) < len(names):
            warn(f"{label}: the last line stops short, so the file may be cut off: {last[:60]!r}.")
    guesses = {"separator": {"\t": "tab", " ": "space"}.get(separator, separator), "header": str(at + 1)}
    return Table(label, _name_columns(frame, names), preamble=lines[:at], guesses=guesses)


def _is_aligned(rows: list[list[str]]) -> bool:
    """Whether words between spaces are a table, and not prose: numbers fill half of the next row."""
    below = next(filter(headers.is_filled, rows[1:]), [])
    return 2 * sum(bool(re.match(r"\W?\d", cell)) for cell in below) >= len(rows[0])


def _no_header() -> StxrError:
    return StxrError(
        "this is not a table of station data: no row names a time or a station column. If it is one, "
        "give columns= (such as 'station=Code,time=Day'), or header= and separator=."
    )


def _clean(row: Sequence[object]) -> list[str]:
    words = [cells.text(cell) for cell in row]
    return [words[0].lstrip("# "), *words[1:]] if words else []


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = line.lstrip("#").expandtabs().strip()
    try:
        return _clean(next(csv.reader([line], delimiter=separator, skipinitialspace=True), []))
    except csv.Error:
        return []


def _split_delimited(body: str, separator: str, width: int, first: int) -> pd.DataFrame:
    # A first row of our own sets the width, with a spare column for a separator at the end of each line.
    data = io.BytesIO(f"-{separator * width}\n{body}".encode())
    try:
        frame = pd.read_csv(
            data,
            sep=separator,
            header=None,
            dtype=object,
            na_filter=False,
            skipinitialspace=True,
            skip_blank_lines=False,
        )
    except pd.errors.ParserError as error:
        long = re.search(r"line (\d+), saw (\d+)", str(error))
        cause = f"row {int(long[1]) + first - 2} has {long[2]} fields" if long else "a quote is never closed"
        raise StxrError(f"{cause}, under a header of {width}. Correct it, or give separator= or header=.") from None
    return frame.set_axis(frame.index + first - 1).iloc[1:]


def _split_aligned(body: str, names: list[str], first: int, options: Options) -> pd.DataFrame:
    """Columns set apart by spaces. A name after the ids and positions may hold single spaces itself."""
    places = {role: names.index(found[0]) for role, found in columns.assign(names, options.columns).items()}
    name_at = places["name"] if "time" not in places and places.get("name") == max([0, *places.values()]) else 0
    rows = {}
    for number, line in enumerate(body.split("\n"), first):
        if not headers.is_filled([line]) or line.startswith("#"):
            continue
        if name_at:
            *row, rest = line.split(None, name_at)
            row += re.split(r"\s{2,}|\t", rest.strip())
            row = (row + [""] * len(names))[: len(names)] if len(row) >= name_at else row
        else:
            row = _split(line, " ")
        if len(row) != len(names):
            raise StxrError(
                f"row {number} has {len(row)} fields between spaces, under a header of {len(names)}. "
                "Correct it, or give separator= or header=."
            )
        rows[number] = row
    return pd.DataFrame(list(rows.values()), list(rows), range(len(names)), dtype=object)


def _name_columns(frame: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Put the names on. Of the columns without one, only a first that holds labels is of use."""
    names = names + [""] * (frame.shape[1] - len(names))
    keep: list[int] = []
    for at, name in enumerate(names):
        if not name:
            words = cells.texts(frame.iloc[:, at])
            filled = words[words != ""]
            if filled.empty or (not keep and filled.str.fullmatch(r"\d{1,7}").all() and filled.is_unique):
                continue
            if keep and not headers.is_date(filled.iloc[0]):
                raise StxrError(
                    f"row {filled.index[0]} has {filled.iloc[0]!r} in column {at + 1}, which has no name. "
                    "Name it, or give separator= or header=. Decimal commas need quotes or another separator."
                )
            names[at] = f"column {at + 1}"
        keep.append(at)
    if twice := [name for name, count in Counter(filter(None, names)).items() if count > 1]:
        raise StxrError(f"more than one column is named {listing(map(repr, twice))}. Rename them, or give header=.")
    return frame.iloc[:, keep].set_axis(pd.Index([names[at] for at in keep], dtype=object), axis=1)
