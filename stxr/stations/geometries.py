"""The points of a GeoDataFrame or a GeoSeries, as a Dataset. Only the user's own code imports geopandas."""

import sys
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pyproj import CRS

from stxr.errors import StxrError, listing
from stxr.stations.attributes import find_elevation
from stxr.stations.crs import MAPPING, is_lon_lat, mapping_variable
from stxr.stations.roles import role_of
from stxr.stations.sites import ELEVATION, POSITIONS, Sites


def has_geometries(table: Any) -> bool:
    """Whether this is a GeoDataFrame or a GeoSeries."""
    geopandas = sys.modules.get("geopandas")
    return geopandas is not None and isinstance(table, geopandas.GeoDataFrame | geopandas.GeoSeries)


def checked_geometries(table: Any, what: str, stations: Sites | None) -> Any:
    """The GeoSeries of a table, in which no geometry is missing. `what` is the user's word for them.

    It needs a CRS, unless the stations lie on a plane that has none either.
    """
    try:
        shapes = table.geometry
    except AttributeError:
        raise StxrError(f"The {what} have no active geometry column. Name it with .set_geometry(...).") from None
    if not len(shapes):
        raise StxrError(f"There are no {what}: the table is empty.")
    if (is_empty := shapes.isna() | shapes.is_empty).any():
        raise StxrError(f"Among the {what}, {listing(shapes.index[is_empty])} has an empty geometry. Drop it.")
    on_bare_plane = stations is not None and not stations.geographic and stations.crs is None
    if shapes.crs is None and not on_bare_plane:
        raise StxrError(f"The {what} have no CRS. State it, as in .set_crs(4326) for longitudes and latitudes.")
    if shapes.crs is None or shapes.crs.is_projected or is_lon_lat(shapes.crs):
        return shapes
    if not shapes.crs.is_geographic:
        raise StxrError(f"The CRS of the {what}, {shapes.crs.name}, is not one for maps. Convert them with .to_crs().")
    return shapes.to_crs(4326)


def points_dataset(table: Any, stations: Sites | None) -> xr.Dataset:
    """A table's points and its columns, along its index. A point's z is its elevation, unless a column gives one."""
    points = checked_geometries(table, "targets", stations)
    if others := sorted(set(points.geom_type) - {"Point"}):
        raise StxrError(
            f"The targets must be points, and some are of the type {listing(others)}. For the mean over each "
            "polygon use ds.stcov.average, and for one point of each shape pass .representative_point()."
        )
    columns = pd.DataFrame(table) if isinstance(table, pd.DataFrame) else pd.DataFrame(index=table.index)
    # The geometry says where a point is. Columns of positions may be left over from another CRS.
    kept = [name for name in columns if columns[name].dtype.name != "geometry" and role_of(name) not in POSITIONS]
    ds = table_dataset(columns[kept])
    (dim,) = ds.dims
    crs: CRS | None = points.crs
    east, north = ("lon", "lat") if crs is not None and crs.is_geographic else ("x", "y")
    ds = ds.assign_coords({east: (dim, points.x.to_numpy()), north: (dim, points.y.to_numpy())})
    if points.has_z.any() and np.any(points.z.fillna(0)) and find_elevation(ds, [dim]) is None:
        ds = ds.assign_coords({ELEVATION: (dim, points.z.to_numpy(), {"units": "m"})})
    return ds if crs is None else ds.assign_coords({MAPPING: mapping_variable(crs)})


def table_dataset(table: pd.DataFrame) -> xr.Dataset:
    """A table along its index, which is called ``point`` if it has no name."""
    table = table.reset_index() if table.index.nlevels > 1 else table
    return table.rename_axis(str(table.index.name or "point")).to_xarray()
