"""Simulated weather in invented mountains, with their digital elevation model (DEM)."""

from functools import lru_cache

import numpy as np
import pandas as pd
import xarray as xr
from pyproj import CRS, Transformer

from stxr.fields import simulate
from stxr.models.gneiting import Matern
from stxr.models.temporal import Local, Temporal
from stxr.models.terrain import LapseRate, Vertical

#: The land lies in UTM zone 32N, from this corner in m, with so many cells of 1 km.
_EPSG = 32632
_SOUTH_WEST = (600_000, 5_080_000)
_COLUMNS = 80
_ROWS = 60
_STATIONS = 36
_SOURCE = "Simulated, on an invented landscape. Not measured."

#: The anomalies of tmin, of the daily range, and of the wetness from which rain is made. Wet days have a small range.
_BETA = [[1, -0.3, 0.2], [-0.3, 1, -0.6], [0.2, -0.6, 1]]
_WEATHER = (
    Temporal(sigma=[0.75, 0.6, 0.7], beta=_BETA, alpha=0.5, a=0.8)
    + Vertical(Matern(sigma=[0.5, 0.7, 0.65], beta=_BETA, nu=0.6, range=120, alpha=1.2, a=0.7, b=0.4), stretch=90)
    + Local(sigma=[0.2, 0.35, 0.28], beta=0, alpha=3, a=0.6)
    + LapseRate(sigma=[0.35, 0.1, 0.05], beta=0, rho=0.7, level=1200, height=600)
)


def mountains_dem() -> xr.DataArray:
    """The invented landscape of `mountains`: 60 × 80 cells of 1 km in UTM, with NaN in one corner."""
    east = np.arange(_COLUMNS) + 0.5
    north = (np.arange(_ROWS)[::-1] + 0.5)[:, None]
    from_main_valley = east - 38 - 9 * np.sin(north / 9)
    from_side_valley = north - 24 - 0.3 * east - 4 * np.sin(east / 7)
    valleys = np.tanh((from_main_valley / 11) ** 2) * (0.3 + 0.7 * np.tanh((from_side_valley / 7) ** 2))
    summits = (
        1 + 0.22 * np.sin(east / 3.1 + np.cos(north / 4)) * np.cos(north / 3.7) + 0.08 * np.sin(east / 1.3 + north)
    )
    elevation = 180 + 4 * north + valleys * summits * (1300 + 13 * north)
    beyond_the_border = east - north > 64
    coords = {
        "y": ("y", _SOUTH_WEST[1] + 1000 * north[:, 0], {"units": "m", "standard_name": "projection_y_coordinate"}),
        "x": ("x", _SOUTH_WEST[0] + 1000 * east, {"units": "m", "standard_name": "projection_x_coordinate"}),
        "spatial_ref": ((), 0, CRS(_EPSG).to_cf()),
    }
    attrs = {"units": "m", "standard_name": "surface_altitude", "long_name": "elevation (invented)", "source": _SOURCE}
    return xr.DataArray(np.where(beyond_the_border, np.nan, elevation.round()), coords, ("y", "x"), "elevation", attrs)


def mountains(seed: int = 0) -> xr.Dataset:
    """Simulated daily ``tmin``, ``tmax`` and ``precip`` at 36 stations on `mountains_dem`, in 2020 and 2021.

    It is colder and wetter higher up, winter nights have inversions, and a few records have a gap.
    """
    return _drawn(seed).copy(deep=True)


@lru_cache(maxsize=1)
def _drawn(seed: int) -> xr.Dataset:
    """The draw takes a few seconds, so the last one is kept."""
    rng = np.random.default_rng(seed)
    stations = _stations(rng)
    time = pd.date_range("2020-01-01", "2021-12-31")
    anomalies = simulate(_WEATHER, stations, time, seed=rng, variables=["tmin", "range", "wetness"])
    anomalies = anomalies.isel(realization=0, drop=True)

    km = stations["elevation"] / 1000
    summer = xr.DataArray(-np.cos(2 * np.pi * (time.day_of_year - 15) / 365.25), {"time": time})
    own_warmth = xr.DataArray(rng.normal(0, 0.4, _STATIONS), dims="station")
    tmin = 8 + 9 * summer - (4.2 + 1.3 * summer) * km + own_warmth + (3.1 - 0.5 * summer) * anomalies["tmin"]
    daily_range = (10.5 + 2 * summer - 1.8 * km) * np.exp(0.28 * anomalies["range"])
    precip = (5 + 1.5 * km) * (anomalies["wetness"] - 0.35 + 0.15 * summer).clip(min=0) ** 1.8

    is_missing = np.zeros((_STATIONS, len(time)), dtype=bool)
    for station in is_missing[::6]:
        station[rng.integers(len(time)) :][:40] = True
    variables = {
        "tmin": (tmin, "degC", "daily minimum temperature"),
        "tmax": (tmin + daily_range, "degC", "daily maximum temperature"),
        "precip": (precip, "mm", "daily precipitation"),
    }
    return xr.Dataset(
        {
            name: (
                ("station", "time"),
                np.where(is_missing, np.nan, values.transpose("station", "time").round(1)),
                {"units": units, "long_name": f"{meaning} (simulated)"},
            )
            for name, (values, units, meaning) in variables.items()
        },
        {**stations.coords.variables, "time": time},
        {"title": "Simulated weather in invented mountains", "source": _SOURCE, "featureType": "timeSeries"},
    )


def _stations(rng: np.random.Generator) -> xr.Dataset:
    """Cells of the DEM, in degrees. As in real networks, more of them lie in the valleys."""
    cells = mountains_dem().stack(cell=["y", "x"]).dropna("cell")
    preference = 1 / cells.values
    chosen = cells[rng.choice(cells.size, _STATIONS, replace=False, p=preference / preference.sum())]
    lon, lat = Transformer.from_crs(_EPSG, 4326, always_xy=True).transform(chosen["x"].values, chosen["y"].values)
    return xr.Dataset(
        coords={
            "station": [f"M{k + 1:02d}" for k in range(_STATIONS)],
            "lat": ("station", lat, {"units": "degrees_north", "standard_name": "latitude"}),
            "lon": ("station", lon, {"units": "degrees_east", "standard_name": "longitude"}),
            "elevation": ("station", chosen.values, {"units": "m", "standard_name": "surface_altitude"}),
        }
    )
