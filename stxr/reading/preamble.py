"""What the lines above a header say of the stations: their ids, names and positions."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from stxr.errors import StxrError, warn
from stxr.reading import angles, cells, columns, station_lists, tables
from stxr.reading.options import Options
from stxr.stations.roles import plain
from stxr.stations.units import metres

_LONGEST_LINE = 500
_KEY = r"[^\W\d][^\d:=;,\t|\"()\[\]]{0,40}?(?: ?[(\[][^()\[\]]*[)\]])?"
_LENGTH = r"(?i:m|met(?:er|re)s|ft|feet)\b"
#: "Latitude: 48°23'N", "Lon -0.449" or "Elevation;92 m", anywhere in a line.
_NUMBER_PAIR = re.compile(rf"(?P<key>{_KEY})[\s:=;,|\"]+(?P<value>{angles.IN_TEXT}) ?(?P<unit>{_LENGTH})?")
#: "47° 32.5' N / 7° 35.0' E", whatever comes before it.
_BOTH_ANGLES = re.compile(rf"(?<![\w.,])({angles.IN_TEXT})(?<=[NS])[\s,;/]+({angles.IN_TEXT})(?<=[EW])")
_ELEVATION_LINE = re.compile(rf"(?i)^\W*(?:elevation|altitude)\b.*= ?(-?\d+(?:\.\d+)?) ?({_LENGTH})$")
_ABOVE_THE_SEA = re.compile(rf"(?i)(-?\d+(?:\.\d+)?) ?({_LENGTH}) ?(?:a\.?m?\.?s\.?l|above (?:mean )?sea)")
#: "Station: Brest" at the start of a line, or "(STAID: 44)" within one.
_LINE_END = r"[\s;,|\"]*$"
_NEXT_KEY = r"(?:\s\s|[;,\t])\s*[^\d:=]+[:=]"
_TEXT_PAIRS = (
    re.compile(rf"^\W*(?P<key>{_KEY})\"?\s*[:=;,\t|][\s:=;,|\"]*(?P<value>[^:=;,\t|\"]+?)(?:{_LINE_END}|{_NEXT_KEY})"),
    re.compile(r"\((?P<key>\w+): ?(?P<value>\w+)\)"),
)
_VAGUE_KEYS = {"name", "nom", "naam", "id", "code", "location"}
_NO_ONE_STATION = re.compile(r"(?i)^(all|various|several|multiple)\b|\blat(itude)?\b|\d\.\d+\W+[NS]?\W*\d+\.\d")


@dataclass(frozen=True)
class Site:
    """The one station that a file is about."""

    station: str | None = None
    #: Those of lat, lon, elevation in m and name that are given.
    place: dict[str, Any] = field(default_factory=dict)

    def places(self, station: str) -> pd.DataFrame:
        """The place in the form of `positions.describe`."""
        return pd.DataFrame([self.place], pd.Index([station], dtype=object))


@dataclass(frozen=True)
class _Fact:
    role: str
    value: str
    unit: str = ""
    #: "Name:" or "Code:" may be that of the author or of the variable, unless a position is given too.
    is_vague: bool = False


def _split(line: str, separator: str) -> list[str]:
    """The cells of a line, without the empty ones at its end."""
    try:
        row = [cells.text(cell) for cell in next(csv.reader([line.lstrip("# ")], delimiter=separator), [])]
    except csv.Error:
        return []
    while row and not row[-1]:
        row.pop()
    return row


def read_site(table: tables.Table) -> Site:
    """The station of a file, from pairs such as "Latitude: 48.4", or from a row of names over a row of values."""
    lines = [line[:_LONGEST_LINE] for line in table.preamble]
    rows = [_split(line, table.separator) for line in lines]
    facts: list[_Fact] = []
    in_blocks = set()
    for at, row in enumerate(rows):
        if at not in in_blocks and (block := _block_under(rows, at)):
            in_blocks |= set(range(at, at + len(block) + 1))
            facts += _facts_of_block(row, block)
        elif at not in in_blocks:
            facts += _facts_of_line(lines[at])
    return _site(facts, table.label)


def _block_under(rows: list[list[str]], at: int) -> list[list[str]]:
    """The rows of values under a row that names what describes a station, if `rows[at]` is such a row."""
    names = rows[at]
    roles = columns.assign_listed(names, {}).keys() & {"station", "name", "lat", "lon", "elevation"}
    if len(roles) < 2 or any(re.search(r"[:=]\s*\S|^[-+]?\d", name) for name in names):
        return []
    block = []
    for row in rows[at + 1 :]:
        if len(row) != len(names) or columns.assign(row[:1], {}):
            break
        block.append(row)
    return block


def _facts_of_block(names: list[str], block: list[list[str]]) -> Iterator[_Fact]:
    for role, found in columns.assign_listed(names, {}).items():
        for row in block:
            yield _Fact(role, row[names.index(found[0])], columns.unit_in(found[0]))


def _facts_of_line(line: str) -> Iterator[_Fact]:
    for pair in _NUMBER_PAIR.finditer(line):
        # A wide gap ends the value before, as in "Station: Amberley  Lat: -27.6".
        role = columns.role_named(pair["key"].strip().split("  ")[-1])
        if role in ("lat", "lon", "elevation"):
            yield _Fact(role, pair["value"], pair["unit"] or columns.unit_in(pair["key"]))
    for lat, lon in _BOTH_ANGLES.findall(line):
        if re.search("[.°]", lat):  # whole numbers are metres on a national grid
            yield from [_Fact("lat", lat), _Fact("lon", lon)]
    for height, unit in _ABOVE_THE_SEA.findall(line) + _ELEVATION_LINE.findall(line.strip()):
        yield _Fact("elevation", height, unit)
    for pattern in _TEXT_PAIRS:
        for pair in pattern.finditer(line):
            role = columns.role_named(pair["key"].strip())
            value = pair["value"].strip()
            if role in ("station", "name") and not _NO_ONE_STATION.search(value):
                yield _Fact(role, value, is_vague=plain(pair["key"]) in _VAGUE_KEYS)


def refuse_second_site(untimed: pd.DataFrame, site: Site) -> None:
    """Stop at a line between the rows of data that begins another station's block."""
    for number, row in untimed.iterrows():
        for fact in _facts_of_line("\t".join(filter(None, row))[:_LONGEST_LINE]):
            is_station = fact.role in ("station", "name") and not fact.is_vague
            if is_station and fact.value not in (site.station, site.place.get("name")):
                raise StxrError(
                    f"row {number} begins the data of another station, {fact.value!r}. Give each station a file "
                    "of its own, or add a column of ids."
                )


def _site(facts: list[_Fact], label: str) -> Site:
    """Of several positions, the last counts, as it does for a station that has moved."""
    if not any(fact.role == "lat" for fact in facts):
        facts = [fact for fact in facts if not fact.is_vague]
    place: dict[str, Any] = {}
    stations = list(dict.fromkeys(fact.value for fact in facts if fact.role == "station" and fact.value))
    # "Station: Brest" and "Code: 29075" are a name and an id. Two ids are two stations.
    codes = [station for station in stations if re.search(r"\d", station)]
    names = [station for station in stations if station not in codes]
    if len(codes) > 1 or len(names) > 1:
        return Site()
    if codes and names:
        place["name"] = names[0]
    for fact in facts:
        if fact.role == "name" and fact.value:
            place["name"] = fact.value
        elif fact.role in ("lat", "lon"):
            place[fact.role] = angles.by_name(np.array(angles.degrees(fact.value, fact.role)), fact.unit).item()
        elif fact.role == "elevation" and re.fullmatch(r"-?\d+([.,]\d+)?", fact.value):
            height = _height(fact.value, facts)
            if height not in cells.codes(Options().usual_codes):
                place["elevation"] = height * metres(fact.unit)
    has_both = "lat" in place and "lon" in place
    if not (has_both and abs(place["lat"]) <= 90 and abs(place["lon"]) <= 360):
        if has_both:
            warn(f"{label}: the position above the header is not in degrees, and is left out. Give stations=.")
        place = {role: value for role, value in place.items() if role not in ("lat", "lon")}
    return Site(next(iter(codes + names), place.get("name")), place)


def _height(text: str, facts: list[_Fact]) -> float:
    """An elevation. In "1,891" beside a latitude of 21.85, the comma sets off thousands."""
    latitudes = "".join(fact.value for fact in facts if fact.role == "lat")
    grouped = re.fullmatch(r"[1-9]\d?([.,])\d{3}", text)
    if grouped and set(latitudes) & set(".,") == set(".,") - {grouped[1]}:
        return float(text.replace(grouped[1], ""))
    return float(text.replace(",", "."))


def read_lists(table: tables.Table) -> list[pd.DataFrame]:
    """The list of stations that is set out in columns above the header, as KNMI's is, if there is one."""
    lines = [line.strip('#," \t;') for line in table.preamble]
    rows = [_split(line, table.separator) for line in lines]
    for at, line in enumerate(lines):
        has_ids = _heads_a_list(rows[at]) or _shares_its_ids(rows[at], table)
        if has_ids and (block := _block_under(rows, at)) and len(set(rows[at])) == len(rows[at]):
            listed = tables.Table(table.label, pd.DataFrame(block, columns=rows[at], dtype=object))
            return [station_lists.read(listed, Options()).places]
        if _heads_a_list(line.split()):
            matches = [re.match(r"(\w+):?(\s+-?\d+\.\d+\s.*)", row) for row in lines[at + 1 :]]
            if found := [match[1] + match[2] for match in matches if match]:
                options = Options(separator=" ", decimal=".", header=1)
                return [station_lists.read(tables.from_text("\n".join([line, *found]), "", options), options).places]
    return []


def rows_like(table: tables.Table, names: pd.Index) -> pd.DataFrame:
    """The lines above the header that have a cell for each of its columns, indexed by their numbers."""
    rows = {number: _split(line, table.separator) for number, line in enumerate(table.preamble, 1)}
    rows = {number: row for number, row in rows.items() if len(row) == len(names) > 2}
    return pd.DataFrame(list(rows.values()), list(rows), names, dtype=object)


def _shares_its_ids(names: Sequence[str], table: tables.Table) -> bool:
    """Whether a row names positions, after a first column that the table under it has too."""
    if not names or names[0] != table.frame.columns[0] or columns.role_named(names[0]):
        return False
    return columns.has_positions(columns.assign(names[1:], {}))


def _heads_a_list(names: Sequence[str]) -> bool:
    roles = columns.assign(names, {})
    return "station" in roles and columns.has_positions(roles) and not any(map(cells.is_number, names))
