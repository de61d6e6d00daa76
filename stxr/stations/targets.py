"""Where to predict: the stations, some of them by id, or any points or raster."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pyproj import CRS

from stxr.errors import StxrError, listing, warn
from stxr.stations.attributes import NAMELESS, decoded, elevation_in_metres, find_elevation, on_sites
from stxr.stations.coordinates import LaidOutSites, position_names, read_sites
from stxr.stations.crs import (
    MAPPING,
    WGS84,
    crs_of,
    in_system_of,
    in_unit,
    mapping_variable,
    mapping_variables,
    stated_crs,
    with_labelled_axes,
)
from stxr.stations.geometries import has_geometries, points_dataset, table_dataset
from stxr.stations.layout import Layout, as_dataset, describing
from stxr.stations.roles import find
from stxr.stations.sites import ELEVATION, Sites

MAX_GRID_CELLS = 25_000_000


@dataclass(frozen=True, eq=False)
class Targets:
    """A flat list of sites, with the dimensions and the coordinates that they came with."""

    #: Those that are predicted. The cells of a raster that have no data are not among them.
    sites: Sites
    #: Where each is in the flattened `shape`, in rising order.
    cells: np.ndarray
    dims: tuple[Hashable, ...]
    shape: tuple[int, ...]
    coords: xr.Dataset

    @property
    def size(self) -> int:
        """The number of points or cells, with those that have no data."""
        return int(np.prod(self.shape))

    @property
    def row_length(self) -> int:
        """The number of cells for each index of the first dimension."""
        return int(np.prod(self.shape[1:]))

    def sites_in(self, cells: slice) -> slice:
        """The rows of `sites` that lie in some of the cells."""
        return slice(*np.searchsorted(self.cells, [cells.start, cells.stop]))

    @classmethod
    def read(
        cls, at: Any, covariates: Sequence[str] = (), stations: Sites | None = None, unit: float | None = None
    ) -> "Targets":
        """The places of a Dataset, a DataArray or a DataFrame, with their elevation and these covariates.

        Their positions are brought into the system of the `stations`. `unit` is the km in an x that states none.
        """
        ds = _as_dataset(at, stations)
        crs = stated_crs(ds)
        ds = with_labelled_axes(ds, crs)
        position = position_names(ds, _kind_to_read(ds, stations))
        dims = tuple(dict.fromkeys([*ds[position.north].dims, *ds[position.east].dims]))
        if (size := np.prod([float(ds.sizes[dim]) for dim in dims])) > MAX_GRID_CELLS:
            raise StxrError(f"There are {size:,.0f} targets, and the limit is {MAX_GRID_CELLS:,}. Use a coarser grid.")

        coords = describing(ds, dims)
        laid_out = read_sites(coords, position.geographic, unit)
        arrays = _attribute_arrays(ds, dims, covariates)
        sizes = dict(zip(laid_out.dims, laid_out.shape, strict=True))
        attributes = {name: array.variable.set_dims(sizes).values.ravel() for name, array in arrays.items()}
        own = replace(laid_out.sites, attributes=attributes, crs=crs_of(crs, position.geographic))
        sites = own if stations is None else in_system_of(own, stations)

        coords = _with_what_was_assumed(coords, laid_out, own if own.crs or stations is None else sites)
        if ELEVATION in arrays and find(coords, "elevation") is None:
            coords = coords.assign_coords({ELEVATION: arrays[ELEVATION].variable})
            coords[ELEVATION].attrs = {"units": "m", "standard_name": "surface_altitude"}
        cells = _cells_with_data(sites, covariates, is_raster=len(dims) > 1)
        return cls(sites.take(cells), cells, laid_out.dims, laid_out.shape, coords)

    @classmethod
    def of(cls, at: Any, stations: Sites, layout: Layout, covariates: Sequence[str] = ()) -> "Targets":
        """The targets that `at` stands for, on a network."""
        if isinstance(at, Targets):
            return at
        if isinstance(at, xr.Dataset | xr.DataArray | pd.DataFrame | dict) or has_geometries(at):
            return cls.read(at, covariates, stations, layout.unit)
        rows = np.arange(len(stations)) if at is None else station_rows(at, stations)
        coords = layout.stations.isel({layout.station_dim: rows})
        return cls(stations.take(rows), np.arange(len(rows)), (layout.station_dim,), rows.shape, coords)

    @classmethod
    def of_fit(cls, at: Any, stations: Sites) -> "Targets":
        """The same where there are no data, and only a fit's stations."""
        if isinstance(at, xr.Dataset | xr.DataArray | pd.DataFrame | dict) or has_geometries(at):
            return cls.read(at, stations.covariates, stations)
        sites = stations if at is None else stations.take(station_rows(at, stations))
        units = ("degrees_east", "degrees_north") if sites.geographic else ("km", "km")
        coords: dict[str, Any] = {"station": sites.ids}
        for name, position, unit in zip(sites.position_names, sites.positions.T, units, strict=True):
            coords[name] = ("station", position, {"units": unit})
        if np.isfinite(sites.elevation).any():
            coords[ELEVATION] = ("station", sites.elevation, {"units": "m", "standard_name": "surface_altitude"})
        return cls(sites, np.arange(len(sites)), ("station",), (len(sites),), xr.Dataset(coords=coords))


def sites_of(ds: xr.Dataset, stations: Sites | None = None, unit: float | None = None) -> Sites:
    """All places of a Dataset in its own system, with the stations' kind of position if it has several."""
    crs = stated_crs(ds)
    ds = with_labelled_axes(ds, crs)
    sites = read_sites(ds, _kind_to_read(ds, stations), unit).sites
    return replace(sites, crs=crs_of(crs, sites.geographic))


def _with_what_was_assumed(coords: xr.Dataset, laid_out: LaidOutSites, system: Sites) -> xr.Dataset:
    """The coordinates, with the unit that they were read in and, for a raster, the CRS of `system` if they had none."""
    geographic = laid_out.sites.geographic
    units = {1.0: "km", 0.001: "m"}.get(laid_out.unit)
    if not geographic and units:
        position = position_names(coords, geographic)
        for name in (position.east, position.north):
            coords.variables[name].attrs.setdefault("units", units)
    if len(laid_out.dims) < 2 or mapping_variables(coords):
        return coords
    if geographic:
        crs = system.crs if system.geographic and system.crs else CRS(WGS84)
        return coords.assign_coords({MAPPING: mapping_variable(crs)})
    if system.crs is None or not units:
        return coords
    return coords.assign_coords({MAPPING: mapping_variable(in_unit(system.crs, laid_out.unit))})


def spread_over_cells(values: np.ndarray, cells: np.ndarray, size: int) -> np.ndarray:
    """Values on (..., site) in their places among so many cells, with NaN in the others."""
    if len(cells) == size:
        return values
    result = np.full((*values.shape[:-1], size), np.nan)
    result[..., cells] = values
    return result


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


def _as_dataset(at: Any, stations: Sites | None) -> xr.Dataset:
    if has_geometries(at):
        return points_dataset(at, stations)
    if isinstance(at, pd.DataFrame):
        return table_dataset(at)
    if not isinstance(at, xr.Dataset | xr.DataArray):
        raise StxrError(f"at must be a Dataset with positions, not {type(at).__name__}.")
    return as_dataset(at.rename(NAMELESS[0]) if isinstance(at, xr.DataArray) and at.name is None else at)


def _kind_to_read(ds: xr.Dataset, stations: Sites | None) -> bool | None:
    """Whether to read the degrees: the stations' kind of position if the targets have it, and else whichever."""
    if stations is None:
        return None
    east = find(ds, "lon" if stations.geographic else "x")
    if east is None or (not stations.geographic and east == find(ds, "lon")):
        return None
    return stations.geographic


def _attribute_arrays(ds: xr.Dataset, dims: Sequence[Hashable], covariates: Sequence[str]) -> dict[str, xr.DataArray]:
    """The covariates, and the elevation in m if there is one."""
    if lacking := [name for name in covariates if name not in ds.variables]:
        raise StxrError(
            f"The targets lack the covariate {listing(lacking)}, which the fit uses. Add it to them under that "
            "name, or fit without it."
        )
    arrays = {name: decoded(on_sites(ds[name], dims)) for name in covariates}
    if wrong := [name for name, array in arrays.items() if array.dtype.kind not in "biuf"]:
        raise StxrError(f"The targets' covariate {listing(wrong)} must be a number.")
    arrays = {name: array.astype(float) for name, array in arrays.items()}
    if (name := find_elevation(ds, dims)) is not None:
        arrays[ELEVATION] = elevation_in_metres(decoded(on_sites(ds[name], dims)))
    return arrays


def _cells_with_data(sites: Sites, covariates: Sequence[str], is_raster: bool) -> np.ndarray:
    """A raster's cell without a value is left out. A point was asked for by itself, so it must have its values."""
    has_data = np.isfinite(sites.positions).all(axis=1)
    if is_raster and ELEVATION in sites.attributes:
        has_data &= np.isfinite(sites.elevation)
    if not (has_data.any() if is_raster else has_data.all()):
        raise StxrError(
            f"{(~has_data).sum():,} of the {len(sites):,} targets have no data, or lie where the stations' CRS "
            "does not reach. Check their CRS and their elevation."
        )
    for name in covariates:
        lacking = has_data & ~np.isfinite(sites.attributes[name])
        if lacking.any():
            cause = (
                f"{lacking.sum():,} of the {has_data.sum():,} targets lack the covariate {name}, which the fit uses."
            )
            if not is_raster or lacking.sum() == has_data.sum():
                raise StxrError(f"{cause} Give them a value, or drop them.")
            warn(f"{cause} The result is NaN there. Fill its gaps to have them predicted.")
            has_data &= ~lacking
    return np.flatnonzero(has_data)
