"""Where the stations are: from columns to coordinates."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from stxr.errors import StxrError, listing, warn
from stxr.reading import angles, cells, columns
from stxr.reading.options import POSITIONS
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
#: Positions that differ by no more than this, in their own units, are one place.
_ROUNDING = {"lat": 1e-3, "lon": 1e-3, "x": 1e-3, "y": 1e-3, "elevation": 1.0}
_HEMISPHERE = re.compile(r"(?i)^(n\W?s|e\W?[wo]|w\W?e)$|hem|^(lat|lon)")


def read_ids(column: pd.Series) -> np.ndarray:
    """Station ids as text. Whole numbers that passed through floats lose their ".0"."""
    rows, ids = pd.factorize(cells.texts(column))
    if (blank := np.asarray(ids == "")).any():
        cure = f"If it is no column of ids, give columns='skip={column.name}'" if blank.all() else "Fill it in"
        raise StxrError(f"row {column.index[blank[rows]][0]} has no station in column {column.name!r}. {cure}.")
    if all(re.fullmatch(r"\d+(\.0)?", word) for word in ids):
        ids = ids.str.removesuffix(".0")
    return ids.to_numpy(object)[rows]


def key(station: str) -> str:
    """An id without what programs do to ids: a change of case, and zeros or a catalogue's prefix ahead."""
    return re.sub(r"^(ghcnd:|0+(?=\d+$))", "", station.casefold())


def look(station: str) -> str:
    """An id without slips of typing either. A mark before a digit stays, for 1-11 is not 11-1."""
    return re.sub(r"[-_.,;:'’\s](?!\d)", "", key(unicodedata.normalize("NFKC", station)))


def cells_of(frame: pd.DataFrame, roles: Mapping[str, list[str]]) -> dict[str, pd.Series]:
    """The cells of each part of the position. Minutes, seconds and hemispheres in other columns join in."""
    found = {role: frame[roles[role][0]] for role in POSITIONS if role in roles}
    for role in found.keys() & {"lat", "lon"}:
        last = roles[role][0]
        stem = plain(last).removesuffix("deg")
        for part in ("min", "sec"):
            name = columns.match(stem + part, list(frame.columns))
            if name is None or plain(roles[role][0]) == stem:
                break
            found[role] = cells.texts(found[role]) + " " + cells.texts(frame[name]).to_numpy()
            last = name
        if side := _hemisphere_after(frame, last, role):
            angle = cells.texts(found[role])
            found[role] = angle.where(~angle.str.contains(r"\d"), angle + " " + cells.texts(frame[side]).to_numpy())
    return found


def _hemisphere_after(frame: pd.DataFrame, angle: str, role: str) -> str | None:
    """The column of N and S after a latitude, or of E and W after a longitude. A quality flag may have these too."""
    names = list(frame.columns)
    for name in names[names.index(angle) + 1 :][:1]:
        if _HEMISPHERE.search(name) and set(cells.texts(frame[name])) - {""} <= set(angles.SIDES[role]):
            return name
    return None


def describe(
    frame: pd.DataFrame,
    roles: Mapping[str, list[str]],
    values: Mapping[str, np.ndarray],
    unit_row: Mapping[str, str],
) -> pd.DataFrame:
    """The name and position of each row. `attrs` holds the units of x and y."""
    found = {role: roles[role][0] for role in POSITIONS if role in roles}
    places = pd.DataFrame({role: values[role] for role in found}, range(len(frame)))
    units = {role: (unit_row.get(name) or columns.unit_in(name)).lower() for role, name in found.items()}
    for role, most in [("lat", 90), ("lon", 360)]:
        if role in roles:
            if (wrong := np.abs(values[role]) > most).any():
                raise angles.unreadable(frame[found[role]], wrong, role)
            places[role] = angles.by_name(values[role], units[role])
    if "elevation" in roles:
        places["elevation"] *= metres(units["elevation"])
    if "name" in roles:
        names = cells.texts(frame[roles["name"][0]]).to_numpy()
        places["name"] = np.where(names == "", np.array(None), names)
    for role in units.keys() & {"x", "y"}:
        if unit := re.fullmatch(r"(?:[xy]|easting|northing)?(k?m)", units[role] or plain(roles[role][0])):
            places.attrs[role] = unit[1]
    return places


def distinct(by_row: pd.DataFrame, ids: np.ndarray, stamps: np.ndarray) -> pd.DataFrame:
    """The different places of each station, indexed by id, with the latest last."""
    if by_row.columns.empty:
        return pd.DataFrame(index=pd.Index([], dtype=object))
    in_order = by_row.assign(station=ids).iloc[np.argsort(stamps, kind="stable")]
    places = in_order.drop_duplicates(keep="last")
    return places.drop(columns="station").set_axis(pd.Index(places["station"].to_numpy(), dtype=object))


def settle(places: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """One row for each station, with the last value given of each descriptor."""
    every = pd.concat(places) if places else pd.DataFrame()
    by_station = every.groupby(level=0, sort=False)
    if changed := moved(every):
        warn(f"The position of {listing(changed)} changes. The last is used. To choose, give stations=.")
    settled = by_station.last()
    for role in ("x", "y"):
        units = {place.attrs[role] for place in places if role in place.attrs}
        if len(units) > 1:
            raise StxrError(f"{role} is in m in some files and in km in others. Read them apart.")
        if units:
            settled.attrs[role] = units.pop()
    return settled


def moved(places: pd.DataFrame) -> list[str]:
    """The stations whose rows differ by more than rounding would explain."""
    by_station = places[[role for role in POSITIONS if role in places]].groupby(level=0)
    spread = by_station.max() - by_station.min()
    return list(spread.index[(spread > [_ROUNDING[role] for role in spread.columns]).any(axis=1)])


def as_coordinates(places: pd.DataFrame, ids: Sequence[str]) -> dict[str, xr.Variable]:
    """CF coordinates on `station`, for the descriptors that some station has."""
    rows = places.reindex(list(ids))
    coordinates = {}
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
