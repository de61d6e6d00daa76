"""The area on the ground that each cell of a lattice or of a DEM shares with each of some polygons.

The intersection of two polygons is slow. So it is taken only for the cells on an outline, and each of the others
counts in full or not at all.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import shapely
from scipy import sparse
from scipy.spatial import KDTree

from stxr.errors import StxrError
from stxr.grouping import slices
from stxr.stations.crs import in_degrees, sites_at
from stxr.stations.geometry import Geometry
from stxr.stations.grids import cell_corners
from stxr.stations.longitudes import wrapped
from stxr.stations.outlines import Outlines
from stxr.stations.sites import Sites
from stxr.stations.targets import Targets, sites_of

#: The lattice has at most so many cells along the box of a region that is thin or scattered.
_LONGEST_LATTICE = 150
#: The cells that are made into polygons at once.
_CELLS_AT_ONCE = 50_000
#: Going round a cell, the row and the column of each of its corners, counted from the cell's own.
_CORNER_ROWS = [0, 0, 1, 1]
_CORNER_COLUMNS = [0, 1, 1, 0]


@dataclass(frozen=True, eq=False)
class Overlaps:
    """The cells that touch any of the regions."""

    #: The centre of each cell.
    cells: Sites
    #: The km² that are shared, on (region, cell).
    areas: sparse.csr_array


def on_lattices(shapes: np.ndarray, plane: Sites, cells: int) -> Overlaps:
    """Each shape, cut into about so many cells by a lattice of its own. The shapes lie on an equal-area `plane`."""
    by_region = [_lattice_pieces(shape, cells) for shape in shapes]
    pieces = np.concatenate(by_region)
    region_of_piece = np.repeat(np.arange(len(shapes)), [len(own) for own in by_region])
    areas = sparse.csr_array((shapely.area(pieces), (region_of_piece, np.arange(len(pieces)))))
    centres = shapely.get_coordinates(shapely.centroid(pieces))
    return Overlaps(sites_at(centres, plane), areas)


def on_dem(outlines: Outlines, dem: Targets, stations: Sites, unit: float | None) -> Overlaps:
    """The DEM's cells that have data and touch a region, in the stations' system."""
    raster = _Raster.of(dem, stations, unit)
    # Only a cell with data is one of the DEM's sites.
    site_of_cell = np.full(dem.size, -1)
    site_of_cell[dem.cells] = np.arange(len(dem.cells))

    rows = []
    for shape in outlines.in_system_of(raster.system, raster.middle):
        cells = raster.cells_near(shape)
        cells = cells[site_of_cell[cells] >= 0]
        areas = np.zeros(len(cells))
        for some in slices(len(cells), _CELLS_AT_ONCE):
            areas[some] = raster.shared_area(cells[some], shape)
        rows.append(sparse.csr_array((areas, site_of_cell[cells], [0, len(cells)]), shape=(1, len(dem.cells))))
    shared = sparse.csr_array(sparse.vstack(rows))
    shared.eliminate_zeros()
    used = np.unique(shared.indices)
    return Overlaps(dem.sites.take(used), shared[:, used])


def _lattice_pieces(shape: Any, cells: int) -> np.ndarray:
    """The polygons into which a square lattice cuts a shape."""
    west, south, east, north = shape.bounds
    longest_side = max(east - west, north - south)
    spacing = max(np.sqrt(shape.area / cells), longest_side / _LONGEST_LATTICE)
    x, y = np.meshgrid(np.arange(west, east, spacing), np.arange(south, north, spacing))
    squares = shapely.box(x, y, x + spacing, y + spacing).ravel()
    pieces = _cut(squares, shape)
    return pieces[shapely.area(pieces) > 0]


def _cut(cells: np.ndarray, shape: Any) -> np.ndarray:
    """The part of each cell that lies in a shape, which may be an empty polygon."""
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
    radius = np.linalg.norm(corners - centres[:, None], axis=2).max(initial=0)
    if radius:
        # These points are at most a radius apart along the outline. So if the outline passes through a cell, one of
        # them is within a radius and a half of that cell's centre.
        points = shapely.get_coordinates(shapely.segmentize(shape, radius))
        distance, _ = KDTree(points).query(centres, distance_upper_bound=1.5 * radius)
        on_outline = np.isfinite(distance)
        cells = shapely.polygons(corners[on_outline])
        share[on_outline] = shapely.area(_cut(cells, shape)) / shapely.area(cells)
    return share


@dataclass(frozen=True, eq=False)
class _Strips:
    """The box around each row of cells, or around each column, as its lowest and highest position on (strip, 2)."""

    low: np.ndarray
    high: np.ndarray

    @classmethod
    def along(cls, corners: np.ndarray, axis: int) -> "_Strips":
        """A strip of cells lies between two lines of corners."""
        low = np.fmin.reduce(corners, axis=axis)
        high = np.fmax.reduce(corners, axis=axis)
        return cls(np.fmin(low[:-1], low[1:]), np.fmax(high[:-1], high[1:]))

    def near(self, shape: Any) -> np.ndarray:
        """The strips that reach into the box of a shape."""
        least, most = np.reshape(shape.bounds, (2, 2))
        overlaps_by_axis = (self.low <= most) & (self.high >= least)
        return np.flatnonzero(overlaps_by_axis.all(axis=1))


@dataclass(frozen=True, eq=False)
class _Raster:
    """A DEM's cells as polygons of four corners, in its own system. The cells are numbered row by row."""

    #: On (row, column, 2), with one more row and column than there are of cells.
    corners: np.ndarray
    system: Sites
    #: Halfway between the least and the greatest longitude, or x.
    middle: float
    rows: _Strips
    columns: _Strips

    @classmethod
    def of(cls, dem: Targets, stations: Sites, unit: float | None) -> "_Raster":
        if len(dem.shape) != 2 or min(dem.shape) < 2:
            raise StxrError(
                "For regions, at= must be a raster of at least 2 × 2 cells, such as a DEM. Or leave it out."
            )
        own = sites_of(dem.coords, stations, unit)
        if own.crs is None and own.geographic == stations.geographic:
            own = replace(own, crs=stations.crs)
        centres = own.positions.reshape(*dem.shape, 2).copy()
        if own.geographic:
            centres[..., 0] = _across_the_date_line(centres[..., 0], dem.cells)
        middle = (np.nanmin(centres[..., 0]) + np.nanmax(centres[..., 0])) / 2
        corners = cell_corners(centres)
        return cls(corners, own, middle, rows=_Strips.along(corners, axis=1), columns=_Strips.along(corners, axis=0))

    @property
    def _shape(self) -> tuple[int, int]:
        return len(self.rows.low), len(self.columns.low)

    def cells_near(self, shape: Any) -> np.ndarray:
        """The cells of the rows and the columns that reach into the box of a shape."""
        first_of_row = self.rows.near(shape) * self._shape[1]
        return np.add.outer(first_of_row, self.columns.near(shape)).ravel()

    def shared_area(self, cells: np.ndarray, shape: Any) -> np.ndarray:
        """The km² on the ground that each of some cells shares with a shape."""
        row, column = np.unravel_index(cells, self._shape)
        corners = self.corners[np.add.outer(row, _CORNER_ROWS), np.add.outer(column, _CORNER_COLUMNS)]
        share = np.zeros(len(cells))
        is_placed = np.isfinite(corners).all(axis=(1, 2))
        share[is_placed] = _share_inside(corners[is_placed], shape)
        area = np.zeros(len(cells))
        touches = share > 0
        if touches.any():
            area[touches] = share[touches] * self._ground_area(corners[touches])
        return area

    def _ground_area(self, corners: np.ndarray) -> np.ndarray:
        """Half the cross product of each cell's diagonals, in km²."""
        sites = sites_at(corners.reshape(-1, 2), self.system)
        degrees = in_degrees(sites)
        xyz = np.pad(sites.positions, [(0, 0), (0, 1)]) if degrees is None else Geometry("chord").in_km(degrees)
        first, second, third, fourth = xyz.reshape(-1, 4, 3).swapaxes(0, 1)
        return np.linalg.norm(np.cross(third - first, fourth - second), axis=1) / 2


def _across_the_date_line(lon: np.ndarray, cells_with_data: np.ndarray) -> np.ndarray:
    """A raster's longitudes on (row, column), without a jump of 360° between neighbouring cells."""
    first = np.nanmin(lon.ravel()[cells_with_data[:1]])
    around_first = wrapped(lon - first) + first
    # A raster that is wider than half the globe would get a new jump, and so keeps its own longitudes.
    has_jump = np.nanmax(np.abs(np.diff(around_first, axis=1))) > 180
    return lon if has_jump else around_first
