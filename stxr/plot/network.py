"""The stations that a map shows beside a result, with their readings and their names."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from stxr.errors import StxrError, listing
from stxr.plot.selection import EXCEEDANCE, arrays, at_times, pick, place_dims, values_on
from stxr.results.network import kept_readings, listed_stations
from stxr.stations.crs import in_system_of
from stxr.stations.layout import as_dataset
from stxr.stations.roles import plain
from stxr.stations.sites import Sites
from stxr.stations.targets import sites_of, station_rows

#: What the coordinate with the stations' names is called, in the form of `plain`.
_NAMES = ("name", "stationname", "stationsname", "sitename", "platformname")


@dataclass(frozen=True, eq=False)
class Dots:
    """Stations to draw."""

    sites: Sites
    #: One for each station, or None if they are not known.
    readings: np.ndarray | None = None


def network_of(array: xr.DataArray | xr.Dataset) -> Sites | None:
    """The stations that a result was made from. Merged results may list several networks."""
    networks = listed_stations(array)
    if not networks:
        return None
    joined = networks[0]
    for other in networks[1:]:
        if other.geographic == joined.geographic:
            other = in_system_of(other, joined)
            joined = joined.join(other.take(other.index_in(joined) < 0))
    return joined


def dots_for(name: str, array: xr.DataArray, stamp: Any, observed: Any, result: xr.Dataset) -> Dots | None:
    """The stations of one variable at one time: those with a reading, or all if the readings are not known.

    A `result` of release 0.1 lists its stations itself, and not in its arrays.
    """
    if observed is not None:
        # A standard deviation or a probability has the stations of its variable, and not their colours.
        known = arrays(station_data(observed))
        variable = name if name in known else name.removesuffix("_std").removesuffix(EXCEEDANCE)
        dots = _measured(*_from_station_data(variable, stamp, observed))
        return dots if variable == name else Dots(dots.sites)
    sites = network_of(result if "network" in result.dims else array)
    if sites is None:
        return None
    kept = kept_readings(array)
    if kept is None or name not in kept.indexes["variable"] or stamp not in kept.indexes["time"]:
        return Dots(sites)
    readings = kept.sel(variable=name, time=stamp).reindex(station=sites.ids).values.astype(float)
    return _measured(sites, readings) if np.isfinite(readings).any() else Dots(sites)


def _measured(sites: Sites, readings: np.ndarray) -> Dots:
    has_one = np.isfinite(readings)
    return Dots(sites.take(has_one), readings[has_one])


def station_data(observed: Any) -> xr.Dataset:
    """A user's ``observed=``."""
    if not isinstance(observed, xr.Dataset | xr.DataArray):
        raise StxrError(f"observed= must be the station data, as a Dataset, not {type(observed).__name__}.")
    return as_dataset(observed)


def _from_station_data(name: str, stamp: Any, observed: Any) -> tuple[Sites, np.ndarray]:
    ds = station_data(observed)
    (array,) = pick(at_times(ds, stamp, 1)[0], name).values()
    return sites_of(ds), values_on(array, place_dims(ds)).ravel().astype(float)


def station_names(ds: xr.Dataset, coordinate: str | None = None) -> np.ndarray | None:
    """The stations' names as text: those of this coordinate, or else of the one that holds names, if any does."""
    dims = tuple(place_dims(ds))
    along = [name for name, variable in ds.variables.items() if variable.dims == dims]
    if coordinate is not None and coordinate not in along:
        raise StxrError(f"The stations have no coordinate {coordinate!r}. They have {listing(along, 15)}.")
    name = coordinate or next((name for name in along if plain(name) in _NAMES), None)
    if name is None:
        return None
    values = np.ravel(ds[name].values)
    texts = [value.decode(errors="replace") if isinstance(value, bytes) else str(value) for value in values]
    return np.where(pd.isna(values), "", np.char.strip(texts))


def chosen_rows(wanted: Any, ds: xr.Dataset, sites: Sites) -> np.ndarray:
    """The rows of some stations, each given by its id, or by its name in any letter case."""
    names = station_names(ds)
    if names is None or len(names) != len(sites):
        return station_rows(wanted, sites)
    if not sites.ids.astype(bool).any():
        sites = replace(sites, ids=np.arange(len(sites)).astype(str))
    ids = []
    for one in np.atleast_1d(np.asarray(wanted)).astype(str).ravel():
        matches = sites.ids[[plain(name) == plain(one) for name in names]]
        if one not in sites.ids and len(matches) > 1:
            raise StxrError(f"Several stations are named {one}. Choose one by its id: {listing(matches)}.")
        ids.append(one if one in sites.ids or not len(matches) else matches[0])
    return station_rows(ids, sites)
