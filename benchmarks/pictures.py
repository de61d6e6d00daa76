"""The pictures of real weather in the manual. Usage: python benchmarks/pictures.py [part ...]

Only data whose terms allow it are drawn, and each picture names its source.
"""

import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from inputs import brittany, path, run_parts

import stxr

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "pictures"
METEO_FRANCE = "Data: Météo-France, Licence Ouverte"
NCAR = "Stations: US records compiled at NCAR. Elevation: PRISM. Both through the R package fields"


def save(figure, name, credit):
    figure.supxlabel(credit, x=0.99, ha="right", fontsize=8, color="0.35")
    FOLDER.mkdir(exist_ok=True)
    figure.savefig(FOLDER / f"{name}.png", dpi=90)


def mountains():
    ds = xr.load_dataset(path("data/colorado_monthly.nc"))[["tmax"]].sel(time=slice("1968", "1997"))
    dem = xr.load_dataset(path("data/colorado_dem.nc")).sortby(["lat", "lon"])
    dem = dem.sel(lon=slice(-109.6, -100.9), lat=slice(36.4, 41.6))
    field = ds.stcov.predict(ds.stcov.fit(), dem, ds.time.sel(time="1990-07")[0])
    save(field.stcov.plot.map(cmap="RdYlBu_r"), "colorado", NCAR)


def rain():
    """The hour in which the gauges differ most."""
    ds = brittany()[["precipitation"]]
    hour = np.sqrt(ds.precipitation.clip(0)).std("station").idxmax().values
    field = ds.stcov.predict(ds.stcov.fit(), ds.stcov.grid(2), hour)
    save(field.stcov.plot.map(mask_sea=True), "brittany_rain", METEO_FRANCE)


def gap():
    """Two days are hidden at the station that is nearest to the middle, among those with a whole record."""
    ds = brittany()[["temperature", "humidity"]]
    from_middle = np.hypot(ds.lon - ds.lon.mean(), ds.lat - ds.lat.mean())
    station = from_middle.where(ds.temperature.notnull().all("time")).idxmin().item()
    gappy = ds.where((ds.station != station) | ~ds.time.dt.day.isin([19, 20]))
    filled = gappy.stcov.fill_gaps(gappy.stcov.fit())
    figure = filled.stcov.plot.series("temperature", station, observed=ds, time=slice("2014-01-17", "2014-01-22"))
    save(figure, "brittany_gap", METEO_FRANCE)


if __name__ == "__main__":
    warnings.simplefilter("ignore", stxr.StxrWarning)
    run_parts({f.__name__: f for f in (mountains, rain, gap)})
