"""The real data and the peers' inputs, which are not part of the project, and the way results are printed."""

import json
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import stxr

SHARED = Path(os.environ.get("STXR_SHARED", Path(__file__).resolve().parents[2] / "shared"))
OUTPUT = Path(__file__).resolve().parent / "output"
THREE = ["radiation", "temperature", "humidity"]


def path(name):
    if not (SHARED / name).exists():
        sys.exit(f"{SHARED / name} is missing. Set STXR_SHARED to the folder with data/ and reference/.")
    return SHARED / name


def knmi(first="1995", last="2025", januaries=False):
    ds = xr.load_dataset(path("data/knmi_daily.nc")).sel(time=slice(first, last))
    return ds.sel(time=ds.time.dt.month == 1) if januaries else ds


def noaa():
    return xr.load_dataset(path("data/noaa_us_1990_1993.nc"))


def irish():
    return xr.load_dataset(path("data/irish_wind.nc"))


def brittany():
    return xr.load_dataset(path("data/brittany_hourly_molene.nc"))


def reference(name):
    return json.loads(path(f"reference/{name}.json").read_text())


def job(name):
    """The data of job A ("irish") or B ("simB"), whose rows are consecutive steps."""
    values = pd.read_csv(path(f"reference/{name}_{'train' if name == 'irish' else 'data'}.csv"), index_col=0)
    places = pd.read_csv(path(f"reference/{name}_coords.csv"), index_col=0).loc[values.columns]
    coords = {axis: ("station", places[f"{axis}_km"].to_numpy(), {"units": "km"}) for axis in "xy"}
    coords |= {"station": list(values.columns), "time": np.arange(1, len(values) + 1)}
    return xr.Dataset({"z": (("time", "station"), values.to_numpy())}, coords)


def gneiting(sill, nugget, scale_s, scale_t, power_t, sep, power=1.0, smooth=0.5):
    """GeoModels' parameters as one of our models."""
    field = stxr.Matern(
        sigma=np.sqrt(sill * (1 - nugget)),
        nu=smooth,
        range=scale_s,
        alpha=scale_t**-power_t,
        a=power_t / 2,
        b=sep,
        tau=power,
    )
    return field + stxr.Nugget(sigma=np.sqrt(sill * nugget))


def show(title, table, digits=4):
    print(f"\n## {title}\n\n{pd.DataFrame(table).round(digits).to_string()}", flush=True)


def run_parts(parts):
    """Run the parts named on the command line, or else all."""
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"Unknown part {', '.join(unknown)}. Choose among {', '.join(parts)}.")
    for name in sys.argv[1:] or parts:
        parts[name]()
