"""The time of each row: which columns give it, the time of day beside a date, and zones."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from stxr.errors import StxrError, warn
from stxr.reading import cells, columns, dates, headers
from stxr.reading.options import Options
from stxr.stations.stamps import HOUR

#: Summer and winter time. The "offsets" of periods such as 07:00-08:00 take more values.
_MOST_OFFSETS = 2
#: The span of times in nanoseconds.
_EARLIEST = np.datetime64("1678-01-01", "us")
_LATEST = np.datetime64("2262-01-01", "us")
_LONGEST_MONTH = 31
#: A lone clock is read as a stamp with this for its date. It was a valid clock if only this is left over.
_NO_DATE = "0"
#: Names that give the day only where nothing else does. Beside a date, such a column stays a variable.
_DAY_OF_YEAR = re.compile(r"(?i)[yj][ _]?day|jul(ian)?([ _]?day)?")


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
    date_names = []
    dated = set(headers.dated_columns(frame)) - set(roles.get("station", []))
    for name in found:
        words = cells.texts(frame[name].head(headers.SAMPLE_ROWS))
        words = words[words.str.contains(r"\d")]
        # Beside a date, "time" is often the time of day.
        has_date = len(found) > 1 or "day" in roles or "doy" in roles or bool(dated - {name})
        if (
            has_date
            and words.str.fullmatch(rf"(?i){dates.CLOCK}.{{0,9}}|\d{{1,4}} ?[a-z]*|\d\d?\.\d\d|[01]\d{{5}}").all()
        ):
            clock["hour"] = name
        else:
            date_names.append(name)
    if date_names:
        # Away from YR, MO and DY, HR is likelier to be the relative humidity in French or Spanish.
        return {"date": date_names[0]} | {role: name for role, name in clock.items() if name.lower() != "hr"}
    if "year" in roles and (day_of_year := _day_of_year(frame, roles)):
        return {"year": roles["year"][0], "doy": day_of_year} | clock
    if "year" in roles and ("month" in roles or "day" not in roles):
        return {role: roles[role][0] for role in ("year", "month", "day") if role in roles} | clock
    return {}


def _day_of_year(frame: pd.DataFrame, roles: Mapping[str, list[str]]) -> str | None:
    """The column that counts the days of the year: by its name, or a "day" with no month that runs past any."""
    if "doy" in roles:
        return roles["doy"][0]
    if "month" in roles:
        return None
    if "day" not in roles:
        return next((name for name in frame.columns if _DAY_OF_YEAR.fullmatch(name)), None)
    name = roles["day"][0]
    return name if pd.to_numeric(frame[name], errors="coerce").max() > _LONGEST_MONTH else None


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
        words = pd.Series(map(cells.text, distinct), dtype=object)
        parsed = dates.parse(dates.Distinct(words, date, rows), options)
        guesses["date_format"] = parsed.form
        local = parsed.local
        offset = parsed.offset
    if (wrong := ~((local >= _EARLIEST) & (local < _LATEST))).any():
        raise dates.unreadable(date, wrong[rows])
    stamps = local[rows]
    offset = offset[rows]
    # An hour column beside full time stamps only repeats them.
    if clock is not None and (local == local.astype("datetime64[D]")).all():
        since_midnight, clock_offset = clock
        stamps = stamps + since_midnight
        offset = np.where(np.isnan(clock_offset), offset, clock_offset)
    naive = np.isnan(offset)
    stamps = stamps - dates.duration(np.nan_to_num(offset))
    if not zone and naive.any() and not naive.all():
        raise StxrError(f"{cells.locate(date, naive)} has no time zone, but other rows do. Give timezone=.")
    guesses["timezone"] = (zone or "none") if naive.any() else "in the times"
    return Clock(stamps, naive, zone)


def _join(parts: Mapping[str, pd.Series], roles: tuple[str, ...], between: str) -> pd.Series:
    first, *rest = (cells.texts(parts[role]) for role in roles if role in parts)
    return first.str.cat(pd.concat(rest, axis=1).to_numpy(), sep=between) if rest else first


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
    return dates.split_stamp(f"{_NO_DATE} {clock}", "any").date == _NO_DATE


def _time_of_day(parts: Mapping[str, pd.Series], timezone: str | None) -> tuple[np.ndarray, np.ndarray]:
    """The time of day, and the zone's offset in seconds, from a column such as 7, 0700 or 07:00."""
    rows, words = pd.factorize(cells.texts(parts["hour"]))
    hundredths = {word[-2:] for word in words if re.fullmatch(r"\d\d?\.\d\d", word)} - {"00"}
    if hundredths and hundredths <= {"25", "50", "75"}:
        raise StxrError(f"column {parts['hour'].name!r} may hold decimal hours. Write its times like 07:30.")
    digits = max(len(re.split(r"\D", word)[0]) for word in words)
    if digits > 4:  # with seconds, where 500 is five past midnight
        words = pd.Index([word.zfill(6) for word in words])
    split = [dates.split_stamp(f"{_NO_DATE} {_with_colons(word, digits > 2)}", timezone) for word in words]
    if (wrong := np.array([stamp.date != _NO_DATE for stamp in split])).any():
        raise dates.unreadable(parts["hour"], wrong[rows])
    seconds = np.array([stamp.seconds for stamp in split])[rows]
    offset = np.array([stamp.offset for stamp in split])[rows]
    if len(np.unique(offset[~np.isnan(offset)])) > _MOST_OFFSETS and (-offset > seconds).mean() > 0.5:
        raise StxrError(
            f"{cells.locate(parts['hour'], -offset > seconds)} is a period, and not a time. Keep its start or its end."
        )
    if "minute" in parts and not (seconds % HOUR).any():
        minutes = pd.to_numeric(parts["minute"], errors="coerce").to_numpy(float)
        if (wrong := ~((minutes >= 0) & (minutes < 60))).any():
            raise dates.unreadable(parts["minute"], wrong)
        seconds = seconds + 60 * minutes
    return dates.duration(seconds), offset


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
    utc = np.where(rows.duplicated(), np.maximum(summer, winter), np.minimum(summer, winter))
    rows["utc"] = utc
    in_order = ~(rows.groupby("id")["utc"].diff() <= pd.Timedelta(0)).groupby(ids).transform("any")
    if (unsure := twofold & ~(in_order & rows.duplicated(["id", "local"], keep=False)).to_numpy()).any():
        warn(
            f"{local[unsure][0]} happens twice in {zone}, and the order of the rows does not tell which is "
            f"meant. {unsure.sum()} such rows are left out. Write the times with their offsets to keep them."
        )
    return np.where(unsure, np.datetime64("NaT", "us"), utc)
