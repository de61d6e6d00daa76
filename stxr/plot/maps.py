"""Maps of predictions, of simulated fields and of the network."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from stxr.plot.basemap import Basemap
from stxr.plot.panels import LITERAL, Panels, colour_bar, legend, with_units, write
from stxr.plot.selection import arrays, at_times, first_draw, pick
from stxr.stations.layout import Variables
from stxr.stations.targets import station_rows

_MOST_TIMES = 8
_MOST_LABELS = 50


def prediction(ds: xr.Dataset, variables: Variables, time: Any, ax: Any, style: dict[str, Any]) -> Figure:
    """A row for each variable: its values, and their standard deviation if there is one."""
    ds, draw = first_draw(ds)
    ds, (when,) = at_times(ds, time, 1)
    means, spreads, base = pick(ds, variables), arrays(ds, "_std"), Basemap(ds)
    columns, (width, height) = 1 + (means.keys() <= spreads.keys()), base.size(3.8 if len(means) == 1 else 3)
    panels = Panels(ax, len(means), [base.projection] * columns, (width + 1.15, height + 0.75))
    for row, (name, mean) in zip(panels.axes, means.items(), strict=True):
        units, letters = mean.attrs.get("units"), int(12 * width)
        meaning = str(mean.attrs.get("long_name", name))
        colour_bar(base.paint(row[0], mean, **style), row[0], with_units(name, units))
        write(row[0], f"{meaning}\n{', '.join(filter(None, [when, draw]))}", width=letters)
        if columns == 2:
            spread = spreads[name].compute()
            artist = base.paint(row[1], spread, cmap="YlOrBr", vmin=0, vmax=float(spread.max()) or 1)
            colour_bar(artist, row[1], with_units("standard deviation", units))
            write(row[1], f"uncertainty\n{when}", width=letters)
        for column, one in enumerate(row):
            base.frame(one, left=column == 0)
    return panels.finish(ds.attrs)


def fields(ds: xr.Dataset, variables: Variables, time: Any, ax: Any, style: dict[str, Any]) -> Figure:
    """A row for each variable and a column for each time, with one colour scale a row."""
    ds, _ = first_draw(ds)
    ds, times = at_times(ds, time, _MOST_TIMES)
    found, base = pick(ds, variables), Basemap(ds)
    width, height = base.size(2.4)
    panels = Panels(ax, len(found), [base.projection] * len(times), (width + 0.1 + 1 / len(times), height + 0.25))
    for k, (name, array) in enumerate(found.items()):
        array, row = array.compute(), panels.axes[k]
        limits = {} if "norm" in style else {"vmin": float(array.min()), "vmax": float(array.max())}
        for column, one in enumerate(row):
            artist = base.paint(one, array.isel(time=column), **limits | style)
            base.frame(one, left=column == 0, bottom=k == len(found) - 1)
            write(one, times[column] if k == 0 else None)
        colour_bar(artist, list(row), with_units(name, array.attrs.get("units")))
    return panels.finish(ds.attrs)


def stations(ds: xr.Dataset, highlight: Any, labels: bool | None, ax: Any) -> Figure:
    """The stations as dots, and some as stars. On a grid, they are the network that it was predicted from."""
    base = Basemap(ds)
    if base.gridded and len(base.network):
        names = [name for name in ds.coords if str(name).startswith("network_")]
        base = Basemap(xr.Dataset(coords={str(name).removeprefix("network_"): ds[name].variable for name in names}))
    starred, count = np.zeros(len(base.points), dtype=bool), len(base.points)
    if highlight is not None:
        starred[station_rows(highlight, base.sites)] = True
    width, height = base.size(5)
    panels = Panels(ax, 1, [base.projection], (width + 0.5, height + 0.5))
    one = panels.axes[0, 0]
    marks = {"transform": base.on(one), "zorder": 3, "edgecolors": "white", "linewidths": 0.5}
    one.scatter(*base.points[~starred].T, s=np.clip(3000 / count, 6, 40), c="C0", label="stations", **marks)
    if starred.any():
        one.scatter(*base.points[starred].T, s=190, c="C3", marker="*", label="validation stations", **marks)
        legend(one)
    base.frame(one)
    write(one, f"{count:,} station{'s' * (count > 1)}")
    figure = panels.finish(ds.attrs)
    if count <= _MOST_LABELS if labels is None else labels:
        _label(one, base)
    return figure


def _label(ax: Any, base: Basemap) -> None:
    """Write each id on the side of its station where it covers the least of the stations and the other ids."""
    points = base.projected(ax, base.points)
    ax.figure.figure.draw_without_rendering()
    spots, frame = (pixels * 72 / ax.figure.dpi for pixels in (ax.transData.transform(points), ax.bbox.get_points()))
    # Boxes in typographic points: their centres, and half their width and height.
    centres, halves = spots, np.full(spots.shape, 4.0)
    sides = np.array([(1, 0), (-1, 0), (0, 1), (0, -1), (0.9, 0.9), (-0.9, 0.9), (0.9, -0.9), (-0.9, -0.9)])
    style = {"size": 8, "ha": "center", "va": "center", "path_effects": [withStroke(linewidth=2, foreground="white")]}
    for point, spot, name in zip(points, spots, base.sites.ids, strict=True):
        half = np.array([2.6 * len(name), 4.5])
        offsets = sides * (half + 6)
        overlap = np.maximum(half + halves - np.abs((spot + offsets)[:, None] - centres), 0)
        outside = np.maximum(np.abs(spot + offsets - frame.mean(axis=0)) + half - np.ptp(frame, axis=0) / 2, 0)
        offset = offsets[(overlap.prod(axis=2).sum(axis=1) + 100 * outside.sum(axis=1)).argmin()]
        centres, halves = np.vstack([centres, spot + offset]), np.vstack([halves, half])
        if name:
            ax.annotate(name, point, offset, textcoords="offset points", zorder=5, **style, **LITERAL)
