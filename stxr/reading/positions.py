"""Where the stations are: from columns, from lines above the header, or from a separate list."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from stxr.errors import StxrError, listing, warn
from stxr.reading import cells, columns, tables
from stxr.reading.options import POSITIONS, Options
from stxr.stations.roles import plain
from stxr.stations.units import metres

DESCRIPTORS = (*POSITIONS, "name")
ATTRIBUTES = {
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
    "x": {"standard_name": "projection_x_coordinate"},
    "y": {"standard_name": "projection_y_coordinate"},
    "elevation": {"standard_name": "surface_altitude", "units": "m"},
    "name": {"long_name": "station name"},
}
_ROUNDING = {"lat": 1e-3, "lon": 1e-3, "x": 1e-3, "y": 1e-3, "elevation": 1.0}


def read_ids(column: pd.Series) -> np.ndarray:
    """Station ids as text. Whole numbers that passed through floats lose their ".0"."""
    rows, ids = pd.factorize(cells.texts(column))
    if (blank := np.asarray(ids == "")).any():
        raise StxrError(f"row {column.index[blank[rows]][0]} has no station in column {column.name!r}. Fill it in.")
    if all(re.fullmatch(r"\d+(\.0)?", word) for word in ids):
        ids = ids.str.removesuffix(".0")
    return ids.to_numpy(object)[rows]


def key(station: str) -> str:
    """An id without what programs do to ids: a change of case, and zeros or a catalogue's prefix ahead."""
    return re.sub(r"^(ghcnd:|0+(?=\d+$))", "", station.casefold())


def look(station: str) -> str:
    """An id without slips of typing either. A mark before a digit stays, for 1-11 is not 11-1."""
    return re.sub(r"[-_.,;:'’\s](?!\d)", "", key(unicodedata.normalize("NFKC", station)))


def describe(
    frame: pd.DataFrame,
    roles: Mapping[str, list[str]],
    values: Mapping[str, np.ndarray],
    unit_row: Mapping[str, str],
) -> pd.DataFrame:
    """The name and position of each row. `attrs` holds the units of x and y."""
    found = {role: roles[role][0] for role in POSITIONS if role in roles}
    places = pd.DataFrame({role: values[role] for role in found}, range(len(frame)))
    for role, most in [("lat", 90), ("lon", 360)]:
        if role in roles and (wrong := np.abs(values[role]) > most).any():
            where = cells.locate(frame[roles[role][0]], wrong)
            raise StxrError(f"{where} is not a {ATTRIBUTES[role]['standard_name']}. Correct it, or give columns=.")
    units = {role: (unit_row.get(name) or columns.split_unit(name)[1]).lower() for role, name in found.items()}
    if "elevation" in roles:
        places["elevation"] *= metres(units["elevation"])
    if "name" in roles:
        names = cells.texts(frame[roles["name"][0]]).to_numpy()
        places["name"] = np.where(names == "", np.array(None), names)
    for role in units.keys() & {"x", "y"}:
        if unit := re.fullmatch(r"(?:[xy]|easting|northing)?(k?m)", units[role] or plain(roles[role][0])):
            places.attrs[role] = unit[1]
    return places


def read_list(table: tables.Table, options: Options) -> pd.DataFrame:
    """A table of stations, in the form of `describe` and indexed by id."""
    frame = table.frame
    roles = columns.assign(list(frame.columns), options.columns)
    id_column = (roles.get("station") or roles.get("name") or [name for name in frame if name == "column 1"])[:1]
    if not id_column or not columns.has_positions(roles):
        raise StxrError(
            f"a list of stations needs an id, and lat and lon or x and y, but the columns are "
            f"{listing(frame.columns)}. Name them with columns=, such as 'station=Code,lat=North,lon=East'."
        )
    if "elevation" not in options.columns and (height := columns.match("height", list(frame.columns))):
        roles.setdefault("elevation", [height])  # in a table of data it could be a variable
    if "name" not in roles and len(roles.get("station", [])) > 1:
        roles["name"] = roles["station"][1:]
    has_id = (cells.texts(frame[id_column[0]]) != "").to_numpy()
    units = {} if has_id[:1].all() else {name: cells.text(frame[name].iloc[0]).strip("[]()") for name in frame.columns}
    frame = frame[has_id]
    wanted = {role: frame[roles[role][0]] for role in POSITIONS if role in roles}
    values = cells.read_values(wanted, options, dict(table.guesses), numeric=POSITIONS)
    return describe(frame, roles, values, units).set_axis(pd.Index(read_ids(frame[id_column[0]]), dtype=object))


def read_preamble(lines: Sequence[str]) -> list[pd.DataFrame]:
    """The list of stations that is set out in columns above the header, as KNMI's is, if there is one."""
    lines = [line.strip('#," \t;') for line in lines]
    for at, line in enumerate(lines):
        roles = columns.assign(line.split(), {})
        if "station" in roles and columns.has_positions(roles):
            rows = [re.match(r"(\w+):?(\s+-?\d+\.\d+\s.*)", row) for row in lines[at + 1 :]]
            text = "\n".join([line, *(row[1] + row[2] for row in rows if row)])
            options = Options(separator=" ", decimal=".", header=1)
            return [read_list(tables.from_text(text, "", options), options)]
    return []


def settle(places: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """One row for each station, with the last value given of each descriptor."""
    every = pd.concat(places)
    by_station = every.groupby(level=0, sort=False)
    if moved := _moved(every):
        warn(f"The position of {listing(moved)} changes. The last is used. To choose, give stations=.")
    settled = by_station.last()
    for role in ("x", "y"):
        units = {place.attrs[role] for place in places if role in place.attrs}
        if len(units) > 1:
            raise StxrError(f"{role} is in m in some files and in km in others. Read them apart.")
        settled.attrs |= dict.fromkeys([role] if units else [], "".join(units))
    return settled


def _moved(places: pd.DataFrame) -> list[str]:
    """The stations whose rows differ by more than rounding would explain."""
    by_station = places[[role for role in POSITIONS if role in places]].groupby(level=0)
    spread = by_station.max() - by_station.min()
    return list(spread.index[(spread > [_ROUNDING[role] for role in spread.columns]).any(axis=1)])


def match(ids: Iterable[str], listed: pd.DataFrame) -> dict[str, str]:
    """The id in a list of each station that is there: by its own id, by `key`, or by a name."""
    known = set(listed.index)
    pairs = {(key(station), station) for station in known}
    counts = Counter(loose for loose, _ in pairs)
    if "name" in listed:
        named = {(key(name), station) for station, name in listed["name"].dropna().items()}
        pairs |= {(loose, station) for loose, station in named if loose not in counts}
        counts = Counter(loose for loose, _ in pairs)
    by_key = {loose: station for loose, station in pairs if counts[loose] == 1}
    found = {station: station if station in known else by_key.get(key(station)) for station in ids}
    return {station: other for station, other in found.items() if other is not None}


def as_coordinates(places: pd.DataFrame, ids: Sequence[str]) -> dict[str, xr.Variable]:
    """CF coordinates on `station`, for the descriptors that some station has."""
    rows, coordinates = places.reindex(list(ids)), {}
    for role in DESCRIPTORS:
        if role in rows and rows[role].notna().any():
            values = rows[role].to_numpy(object, na_value="") if role == "name" else rows[role].to_numpy(float)
            units = {"units": places.attrs[role]} if role in places.attrs else {}
            coordinates[role] = xr.Variable("station", values, ATTRIBUTES[role] | units)
    return coordinates


def from_coordinates(ds: xr.Dataset) -> pd.DataFrame:
    """The reverse of `as_coordinates`."""
    places = pd.DataFrame({role: ds[role].values for role in DESCRIPTORS if role in ds.coords}, ds.station.values)
    if "name" in places:
        places["name"] = places["name"].mask(places["name"] == "")
    places.attrs = {role: ds[role].attrs["units"] for role in "xy" if role in places and "units" in ds[role].attrs}
    return places


def apply_list(ds: xr.Dataset, listed: pd.DataFrame) -> xr.Dataset:
    """Give the stations the positions of a list, which prevail over the file's own."""
    ids = list(ds.station.values)
    if not (found := match(ids, listed)):
        raise StxrError(
            f"None of the stations ({listing(ids, 4)}) is in stations=, which has "
            f"{listing(listed.index, 4)}. Name the column of ids with columns='station=...'."
        )
    used = listed[listed.index.isin(list(found.values()))]
    if moved := _moved(used):
        raise StxrError(f"stations= gives more than one position for {listing(moved)}. Keep one row for each.")
    own = from_coordinates(ds)
    places = used.groupby(level=0).last().loc[list(found.values())].set_axis(list(found))
    # Positions of another kind or unit would contradict the list's.
    same_kind = [role for role in own if role in ("name", "elevation") or role in places]
    places = places.combine_first(own[[role for role in same_kind if role not in ("x", "y")]]).reindex(ids)
    places.attrs = listed.attrs
    if len(lost := places.index[places["lat" if "lat" in places else "x"].isna()]):
        warn(f"stations= has no position for {listing(lost)}.")
    return ds.drop_vars(list(own.columns)).assign_coords(as_coordinates(places, ids))
