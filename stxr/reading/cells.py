"""Reading a column of cells as text or as numbers.

Each distinct cell is read once, which keeps long columns quick. A column's index holds its line numbers.
"""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from stxr.errors import StxrError
from stxr.reading.options import Options

_BLANKS = {"", "na", "n/a", "n.a.", "nan", "nat", "<na>", "null", "none", "missing", "unknown", "-", "--", "---"}
_BLANKS |= {"–", "—", ".", "?", "#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}
_BLANKS |= {sign * count for sign in "-*/" for count in range(2, 9)}
_SIGNS = str.maketrans("−–’", "--'")
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)(?:\d*|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+)"
        rf"(?:[{mark}]\d*)?(?:[eE][+-]?\d\d?)?"
    )
    for mark, group in [(".", ","), (",", ".")]
}
_TO_PYTHON = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


def text(cell: Any) -> str:
    """A cell as it would be typed, without padding."""
    if isinstance(cell, str) and cell.isascii():
        return cell.strip()
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    if isinstance(cell, str):
        return unicodedata.normalize("NFC", cell).replace("\xa0", " ").strip()
    if pd.isna(cell) is True:
        return ""
    return str(int(cell)) if isinstance(cell, float | np.floating) and cell.is_integer() else str(cell)


def texts(column: pd.Series) -> pd.Series:
    codes, cells = pd.factorize(column, use_na_sentinel=False)
    words = np.array([text(cell) for cell in cells], dtype=object)
    return pd.Series(words[codes], column.index, object, column.name)


def is_blank(word: str, options: Options) -> bool:
    return word.casefold() in _BLANKS or word in options.missing


def is_number(word: str) -> bool:
    return any(pattern.fullmatch(word) for pattern in _NUMBER.values())


def codes(words: Iterable[str]) -> list[float]:
    """The missing-value codes that are numbers."""
    return [float(word.translate(_TO_PYTHON["."])) for word in words if _NUMBER["."].fullmatch(word)]


def locate(column: pd.Series, wrong: Any) -> str:
    """Point at the first cell of a mask."""
    at = int(np.argmax(wrong))
    return f"{text(column.iloc[at])!r} in row {column.index[at]}, column {column.name!r},"


class Numbers:
    """A column read with either decimal mark, until the rest of the table has said which is right.

    `rows` gives each row's distinct cell. For each of those, `words` is its text (none in a column of true numbers),
    `filled` whether it is no gap, `read` its number under either mark, and `fits` whether it has one. `marks` are
    the decimal marks that some cell needs.
    """

    def __init__(self, column: pd.Series, options: Options) -> None:
        self.column = column
        self.options = options
        if pd.api.types.is_numeric_dtype(column):
            self.rows = np.arange(len(column))
            self.words = []
            point = comma = column.to_numpy(float, na_value=np.nan)
            self.filled = ~np.isnan(point)
        else:
            self.rows, cells = pd.factorize(column, use_na_sentinel=False)
            read = [_read_cell(cell) for cell in cells.tolist()]
            self.words = [word for word, _, _ in read]
            self.filled = np.array([not is_blank(word, options) for word in self.words], dtype=bool)
            point, comma = np.array([numbers for _, *numbers in read], dtype=float).reshape(-1, 2).T
        self.read = {
            mark: np.where(self.filled & np.isfinite(values), values, np.nan)
            for mark, values in ((".", point), (",", comma))
        }
        fits = {mark: ~np.isnan(values) for mark, values in self.read.items()}
        self.fits = fits["."] | fits[","]
        fits_both = fits["."] & fits[","]
        self.marks = {mark for mark in ".," if (fits[mark] & ~fits_both).any()}

    def strays(self) -> list[str]:
        """The distinct cells that are neither numbers nor gaps."""
        return [self.words[at] for at in np.flatnonzero(self.filled & ~self.fits)] if self.words else []

    def is_text(self) -> bool:
        """Whether most of the distinct cells are not numbers."""
        return bool(self.words) and 2 * self.fits.sum() < self.filled.sum()

    def values(self, marks: set[str], plain_point: bool) -> np.ndarray:
        """The numbers, given the marks that the table shows. `plain_point` reads a lone 1.234 as such."""
        marks = {self.options.decimal} if self.options.decimal else self.marks or marks
        point = self.read["."]
        comma = self.read[","]
        if not self.options.decimal and len(self.marks) == 2:
            raise StxrError(
                f"{self._at(self.fits & np.isnan(point))} has a decimal comma, but "
                f"{self._at(self.fits & np.isnan(comma))} has a point. Correct one of them."
            )
        differ = self.fits & (point != comma)
        if len(marks) != 1 and not self.marks and differ.any():
            has_comma = any("," in word for word in self.words)
            beside_whole = (self.fits & ~differ).any()
            if marks or has_comma or (beside_whole and not plain_point):
                raise StxrError(
                    f"{self._at(differ)} is ambiguous: its mark may be a decimal one or set off thousands. "
                    "Give decimal=',' or decimal='.'."
                )
        values = comma if marks == {","} else point
        if (wrong := self.filled & np.isnan(values)).any():
            raise StxrError(
                f"{self._at(wrong)} is not a number. If it stands for a missing value, give it to missing=. "
                f"Or else correct it, check decimal=, or leave it out with columns='skip={self.column.name}'."
            )
        gaps = codes(self.options.missing + self.options.usual_codes)
        # -999.9 is another number once it has been stored in single precision.
        is_gap = np.isin(values, [*gaps, *np.array(gaps, np.float32)])
        return np.where(is_gap, np.nan, values)[self.rows]

    def _at(self, wrong: np.ndarray) -> str:
        return locate(self.column, wrong[self.rows])


@lru_cache(maxsize=2**16, typed=True)  # the columns of a wide table hold much the same numbers
def _read_cell(cell: object) -> tuple[str, float, float]:
    """A cell's text, and its value with a decimal point and with a decimal comma."""
    word = unicodedata.normalize("NFKC", text(cell)).translate(_SIGNS)
    if isinstance(cell, int | float | np.number):  # a spreadsheet's true numbers have no mark to doubt
        return word, float(cell), float(cell)
    point, comma = (
        float(word.translate(_TO_PYTHON[mark])) if _NUMBER[mark].fullmatch(word) else np.nan for mark in ".,"
    )
    return word, point, comma


def rough_number(cell: object) -> float:
    """A cell's number with whichever decimal mark fits, or NaN."""
    _, point, comma = _read_cell(cell)
    return comma if np.isnan(point) else point
