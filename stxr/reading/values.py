"""Reading the columns of a table together: which are numbers, and what else stands among the numbers."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from stxr.errors import listing, warn
from stxr.reading import angles, cells
from stxr.reading.cells import Numbers
from stxr.reading.options import Options

#: Services' words for a gap. In one column, such a word could mean something else, but not in several.
_GAP_WORDS = {"m", "mm", "mq", "nd", "n/d", "s/d", "nv", "x", "*", "/"}
#: Words for an amount of rain or snow that is too small to measure, and for none at all. They are no gaps.
_ZERO_WORDS = {"t", "tr", "trace", "ip", "trace of precipitation", "no precipitation", "no rain", "dry", "calm"}
#: So short a word could mean something else, unless the column has zeros too.
_LONGEST_CODE = 2
#: A value and a mark after it. O and l are left out of the letters, for they are slips for 0 and 1.
_MARKED = re.compile(r"(?P<value>.*[\d-]) ?(?:(?P<sign>[*#$!?^†)\]]+)|(?P<letter>(?![Ool])[A-Za-z]))")


@dataclass(frozen=True)
class Values:
    """Floats for the columns of numbers, and text for the others, with "" where a text is missing."""

    arrays: dict[str, np.ndarray]
    #: For the columns that have marks such as the * of "11.0*", the mark of each row.
    marks: dict[str, np.ndarray]


def read(
    columns: Mapping[str, pd.Series],
    options: Options,
    guesses: dict[str, str],
    *,
    numeric: Iterable[str] = (),
    flags: Iterable[str] = (),
) -> Values:
    """Columns in `numeric` must be numbers. Those in `flags` may mix numbers and letters."""
    flags = set(flags)
    table = {key: Numbers(column, options) for key, column in columns.items()}
    measured = [key for key in table if key not in flags and key not in ("lat", "lon")]
    if gaps := _shared_gap_words([table[key] for key in measured]):
        guesses["missing"] = ",".join([*gaps, guesses.get("missing", "")])
        options = replace(options, missing=(*options.missing, *gaps))
        table |= {key: Numbers(columns[key], options) for key in measured}
    marks = {}
    for key in measured:
        if table[key].strays():
            table[key], found = _without_marks(table[key])
            if found is not None:
                marks[key] = found

    wordy = {key for key, numbers in table.items() if numbers.is_text()} - set(numeric)
    wordy |= {key for key in flags if table[key].strays()}
    decimals = {mark for key in table.keys() - wordy for mark in table[key].marks}
    guesses["decimal"] = options.decimal or " ".join(sorted(decimals)) or "."
    arrays = {}
    for key, numbers in table.items():
        if key in wordy:
            arrays[key] = _as_text(numbers, is_flag=key in flags)
        elif key in ("lat", "lon"):
            arrays[key] = angles.read(numbers, key)
        else:
            arrays[key] = numbers.values(decimals, plain_point=guesses.get("separator") != ";")
    return Values(arrays, marks)


def _shared_gap_words(table: list[Numbers]) -> list[str]:
    """The usual words for a gap that stand among the numbers of more than one column."""
    strays = [set(numbers.strays()) for numbers in table]
    found = []
    for word in sorted({word for words in strays for word in words if word.casefold() in _GAP_WORDS}):
        having = [numbers for numbers, words in zip(table, strays, strict=True) if word in words]
        if sum(numbers.fits.any() for numbers in having) > 1:
            found.append(word)
    return found


def _without_marks(numbers: Numbers) -> tuple[Numbers, np.ndarray | None]:
    """A column with its marks taken off and its traces as 0, and the marks. One of text is left as it is."""
    is_amount = numbers.fits.any() and np.nanmin(np.fmin(*numbers.read.values())[numbers.fits].clip(-1, 1)) <= 0
    mostly_plain = 2 * numbers.fits[numbers.rows].sum() > numbers.filled[numbers.rows].sum()
    bare = {}
    marks = {}
    for word in numbers.strays():
        match = _MARKED.fullmatch(word)
        if word.casefold() in _ZERO_WORDS and (is_amount or (len(word) > _LONGEST_CODE and numbers.fits.any())):
            bare[word] = "0"
            marks[word] = word
        elif match and (cells.is_number(match["value"]) or cells.is_blank(match["value"], numbers.options)):
            # Whole numbers that all end in a letter, such as 12A, are labels.
            if match["letter"] and not mostly_plain and not re.search("[.,]", word):
                return numbers, None
            bare[word] = match["value"]
            marks[word] = match["sign"] or match["letter"]
    if not marks or 2 * (numbers.fits.sum() + len(marks)) < numbers.filled.sum():
        return numbers, None
    words = np.array([bare.get(word, word) for word in numbers.words], dtype=object)
    column = pd.Series(words[numbers.rows], numbers.column.index, object, numbers.column.name)
    by_row = np.array([marks.get(word, "") for word in numbers.words], dtype=object)[numbers.rows]
    return Numbers(column, numbers.options), by_row


def warn_of_marks(label: str, marks: Mapping[str, np.ndarray], preamble: Iterable[str]) -> None:
    """Say what became of the marks that the lines above the header do not mention."""
    explained = set(re.findall(r"[^\w\s]|\b[A-Z]\b", " ".join(preamble)))
    unexplained = {name: set(found) - explained - {""} for name, found in marks.items()}
    names = [name for name, found in unexplained.items() if found]
    if names:
        shown = listing(map(repr, sorted(set().union(*unexplained.values()))))
        warn(
            f"{label}: values of {listing(names)} have the marks {shown}. The numbers are kept, with a trace or a "
            f"calm as 0, and the marks are in variables such as {names[0]}_mark. To leave a value out, give it to "
            "missing=."
        )


def _as_text(numbers: Numbers, is_flag: bool) -> np.ndarray:
    like_numbers = np.array([bool(re.match(r"\W?\d[^-:/]*-?$", word)) for word in numbers.words])
    if not is_flag and like_numbers.any():
        warn(
            f"{cells.locate(numbers.column, like_numbers[numbers.rows])} looks like a number, but most "
            "of the column is text, and it is kept as text. Give words for a gap to missing=."
        )
    return np.where(numbers.filled[numbers.rows], cells.texts(numbers.column).to_numpy(), "")
