"""What the columns of a table are for, judged by their names."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache

from stxr.stations.roles import plain, role_of

#: The columns that could fill each role, the likeliest first.
Roles = dict[str, list[str]]
PLACE_ROLES = ("station", "name", "lat", "lon", "x", "y", "elevation")

# Names that only tables use, beyond those of `stxr.stations.roles`. The most telling come first.
_NAMES = {
    "station": "stationid stationsid stationcode stationnumber stationno numposte siteid station stn site "
    "poste estacion wmo wmoid icao code staid stnid stationabbr "
    "observationstation weatherstation stationnr stationsnummer stationsnr indicativo "
    "estación estacao estação stazione codigo código codigoestacao codigoestacion havaintoasema",
    "time": "datetime timestamp time date messdatum aaaammjjhh aaaammjj aaaamm yyyymmdd datum fecha zeit "
    "zeitstempel dateheure timeutc datetimeutc dateutc timestamputc localdate observationdate",
    "lat": "geobreite breite latitud latitudine breedtegraad",
    "lon": "geolaenge laenge länge longitud longitudine lengtegraad",
    "elevation": "alti stationshoehe stationshöhe altitud altitudine seehöhe",
    "name": "name stationname sitename stationsname nomusuel nom naam staname stationsnamn stationsnaam",
    # In a table of data, these could be variables.
    "height": "height hght hgt hoehe höhe hoogte höjd quota",
    "variable": "variable parameter element param datatype",
    "value": "value datavalue val wert valeur valor valore waarde",
    "unit": "unit units",
    "year": "year yyyy yr jahr annee année jaar yy ano año anno år rok vuosi",
    "month": "month mm mo mon monat mois maand mes mês mese månad miesiąc kuukausi",
    "day": "day dd dy tag jour dag dia día giorno dzień päivä",
    "doy": "doy dayofyear",
    "hour": "hour hh hr hhmm uur heure stunde uhrzeit",
    "minute": "minute",
}
_RANKS = {name: (role, rank) for role, names in _NAMES.items() for rank, name in enumerate(names.split())}
#: Words that add nothing to the name of a position, as in station_coordinates_wgs84_lat.
_PADDING = {"station", "site", "coordinates", "coord", "wgs", "geo", "geogr", "geographic", "dd", "dec", "decimal"}
_PADDING |= {"deg", "degrees", "n", "e", "m", "meters", "metres", "ft", "feet", "asl", "masl", "amsl"}
_FLAG = re.compile(
    r"(?:(.+?)[\W_]+)?(?:(?:q|qc|quality)[\W_]*)?(?:flags?|qc|quality|attributes|kvalitet|qualit[äé]t?)(?:[\W_]+(.+))?"
)
_SHORT_FLAG = re.compile(r"q[\W_](.+)|(.+)[\W_]q")
_WEATHER = re.compile(
    r"(?<![a-z])(t|rh|temp(erature?)?|t(min|max|avg|mean)|rain(fall)?|precip(itation)?|prcp|snow|wind(speed)?"
    r"|humidity|pressure|radiation|sunshine|dewpoint|value|t[gnx]|td|tmed|rr|ff|ws|wd|prec|pres|hum|sun|gust|slp"
    r"|wspd|wdir|min|max|mean|avg)"
    r"(?![a-z])|temp[eé]rat|precipit|précipit|niederschlag|neerslag|nederbörd|feucht|humid|humed|vochtig|luftdruck"
)


def split_unit(name: str) -> tuple[str, str]:
    """Take "wind (m/s)" or "wind [m/s]" apart."""
    match = re.fullmatch(r"(.*[^\s_])[\s_]*[(\[]([^()\[\]]*)[)\]]", name)
    return (match[1], match[2].strip()) if match else (name, "")


def is_at_a_level(name: str) -> bool:
    """Whether a name gives a sensor's depth or height, as SoilT_10cm does."""
    return bool(re.search(r"(?i)\d ?cm(?![a-z])|(?<!\d)\d\d?m(?![a-z])", name))


def weather_word(name: str) -> str:
    """The first word of a name that reads as a variable's, in lower case. Empty if there is none."""
    found = _WEATHER.search(name.casefold())
    return found[0] if found else ""


def legal_name(name: str) -> str:
    """A name that NetCDF and Zarr accept, and that no coordinate has."""
    name = re.sub(r"^\W|[/\\\x00-\x1f]", "_", name)
    return f"{name}_" if name in ("time", *PLACE_ROLES) else name


def unit_in(name: str) -> str:
    """The unit in a position's name: in brackets, or as its last word, as in elevation_ft."""
    last_word = re.search(r"(?i)(?<![a-z])(ft|feet)$", name)
    return split_unit(name)[1] or (last_word[0] if last_word else "")


@lru_cache(maxsize=4096)
def _rank(name: str) -> tuple[str | None, int]:
    """A name's role, and its place among the names of that role."""
    # Of a name in two scripts, such as 年/Year, the Latin one counts.
    bare = re.sub(r"^[^\x00-\u024f]+/", "", split_unit(name)[0])
    role, rank = _look_up(plain(bare))
    if role is not None:
        return role, rank
    words = re.findall(r"[^\W\d_]+", bare.casefold())
    core = [word for word in words if word not in _PADDING]
    role = _look_up(core[0])[0] if len(core) == 1 and not re.search(r"\d ?m\b", bare) else None
    if role == "height" and {"station", "site", "asl", "masl", "amsl"} & set(words):
        role = "elevation"
    return (role if role in ("lat", "lon", "elevation", "height") else None), len(_RANKS) + 1


def _look_up(word: str) -> tuple[str | None, int]:
    return _RANKS.get(word) or (role_of(word), len(_RANKS))


def role_named(name: str) -> str | None:
    """The role that a name suggests."""
    return _rank(name)[0]


def caption(cell: str) -> str:
    """What the first cell of a row calls the others, as "Latitude:" and "DAILY/ELEV" do."""
    name = cell.rstrip(": ")
    return name if role_named(name) else name.rpartition("/")[2]


def assign(names: Sequence[str], given: Mapping[str, tuple[str, ...]]) -> Roles:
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


def assign_listed(names: Sequence[str], given: Mapping[str, tuple[str, ...]]) -> Roles:
    """The same for what describes stations, where a height is the elevation."""
    roles = assign(names, given)
    if "height" in roles and "elevation" not in given:
        roles.setdefault("elevation", roles["height"])
    return roles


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
    by_case = {name.casefold(): name for name in names}
    leader = None
    for name in names:
        if group and name.startswith(group):
            leader = name
            found[leader] = []
        elif prefix and name.startswith(prefix) and name.removeprefix(prefix) in names:
            found[name] = [name.removeprefix(prefix)]
        elif (short := _SHORT_FLAG.fullmatch(name.casefold())) and (short[1] or short[2]) in by_case:
            found[name] = [by_case[short[1] or short[2]]]
        elif flag := _FLAG.fullmatch(name.casefold()):
            if (parent := flag[1] or flag[2]) in by_case:
                found[name] = [by_case[parent]]
            elif "quality" not in name.casefold() or parent is None:  # "air quality" is a measurement
                found[name] = []
        elif leader:
            found[leader].append(name)
    return found


def weather_share(names: Sequence[str]) -> float:
    """The share of some names that read as those of variables, and not of stations."""
    return sum(bool(weather_word(name)) for name in names) / len(names)
