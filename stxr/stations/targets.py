"""Where to predict: the stations, some of them by id, or any points or grid."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from stxr.errors import StxrError, listing
from stxr.stations.coordinates import position_names, read_sites
from stxr.stations.crs import stated_crs
from stxr.stations.layout import Layout, as_dataset, describing
from stxr.stations.sites import Sites

MAX_GRID_CELLS = 25_000_000


@dataclass(frozen=True, eq=False)
class Targets:
    """A flat list of sites, with the dimensions and the coordinates that they came with."""

    sites: Sites
    dims: tuple[Hashable, ...]
    shape: tuple[int, ...]
    coords: xr.Dataset

    @property
    def row_length(self) -> int:
        """The number of sites for each index of the first dimension."""
        return int(np.prod(self.shape[1:]))

    @classmethod
    def read(cls, at: Any, geographic: bool | None = None, unit: float | None = None) -> "Targets":
        """The places of a Dataset, a DataArray or a DataFrame."""
        if isinstance(at, pd.DataFrame):
            at = at.reset_index() if at.index.nlevels > 1 else at
            at = at.rename_axis(str(at.index.name or "point")).to_xarray()
        if not isinstance(at, xr.Dataset | xr.DataArray):
            raise StxrError(f"at must be a Dataset with positions, not {type(at).__name__}.")
        ds = as_dataset(at)
        dims = {dim for name in position_names(ds, geographic)[:2] for dim in ds[name].dims}
        if (size := np.prod([float(ds.sizes[dim]) for dim in dims])) > MAX_GRID_CELLS:
            raise StxrError(f"There are {size:,.0f} targets, and the limit is {MAX_GRID_CELLS:,}. Use a coarser grid.")
        coords = describing(ds, list(dims))
        laid_out = read_sites(coords, geographic, unit)
        sites = replace(laid_out.sites, crs=stated_crs(ds, laid_out.sites.geographic))
        return cls(sites, laid_out.dims, laid_out.shape, coords)

    @classmethod
    def of(cls, at: Any, stations: Sites, layout: Layout) -> "Targets":
        """The targets that `at` stands for, on a network."""
        if isinstance(at, xr.Dataset | xr.DataArray | pd.DataFrame | dict):
            return cls.read(at, stations.geographic, layout.unit)
        rows = np.arange(len(stations)) if at is None else station_rows(at, stations)
        return cls(
            stations.take(rows), (layout.station_dim,), rows.shape, layout.stations.isel({layout.station_dim: rows})
        )


def station_rows(ids: Any, stations: Sites) -> np.ndarray:
    """The rows of the stations with these ids."""
    names = pd.unique(np.atleast_1d(np.asarray(ids)).astype(str).ravel())
    rows = pd.Index(stations.ids).get_indexer(pd.Index(names))
    if (rows < 0).any() or not len(rows):
        raise StxrError(
            f"There is no station {listing(names[rows < 0]) or 'in an empty list'}. "
            f"The data have {listing(stations.ids, 15)}."
        )
    return rows


def grid(stations: Sites, spacing: float, unit: float) -> xr.Dataset:
    """A regular grid over the stations and a margin, in their own kind of coordinates and their `unit`."""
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
        units, per_km = ("km", 1) if unit == 1 else ("m", 1000)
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
