"""A regular grid over a network, and the cells of any grid."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from pyproj import CRS

from stxr.errors import StxrError
from stxr.stations.coordinates import read_sites
from stxr.stations.crs import (
    MAPPING,
    WGS84,
    crs_of,
    in_system_of,
    in_unit,
    km_per_crs_unit,
    mapping_variable,
    read_crs,
    stated_crs,
    with_labelled_axes,
)
from stxr.stations.longitudes import wrapped
from stxr.stations.sites import Sites
from stxr.stations.targets import MAX_GRID_CELLS

#: On each side, the grid reaches beyond the stations by this share of the network's width.
_MARGIN = 0.08
_KM_PER_DEGREE = 111.2
#: A degree of longitude counts as at least this share of one of latitude, so that a grid at a pole has a finite step.
_LEAST_COSINE = 0.05
#: In degrees. Without it, rounding could send the westernmost station once around the globe.
_ROUNDING = 1e-9
_KM_PER_METRE = 0.001


def grid(ds: xr.Dataset, spacing: float, crs: Any = None) -> xr.Dataset:
    """A regular grid over a Dataset's stations and a margin, in this CRS or else in their own coordinates."""
    stated = stated_crs(ds)
    laid_out = read_sites(with_labelled_axes(ds, stated))
    stations = replace(laid_out.sites, crs=crs_of(stated, laid_out.sites.geographic))
    if crs is None:
        unit = 1.0 if laid_out.unit == 1 else _KM_PER_METRE
        system = stations.crs or (CRS(WGS84) if stations.geographic else None)
        system = system and in_unit(system, unit)
    else:
        system = read_crs(crs)
        unit = km_per_crs_unit(system)
        stations = _moved(stations, system)
    result = _lattice(stations, spacing, unit)
    return result if system is None else result.assign_coords({MAPPING: mapping_variable(system)})


def _moved(stations: Sites, crs: CRS) -> Sites:
    if not stations.geographic and stations.crs is None:
        raise StxrError(
            "The stations have x and y but no CRS, so a grid in another cannot be placed. State theirs, as in "
            "ds.attrs['crs'] = 'EPSG:32633', or leave crs= out."
        )
    own = replace(stations, crs=stations.crs or CRS(WGS84))
    moved = in_system_of(own, replace(stations, geographic=crs.is_geographic, crs=crs))
    if not np.isfinite(moved.positions).all():
        raise StxrError(f"The CRS {crs.name} does not reach the stations. Choose one that is made for their area.")
    return moved


def cell_corners(centres: np.ndarray) -> np.ndarray:
    """The corners between and around cells whose centres are on (row, column, 2), with one more row and column."""
    padded = np.pad(centres, [(1, 1), (1, 1), (0, 0)], mode="reflect", reflect_type="odd")
    return (padded[1:, 1:] + padded[1:, :-1] + padded[:-1, 1:] + padded[:-1, :-1]) / 4


def _lattice(stations: Sites, spacing: float, unit: float) -> xr.Dataset:
    """The axes, in degrees or in a `unit` of so many km."""
    if not spacing > 0 or not np.isfinite(spacing):
        raise StxrError(f"The spacing must be a positive number of km, not {spacing}.")
    positions = stations.positions.copy()
    # The km in one unit of the positions, towards the east and the north.
    km = np.ones(2)
    if stations.geographic:
        positions[:, 0] = _without_a_jump(positions[:, 0])
        latitude = (positions[:, 1].min() + positions[:, 1].max()) / 2
        cosine = max(np.cos(np.radians(latitude)), _LEAST_COSINE)
        km = _KM_PER_DEGREE * np.array([cosine, 1])
    extent = (np.ptp(positions, axis=0) * km).max()
    margin = _MARGIN * extent / km
    low = positions.min(axis=0) - margin
    high = positions.max(axis=0) + margin
    step = spacing / km
    counts = np.ceil((high - low) / step) + 1
    if counts.prod() > MAX_GRID_CELLS or spacing > extent:
        raise StxrError(
            f"A spacing of {spacing:g} km gives {counts[1]:,.0f} × {counts[0]:,.0f} cells over a network "
            f"{extent:,.0f} km wide. It must be finer than the network, and the limit is "
            f"{MAX_GRID_CELLS:,} cells. The spacing is in km: try {extent / 100:.2g}."
        )
    middle = (low + high) / 2
    x = _axis_around(middle[0], step[0], counts[0])
    y = _axis_around(middle[1], step[1], counts[1])
    if not stations.geographic:
        per_km = 1 / unit
        units = {1.0: "km", _KM_PER_METRE: "m"}.get(unit) or _unit_name(stations.crs)
        return xr.Dataset(
            coords={
                name: (name, axis * per_km, {"units": units, "standard_name": f"projection_{name}_coordinate"})
                for name, axis in [("y", y), ("x", x)]
            }
        )
    return xr.Dataset(
        coords={
            "lat": ("lat", y[np.abs(y) <= 90], {"units": "degrees_north", "standard_name": "latitude"}),
            "lon": ("lon", x[x < x[0] + 360], {"units": "degrees_east", "standard_name": "longitude"}),
        }
    )


def _without_a_jump(lon: np.ndarray) -> np.ndarray:
    """Longitudes whose circle is cut at its widest gap. Across the date line, 170 and -170 become 170 and 190."""
    east = np.sort(lon % 360)
    gap_before = np.diff(east, prepend=east[-1] - 360)
    west = wrapped(east[np.argmax(gap_before)])
    return west + (lon - west + _ROUNDING) % 360


def _axis_around(middle: float, step: float, count: float) -> np.ndarray:
    steps_from_middle = np.arange(count) - (count - 1) / 2
    return middle + step * steps_from_middle


def _unit_name(crs: CRS | None) -> str:
    assert crs is not None
    return crs.axis_info[0].unit_name
