"""Text, Parquet, xlsx and DataFrames brought to one form: named columns of cells that are not yet read."""

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import pandas as pd

from stxr.errors import StxrError, listing, warn
from stxr.reading import aligned, archives, cells, columns, formats, headers, sources
from stxr.reading.options import Options


@dataclass(frozen=True)
class Table:
    """The cells under a header. The index of `frame` holds the row numbers that the user sees."""

    label: str
    frame: pd.DataFrame
    stem: str = "value"  # names the variable of a wide table, or the station of a long one without ids
    preamble: Sequence[str] = ()  # the lines above the header
    guesses: dict[str, str] = field(default_factory=dict)
    separator: str = ","  # of the cells in those lines
    is_packed: bool = False  # one of several files in an archive


class NoTable(StxrError):
    """A file that is no table of values in time. In an archive, it is passed over."""


def load(item: Path | pd.DataFrame, options: Options) -> list[Table]:
    """The tables of a source: one, or one for each sheet of a workbook or file of an archive."""
    if isinstance(item, pd.DataFrame):
        return [Table("DataFrame", _from_frame(item))]
    members = archives.members(item)
    if len(members) == 1:
        return _from_member(members[0], item.name, options)
    tables = []
    others = []
    for member in members:
        with sources.blame(member.name):
            try:
                found = _from_member(member, f"{item.name}[{member.name}]", options)
            except (NoTable, sources.NotText):
                others.append(member.name)
                continue
        tables += [replace(table, is_packed=True) for table in found]
    if not tables:
        raise StxrError(f"none of the files in the archive ({listing(others, 4)}) is a table. Unpack it first.")
    if others:
        warn(f"{item.name}: {listing(others)} cannot be read as tables of station data, and are left out.")
    return tables


def _from_member(member: archives.Member, label: str, options: Options) -> list[Table]:
    if member.data.startswith(b"PAR1"):
        sources.require("pyarrow", "tables")
        try:
            frame = pd.read_parquet(io.BytesIO(member.data))
        except ValueError as error:
            raise StxrError(f"the Parquet file is damaged: {error}") from error
        return [Table(label, _from_frame(frame), member.stem)]
    if member.data.startswith(archives.ZIP_MARK):
        return _from_workbook(member.data, label, member.stem, options)
    text, encoding = sources.decode(member.data, options.encoding)
    table = from_text(text, label, options)
    return [replace(table, stem=member.stem, guesses=table.guesses | {"encoding": encoding})]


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
    nested = [at for at in frame.columns if not all(map(pd.api.types.is_hashable, frame[at].head(headers.SAMPLE_ROWS)))]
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
    tables = []
    others = []
    for name, sheet in sheets.items():
        rows = [_clean(row) for row in sheet.head(headers.SEARCHED_ROWS).to_numpy()]
        if found := headers.find_header(rows, options):
            at = found[1]
            frame = _name_columns(sheet.set_axis(sheet.index + 1).iloc[at + 1 :], rows[at])
            preamble = ["\t".join(filter(None, row)) for row in rows[:at]]
            guesses = {"sheet": name, "header": str(at + 1)}
            tables.append(Table(f"{label}[{name}]", frame, name, preamble, guesses, separator="\t"))
        else:
            others.append(name)
    if not tables:
        raise _no_header()
    if others:
        warn(f"{label}: no table was found in the sheets {listing(others)}. Choose one sheet with sheet=.")
    return tables if len(tables) > 1 or options.sheet else [replace(tables[0], stem=stem)]


def from_text(text: str, label: str, options: Options) -> Table:
    """Split text into cells: as a known format, or under the line that looks most like a header."""
    if not text.strip():
        raise NoTable("the file is empty.")
    limit = max(headers.SEARCHED_ROWS, (options.header or 0) + 3)
    lines = text.split("\n", limit)[:limit]
    if options.header is None and options.provider != "none":
        if known := formats.recognise(lines):
            return Table(label, known.read(text), guesses={"format": known.name})
        if separator := formats.by_year_separator(lines):
            frame = _split_delimited(text, separator, len(formats.BY_YEAR_NAMES), 1)
            _warn_if_cut_off(text, separator, len(formats.BY_YEAR_NAMES), label)
            return Table(label, _name_columns(frame, list(formats.BY_YEAR_NAMES)), guesses={"format": "GHCN-Daily CSV"})
    header = _find_header(lines, options)
    try:
        frame = _split_body(text, header, label, options)
    except StxrError as error:
        raise (error if header.is_sure else NoTable(str(error))) from None
    shown = {"\t": "tab", " ": "space"}.get(header.separator, header.separator)
    guesses = {"separator": shown, "header": str(header.at + 1)}
    return Table(label, frame, preamble=lines[: header.at], guesses=guesses, separator=header.separator)


@dataclass(frozen=True)
class _Header:
    """A line of names, and how much it looks like one."""

    merit: headers.Merit
    at: int
    separator: str
    line: str

    @property
    def is_sure(self) -> bool:
        """Whether it names a column that holds times."""
        return self.merit.times == headers.Times.NAMED


def _find_header(lines: list[str], options: Options) -> _Header:
    """The separator under which one line looks most like a header, and that line."""
    found: list[_Header] = []
    for separator in options.separator or ",;\t| ":
        # Any sentence splits at spaces, so they are the last resort.
        if separator == " " and any(header.merit.times and header.merit.roles for header in found):
            break
        if separator not in "".join(lines) and not options.separator and not options.header:
            continue
        rows = [_split(line, separator) for line in lines]
        if not (best := headers.find_header(rows, options)):
            continue
        merit, at = best
        if separator == " " and not options.separator:
            is_outdone = merit.times < headers.Times.NAMED and any(header.merit.roles for header in found)
            if is_outdone or not _is_aligned(rows[at:]):
                continue
        found.append(_Header(merit, at, separator, lines[at]))
    if not found:
        raise _no_header()
    return max(found, key=lambda header: header.merit)


def _split_body(text: str, header: _Header, label: str, options: Options) -> pd.DataFrame:
    body = [*text.split("\n", header.at + 1), ""][header.at + 1]
    first = header.at + 2
    if header.separator == " ":
        frame = aligned.split(header.line, body, first, partial(_split, separator=" "), options)
        return _name_columns(frame, list(frame.columns))
    names = _split(header.line, header.separator)
    frame = _split_delimited(body, header.separator, len(names), first)
    _warn_if_cut_off(body, header.separator, len(names), label)
    return _name_columns(frame, names)


def _warn_if_cut_off(body: str, separator: str, width: int, label: str) -> None:
    last = body[body.rfind("\n") + 1 :]
    if 1 < len(_split(last, separator)) < width:
        warn(f"{label}: the last line stops short, so the file may be cut off: {last[:60]!r}.")


def _is_aligned(rows: list[list[str]]) -> bool:
    """Whether words between spaces are a table, and not prose: numbers fill half of one of the next rows."""
    below = list(filter(headers.is_filled, rows[1:]))[:3]
    return any(2 * sum(bool(re.match(r"\W?\d", cell)) for cell in row) >= len(rows[0]) for row in below)


def _no_header() -> NoTable:
    return NoTable(
        "this is not a table of station data: no row names a time or a station column. If it is one, "
        "give columns= (such as 'station=Code,time=Day'), or header= and separator=. If it has no row of "
        "names, add one, or pass a DataFrame."
    )


def _clean(row: Sequence[object]) -> list[str]:
    words = [cells.text(cell) for cell in row]
    return [words[0].lstrip("# "), *words[1:]] if words else []


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = line.lstrip("#").expandtabs().strip()
    try:
        row = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    if row and line.isascii():  # nothing to clean but the padding
        return [row[0].strip().lstrip("# "), *map(str.strip, row[1:])]
    return _clean(row)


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


def _number_flags(names: list[str]) -> list[str]:
    """Tell apart the columns that all have one name, such as "flag", by their places in the row."""
    counts = Counter(names)
    repeated = [name for name in counts if counts[name] > 1 and (name == "ind" or columns.flags([name]))]
    return [f"flag_{at}" if name in repeated else name for at, name in enumerate(names, 1)]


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
    names = _number_flags(names)
    if twice := [name for name, count in Counter(filter(None, names)).items() if count > 1]:
        raise StxrError(f"more than one column is named {listing(map(repr, twice))}. Rename them, or give header=.")
    return frame.iloc[:, keep].set_axis(pd.Index([names[at] for at in keep], dtype=object), axis=1)
