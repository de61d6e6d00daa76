"""Reading dates, clock times and zones, without ever choosing between day first and month first."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from stxr.errors import StxrError, warn
from stxr.reading import cells, columns, headers
from stxr.reading.options import Options

_CLOCK = r"(\d\d?)(?:[:h](\d\d)(?::(\d\d(?:[.,]\d+)?))?|(?=\s*[ap]\.?m))\s*(?:([ap])\.?m\.?)?"
_STAMP = re.compile(rf"(.*?\d)(?:T|[\s,_]+){_CLOCK}\s*([a-z]{{1,4}})?\s*(?:([+-])(\d\d?):?(\d\d)?)?", re.I)
_ISO = re.compile(r"(?:1[7-9]|2[0-2])\d\d(?:\d{4}|-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d)?)?)")
# Abbreviations such as CST and IST stand for several zones, and need timezone=.
_ZONE_HOURS = {"Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2}

# Formats are of the date alone, with a space for each run of punctuation.
_SURE = ["%Y %m %d", "%d %b %Y", "%b %d %Y", "%Y %b %d", "%d %b %y", "%b %d %y"]
_SURE += ["%Y %m", "%m %Y", "%b %Y", "%Y %b"]
_ORDERS = {"dmy": ["%d %m %Y", "%d %m %y"], "mdy": ["%m %d %Y", "%m %d %y"], "ymd": ["%y %m %d"]}
# Spellings that are first rewritten as a date, a space and a clock time with colons.
_REWRITES = {
    r"^(\d{4,})\.0$": r"\1",
    r"^((?:1[7-9]|2[0-2])\d\d)(0\d|1[012])(\d\d)(?=(T?\d\d(:?\d\d){0,2}(Z|[+-].*)?)?$)T?": r"\1-\2-\3 ",
    r"^(\d\d)(\d\d)((?:19|20)\d\d)$": r"\1-\2-\3",
    r"^(\d+[-/.]\d+[-/.]\d+[T ])(\d\d?)(Z?)$": r"\1\2:00\3",
    r"^(\d+[-/.]\d+[-/.]\d+[T ])(\d\d?)\.?(\d\d)(?:\.?(\d\d))?(?=$|[Z+-])": r"\1\2:\3:\4",
    r"(?<=\d):(?=$|[Z+-])| $": "",
    r"^(\D+\d\d?) (\d\d:.*) (\d{4})$": r"\1 \3 \2",
}
# Counts from an origin: their form, their origin, and the milliseconds in a unit.
_COUNTS = {
    "excel": (r"[1-7]\d{4}([.,]\d+)?", "1899-12-30", 86_400_000),
    "unix": (r"(\d{9}|1[0-8]\d{8})([.,]\d+)?", "1970-01-01", 1000),
    "unix_ms": (r"1\d{12}", "1970-01-01", 1),
}
#: Summer and winter time. The "offsets" of periods such as 07:00-08:00 take more values.
_MOST_OFFSETS = 2
_EARLIEST, _LATEST = np.datetime64("1678-01-01", "us"), np.datetime64("2262-01-01", "us")


def time_columns(frame: pd.DataFrame, roles: Mapping[str, list[str]], options: Options) -> dict[str, str]:
    """The columns that together give the time: "date" or "year", "month", "day"; then "hour", "minute"."""
    found = roles.get("time", [])
    if len(given := options.columns.get("time", ())) > 1:
        parts = ["date", "hour"] if len(given) == 2 else ["year", "month", "day", "hour", "minute"]
        is_monthly = len(given) == 2 and found[0] in columns.assign(found, {}).get("year", [])
        return dict(zip(["year", "month"] if is_monthly else parts, found, strict=False))
    if given:
        return {"date": found[0]}
    clock = {role: roles[role][0] for role in ("hour", "minute") if role in roles}
    dates = []
    dated = set(headers.dated_columns(frame)) - set(roles.get("station", []))
    for name in found:
        words = cells.texts(frame[name].head(50))
        words = words[words.str.contains(r"\d")]
        # Beside a date, "time" is often the time of day.
        has_date = len(found) > 1 or "day" in roles or "doy" in roles or bool(dated - {name})
        if has_date and words.str.fullmatch(rf"(?i){_CLOCK}.{{0,9}}|\d{{1,4}} ?[a-z]*|\d\d?\.\d\d|[01]\d{{5}}").all():
            clock["hour"] = name
        else:
            dates.append(name)
    if dates:
        # Away from YR, MO and DY, HR is likelier to be the relative humidity in French or Spanish.
        return {"date": dates[0]} | {role: name for role, name in clock.items() if name.lower() != "hr"}
    if "year" in roles and "doy" in roles:
        return {role: roles[role][0] for role in ("year", "doy")} | clock
    if "year" in roles and ("month" in roles or "day" not in roles):
        return {role: roles[role][0] for role in ("year", "month", "day") if role in roles} | clock
    return {}


def says_utc(name: str) -> bool:
    """Whether a column's name says that its times are in UTC."""
    return bool(re.search(r"(?i)(?<![a-z])(utc|gmt)(?![a-z+-])", name))


@dataclass(frozen=True, eq=False)
class Clock:
    """The time of each row, as far as it is known without the stations."""

    #: In UTC where a row names its zone, and else as it is written.
    local: np.ndarray
    #: Which rows name no zone, and the zone of those.
    naive: np.ndarray
    zone: str | None

    def stamps(self, ids: np.ndarray) -> np.ndarray:
        """The times, in UTC if a zone is known. Each station's order tells the two autumn hours apart."""
        stamps = self.local.copy()
        if self.zone and self.naive.any():
            stamps[self.naive] = _to_utc(stamps[self.naive], ids[self.naive], self.zone)
        return stamps.astype("datetime64[ns]")


def read_clock(parts: Mapping[str, pd.Series], zone: str | None, options: Options, guesses: dict[str, str]) -> Clock:
    """The times in the columns that `time_columns` found. `zone` is that of the times which name none."""
    date = parts["date"] if "date" in parts else _join(parts, ("year", "month", "day", "doy"), "-")
    options = replace(options, date_format="%Y-%j") if "doy" in parts else options
    clock = _time_of_day(parts, options.timezone) if "hour" in parts else None
    rows, distinct = pd.factorize(date, use_na_sentinel=False)
    if isinstance(distinct, pd.DatetimeIndex):
        local = (distinct.tz_convert(None) if distinct.tz else distinct).to_numpy("datetime64[us]")
        offset = np.full(len(local), 0 if distinct.tz else np.nan)
    else:
        local, offset = _parse(pd.Series(map(cells.text, distinct), dtype=object), date, rows, options, guesses)
    if (wrong := ~((local >= _EARLIEST) & (local < _LATEST))).any():
        raise _unreadable(date, wrong[rows])
    stamps, offset = local[rows], offset[rows]
    # An hour column beside full time stamps only repeats them.
    if clock is not None and (local == local.astype("datetime64[D]")).all():
        stamps, offset = stamps + clock[0], np.where(np.isnan(clock[1]), offset, clock[1])
    naive = np.isnan(offset)
    stamps = stamps - _duration(np.nan_to_num(offset))
    if not zone and naive.any() and not naive.all():
        raise StxrError(f"{cells.locate(date, naive)} has no time zone, but other rows do. Give timezone=.")
    guesses["timezone"] = (zone or "none") if naive.any() else "in the times"
    return Clock(stamps, naive, zone)


def _join(parts: Mapping[str, pd.Series], roles: tuple[str, ...], between: str) -> pd.Series:
    first, *rest = (cells.texts(parts[role]) for role in roles if role in parts)
    return first.str.cat(pd.concat(rest, axis=1).to_numpy(), sep=between) if rest else first


def _duration(seconds: np.ndarray) -> np.ndarray:
    return np.round(seconds * 1e6).astype("timedelta64[us]")


def _unreadable(column: pd.Series, wrong: np.ndarray) -> StxrError:
    return StxrError(
        f"{cells.locate(column, wrong)} is not a time from 1678 to 2261, spelled like the others. "
        "Correct it, drop its row with missing=, or give date_format= (such as '%d/%m/%Y %H:%M') or "
        "columns='time=...'."
    )


def _with_colons(word: str, is_packed: bool) -> str:
    """A time of day such as 7, 07.30, 12Z or 0730 UTC, as hours and minutes. A packed 30 is half past midnight."""
    match = re.fullmatch(r"(?i)(\d{1,6})(?:\.0)?(?:\.(\d\d))? ?(?:h|hrs?|uhr)? ?(z|utc|gmt)?", word)
    if not match:
        return word
    digits, minutes, zone = match.groups("")
    if is_packed and not minutes:
        digits = digits.zfill(6 if len(digits) > 4 else 4)
        return ":".join(re.findall(r"\d\d", digits)) + zone
    return f"{digits}:{minutes or '00'}{zone}"


def is_clock(word: str) -> bool:
    """Whether a cell could be a time of day."""
    clock = _with_colons(word, is_packed=bool(re.match(r"\d{3}", word)))
    return _split(f"0 {clock}", "any")[0] == "0"


def _time_of_day(parts: Mapping[str, pd.Series], timezone: str | None) -> tuple[np.ndarray, np.ndarray]:
    """The time of day, and the zone's offset in seconds, from a column such as 7, 0700 or 07:00."""
    rows, words = pd.factorize(cells.texts(parts["hour"]))
    hundredths = {word[-2:] for word in words if re.fullmatch(r"\d\d?\.\d\d", word)} - {"00"}
    if hundredths and hundredths <= {"25", "50", "75"}:
        raise StxrError(f"column {parts['hour'].name!r} may hold decimal hours. Write its times like 07:30.")
    digits = max(len(re.split(r"\D", word)[0]) for word in words)
    if digits > 4:  # with seconds, where 500 is five past midnight
        words = pd.Index([word.zfill(6) for word in words])
    split = [_split(f"0 {_with_colons(word, digits > 2)}", timezone) for word in words]
    if (wrong := np.array([date != "0" for date, *_ in split])).any():
        raise _unreadable(parts["hour"], wrong[rows])
    seconds, offset = np.array([part[1:] for part in split])[rows].T
    if len(np.unique(offset[~np.isnan(offset)])) > _MOST_OFFSETS and (-offset > seconds).mean() > 0.5:
        raise StxrError(
            f"{cells.locate(parts['hour'], -offset > seconds)} is a period, and not a time. Keep its start or its end."
        )
    if "minute" in parts and not (seconds % 3600).any():
        minutes = pd.to_numeric(parts["minute"], errors="coerce").to_numpy(float)
        if (wrong := ~((minutes >= 0) & (minutes < 60))).any():
            raise _unreadable(parts["minute"], wrong)
        seconds = seconds + 60 * minutes
    return _duration(seconds), offset


def _split(word: str, timezone: str | None) -> tuple[str, float, float]:
    """The date, the seconds into the day, and the zone's offset in seconds or NaN.

    pandas takes neither 24:00 nor a mix of zones and spellings, so it is given the date alone.
    """
    if not (match := _STAMP.fullmatch(word)):
        return word, 0, np.nan
    date, hours, minutes, seconds, half, zone, sign, zone_hours, zone_minutes = match.groups("")
    hour = int(hours) % 12 + 12 * (half.lower() == "p") if half else int(hours)
    minute, second = int(minutes or 0), float(seconds.replace(",", ".") or 0)
    if minute > 59 or second > 60 or (hour, minute, second) > (24, 0, 0):
        return word, 0, np.nan
    offset = 3600 * _ZONE_HOURS.get(zone.upper(), np.nan)
    if sign:
        offset = int(f"{sign}1") * (3600 * int(zone_hours) + 60 * int(zone_minutes or 0))
    elif zone and np.isnan(offset) and not timezone:
        raise StxrError(f"the zone in {word!r} is not one that has a single meaning. Give timezone=.")
    return date, 3600 * hour + 60 * minute + second, offset


def _parse(
    words: pd.Series, column: pd.Series, rows: np.ndarray, options: Options, guesses: dict[str, str]
) -> tuple[np.ndarray, np.ndarray]:
    """Local times and zone offsets of the distinct `words`, which `rows` maps to the cells of `column`."""
    form = options.date_format
    if form and "%" in form:
        guesses["date_format"] = form
        try:
            return _strptime(words, form), np.full(len(words), 0 if re.search("%[zZ]", form) else np.nan)
        except (ValueError, re.error) as error:
            raise StxrError(f"date_format={form!r} is not a valid format: {error}") from None
    if form not in (None, *_ORDERS, *_COUNTS):
        raise StxrError(f"date_format={form!r} should be a strptime format or one of {[*_ORDERS, *_COUNTS]}.")
    if form not in _COUNTS and (plain := _read_iso(words)) is not None:
        guesses["date_format"] = form or "unambiguous"
        return plain, np.full(len(words), np.nan)
    unpacked = words.copy()
    odd = ~words.str.fullmatch(r"\d+[-/.]\d+[-/.]\d+([T ]\d\d?:.*)?")  # most need no rewriting
    for spelling, rewritten in _REWRITES.items():
        unpacked[odd] = unpacked[odd].str.replace(spelling, rewritten, regex=True)
    dates, seconds, offset = zip(*map(partial(_split, timezone=options.timezone), unpacked), strict=True)
    day_rows, days = pd.factorize(np.array(dates, dtype=object))
    orders = [form] if form in _ORDERS else list(_ORDERS)
    readings = {order: read[day_rows] for order, read in _read_days(days, orders).items()}
    whole = {order: read for order, read in readings.items() if not np.isnat(read).any()}
    for name, (pattern, origin, unit) in _COUNTS.items():
        if name == form or (not form and not whole and words.str.fullmatch(pattern).all()):
            guesses["date_format"] = name
            count = pd.to_numeric(words.str.replace(",", "."), errors="coerce").to_numpy(float) * unit / 1000
            # A spreadsheet's fractions of a day are rarely exact to the second.
            count = np.where(np.abs(count) < 1e11, count.round() if name == "excel" else count, np.nan)
            return np.datetime64(origin) + _duration(count), np.full(len(words), np.nan if name == "excel" else 0)
    if not whole:
        raise _unreadable(column, min((np.isnat(read) for read in readings.values()), key=np.sum)[rows])
    (order, read), *others = whole.items()
    for other, other_read in others:
        if (differ := (read != other_read)[rows]).any():
            at = rows[differ.argmax()]
            raise StxrError(
                f"{cells.locate(column, differ)} is ambiguous, and no other date settles it. Give "
                f"date_format={order!r} if it is {read[at].astype('datetime64[D]')}, or "
                f"date_format={other!r} if it is {other_read[at].astype('datetime64[D]')}."
            )
    # A spreadsheet that expects the other order swaps the dates that it can, and leaves the rest as text.
    agreed, late = (
        np.all([each == read for each in readings.values()], axis=0),
        pd.DatetimeIndex(read).day > 12,
    )
    if agreed.any() and late.any() and (agreed != late).all():
        warn(
            f"{cells.locate(column, agreed[rows])} and all other days up to the 12th are spelled unlike the "
            "later days. A spreadsheet may have swapped their day and month: check them against the original."
        )
    guesses["date_format"] = "unambiguous" if others else order
    return read + _duration(np.array(seconds)), np.array(offset)


def _read_iso(words: pd.Series) -> np.ndarray | None:
    """A quick way with the commonest spellings. None if any time has another, or needs a closer look."""
    if not all(map(_ISO.fullmatch, words)):
        return None
    read = pd.to_datetime(words, format="ISO8601", errors="coerce").to_numpy("datetime64[us]")
    return None if np.isnat(read).any() else read


def _strptime(words: pd.Series, form: str) -> np.ndarray:
    read = pd.to_datetime(words, format=form, errors="coerce", utc=True).dt.tz_convert(None)
    if "%y" in form:  # observations are of the past
        read = read.mask(read.dt.year > pd.Timestamp.now().year + 1, read - pd.DateOffset(years=100))
    return read.to_numpy("datetime64[us]", copy=True)


def _read_days(days: np.ndarray, orders: list[str]) -> dict[str, np.ndarray]:
    """The dates under each order of day, month and year, with NaT for those that it cannot read."""
    words = pd.Series(days, dtype=object).str.lower()
    for pattern, replacement in [
        (r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b", ""),
        (r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*", r" \1 "),
        (r"^(\d{4})(\d\d)$", r"\1 \2"),
        (r"^(\d{4})$", r"\1 01"),
        (r"^\d{3,}[.,]\d+$", "?"),  # 2020.5 is not May
        (r"[-/.,\s]+", " "),
    ]:
        words = words.str.replace(pattern, replacement, regex=True).str.strip()

    def fill(read: np.ndarray, forms: list[str]) -> np.ndarray:
        for form in forms:
            # %Y would also take a year of two digits.
            todo = np.isnat(read) & (long_year == ("%Y" in form))
            if todo.any():
                read[todo] = _strptime(words[todo], form)
        return read

    long_year = words.str.contains(r"\d{4}").to_numpy()
    sure = fill(np.full(len(words), np.datetime64("NaT", "us")), _SURE)
    return {order: fill(sure.copy(), _ORDERS[order]) for order in orders}


def _to_utc(stamps: np.ndarray, ids: np.ndarray, zone: str) -> np.ndarray:
    """Convert wall-clock times. The hour that autumn repeats is told apart by the order of the rows."""
    local = pd.DatetimeIndex(stamps)
    summer, winter = (
        local.tz_localize(zone, ambiguous=np.full(len(local), flag), nonexistent="NaT")
        .tz_convert(None)
        .to_numpy("datetime64[us]")
        for flag in (True, False)
    )
    if np.isnat(summer).any():
        raise StxrError(
            f"{local[np.isnat(summer)][0]} does not exist in {zone}, where the clocks went forward. If the "
            "times ignore summer time, give a fixed offset such as timezone='+01:00'."
        )
    if not (twofold := summer != winter).any():
        return summer
    rows = pd.DataFrame({"id": ids, "local": stamps})
    rows["utc"] = utc = np.where(rows.duplicated(), np.maximum(summer, winter), np.minimum(summer, winter))
    in_order = ~(rows.groupby("id")["utc"].diff() <= pd.Timedelta(0)).groupby(ids).transform("any")
    if (unsure := twofold & ~(in_order & rows.duplicated(["id", "local"], keep=False)).to_numpy()).any():
        warn(
            f"{local[unsure][0]} happens twice in {zone}, and the order of the rows does not tell which is "
            f"meant. {unsure.sum()} such rows are left out. Write the times with their offsets to keep them."
        )
    return np.where(unsure, np.datetime64("NaT", "us"), utc)
