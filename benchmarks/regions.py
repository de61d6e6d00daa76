"""Means over regions: their time, and their agreement with draws. Usage: python benchmarks/regions.py [part ...]"""

import time
import warnings
from functools import cache

import geopandas
import numpy as np
import rioxarray  # noqa: F401
import shapely
import xarray as xr
from inputs import path, run_parts, show
from scipy.cluster.vq import kmeans2

import stxr

CASES = {"croatia": "croatia_tmean_daily", "catalonia": "catalonia_precip_daily"}
DISTRICTS = 50
DRAWS = 4000
#: A district is the land within this many m of a station.
REACH = 15_000


@cache
def case(name):
    """The data, their default fit and the DEM."""
    ds = xr.load_dataset(path(f"data/{CASES[name]}.nc"))
    return ds, ds.stcov.fit(), xr.load_dataset(path(f"data/{name}_dem.nc"), decode_coords="all")[["elevation"]]


def districts(ds):
    """Polygons with holes and parts that share the network's area among them."""
    stations = geopandas.GeoSeries.from_xy(ds.lon, ds.lat, crs=4326).to_crs(3035)
    centres, _ = kmeans2(stations.get_coordinates().to_numpy(), DISTRICTS, minit="++", seed=0)
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(centres)))
    return geopandas.GeoSeries(cells, crs=3035).intersection(stations.buffer(REACH).union_all())


def speed():
    rows = {}
    for name in CASES:
        ds, fit, dem = case(name)
        regions = districts(ds)
        began = time.perf_counter()
        began_on_cpu = time.process_time()
        ds.stcov.average(fit, regions, dem, str(ds.time.dt.year.item(0)))
        rows[name] = {"seconds": time.perf_counter() - began, "CPU seconds": time.process_time() - began_on_cpu}
    show(f"{DISTRICTS} districts over a year", rows, 1)


def square_around(station, dem, side):
    """Whole cells, as a part of the DEM and as a polygon, so that a plain mean of the cells is the region's."""
    north, east = dem["elevation"].dims
    crs = dem["crs"].attrs["crs_wkt"]
    centre = geopandas.GeoSeries.from_xy([station.lon], [station.lat], crs=4326).to_crs(crs).iloc[0]
    nearest = {east: np.abs(dem[east] - centre.x).values.argmin(), north: np.abs(dem[north] - centre.y).values.argmin()}
    part = dem.isel({axis: slice(k - side // 2, k + side // 2) for axis, k in nearest.items()})
    box = shapely.box(*part.rio.set_spatial_dims(east, north).rio.bounds())
    return part, geopandas.GeoSeries([box], crs=crs)


def draws():
    """Around the highest station and the middle one, on three days from the median to nearly the highest."""
    for name in CASES:
        ds, fit, dem = case(name)
        (variable,) = fit.variables
        ranked = ds.time.sortby(ds[variable].mean("station")).values
        days = ranked[(np.array([0.5, 0.8, 0.99]) * len(ranked)).astype(int)]
        by_height = ds.sortby("elevation")
        rows = []
        for station, side in [(-1, 30), (ds.sizes["station"] // 2, 16)]:
            part, region = square_around(by_height.isel(station=station), dem, side)
            for day in days:
                found = ds.stcov.average(fit, region, dem, day).isel(region=0)
                drawn = ds.stcov.simulate(fit, part, day, n=DRAWS, seed=0, future=0)[variable].mean(list(part.dims))
                mean = float(found[variable])
                std = float(found[f"{variable}_std"])
                rows.append(
                    {"cells": side**2, "relief": np.ptp(part["elevation"].quantile([0, 1]).values)}
                    | {"mean": mean, "of draws": float(drawn.mean()), "std": std, "std of draws": float(drawn.std())}
                    | {"difference / std": (mean - float(drawn.mean())) / std, "ratio": std / float(drawn.std())}
                )
        show(f"{variable} in {name}, against {DRAWS} draws", rows, 3)


if __name__ == "__main__":
    warnings.simplefilter("ignore", stxr.StxrWarning)
    run_parts({"speed": speed, "draws": draws})
