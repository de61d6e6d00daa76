"""A regular grid over a network."""

import numpy as np
import xarray as xr

from stxr.errors import StxrError
from stxr.stations.sites import Sites
from stxr.stations.targets import MAX_GRID_CELLS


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
