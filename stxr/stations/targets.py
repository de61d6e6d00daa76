"""Where to predict: the stations, some of them by id, or any points or grid."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from stxr.errors import StxrError, listing
from stxr.stations.geometry import MAX_GRID_CELLS
from stxr.stations.layout import Layout, as_dataset, describing
from stxr.stations.sites import Sites, position_names, read_sites


@dataclass(frozen=True, eq=False)
class Targets:
    """A flat list of sites, with the dimensions and the coordinates that they came with."""

    sites: Sites
    dims: tuple[Hashable, ...]
    shape: tuple[int, ...]
    coords: xr.Dataset

    @property
    def row(self) -> int:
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
        sites, template, _ = read_sites(coords, geographic, unit)
        return cls(sites, template.dims, template.shape, coords)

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
