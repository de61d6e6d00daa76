"""NOAA's files whose columns have no names, or not all. Each is known by the shape of its lines.

The columns are those of GHCN-Daily's readme.txt and by-year format, and of GSOD's readme.txt. They get the
names that NOAA's files with a header have, so that `providers` recognises them like any other table.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stxr.errors import StxrError

_GHCN_ID = r"[A-Z]{2}[A-Z0-9][\w-]{8}"
_BY_YEAR_START = re.compile(rf'"?{_GHCN_ID}"? *([,;\t|]) *"?\d{{8}}"? *\1 *"?[A-Z][A-Z0-9]{{3}}"? *\1')
BY_YEAR_NAMES = ("ID", "DATE", "ELEMENT", "DATA_VALUE", "M_FLAG", "Q_FLAG", "S_FLAG", "OBS_TIME")

#: A line of a .dly file has a station, a month and an element, and then a value and three flags for each day.
_DLY_HEAD = 21
_DLY_DAY = 8
_DLY_VALUE = 5
_DLY_DAYS = 31
_DLY_LINE = rf"{_GHCN_ID}\d{{6}}[A-Z][A-Z0-9]{{3}}(?:[ \d-]{{4}}\d[ -~]{{3}}){{30}}[ \d-]{{4}}\d[ -~]{{0,3}}"

_GHCN_STATION = (
    rf"(?P<ID>{_GHCN_ID}) (?P<LATITUDE>[ \d-]{{3}}\.\d{{4}}) (?P<LONGITUDE>[ \d-]{{4}}\.\d{{4}})"
    r" (?P<ELEVATION>[ \d-]{4}\.\d)(?: .. (?P<NAME>.{0,30}))?.*"
)


def _gsod_line() -> str:
    """Six means with their counts of readings, then values of which some have a mark. Commas may part them."""
    fields = [r"(?P<USAF>\w{6})", r"(?P<WBAN>\d{5})", r"(?P<DATE>\d{8})"]
    for name in ("TEMP", "DEWP", "SLP", "STP", "VISIB", "WDSP"):
        fields += [rf"(?P<{name}>-?[\d.]+)", rf"(?P<{name}_ATTRIBUTES>\d+)"]
    fields += [r"(?P<MXSPD>[\d.]+)", r"(?P<GUST>[\d.]+)"]
    for name in ("MAX", "MIN", "PRCP"):
        fields.append(rf"(?P<{name}>-?[\d.]+)(?P<{name}_ATTRIBUTES>[*A-I]?)")
    fields += [r"(?P<SNDP>[\d.]+)", r"(?P<FRSHTT>\d{6}),?"]
    return "[ ,]+".join(fields)


@dataclass(frozen=True)
class Format:
    """A file in which every line matches `line`, but for headers that begin with `header`."""

    name: str
    line: str
    #: Makes the table from the lines, where the named groups of `line` are not its columns.
    split: Callable[[pd.Series], pd.DataFrame] | None = None
    header: tuple[str, ...] = ()

    def read(self, text: str) -> pd.DataFrame:
        """The cells, indexed by the numbers of their lines."""
        pattern = re.compile(self.line)
        matches = {}
        for number, line in enumerate(text.split("\n"), 1):
            if not line.strip() or line.startswith(self.header):
                continue
            if not (match := pattern.fullmatch(line.rstrip())):
                raise StxrError(f"line {number} is not a whole line of a {self.name}: {line[:40]!r}. Correct it.")
            matches[number] = match
        if self.split:
            return self.split(pd.Series({number: match[0] for number, match in matches.items()}, dtype=object))
        rows = [match.groups("") for match in matches.values()]
        return pd.DataFrame(rows, list(matches), pd.Index(list(pattern.groupindex), dtype=object), dtype=object)


def _split_dly(lines: pd.Series) -> pd.DataFrame:
    """A row for each day of each line, but for the days that its month does not have."""
    width = _DLY_HEAD + _DLY_DAYS * _DLY_DAY
    letters = np.array([line.ljust(width) for line in lines]).view("U1").reshape(len(lines), width)
    days = letters[:, _DLY_HEAD:].reshape(len(lines), _DLY_DAYS, _DLY_DAY)
    months = pd.to_datetime(_words(letters[:, 11:17]), format="%Y%m", errors="coerce")
    if months.hasnans:
        raise StxrError(f"line {lines.index[months.isna()][0]} has no valid year and month. Correct it.")
    line, day = np.nonzero(np.arange(_DLY_DAYS) < months.days_in_month.to_numpy()[:, None])
    cells = {
        "ID": _words(letters[:, :11])[line],
        "DATE": months.to_numpy()[line] + day.astype("timedelta64[D]"),
        "ELEMENT": _words(letters[:, 17:_DLY_HEAD])[line],
        "DATA_VALUE": _words(days[line, day, :_DLY_VALUE]),
    }
    for at, flag in enumerate(("M_FLAG", "Q_FLAG", "S_FLAG"), _DLY_VALUE):
        cells[flag] = days[line, day, at].astype(object)
    return pd.DataFrame(cells, lines.index[line])


def _words(letters: np.ndarray) -> np.ndarray:
    """The rows of an array of single letters, each joined into a word."""
    return np.ascontiguousarray(letters).view(f"U{letters.shape[1]}").ravel().astype(object)


_FORMATS = (
    Format("GHCN-Daily .dly file", _DLY_LINE, _split_dly),
    Format("GHCN-Daily station list", _GHCN_STATION),
    Format("GSOD .op file", _gsod_line(), header=("STN---",)),
)


def recognise(lines: list[str]) -> Format | None:
    """The format of a file that begins with these lines, if it is one of the known."""
    for known in _FORMATS:
        first = next((line for line in lines if line.strip() and not line.startswith(known.header)), "")
        if re.fullmatch(known.line, first.rstrip()):
            return known
    return None


def by_year_separator(lines: list[str]) -> str | None:
    """The separator of a GHCN-Daily file of one year or one station, which has no header. None for other files."""
    match = _BY_YEAR_START.match(next((line for line in lines if line.strip()), ""))
    return match[1] if match else None
