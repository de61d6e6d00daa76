"""The polygons of a GeoDataFrame or a GeoSeries: checked, named, and moved from one CRS to another."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely

from stxr.errors import StxrError, listing
from stxr.stations.crs import coordinate_system, in_system_of, km_per_crs_unit, sites_at
from stxr.stations.geometries import checked_geometries, has_geometries
from stxr.stations.longitudes import wrapped
from stxr.stations.sites import Sites

#: An edge is straight in the polygon's own CRS, and so curved in another. To follow that curve, it is first cut into
#: pieces of this share of the polygon's size.
_EDGE_PIECE = 0.01


@dataclass(frozen=True, eq=False)
class Outlines:
    """Valid polygons, in degrees or in km."""

    names: np.ndarray
    shapes: np.ndarray
    #: No sites, but the kind of position and the CRS.
    system: Sites

    @classmethod
    def read(cls, regions: Any, stations: Sites, unit: float) -> "Outlines":
        """A user's ``regions=``. `unit` is the km in one unit of their x and y, if they state no CRS."""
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
        return cls(names, shapes, coordinate_system(geographic, crs))

    def in_system_of(self, other: Sites, middle: float = 0.0) -> np.ndarray:
        """The polygons in the system of some sites. Longitudes then lie within 180° of `middle`."""

        def move(corners: np.ndarray) -> np.ndarray:
            moved = in_system_of(sites_at(corners, self.system), other, "regions").positions
            if other.geographic:
                lon = wrapped(moved[:, 0] - middle) + middle
                moved = np.column_stack([lon, moved[:, 1]])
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
    """A number or a text for each region. The levels of a MultiIndex are joined by commas."""
    if index.nlevels > 1:
        index = pd.Index([", ".join(map(str, levels)) for levels in index])
    if index.has_duplicates:
        raise StxrError(
            f"The index names each region, and {listing(index[index.duplicated()].unique())} occurs more than once. "
            "Join its parts with .dissolve(level=0), or number the regions with .reset_index()."
        )
    names = np.asarray(index)
    return names if names.dtype.kind in "iuf" else np.array([str(name) for name in index])
