"""Polygons as weighted sample sites, so that the mean of a field over a region is Σ weight × value.

The sites are the cells of a DEM, or else those of a lattice that is laid over each region. A cell's weight is the
area on the ground that it shares with the region, over the sum of these.

`outlines.py` reads the polygons, and `overlaps.py` measures those areas.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
import xarray as xr
from pyproj import CRS
from scipy import sparse

from stxr.errors import StxrError, listing, warn
from stxr.stations.crs import coordinate_system, in_degrees, in_system_of, sites_at
from stxr.stations.geometry import Geometry
from stxr.stations.neighbours import diameter
from stxr.stations.outlines import Outlines
from stxr.stations.overlaps import on_dem, on_lattices
from stxr.stations.sites import Sites
from stxr.stations.targets import Targets

REGION = "region"
#: Without a DEM, a region holds about so many cells of its lattice.
LATTICE_CELLS = 1000
#: A DEM may miss a little of a region without a word, since two outlines of a coast or a border never agree.
_WELL_COVERED = 0.95
#: A region is far outside the network from this share of the network's width on, as any target is.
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
        outlines = Outlines.read(regions, stations, unit or 1.0)
        plane = _equal_area_plane(stations)
        flat = outlines.in_system_of(plane)
        _check_distance(outlines.names, flat, in_system_of(stations, plane).positions)
        areas = shapely.area(flat)
        if at is None:
            if covariates:
                raise StxrError(f"The fit uses the covariate {listing(covariates)}. Pass a raster that has it as at=.")
            overlaps = on_lattices(flat, plane, lattice_cells)
            sites = in_system_of(overlaps.cells, stations)
        else:
            dem = Targets.read(at, covariates, stations, unit)
            overlaps = on_dem(outlines, dem, stations, unit)
            sites = overlaps.cells
            _check_cover(outlines.names, overlaps.areas.sum(axis=1) / areas)
        weights = sparse.csr_array(overlaps.areas / overlaps.areas.sum(axis=1)[:, None])
        inside = sites_at(shapely.get_coordinates(shapely.point_on_surface(flat)), plane)
        return cls(sites, weights, _labels(outlines.names, areas, in_system_of(inside, stations)))


def _equal_area_plane(stations: Sites) -> Sites:
    """A system around the stations in which an area is that on the ground."""
    degrees = in_degrees(stations)
    if degrees is None:
        return coordinate_system(False, None)
    lon, lat = Geometry.around(degrees).centre
    return coordinate_system(False, CRS.from_dict({"proj": "laea", "lon_0": lon, "lat_0": lat, "datum": "WGS84"}))


def _check_distance(names: np.ndarray, shapes: np.ndarray, stations: np.ndarray) -> None:
    """Refuse a region that is very far from the stations, and warn of one that is far. Both are on a plane in km."""
    box_of_network = shapely.envelope(shapely.multipoints(stations))
    outside = shapely.distance(shapes, box_of_network)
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


def _check_cover(names: np.ndarray, covered: np.ndarray) -> None:
    """`covered` is the share of each region in which the DEM has data."""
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
    """The coordinates of a result, from each region's name, its area in km² and a point inside it."""
    coords: dict[str, Any] = {
        REGION: (REGION, names, {"long_name": "region"}),
        "region_area": (REGION, areas, {"long_name": "area of the region", "units": "km2"}),
    }
    inside_for_maps = in_degrees(inside) or inside
    for name, position in zip(inside_for_maps.position_names, inside_for_maps.positions.T, strict=True):
        units = {} if inside_for_maps.geographic else {"units": "km"}
        coords[name] = (REGION, position, {"long_name": f"{name} of a point inside the region", **units})
    return Targets(inside, np.arange(len(names)), (REGION,), names.shape, xr.Dataset(coords=coords))
