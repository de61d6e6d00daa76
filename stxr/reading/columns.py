"""What the columns of a table are for, judged by their names."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache

from stxr.stations.roles import plain, role_of

# Names that only tables use, beyond those of `stxr.stations.roles`. The most telling come first.
_NAMES = {
    "station": "stationid stationsid stationcode stationnumber stationno numposte siteid station stn site "
    "poste estacion wmo wmoid icao code",
    "time": "datetime timestamp time date messdatum aaaammjjhh aaaammjj aaaamm yyyymmdd datum fecha zeit "
    "zeitstempel dateheure timeutc datetimeutc dateutc timestamputc",
    "lat": "geobreite breite",
    "lon": "geolaenge laenge",
    "elevation": "alti stationshoehe",
    "name": "name stationname sitename stationsname nomusuel nom naam",
    "variable": "variable parameter element",
    "value": "value",
    "unit": "unit units",
    "year": "year yyyy yr jahr annee année jaar",
    "month": "month mm mo monat mois maand",
    "day": "day dd dy tag jour dag",
    "doy": "doy dayofyear",
    "hour": "hour hh hr hhmm uur heure stunde uhrzeit",
    "minute": "minute",
}
_RANKS = {name: (role, rank) for role, names in _NAMES.items() for rank, name in enumerate(names.split())}
_FLAG = re.compile(r"(?:(.+?)[\W_]+)?(?:(?:q|qc|quality)[\W_]*)?(?:flags?|qc|quality|attributes)(?:[\W_]+(.+))?")
_WEATHER = re.compile(
    r"(?<![a-z])(t|rh|temp(erature?)?|t(min|max|avg|mean)|rain(fall)?|precip(itation)?|prcp|snow|wind(speed)?"
    r"|humidity|pressure|radiation|sunshine|dewpoint|value)(?![a-z])"
)


def split_unit(name: str) -> tuple[str, str]:
    """Take "wind (m/s)" or "wind [m/s]" apart."""
    match = re.fullmatch(r"(.*[^\s_])[\s_]*[(\[]([^()\[\]]*)[)\]]", name)
    return (match[1], match[2].strip()) if match else (name, "")


@lru_cache(maxsize=4096)
def _rank(name: str) -> tuple[str | None, int]:
    bare = plain(split_unit(name)[0])
    return _RANKS.get(bare) or (role_of(bare), len(_RANKS))


def assign(names: Sequence[str], given: Mapping[str, tuple[str, ...]]) -> dict[str, list[str]]:
    """The columns that could fill each role, the likeliest first. Those `given` by the caller prevail."""
    chosen = {
        role: [name for wanted in columns if (name := match(wanted, names)) is not None]
        for role, columns in given.items()
    }
    taken = {name for columns in chosen.values() for name in columns}
    roles: dict[str, list[str]] = {}
    for name in sorted((name for name in names if name not in taken), key=lambda name: _rank(name)[1]):
        if role := _rank(name)[0]:
            roles.setdefault(role, []).append(name)
    roles |= {role: columns for role, columns in chosen.items() if columns or not given[role]}
    # Half of a pair is a variable that happens to have the name, as KNMI's Y for ice.
    for pair in [("lat", "lon"), ("x", "y"), ("variable", "value")]:
        if not all(roles.get(role) for role in pair):
            roles = {role: columns for role, columns in roles.items() if role not in pair}
    return {role: columns for role, columns in roles.items() if columns}


def match(wanted: str, names: Sequence[str]) -> str | None:
    """The column that the caller means, whatever its letter case and padding."""
    if wanted in names:
        return wanted
    return next((name for name in names if plain(wanted) in (plain(name), plain(split_unit(name)[0]))), None)


def has_positions(roles: Mapping[str, object]) -> bool:
    return "lat" in roles or "x" in roles


def flags(names: Sequence[str], prefix: str = "", group: str = "") -> dict[str, list[str]]:
    """The quality flags among the variables, each with those that it describes.

    A provider may name a flag by a `prefix` to its variable, or begin a flag's name with `group` and put
    it ahead of all the variables that it describes.
    """
    found: dict[str, list[str]] = {}
    by_case, leader = {name.casefold(): name for name in names}, None
    for name in names:
        if group and name.startswith(group):
            found[leader := name] = []
        elif prefix and name.startswith(prefix) and name.removeprefix(prefix) in names:
            found[name] = [name.removeprefix(prefix)]
        elif flag := _FLAG.fullmatch(name.casefold()):
            if (parent := flag[1] or flag[2]) in by_case:
                found[name] = [by_case[parent]]
            elif "quality" not in name.casefold() or parent is None:  # "air quality" is a measurement
                found[name] = []
        elif leader:
            found[leader].append(name)
    return found


def name_weather(names: Sequence[str]) -> bool:
    """Whether these read as the names of variables, and not of stations."""
    return 2 * sum(bool(_WEATHER.search(name.casefold())) for name in names) >= len(names)
