"""The points of a GeoDataFrame or a GeoSeries, as columns of a plain table. Only the user's code imports geopandas."""

from typing import Any

import numpy as np
import pandas as pd

from stxr.errors import StxrError, listing, warn
from stxr.reading import cells, columns

_WGS84 = 4326
#: The degrees by which a column of positions may differ from the geometry, through rounding or another datum.
_AGREEMENT = 0.01


def as_table(table: Any) -> pd.DataFrame:
    """The table with lat and lon in WGS 84 for its geometry. A point's z is the elevation, unless a column is."""
    plain = pd.DataFrame(table)
    plain = plain.loc[:, [dtype.name != "geometry" for dtype in plain.dtypes]]
    roles = columns.assign_listed([cells.text(name) for name in plain.columns], {})
    if fault := _fault(table):
        if columns.has_positions(roles):
            return plain
        raise StxrError(fault)
    points = table.geometry.to_crs(_WGS84)
    degrees = {"lat": points.y.to_numpy(), "lon": points.x.to_numpy()}
    if np.isinf(degrees["lon"]).any() or (np.abs(degrees["lat"]) > 90).any():
        raise StxrError(f"some points lie outside their CRS, {table.crs.name}. State the right one with .set_crs().")
    for role, values in degrees.items():
        own = [name for name in plain.columns if cells.text(name) in roles.get(role, [])]
        for name in own:
            difference = np.abs(plain[name].map(cells.rough_number).to_numpy(float) - values)
            if (np.minimum(difference, np.abs(360 - difference)) > _AGREEMENT).any():
                warn(f"The column {name!r} does not agree with the geometry, which is used. Drop the wrong one.")
        plain = plain.drop(columns=own).assign(**{role: values})
    heights = table.geometry.z
    # Many programs write a z of 0 for none.
    if "elevation" not in roles and heights.fillna(0).any():
        plain["elevation"] = heights.to_numpy()
    return plain


def _fault(table: Any) -> str | None:
    """Why the geometry gives no positions."""
    if not hasattr(table, "geometry"):
        return "it has no active geometry column. Name it with .set_geometry(...)."
    shapes = table.geometry
    if others := sorted(set(shapes[~shapes.is_empty].geom_type.dropna()) - {"Point"}):
        return f"stations are points, and some geometries are of the type {listing(others)}. Use their .centroid."
    if shapes.crs is None:
        return "its points have no CRS. State it, as in .set_crs(4326) for longitudes and latitudes."
    if not (shapes.crs.is_geographic or shapes.crs.is_projected):
        return f"its CRS, {shapes.crs.name}, is not one for maps. Give columns x and y, with units=."
    return None
