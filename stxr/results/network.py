"""The stations behind a result, which its maps show. They take no dimension, so the result stays plain xarray.

Each array lists them as JSON in an attribute, which files keep. Its name ends in a checksum, so that results from
different stations can be merged without a conflict. Their readings are only in the array's encoding: no file holds
that, and arithmetic drops it, after which they would no longer match.
"""

import json
import zlib
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr
from pyproj import CRS

from stxr.stations.record import Record
from stxr.stations.sites import Sites

_ATTRIBUTE = "stxr_stations_"
_ENCODING = "stxr_readings"
#: Positions are kept to about a metre or less.
_DECIMALS = 5
#: A result holds on to no more readings than this.
_MOST_READINGS = 1_000_000


def stations_attribute(stations: Sites) -> dict[str, str]:
    """The attribute that lists some stations, with x and y in km."""
    east, north = stations.position_names
    x, y = stations.positions.round(_DECIMALS).T.tolist()
    crs = {} if stations.crs is None else {"crs": stations.crs.srs}
    text = json.dumps({"id": stations.ids.tolist(), east: x, north: y, **crs}, separators=(",", ":"))
    return {f"{_ATTRIBUTE}{zlib.crc32(text.encode()):08x}": text}


def is_stations_attribute(name: Any) -> bool:
    """Whether an attribute of this name is a list of stations."""
    return str(name).startswith(_ATTRIBUTE)


def listed_stations(array: xr.DataArray | xr.Dataset) -> list[Sites]:
    """The networks that an array lists, or the arrays of a Dataset. Release 0.1 had a dimension for them."""
    for east, north in [("lon", "lat"), ("x", "y")]:
        if f"network_{east}" in array.coords and f"network_{north}" in array.coords:
            positions = np.column_stack([array[f"network_{east}"], array[f"network_{north}"]])
            return [Sites(np.full(len(positions), ""), positions, east == "lon", {})]
    owners = list(array.data_vars.values()) if isinstance(array, xr.Dataset) else [array]
    texts = {name: text for owner in owners for name, text in owner.attrs.items() if is_stations_attribute(name)}
    networks = []
    for text in texts.values():
        # Another program may have cut the text short. The map then does without the stations.
        with suppress(ValueError, KeyError, TypeError):
            networks.append(_sites(json.loads(text)))
    return networks


def _sites(listed: dict[str, Any]) -> Sites:
    geographic = "lon" in listed
    positions = np.column_stack([listed[name] for name in (("lon", "lat") if geographic else ("x", "y"))])
    crs = CRS(listed["crs"]) if "crs" in listed else None
    return Sites(np.array(listed["id"], dtype=str), positions.astype(float), geographic, {}, crs)


def readings_encoding(record: Record, variables: list[int], stamps: np.ndarray) -> dict[str, xr.DataArray]:
    """The encoding that holds the readings of some variables at these times. Lazy readings stay lazy."""
    is_wanted = np.isin(record.time.stamps, stamps)
    if not 0 < is_wanted.sum() * len(record.sites) * len(variables) <= _MOST_READINGS:
        return {}
    values = np.stack([record.arrays[k][record.rows[is_wanted]][:, record.columns] for k in variables])
    coords = {
        "variable": [record.variables[k] for k in variables],
        "time": record.time.stamps[is_wanted],
        "station": record.sites.ids,
    }
    return {_ENCODING: xr.DataArray(values, coords, list(coords))}


def kept_readings(array: xr.DataArray) -> xr.DataArray | None:
    """The readings that an array still holds, on (variable, time, station)."""
    return array.encoding.get(_ENCODING)
