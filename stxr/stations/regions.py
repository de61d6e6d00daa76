"""Polygons as weighted sample sites, so that the mean of a field over a region is Σ weight × value.

The sites are the cells of a DEM, or else those of a lattice that is laid over each region. A cell's weight is the
area on the ground that it shares with the region, over the sum of these.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from pyproj import CRS
from scipy import sparse
from scipy.spatial import KDTree

from stxr.errors import StxrError, listing, warn
from stxr.grouping import slices
from stxr.stations.crs import WGS84, in_system_of, km_per_crs_unit
from stxr.stations.geometries import checked_geometries, has_geometries
from stxr.stations.geometry import Geometry
from stxr.stations.grids import cell_corners
from stxr.stations.neighbours import diameter
from stxr.stations.sites import ELEVATION, Sites
from stxr.stations.targets import Targets, sites_of

REGION = "region"
#: Without a DEM, a region holds about so many cells of its lattice.
LATTICE_CELLS = 1000
#: The lattice has at most so many cells along the box of a region that is thin or scattered.
_LONGEST_LATTICE = 150
#: An edge is straight in the polygon's own CRS. It is cut into pieces of this share of the polygon's size, to stay so.
_EDGE_PIECE = 0.01
#: The cells that are made into polygons at once.
_CELLS_AT_ONCE = 50_000
#: A DEM may miss a little of a region without a word, since two outlines of a coast or a border never agree.
_WELL_COVERED = 0.95
#: A region is far outside the network from this share of its width on, as any target is.
_FAR = 0.5
#: Beyond this many widths, and this many km, the stations know nothing of it.
_TOO_FAR = 3
_LEAST_TOO_FAR = 500


@dataclass(frozen=True, eq=False)
class Regions:
    """Some regions, and the sites that stand for them."""

    #: In the stations' system, with the DEM's elevation and covariates. A DEM's cell may serve several regions.
    sites: Sites
    #: On (region, site). Each row adds to 1.
    weights: sparse.csr_array
    #: One target for each region, which labels a result: its name, its area and a point inside it.
    targets: Targets

    @classmethod
    def read(
        cls,
        regions: Any,
        at: Any,
        stations: Sites,
        covariates: Sequence[str] = (),
        unit: float | None = None,
        lattice_cells: int = LATTICE_CELLS,
    ) -> "Regions":
        """The polygons of a GeoDataFrame or a GeoSeries, on the DEM `at` or on none.

        `unit` is the km in an x of the stations, which holds for a DEM or polygons that state no system.
        """
        outlines = _Outlines.read(regions, stations, unit or 1.0)
        plane = _equal_area_plane(stations)
        flat = outlines.in_system_of(plane)
        _check_distance(outlines.names, flat, in_system_of(stations, plane).positions)
        areas = shapely.area(flat)
        if at is None:
            if covariates:
                raise StxrError(f"The fit uses the covariate {listing(covariates)}. Pass a raster that has it as at=.")
            positions, shared = _on_lattices(flat, lattice_cells)
            sites = in_system_of(_sites_at(positions, plane), stations)
        else:
            sites, shared = _on_dem(outlines, Targets.read(at, covariates, stations, unit), stations, unit)
            _check_cover(outlines.names, shared.sum(axis=1) / areas)
        weights = sparse.csr_array(shared / shared.sum(axis=1)[:, None])
        inside = _sites_at(shapely.get_coordinates(shapely.point_on_surface(flat)), plane)
        return cls(sites, weights, _labels(outlines.names, areas, in_system_of(inside, stations)))


@dataclass(frozen=True, eq=False)
class _Outlines:
    """Valid polygons, in degrees or in km."""

    names: np.ndarray
    shapes: np.ndarray
    #: No sites, but the kind of position and the CRS.
    system: Sites

    @classmethod
    def read(cls, regions: Any, stations: Sites, unit: float) -> "_Outlines":
        if not has_geometries(regions):
            raise StxrError(
                f"regions must be a GeoDataFrame or a GeoSeries of polygons, not {type(regions).__name__}. Read a "
                "file with geopandas.read_file, which comes with: pip install 'stxr[gis]'"
            )
        series = checked_geometries(regions, "regions", stations)
        names = _names(series.index)
        shapes = shapely.force_2d(series.to_numpy())
        if (wrong := ~series.geom_type.isin(["Polygon", "MultiPolygon"]).to_numpy()).any():
            raise StxrError(
                f"The region {listing(names[wrong])} is no polygon, but a {shapes[wrong][0].geom_type}. Predict at "
                "points with ds.stcov.predict, or give them an area with .buffer()."
            )
        if (wrong := ~shapely.is_valid(shapes)).any():
            raise StxrError(
                f"The polygon of the region {listing(names[wrong])} is invalid: "
                f"{shapely.is_valid_reason(shapes[wrong][0])}. Repair it with .make_valid() or .buffer(0)."
            )
        crs = series.crs
        geographic = crs is not None and crs.is_geographic
        if geographic and (np.abs(series.total_bounds) > [360, 90, 360, 90]).any():
            raise StxrError(
                f"The regions' CRS, {crs.name}, is in degrees, but their coordinates are not. State the right one "
                "with .set_crs(..., allow_override=True)."
            )
        scale = unit if crs is None else km_per_crs_unit(crs)
        shapes = shapely.transform(shapes, lambda corners: corners * scale)
        west, south, east, north = shapely.bounds(shapes).T
        shapes = shapely.segmentize(shapes, _EDGE_PIECE * np.hypot(east - west, north - south))
        return cls(names, shapes, _system(geographic, crs))

    def in_system_of(self, other: Sites, middle: float = 0.0) -> np.ndarray:
        """The polygons in the system of some sites. Longitudes then lie within 180° of `middle`."""

        def move(corners: np.ndarray) -> np.ndarray:
            moved = in_system_of(_sites_at(corners, self.system), other, "regions").positions
            if other.geographic:
                moved = np.column_stack([(moved[:, 0] - middle + 180) % 360 - 180 + middle, moved[:, 1]])
            return moved

        result = np.empty(len(self.shapes), dtype=object)
        for k, shape in enumerate(self.shapes):
            parts = shapely.transform(shapely.get_parts(shape), move)
            if not np.isfinite(shapely.get_coordinates(parts)).all():
                raise StxrError(f"The region {self.names[k]} lies far from the stations. Check the regions' CRS.")
            # Parts that the date line kept apart may now touch.
            result[k] = shapely.union_all(shapely.make_valid(parts))
        return result


def _names(index: pd.Index) -> np.ndarray:
    if index.nlevels > 1:
        index = pd.Index([", ".join(map(str, levels)) for levels in index])
    if index.has_duplicates:
        raise StxrError(
            f"The index names each region, and {listing(index[index.duplicated()].unique())} occurs more than once. "
            "Join its parts with .dissolve(level=0), or number the regions with .reset_index()."
        )
    names = np.asarray(index)
    return names if names.dtype.kind in "iuf" else np.array([str(name) for name in index])


def _system(geographic: bool, crs: CRS | None) -> Sites:
    return Sites(np.zeros(0, dtype=str), np.zeros((0, 2)), geographic, {}, crs)


def _sites_at(positions: np.ndarray, system: Sites) -> Sites:
    count = len(positions)
    return replace(system, ids=np.full(count, ""), positions=positions, attributes={ELEVATION: np.full(count, np.nan)})


def _in_degrees(sites: Sites) -> Sites | None:
    """None for sites on a plane without a CRS."""
    return in_system_of(sites, _system(True, CRS(WGS84))) if sites.geographic or sites.crs else None


def _equal_area_plane(stations: Sites) -> Sites:
    """A system around the stations in which an area is that on the ground."""
    degrees = _in_degrees(stations)
    if degrees is None:
        return _system(False, None)
    lon, lat = Geometry.around(degrees).centre
    return _system(False, CRS.from_dict({"proj": "laea", "lon_0": lon, "lat_0": lat, "datum": "WGS84"}))


def _check_distance(names: np.ndarray, shapes: np.ndarray, stations: np.ndarray) -> None:
    outside = shapely.distance(shapes, shapely.envelope(shapely.multipoints(stations)))
    width = diameter(stations)
    if (far := outside > max(_TOO_FAR * width, _LEAST_TOO_FAR)).any():
        raise StxrError(
            f"The region {listing(names[far])} lies far from the stations: {outside.max():,.0f} km outside a network "
            f"{width:,.0f} km wide. Check the regions' CRS and the order of their axes, or leave it out."
        )
    if (far := outside > _FAR * width).any() and len(stations) > 1:
        warn(
            f"The region {listing(names[far])} lies far from the stations, by up to {outside.max():,.0f} km. Its mean "
            "is extrapolated. Check the regions' CRS, or leave it out."
        )


def _on_lattices(shapes: np.ndarray, cells: int) -> tuple[np.ndarray, sparse.csr_array]:
    """The centres of the pieces into which a lattice cuts each region, and their areas on (region, piece)."""
    pieces = []
    for shape in shapes:
        west, south, east, north = shape.bounds
        spacing = max(np.sqrt(shape.area / cells), max(east - west, north - south) / _LONGEST_LATTICE)
        x, y = np.meshgrid(np.arange(west, east, spacing), np.arange(south, north, spacing))
        cut = _cut(shapely.box(x, y, x + spacing, y + spacing).ravel(), shape)
        pieces.append(cut[shapely.area(cut) > 0])
    region = np.repeat(np.arange(len(shapes)), [len(own) for own in pieces])
    every = np.concatenate(pieces)
    areas = sparse.csr_array((shapely.area(every), (region, np.arange(len(every)))))
    return shapely.get_coordinates(shapely.centroid(every)), areas


def _cut(cells: np.ndarray, shape: Any) -> np.ndarray:
    """The part of each cell that lies in a shape. Only those on its outline need an intersection, which is slow."""
    shapely.prepare(shape)
    is_inside = shapely.contains_properly(shape, cells)
    on_outline = ~is_inside & shapely.intersects(shape, cells)
    pieces = np.where(is_inside, cells, shapely.Polygon())
    pieces[on_outline] = shapely.intersection(cells[on_outline], shape)
    return pieces


def _share_inside(corners: np.ndarray, shape: Any) -> np.ndarray:
    """The share of each cell on (cell, corner, 2) that lies in a shape. Away from the outline, its centre decides."""
    shapely.prepare(shape)
    centres = corners.mean(axis=1)
    share = shapely.contains_xy(shape, *centres.T).astype(float)
    reach = np.linalg.norm(corners - centres[:, None], axis=2).max(initial=0)
    if reach:
        # The outline is within half a `reach` of one of these points.
        points = shapely.get_coordinates(shapely.segmentize(shape, reach))
        distance, _ = KDTree(points).query(centres, distance_upper_bound=1.5 * reach)
        on_outline = np.isfinite(distance)
        cells = shapely.polygons(corners[on_outline])
        share[on_outline] = shapely.area(_cut(cells, shape)) / shapely.area(cells)
    return share


def _on_dem(outlines: _Outlines, dem: Targets, stations: Sites, unit: float | None) -> tuple[Sites, sparse.csr_array]:
    """The DEM's cells that have data and touch a region, and the km² that they share, on (region, cell)."""
    if len(dem.shape) != 2 or min(dem.shape) < 2:
        raise StxrError("For regions, at= must be a raster of at least 2 × 2 cells, such as a DEM. Or leave it out.")
    own = sites_of(dem.coords, stations, unit)
    if own.crs is None and own.geographic == stations.geographic:
        own = replace(own, crs=stations.crs)
    centres = own.positions.reshape(*dem.shape, 2).copy()
    if own.geographic:
        first = np.nanmin(centres[..., 0].ravel()[dem.cells[:1]])
        centres[..., 0] = (centres[..., 0] - first + 180) % 360 - 180 + first
        if np.nanmax(np.abs(np.diff(centres[..., 0], axis=1))) > 180:
            # The raster is wider than half the globe, and keeps its own cut.
            centres = own.positions.reshape(*dem.shape, 2)
    raster = _Raster(cell_corners(centres), own)
    site_of_cell = np.full(dem.size, -1)
    site_of_cell[dem.cells] = np.arange(len(dem.cells))

    middle = (np.nanmin(centres[..., 0]) + np.nanmax(centres[..., 0])) / 2
    rows = []
    for shape in outlines.in_system_of(own, middle):
        cells = raster.cells_near(shape)
        cells = cells[site_of_cell[cells] >= 0]
        areas = np.zeros(len(cells))
        for some in slices(len(cells), _CELLS_AT_ONCE):
            areas[some] = raster.shared_area(cells[some], shape)
        rows.append(sparse.csr_array((areas, site_of_cell[cells], [0, len(cells)]), shape=(1, len(dem.cells))))
    shared = sparse.csr_array(sparse.vstack(rows))
    shared.eliminate_zeros()
    used = np.unique(shared.indices)
    return dem.sites.take(used), shared[:, used]


class _Raster:
    """Cells with four corners, which are given on (row, column, 2) in the system of some sites."""

    def __init__(self, corners: np.ndarray, system: Sites) -> None:
        self._corners = corners
        self._system = system
        self._shape = (corners.shape[0] - 1, corners.shape[1] - 1)
        #: The box around each row of cells, and around each column, as its lowest and its highest position.
        self._boxes = []
        for axis in (1, 0):
            low = np.fmin.reduce(corners, axis=axis)
            high = np.fmax.reduce(corners, axis=axis)
            self._boxes.append((np.fmin(low[:-1], low[1:]), np.fmax(high[:-1], high[1:])))

    def cells_near(self, shape: Any) -> np.ndarray:
        """The cells of the rows and the columns that reach into the box of a shape."""
        least, most = np.reshape(shape.bounds, (2, 2))
        rows, columns = (np.flatnonzero(((low <= most) & (high >= least)).all(axis=1)) for low, high in self._boxes)
        return (rows[:, None] * self._shape[1] + columns).ravel()

    def shared_area(self, cells: np.ndarray, shape: Any) -> np.ndarray:
        """The km² on the ground that each of some cells shares with a shape."""
        row, column = np.unravel_index(cells, self._shape)
        corners = self._corners[np.add.outer(row, [0, 0, 1, 1]), np.add.outer(column, [0, 1, 1, 0])]
        share = np.zeros(len(cells))
        is_placed = np.isfinite(corners).all(axis=(1, 2))
        share[is_placed] = _share_inside(corners[is_placed], shape)
        touches = share > 0
        if touches.any():
            share[touches] *= self._ground_area(corners[touches])
        return share

    def _ground_area(self, corners: np.ndarray) -> np.ndarray:
        """Half the cross product of each cell's diagonals, in km²."""
        sites = _sites_at(corners.reshape(-1, 2), self._system)
        degrees = _in_degrees(sites)
        xyz = np.pad(sites.positions, [(0, 0), (0, 1)]) if degrees is None else Geometry("chord").in_km(degrees)
        first, second, third, fourth = xyz.reshape(-1, 4, 3).swapaxes(0, 1)
        return np.linalg.norm(np.cross(third - first, fourth - second), axis=1) / 2


def _check_cover(names: np.ndarray, covered: np.ndarray) -> None:
    if (bare := covered == 0).any():
        raise StxrError(
            f"The DEM has no data in the region {listing(names[bare])}. Check the CRS of both, and pass a DEM that "
            "covers it or leave the region out."
        )
    if (partial := covered < _WELL_COVERED).any():
        shares = [f"{name} ({share:.0%})" for name, share in zip(names[partial], covered[partial], strict=True)]
        warn(
            f"The DEM has data in only a part of the region {listing(shares)}. The mean is that of this part. For the "
            "whole, pass a DEM that covers it."
        )


def _labels(names: np.ndarray, areas: np.ndarray, inside: Sites) -> Targets:
    coords: dict[str, Any] = {
        REGION: (REGION, names, {"long_name": "region"}),
        "region_area": (REGION, areas, {"long_name": "area of the region", "units": "km2"}),
    }
    inside_for_maps = _in_degrees(inside) or inside
    for name, position in zip(inside_for_maps.position_names, inside_for_maps.positions.T, strict=True):
        units = {} if inside_for_maps.geographic else {"units": "km"}
        coords[name] = (REGION, position, {"long_name": f"{name} of a point inside the region", **units})
    return Targets(inside, np.arange(len(names)), (REGION,), names.shape, xr.Dataset(coords=coords))
