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
from stxr.stations.sites import Sites
from stxr.stations.targets import MAX_GRID_CELLS


def grid(ds: xr.Dataset, spacing: float, crs: Any = None) -> xr.Dataset:
    """A regular grid over a Dataset's stations and a margin, in this CRS or else in their own coordinates."""
    stated = stated_crs(ds)
    laid_out = read_sites(with_labelled_axes(ds, stated))
    stations = replace(laid_out.sites, crs=crs_of(stated, laid_out.sites.geographic))
    if crs is None:
        unit = 1.0 if laid_out.unit == 1 else 0.001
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
    positions, km = stations.positions.copy(), np.ones(2)
    if stations.geographic:
        # Cut the circle of longitudes at its widest gap, so that a network may cross the date line.
        east = np.sort(positions[:, 0] % 360)
        west = (east[np.argmax(np.diff(east, prepend=east[-1] - 360))] + 180) % 360 - 180
        positions[:, 0] = west + (positions[:, 0] - west + 1e-9) % 360
        latitude = (positions[:, 1].min() + positions[:, 1].max()) / 2
        km = 111.2 * np.array([max(np.cos(np.radians(latitude)), 0.05), 1])
    extent = (np.ptp(positions, axis=0) * km).max()
    low, high = positions.min(axis=0) - 0.08 * extent / km, positions.max(axis=0) + 0.08 * extent / km
    step = spacing / km
    counts = np.ceil((high - low) / step) + 1
    if counts.prod() > MAX_GRID_CELLS or spacing > extent:
        raise StxrError(
            f"A spacing of {spacing:g} km gives {counts[1]:,.0f} × {counts[0]:,.0f} cells over a network "
            f"{extent:,.0f} km wide. It must be finer than the network, and the limit is "
            f"{MAX_GRID_CELLS:,} cells. The spacing is in km: try {extent / 100:.2g}."
        )
    x, y = ((low[k] + high[k]) / 2 + step[k] * (np.arange(counts[k]) - (counts[k] - 1) / 2) for k in range(2))
    if not stations.geographic:
        per_km = 1 / unit
        units = {1.0: "km", 0.001: "m"}.get(unit) or _unit_name(stations.crs)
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


def _unit_name(crs: CRS | None) -> str:
    assert crs is not None
    return crs.axis_info[0].unit_name
