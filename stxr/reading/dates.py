"""Reading written dates and time stamps, without ever choosing between day first and month first."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stxr.errors import StxrError, warn
from stxr.reading import cells
from stxr.reading.options import Options
from stxr.stations.stamps import HOUR, MINUTE

CLOCK = r"(\d\d?)(?:[:h](\d\d)(?::(\d\d(?:[.,]\d+)?))?|(?=\s*[ap]\.? ?m))\s*(?:([ap])(?:\.? ?m\.?|\b))?"
_STAMP = re.compile(rf"(.*?\d)(?:T|[\s,_]+){CLOCK}\s*([a-z]{{1,4}})?\s*(?:([+-])(\d\d?):?(\d\d)?(?: UTC)?)?", re.I)
_ISO = re.compile(r"(?:1[7-9]|2[0-2])\d\d(?:\d{4}|-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d)?)?)")
#: Abbreviations such as CST and IST stand for several zones, and need timezone=.
_ZONE_HOURS = {"Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2}

#: Formats are of the date alone, with a space for each run of punctuation.
_SURE = ["%Y %m %d", "%d %b %Y", "%b %d %Y", "%Y %b %d", "%d %b %y", "%b %d %y"]
_SURE += ["%Y %m", "%m %Y", "%b %Y", "%Y %b"]
_ORDERS = {"dmy": ["%d %m %Y", "%d %m %y"], "mdy": ["%m %d %Y", "%m %d %y"], "ymd": ["%y %m %d"]}
#: Spellings that are first rewritten as a date, a space and a clock time with colons, in this order.
_REWRITES = {
    # 20200131.0
    r"^(\d{4,})\.0$": r"\1",
    # 20200131, 2020013107, 20200131T0730Z, 20200131 0730 and 20200131:0730
    r"^((?:1[7-9]|2[0-2])\d\d)(0\d|1[012])(\d\d)(?=([T :]?\d\d(:?\d\d){0,2}(Z|[+-].*)?)?$)[T :]?": r"\1-\2-\3 ",
    # 31012020
    r"^(\d\d)(\d\d)((?:19|20)\d\d)$": r"\1-\2-\3",
    # 2020-01-31 07
    r"^(\d+[-/.]\d+[-/.]\d+[T ])(\d\d?)(Z?)$": r"\1\2:00\3",
    # 2020-01-31 0730 and 31.1.2020 7.30
    r"^(\d+[-/.]\d+[-/.]\d+[T ])(\d\d?)\.?(\d\d)(?:\.?(\d\d))?(?=$|[Z+-])": r"\1\2:\3:\4",
    # What the rewrites above leave at the end.
    r"(?<=\d):(?=$|[Z+-])| $": "",
    # Jan 31 07:30:00 2020
    r"^(\D+\d\d?) (\d\d:.*) (\d{4})$": r"\1 \3 \2",
}
#: What brings a date in lower case to the form of the formats, in this order.
_DATE_REWRITES = {
    r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b": "",
    r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*": r" \1 ",
    r"^(\d{4})(\d\d)$": r"\1 \2",
    r"^(\d{4})$": r"\1 01",
    r"^\d{3,}[.,]\d+$": "?",  # 2020.5 is not May
    r"[-/.,\s]+": " ",
}
#: Two digits of a year and three of a day of that year, as crop models write.
_YEAR_AND_DAY = r"\d\d(?!000)(?:[0-2]\d\d|3[0-5]\d|36[0-6])"
#: Some 3,000 years, beyond which a count would overflow.
_MOST_SECONDS = 1e11
_MONTHS = 12


@dataclass(frozen=True)
class _Count:
    """Times that are counted from an origin."""

    pattern: str
    origin: str
    milliseconds: int
    #: The offset of its zone, or NaN if it names none.
    offset: float


_COUNTS = {
    "excel": _Count(r"[1-7]\d{4}([.,]\d+)?", "1899-12-30", 86_400_000, np.nan),
    "unix": _Count(r"(\d{9}|1[0-8]\d{8})([.,]\d+)?", "1970-01-01", 1000, 0),
    "unix_ms": _Count(r"1\d{12}", "1970-01-01", 1, 0),
}


@dataclass(frozen=True, eq=False)
class Distinct:
    """The distinct `words` of a column, and the word of each of its rows."""

    words: pd.Series
    column: pd.Series
    rows: np.ndarray

    def locate(self, chosen: np.ndarray) -> str:
        """Point at the first cell with one of the chosen words."""
        return cells.locate(self.column, chosen[self.rows])


@dataclass(frozen=True, eq=False)
class Parsed:
    """The time of each word as it is written, its zone's offset in seconds or NaN, and the format that read it."""

    local: np.ndarray
    offset: np.ndarray
    form: str


def duration(seconds: np.ndarray) -> np.ndarray:
    return np.round(seconds * 1e6).astype("timedelta64[us]")


def unreadable(column: pd.Series, wrong: np.ndarray) -> StxrError:
    return StxrError(
        f"{cells.locate(column, wrong)} is not a time from 1678 to 2261, spelled like the others. "
        "Correct it, drop its row with missing=, or give date_format= (such as '%d/%m/%Y %H:%M') or "
        "columns='time=...'."
    )


@dataclass(frozen=True, slots=True)
class SplitStamp:
    """A time stamp whose clock has been read. One without a valid clock stays whole, as the `date`."""

    date: str
    #: The seconds into the day, and the zone's offset in seconds or NaN.
    seconds: float = 0.0
    offset: float = np.nan


def split_stamp(word: str, timezone: str | None) -> SplitStamp:
    """Take the clock and the zone off a stamp.

    pandas takes neither 24:00 nor a mix of zones and spellings, so it is given the date alone.
    """
    if not (match := _STAMP.fullmatch(word)):
        return SplitStamp(word)
    date, hours, minutes, seconds, half, zone, sign, zone_hours, zone_minutes = match.groups("")
    hour = int(hours)
    if half:
        is_afternoon = half.lower() == "p"
        hour = hour % 12 + 12 * is_afternoon
    minute = int(minutes or 0)
    second = float(seconds.replace(",", ".") or 0)
    if minute > 59 or second > 60 or (hour, minute, second) > (24, 0, 0):
        return SplitStamp(word)
    offset = HOUR * _ZONE_HOURS.get(zone.upper(), np.nan)
    if sign:
        offset = int(f"{sign}1") * (HOUR * int(zone_hours) + MINUTE * int(zone_minutes or 0))
    elif zone and np.isnan(offset) and not timezone:
        raise StxrError(f"the zone {zone!r} of the times is not one that has a single meaning. Give timezone=.")
    return SplitStamp(date, HOUR * hour + MINUTE * minute + second, offset)


def parse(distinct: Distinct, options: Options) -> Parsed:
    """Read time stamps by the caller's format, or by the only one that fits them all."""
    words = distinct.words
    form = options.date_format
    if form and "%" in form:
        return _read_by_format(words, form)
    if form in _COUNTS:
        return _read_counts(words, str(form))
    if form not in (None, *_ORDERS):
        raise StxrError(f"date_format={form!r} should be a strptime format or one of {[*_ORDERS, *_COUNTS]}.")
    if (plain := _read_iso(words)) is not None:
        return Parsed(plain, np.full(len(words), np.nan), form or "unambiguous")

    split = [split_stamp(word, options.timezone) for word in _unpacked(words)]
    dates = tuple(stamp.date for stamp in split)
    readings = _read_days(dates, [form] if form else list(_ORDERS))
    whole = {order: read for order, read in readings.items() if not np.isnat(read).any()}
    if not whole:
        if not form and (name := _kind_of_count(distinct)):
            return _read_counts(words, name)
        fewest_wrong = min((np.isnat(read) for read in readings.values()), key=np.sum)
        raise unreadable(distinct.column, fewest_wrong[distinct.rows])
    _refuse_ambiguous(distinct, whole)
    order, days = next(iter(whole.items()))
    _warn_of_swaps(distinct, days, readings)
    seconds = np.array([stamp.seconds for stamp in split])
    offset = np.array([stamp.offset for stamp in split])
    return Parsed(days + duration(seconds), offset, "unambiguous" if len(whole) > 1 else order)


def _read_by_format(words: pd.Series, form: str) -> Parsed:
    try:
        local = _strptime(words, form)
    except (ValueError, re.error) as error:
        raise StxrError(f"date_format={form!r} is not a valid format: {error}") from None
    names_zone = re.search("%[zZ]", form)
    return Parsed(local, np.full(len(words), 0 if names_zone else np.nan), form)


def _kind_of_count(distinct: Distinct) -> str | None:
    """The key in `_COUNTS` that fits all the words, if one does."""
    words = distinct.words
    name = next((name for name, count in _COUNTS.items() if words.str.fullmatch(count.pattern).all()), None)
    could_be_years = name == "excel" and words.str.fullmatch(_YEAR_AND_DAY).all()
    # A spreadsheet's 44001 is in 2020, and cannot be a day of 2044.
    if could_be_years and int(words.max()[:2]) <= pd.Timestamp.now().year % 100:
        raise StxrError(
            f"{distinct.locate(np.ones(len(words), dtype=bool))} is ambiguous. Give date_format='%y%j' if it is "
            "a year and a day of that year, or date_format='excel' if it counts days as a spreadsheet does."
        )
    return name


def _read_counts(words: pd.Series, name: str) -> Parsed:
    count = _COUNTS[name]
    numbers = pd.to_numeric(words.str.replace(",", "."), errors="coerce").to_numpy(float)
    seconds = numbers * count.milliseconds / 1000
    if name == "excel":  # a spreadsheet's fractions of a day are rarely exact to the second
        seconds = seconds.round()
    seconds[np.abs(seconds) >= _MOST_SECONDS] = np.nan
    return Parsed(np.datetime64(count.origin) + duration(seconds), np.full(len(words), count.offset), name)


def _read_iso(words: pd.Series) -> np.ndarray | None:
    """A quick way with the commonest spellings. None if any time has another, or needs a closer look."""
    if not all(map(_ISO.fullmatch, words)):
        return None
    read = pd.to_datetime(words, format="ISO8601", errors="coerce").to_numpy("datetime64[us]")
    return None if np.isnat(read).any() else read


def _unpacked(words: pd.Series) -> pd.Series:
    """The words after `_REWRITES`, which most do not need."""
    is_odd = ~words.str.fullmatch(r"\d+[-/.]\d+[-/.]\d+([T ]\d\d?:.*)?")
    odd = words[is_odd]
    for spelling, rewritten in _REWRITES.items():
        odd = odd.str.replace(spelling, rewritten, regex=True)
    return words.mask(is_odd, odd)


def _strptime(words: pd.Series, form: str) -> np.ndarray:
    read = pd.to_datetime(words, format=form, errors="coerce", utc=True).dt.tz_convert(None)
    if "%y" in form:  # observations are of the past
        read = read.mask(read.dt.year > pd.Timestamp.now().year + 1, read - pd.DateOffset(years=100))
    return read.to_numpy("datetime64[us]", copy=True)


def _read_days(dates: tuple[str, ...], orders: list[str]) -> dict[str, np.ndarray]:
    """The dates under each order of day, month and year, with NaT for those that it cannot read."""
    rows, days = pd.factorize(np.array(dates, dtype=object))
    words = pd.Series(days, dtype=object).str.lower()
    for spelling, rewritten in _DATE_REWRITES.items():
        words = words.str.replace(spelling, rewritten, regex=True).str.strip()
    has_long_year = words.str.contains(r"\d{4}").to_numpy()

    def fill(read: np.ndarray, forms: list[str]) -> np.ndarray:
        for form in forms:
            # %Y would also take a year of two digits.
            todo = np.isnat(read) & (has_long_year == ("%Y" in form))
            if todo.any():
                read[todo] = _strptime(words[todo], form)
        return read

    sure = fill(np.full(len(words), np.datetime64("NaT", "us")), _SURE)
    return {order: fill(sure.copy(), _ORDERS[order])[rows] for order in orders}


def _refuse_ambiguous(distinct: Distinct, whole: Mapping[str, np.ndarray]) -> None:
    """Stop if the orders that read every date give different days."""
    (order, days), *others = whole.items()
    for other, other_days in others:
        differ = days != other_days
        if differ.any():
            at = distinct.rows[differ[distinct.rows].argmax()]
            raise StxrError(
                f"{distinct.locate(differ)} is ambiguous, and no other date settles it. Give "
                f"date_format={order!r} if it is {days[at].astype('datetime64[D]')}, or "
                f"date_format={other!r} if it is {other_days[at].astype('datetime64[D]')}."
            )


def _warn_of_swaps(distinct: Distinct, days: np.ndarray, readings: Mapping[str, np.ndarray]) -> None:
    """A spreadsheet that expects the other order swaps the dates that it can, and leaves the rest as text."""
    in_every_order = np.all([each == days for each in readings.values()], axis=0)
    is_no_month = pd.DatetimeIndex(days).day > _MONTHS
    if in_every_order.any() and is_no_month.any() and (in_every_order != is_no_month).all():
        warn(
            f"{distinct.locate(in_every_order)} and all other days up to the 12th are spelled unlike the "
            "later days. A spreadsheet may have swapped their day and month: check them against the original."
        )
