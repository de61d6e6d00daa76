"""A position does not vary in time: telling a station's place from a measurement, and from a ship's track."""

import numpy as np
import pandas as pd

from stxr.errors import StxrError
from stxr.reading import keys
from stxr.reading.columns import Roles
from stxr.reading.options import Options
from stxr.stations.stamps import YEAR, seconds

#: The new positions that a network may have: one, and for each station a share of one and one for every year.
_MOVES_PER_STATION = 0.25
#: Degrees within which a wandering position is a fixed receiver's error or a glacier's creep.
_FIXED_DEGREES = 0.1
#: The places that one station may have stood at, beside one for every year.
_MOST_PLACES = 5


def with_fixed_elevation(frame: pd.DataFrame, roles: Roles, stamps: np.ndarray, options: Options) -> Roles:
    """The roles without an "elevation" that varies in time, as an altimeter's reading does."""
    if "elevation" not in roles or "elevation" in options.columns:
        return roles
    north = roles.get("lat") or roles.get("y") or []
    names = (roles.get("station") or roles.get("name") or north)[:1]
    station = keys.of_columns(frame, names) if names else np.zeros(len(frame), dtype=int)
    fixed = [name for name in roles["elevation"] if not _varies(frame[name], station, stamps)]
    if not fixed and north and _varies(frame[north[0]], station, stamps):
        return roles  # a satellite receiver, whose whole position wanders
    others = {role: found for role, found in roles.items() if role != "elevation"}
    return others | {"elevation": fixed} if fixed else others


def _varies(column: pd.Series, station: np.ndarray, stamps: np.ndarray) -> bool:
    """Whether a column takes more values than the moves of stations would explain."""
    stations = station.max() + 1
    moves = keys.combine(station, keys.of_column(column)).max() + 1 - stations
    years = np.ptp(seconds(stamps)) / YEAR
    return bool(moves > 1 + stations * (_MOVES_PER_STATION + years))


def is_one_place(places: pd.DataFrame, stamps: np.ndarray) -> bool:
    """Whether the positions of a table without ids are those of one station, with a receiver's errors."""
    if "lat" not in places or not pd.Index(stamps).is_unique:
        return False
    spread = places[["lat", "lon"]].max() - places[["lat", "lon"]].min()
    is_wandering = _varies(places["lat"], np.zeros(len(places), dtype=int), stamps)
    return bool((spread < _FIXED_DEGREES).all()) and is_wandering and not keys.take_turns(places["lat"], stamps)


def refuse_moving(places: pd.DataFrame, stamps: np.ndarray) -> None:
    """Stop at a ship or a vehicle. `places` has the distinct positions of each id."""
    if "lat" not in places or places.index.is_unique:
        return
    by_station = places[["lat", "lon"]].groupby(level=0)
    years = np.ptp(seconds(stamps)) / YEAR
    is_far = (by_station.max() - by_station.min()).max(axis=1) > _FIXED_DEGREES
    moving = is_far & (by_station.size() > _MOST_PLACES + years)
    if moving.any():
        raise StxrError(
            f"the position of {moving.idxmax()} changes all the time, and stxr needs fixed stations. If it does "
            "stand still, give its position in stations=."
        )
