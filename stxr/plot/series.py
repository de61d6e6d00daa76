"""A series at one place, with its envelope."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import matplotlib.dates as mdates
import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator
from scipy.special import ndtri

from stxr.errors import StxrError, listing
from stxr.plot.colours import is_rain
from stxr.plot.network import chosen_rows, station_data, station_names
from stxr.plot.panels import Panels, legend, with_units, write
from stxr.plot.selection import arrays, at_times, pick, place_dims, values_on
from stxr.stations.coordinates import read_sites
from stxr.stations.layout import Variables
from stxr.stations.stamps import DAY, show

_LEVELS = (0.05, 0.95)
#: The line is broken where the gap between two times is so many times the usual one.
_BREAK = 1.5


@dataclass(frozen=True, eq=False)
class _Curve:
    """What is drawn of one variable, with the words for the legend."""

    line: xr.DataArray
    line_label: str
    #: The lower and the upper edge of the envelope, or none.
    edges: Any = ()
    envelope_label: str = ""


def series(ds: xr.Dataset, variables: Variables, station: Any, observed: Any, time: Any, ax: Any) -> Figure:
    """A panel for each variable: a line, its envelope, and the observed values as points."""
    ds, place = at_station(ds, station)
    names = station_names(ds)
    title = f"station {place}" if names is None or not names[0] else f"{names[0]} (station {place})"
    ds = at_times(ds, time)[0].sortby("time").compute()
    found = pick(ds, variables)
    stamps = ds["time"].values
    measured = {} if observed is None else _observed(observed, place, list(found), stamps)
    panels = Panels(ax, len(found), [None], (8.5, 3.2 if len(found) == 1 else 2.2))
    x = abscissa(stamps, stamps[0])
    # A NaN after each stretch of consecutive times breaks the line and the envelope there.
    gaps = np.diff(x).astype(float)
    breaks = np.flatnonzero(gaps > _BREAK * np.median(gaps)) + 1 if len(gaps) else np.zeros(0, dtype=int)
    broken_x = np.insert(x, breaks, x[breaks - 1])

    def broken(array: xr.DataArray) -> np.ndarray:
        return np.insert(values_on(array, ["time"]).astype(float), breaks, np.nan)

    for one, (name, array) in zip(panels.axes[:, 0], found.items(), strict=True):
        curve = _curve(ds, name, array)
        centre = broken(curve.line)
        band = [broken(edge) for edge in curve.edges]
        # A value without a neighbour makes no line, and so gets a marker.
        known = np.pad(np.isfinite(centre), 1)
        lone = known[1:-1] & ~known[:-2] & ~known[2:]
        marker = "." if lone.any() else ""
        one.plot(broken_x, centre, color="C0", lw=1.3, marker=marker, markevery=lone, label=curve.line_label)
        if band:
            one.fill_between(broken_x, *band, color="C0", alpha=0.25, lw=0, label=curve.envelope_label)
            one.vlines(broken_x[lone], band[0][lone], band[1][lone], color="C0", alpha=0.25, lw=4)
        if name in measured:
            when = abscissa(measured[name]["time"].values, stamps[0])
            values = values_on(measured[name], ["time"])
            one.plot(when, values, "o", color="black", ms=3.5 if len(x) < 150 else 2, mew=0, label="observed")
        write(one, y=with_units(name, array.attrs.get("units")))
        one.margins(x=0.01)
        time_axis(one, stamps[0])
    panels.share("x")
    top = panels.axes[0, 0]
    write(top, title if place else None, loc="left")
    legend(top, loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderaxespad=0)
    return panels.finish(ds.attrs)


def at_station(ds: xr.Dataset, station: Any) -> tuple[xr.Dataset, str]:
    """The data of one place, and its id. Places without ids are counted from 0."""
    dims = place_dims(ds)
    sites = read_sites(ds).sites
    if len(sites) > 1 and len(dims) > 1:
        raise StxrError(f"Select a cell of the grid first, as in .isel({dims[0]}=0, {dims[1]}=0), and give no station.")
    if not sites.ids.astype(bool).any():
        if len(sites) == 1:
            return ds.isel(dict.fromkeys(dims, 0)), ""
        return at_station(ds.assign_coords({dims[0]: np.arange(len(sites))}), station)
    if np.size(station) != 1 or (station is None and len(sites) > 1):
        raise StxrError(f"A series is drawn at one station. Give one of {listing(sites.ids, 15)} as station=.")
    (row,) = [0] if station is None else chosen_rows(station, ds, sites)
    return ds.isel(dict.fromkeys(dims, row)), str(sites.ids[row])


def _observed(observed: Any, station: str, names: list[str], stamps: np.ndarray) -> dict[str, xr.DataArray]:
    """The station's readings from the first to the last of these times."""
    ds = at_times(at_station(station_data(observed), station or None)[0], None)[0]
    try:
        inside = (ds["time"].values >= stamps[0]) & (ds["time"].values <= stamps[-1])
    except TypeError:
        raise StxrError("The observed times are of another kind or calendar. Pass the data that were used.") from None
    return pick(ds.isel(time=inside), names)


def _curve(ds: xr.Dataset, name: str, array: xr.DataArray) -> _Curve:
    """The envelope comes from the first that the data have: draws, quantiles, or a standard deviation."""
    quantiles = arrays(ds, "_quantile").get(name)
    spread = arrays(ds, "_std").get(name)
    if (draws := array.sizes.get("realization", 1)) > 1:
        edges = array.quantile(_LEVELS, "realization", skipna=False)
        return _Curve(array.mean("realization"), "mean", edges, f"90% of {draws:,} draws")
    if quantiles is not None and quantiles.sizes.get("quantile", 1) > 1:
        levels = np.sort(quantiles["quantile"].values)[[0, -1]]
        edges = quantiles.sel(quantile=levels).transpose("quantile", ...)
        return _Curve(array, "mean", edges, f"quantiles {levels[0]:g} to {levels[1]:g}")
    if spread is not None:
        normal = [array + ndtri(level) * spread for level in _LEVELS]
        if is_rain(name, array) and not (array < 0).any():
            normal = [edge.clip(min=0) for edge in normal]
        return _Curve(array, "mean", normal, "90% interval, if normal")
    return _Curve(array, name)


def abscissa(stamps: np.ndarray, origin: Any) -> np.ndarray:
    """Times as matplotlib takes them. It knows no cftime calendar, so those count days from the origin."""
    if stamps.dtype.kind != "O":
        return stamps
    return np.array([(stamp - origin).total_seconds() / DAY for stamp in stamps])


def time_axis(ax: Any, origin: Any) -> None:
    """Label an axis whose positions are those of `abscissa`."""
    if isinstance(origin, np.datetime64):
        locator = mdates.AutoDateLocator(minticks=3, maxticks=10)
        ax.xaxis.set(major_locator=locator, major_formatter=mdates.ConciseDateFormatter(locator))
    elif hasattr(origin, "calendar"):

        def date(days: float, _: Any) -> str:
            return show(np.array([origin + timedelta(seconds=round(days * DAY))]))[0].removesuffix(":00")

        days = MaxNLocator(6, steps=[1, 2.5, 5, 10], integer=True)
        ax.xaxis.set(major_locator=days, major_formatter=FuncFormatter(date))
    else:
        write(ax, x="time")
