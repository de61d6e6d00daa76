"""Which columns tell the rows of a table apart, judged by their contents.

A station and a time make a row unique. Where the names of the columns do not say which is the time of day or
the station, it is the column that does this. A position, in turn, is the same in all rows of a station.
"""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from stxr.errors import StxrError, warn
from stxr.reading import cells, columns, headers, times
from stxr.reading.columns import Roles
from stxr.reading.options import Options
from stxr.reading.station_lists import StationList
from stxr.stations import cadence
from stxr.stations.roles import plain
from stxr.stations.stamps import DAY, seconds

#: Rows are crowded if this share of them repeat another's key, and unique if no more than the other share do.
_CROWDED = 0.25
_STRAY_REPEATS = 0.02
#: The rows in which crowding is looked for, before a whole table is searched for a time of day.
_PROBE_ROWS = 5000
#: Measurements may make rows unique by chance, but they take far more values than there are rows at one time.
_IDS_PER_ROW_OF_A_TIME = 1.5
#: The new positions that a network may have: one, and for each station a share of one and one for every year.
_MOVES_PER_STATION = 0.25
#: Degrees within which a wandering position is a fixed receiver's error or a glacier's creep.
_FIXED_DEGREES = 0.1
#: The places that one station may have stood at, beside one for every year.
_MOST_PLACES = 5

_CLOCK_NAME = re.compile(r"(?i)(time|hour|tijd|tid|hora|ora|heure|zeit|godzina|klo|aika)(\W*(utc|gmt|lst|local|\(.*))?")
_STATION_WORD = re.compile(r"(?i)sta[tczs][ij]|estac|stn|site|gauge|logger|sensor|stelle|poste")
_MONTH_OR_SEASON = re.compile(
    r"(?i)(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)\w*|djf|mam|jja|son|winter|spring|summer|autumn|fall|[ap]m"
)
#: The months of a year, the hours of a day, and the days of a month and of a year.
_PARTS_OF_TIME = (12, 24, 28, 29, 30, 31, 365, 366)
_ID_WORD = re.compile(r"(?i)(?<![a-z])(id|nr|no|num|abbr|key|kod|cod)(?![a-z])|code|n[uú]m[bm]?er|name")


def _codes(column: pd.Series) -> np.ndarray:
    return pd.factorize(column, use_na_sentinel=False)[0]


def _combine(*keys: np.ndarray) -> np.ndarray:
    """One code for each combination of several."""
    combined = keys[0]
    for key in keys[1:]:
        combined = pd.factorize(combined * (key.max() + 1) + key)[0]
    return combined


def _repeated_share(key: np.ndarray) -> float:
    return 1 - (key.max() + 1) / len(key)


def _key(frame: pd.DataFrame, names: Sequence[str]) -> np.ndarray:
    return _combine(*(_codes(frame[name]) for name in names))


def _samples(frame: pd.DataFrame, roles: Roles, parts: dict[str, str]) -> dict[str, list[str]]:
    """The first cells of each column that has no role yet, and no empty cell among them."""
    taken = {*parts.values(), *roles["skip"]}
    taken |= {found[0] for role, found in roles.items() if role in columns.PLACE_ROLES or role in ("variable", "value")}
    taken |= set(columns.flags(list(frame.columns)))
    head = frame.head(headers.SAMPLE_ROWS).to_numpy()
    found = {}
    for at, name in enumerate(frame.columns):
        # Most columns are measurements, which the first cell shows.
        if name not in taken and not _is_fraction(cells.text(head[0, at])):
            words = [cells.text(cell) for cell in head[:, at]]
            if all(words) and not any(map(_is_fraction, words)):
                found[name] = words
    return found


def _is_fraction(word: str) -> bool:
    return bool(re.fullmatch(r"[-+−]?\d*[.,]\d+", word))


def with_clock(frame: pd.DataFrame, roles: Roles, parts: dict[str, str], options: Options) -> dict[str, str]:
    """The columns of the time, with those of the hour and the minute that their names did not give away."""
    is_daily = "date" in parts or "day" in parts or "doy" in parts
    if "time" in options.columns or not is_daily:
        return parts
    others = [roles[role][0] for role in ("station", "name", "lat", "lon", "x", "y", "variable") if role in roles]
    probe = frame.head(_PROBE_ROWS)
    if "hour" not in parts and (hour := _clock_column(frame, roles, parts, others)):
        parts = parts | {"hour": hour}
    if "hour" in parts and "minute" not in parts:
        # Right after the hour, mm is neither the month nor rain.
        for name in frame.columns[list(frame.columns).index(parts["hour"]) + 1 :][:1]:
            minutes = set(cells.texts(probe[name]))
            if plain(name) in ("mm", "min", "mi", "mn") and all(re.fullmatch(r"[0-5]?\d", word) for word in minutes):
                is_needed = _repeated_share(_key(probe, [*parts.values(), *others])) >= _CROWDED
                if name not in parts.values() and (is_needed or parts["hour"].lower() == "hh"):
                    parts = parts | {"minute": name}
    return parts


def _clock_column(frame: pd.DataFrame, roles: Roles, parts: dict[str, str], others: list[str]) -> str | None:
    """The column with the time of day. The time of a gust or of sunrise is none, for no row needs it."""
    samples = _samples(frame, roles, parts)
    clocks = [name for name, words in samples.items() if all(map(times.is_clock, words))]
    if named := [name for name in clocks if _CLOCK_NAME.fullmatch(name)]:
        return next((name for name in named if times.says_utc(name)), named[0])
    probe = frame.head(_PROBE_ROWS)
    if not clocks or _repeated_share(key := _key(probe, [*parts.values(), *others])) < _CROWDED:
        return None
    if any(_tells_apart(probe[name], key) for name in samples if name not in clocks and not others):
        return None
    clocks = [name for name in clocks if _is_whole_day(frame[name], has_ids=bool(others))]
    in_utc = [name for name in clocks if times.says_utc(name)]
    return (in_utc or clocks)[0] if len(in_utc or clocks) == 1 else None


def _is_whole_day(column: pd.Series, has_ids: bool) -> bool:
    """Whether cells are clock times. Bare numbers must go round the day in equal steps, as 0, 600, 1200, 1800."""
    words = cells.texts(column).unique()
    if not all(map(times.is_clock, words)):
        return False
    if not all(map(str.isdigit, words)):
        return True
    numbers = np.unique(words.astype(int))
    if numbers.max() > 2400:  # with seconds
        numbers = numbers // 100
    minutes = numbers // 100 * 60 + numbers % 100 if numbers.max() > 24 else numbers * 60
    gaps = np.diff([*minutes, minutes[0] + 24 * 60])
    could_be_ids = not has_ids and numbers.tolist() == list(range(1, 25))
    return len(numbers) > 2 and len(set(gaps)) == 1 and not could_be_ids


def _tells_apart(column: pd.Series, key: np.ndarray) -> bool:
    """Whether a column repeats, and makes the rows unique together with `key`."""
    codes = _codes(column)
    count = codes.max() + 1
    if count == len(column) or _repeated_share(_combine(key, codes)) > _STRAY_REPEATS:
        return False
    is_text = not cells.is_number(cells.text(column.iloc[0]))
    return is_text or count <= _IDS_PER_ROW_OF_A_TIME * np.bincount(key).max()


def with_station(
    frame: pd.DataFrame,
    roles: Roles,
    parts: dict[str, str],
    stamps: np.ndarray,
    options: Options,
    listed: StationList | None,
) -> Roles:
    """The roles, with the column of ids that the contents show."""
    if options.layout == "wide" or "station" in options.columns:
        return roles
    named = roles.get("station", [])
    if (len(named) == 1 and plain(named[0]) != "code") or (not named and "name" in roles):
        return roles
    key = _combine(_codes(pd.Series(stamps)), *(_codes(frame[name]) for name in roles.get("variable", [])[:1]))
    if named:
        return _among_named(frame, roles, key, stamps)
    samples = _samples(frame, roles, parts)
    labels = [name for name, words in samples.items() if not headers.is_date(words[0]) and ":" not in words[0][:3]]
    if _repeated_share(key) >= _CROWDED:
        return _of_crowded(frame, roles, [name for name in labels if _tells_apart(frame[name], key)], listed)
    for name in labels:
        is_text = not any(map(cells.is_number, samples[name]))
        is_called_so = bool(_STATION_WORD.search(name) and _ID_WORD.search(name))
        if is_called_so or (is_text and _is_listed(frame[name], listed)):
            if not _flickers(frame[name], stamps):
                return roles | {"station": [name]}
        elif is_text and _take_turns(frame[name], stamps):
            return roles | {"station": [name]}
    return roles


def _among_named(frame: pd.DataFrame, roles: Roles, key: np.ndarray, stamps: np.ndarray) -> Roles:
    """Of columns that are named like ids, the first that makes the rows unique. A "code" may be one of weather."""
    named = roles["station"]
    if len(named) == 1:
        is_weather = _repeated_share(key) < _STRAY_REPEATS and _flickers(frame[named[0]], stamps)
        return {role: found for role, found in roles.items() if role != "station" or not is_weather}
    for name in named:
        codes = _codes(frame[name])
        if _repeated_share(_combine(key, codes)) < _CROWDED and (name == named[0] or _repeated_share(codes) > 0):
            return roles | {"station": [name, *(other for other in named if other != name)]}
    return roles


def _is_listed(column: pd.Series, listed: StationList | None) -> bool:
    return listed is not None and listed.has(list(cells.texts(column).unique()))


def _take_turns(column: pd.Series, stamps: np.ndarray) -> bool:
    """Whether labels alternate as stations do that each read at their own minute: at a regular, longer step."""
    clock = pd.Series(seconds(stamps))
    groups = clock.groupby(_codes(column))
    if groups.ngroups < 2 or groups.size().median() < 2:
        return False
    steps = groups.apply(lambda own: cadence.step_of(np.unique(own)))
    return bool(steps.notna().mean() > 0.5 and steps.median() > 1.5 * np.diff(np.unique(clock)).mean())


def _flickers(column: pd.Series, stamps: np.ndarray) -> bool:
    """Whether labels come and go in time as the weather does, and not as stations."""
    codes = _codes(column)[np.argsort(stamps, kind="stable")]
    return np.count_nonzero(np.diff(codes)) > 2 * (codes.max() + 1) and not _take_turns(column, stamps)


def _of_crowded(frame: pd.DataFrame, roles: Roles, telling: list[str], listed: StationList | None) -> Roles:
    """Choose among the columns that tell the rows of one time apart."""
    words = {name: list(cells.texts(frame[name]).unique()) for name in telling}
    texts = [name for name in telling if not all(map(cells.is_number, words[name]))]
    hinted = [name for name in telling if _STATION_WORD.search(name) or _ID_WORD.search(name)]
    if sure := [name for name in hinted + texts if _is_listed(frame[name], listed)] or hinted:
        return roles | {"station": sure[:1]}
    if columns.has_positions(roles):  # they tell the stations apart
        return roles
    if any(_are_no_ids(words[name]) for name in texts or telling):
        return roles
    # Of a code and a name, the code is the id.
    codes = [name for name in texts if all(re.search(r"\d", word) for word in words[name])]
    choices = codes or texts or telling
    if len(choices) > 1 and texts:
        cures = " or ".join(f"columns='station={name}'" for name in choices[:3])
        raise StxrError(f"no column is named as the station, and more than one could be it. Give {cures}.")
    if len(choices) != 1:
        return roles
    measured = [name for name in frame.columns if cells.is_number(cells.text(frame[name].iloc[0]))]
    # Labels beside one column of numbers could also name what these are.
    if not texts or (len(measured) == 1 and not columns.weather_share(measured)):
        name = choices[0]
        warn(f"The column {name!r} is taken for the station. Give columns='station={name}' to confirm it.")
    return roles | {"station": choices}


def _are_no_ids(words: list[str]) -> bool:
    """Whether labels read as variables, or as a part of the time. Stations may well be numbered 1, 2, 3."""
    if not all(map(str.isdigit, words)):
        return columns.weather_share(words) >= 0.5 or all(map(_MONTH_OR_SEASON.fullmatch, words))
    numbers = sorted(map(int, words))
    if numbers == list(range(1, len(numbers) + 1)):
        return len(numbers) in _PARTS_OF_TIME
    # Hours such as 7, 14, 21 or 600, 1800.
    return all(map(times.is_clock, words)) and (numbers[-1] <= 24 or all(number % 10 == 0 for number in numbers))


def with_fixed_elevation(frame: pd.DataFrame, roles: Roles, stamps: np.ndarray, options: Options) -> Roles:
    """The roles without an "elevation" that varies in time, as an altimeter's reading does."""
    if "elevation" not in roles or "elevation" in options.columns:
        return roles
    north = roles.get("lat") or roles.get("y") or []
    names = (roles.get("station") or roles.get("name") or north)[:1]
    station = _key(frame, names) if names else np.zeros(len(frame), dtype=int)
    fixed = [name for name in roles["elevation"] if not _varies(frame[name], station, stamps)]
    if not fixed and north and _varies(frame[north[0]], station, stamps):
        return roles  # a satellite receiver, whose whole position wanders
    others = {role: found for role, found in roles.items() if role != "elevation"}
    return others | {"elevation": fixed} if fixed else others


def _varies(column: pd.Series, station: np.ndarray, stamps: np.ndarray) -> bool:
    """Whether a column takes more values than the moves of stations would explain."""
    stations = station.max() + 1
    moves = _combine(station, _codes(column)).max() + 1 - stations
    years = np.ptp(seconds(stamps)) / (365.25 * DAY)
    return bool(moves > 1 + stations * (_MOVES_PER_STATION + years))


def is_one_place(places: pd.DataFrame, stamps: np.ndarray) -> bool:
    """Whether the positions of a table without ids are those of one station, with a receiver's errors."""
    if "lat" not in places or not pd.Index(stamps).is_unique:
        return False
    spread = places[["lat", "lon"]].max() - places[["lat", "lon"]].min()
    is_wandering = _varies(places["lat"], np.zeros(len(places), dtype=int), stamps)
    return bool((spread < _FIXED_DEGREES).all()) and is_wandering and not _take_turns(places["lat"], stamps)


def refuse_moving(places: pd.DataFrame, stamps: np.ndarray) -> None:
    """Stop at a ship or a vehicle. `places` has the distinct positions of each id."""
    if "lat" not in places or places.index.is_unique:
        return
    by_station = places[["lat", "lon"]].groupby(level=0)
    years = np.ptp(seconds(stamps)) / (365.25 * DAY)
    is_far = (by_station.max() - by_station.min()).max(axis=1) > _FIXED_DEGREES
    moving = is_far & (by_station.size() > _MOST_PLACES + years)
    if moving.any():
        raise StxrError(
            f"the position of {moving.idxmax()} changes all the time, and stxr needs fixed stations. If it does "
            "stand still, give its position in stations=."
        )
