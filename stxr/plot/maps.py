"""Maps of predictions, of simulated fields and of the network."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from stxr.plot.basemap import Basemap
from stxr.plot.colours import scale
from stxr.plot.network import Dots, chosen_rows, dots_for, network_of, station_names
from stxr.plot.panels import LITERAL, Panels, colour_bar, legend, with_units, write
from stxr.plot.selection import EXCEEDANCE, arrays, at_times, first_draw, pick, time_name
from stxr.stations.layout import Variables
from stxr.stations.sites import Sites

_MOST_TIMES = 8
_MOST_LABELS = 50


def prediction(
    ds: xr.Dataset, variables: Variables, time: Any, observed: Any, mask_sea: bool, ax: Any, style: dict[str, Any]
) -> Figure:
    """A row for each variable: its values, and their standard deviation if there is one."""
    ds, draw = first_draw(ds)
    is_dated = time_name(ds) is not None
    ds, (when,) = at_times(ds, time, 1)
    stamp = ds["time"].values[0] if is_dated else None
    means = pick(ds, variables)
    spreads = arrays(ds, "_std")
    base = Basemap(ds)
    stations = {name: dots_for(name, mean, stamp, observed, ds) for name, mean in means.items()}
    columns = 1 + (means.keys() <= spreads.keys())
    width, height = base.size(3.8 if len(means) == 1 else 3)
    panels = Panels(ax, len(means), [base.projection] * columns, (width + 1.15, height + 0.75))
    letters = int(12 * width)
    for row, (name, mean) in zip(panels.axes, means.items(), strict=True):
        units = mean.attrs.get("units")
        meaning = str(mean.attrs.get("long_name", name))
        mean = _shown(mean, base, mask_sea)
        dots = stations[name]
        artist = base.paint(row[0], mean, dots, **scale(name, mean, _readings([dots]), style))
        without_data = artist.get_cmap().get_bad()
        colour_bar(artist, row[0], "probability" if name.endswith(EXCEEDANCE) else with_units(name, units))
        write(row[0], f"{meaning}\n{', '.join(filter(None, [when, draw, _threshold(name, mean)]))}", width=letters)
        if columns == 2:
            spread = _shown(spreads[name], base, mask_sea)
            plain_dots = dots and Dots(dots.sites)
            browns = colormaps["YlOrBr"].with_extremes(bad=tuple(without_data))
            artist = base.paint(row[1], spread, plain_dots, cmap=browns, vmin=0, vmax=float(spread.max()) or 1)
            colour_bar(artist, row[1], with_units("standard deviation", units))
            write(row[1], f"uncertainty\n{when}", width=letters)
        for column, one in enumerate(row):
            base.frame(one, left=column == 0)
    return panels.finish(ds.attrs)


def _shown(array: xr.DataArray, base: Basemap, mask_sea: bool) -> xr.DataArray:
    return (base.without_sea(array) if mask_sea else array).compute()


def _readings(stations: list[Dots | None]) -> list[np.ndarray]:
    return [dots.readings for dots in stations if dots is not None and dots.readings is not None]


def _threshold(name: str, array: xr.DataArray) -> str:
    """What a probability is the probability of."""
    threshold = array.coords.get(name.removesuffix(EXCEEDANCE) + "_threshold")
    if not name.endswith(EXCEEDANCE) or threshold is None or threshold.size != 1:
        return ""
    return f"at least {threshold.item():g} {threshold.attrs.get('units', '')}".strip()


def fields(ds: xr.Dataset, variables: Variables, time: Any, mask_sea: bool, ax: Any, style: dict[str, Any]) -> Figure:
    """A row for each variable and a column for each time, with one colour scale a row."""
    ds, _ = first_draw(ds)
    ds, times = at_times(ds, time, _MOST_TIMES)
    found = pick(ds, variables)
    base = Basemap(ds)
    width, height = base.size(2.4)
    panels = Panels(ax, len(found), [base.projection] * len(times), (width + 0.1 + 1 / len(times), height + 0.25))
    for k, (name, array) in enumerate(found.items()):
        row = panels.axes[k]
        stations = [dots_for(name, array, stamp, None, ds) for stamp in ds["time"].values]
        shown = _shown(array, base, mask_sea)
        colours = scale(name, shown, _readings(stations), style)
        for column, one in enumerate(row):
            artist = base.paint(one, shown.isel(time=column), stations[column], **colours)
            base.frame(one, left=column == 0, bottom=k == len(found) - 1)
            write(one, times[column] if k == 0 else None)
        colour_bar(artist, list(row), with_units(name, array.attrs.get("units")))
    return panels.finish(ds.attrs)


def _as_dataset(sites: Sites) -> xr.Dataset:
    units = {} if sites.geographic else {"units": "km"}
    coords: dict[str, Any] = {"station": sites.ids}
    for name, position in zip(sites.position_names, sites.positions.T, strict=True):
        coords[name] = ("station", position, units)
    return xr.Dataset(coords=coords, attrs={} if sites.crs is None else {"crs": sites.crs})


def stations(ds: xr.Dataset, highlight: Any, labels: bool | str | None, ax: Any) -> Figure:
    """The stations as dots, and some as stars. On a grid, they are the network that it was predicted from."""
    about = ds.attrs
    base = Basemap(ds)
    if base.gridded and (network := network_of(ds)) is not None:
        ds = _as_dataset(network)
        base = Basemap(ds)
    names = None if labels is True else station_names(ds, labels if isinstance(labels, str) else None)
    starred, count = np.zeros(len(base.points), dtype=bool), len(base.points)
    if highlight is not None:
        starred[chosen_rows(highlight, ds, base.sites)] = True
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
    figure = panels.finish(about)
    if count <= _MOST_LABELS if labels is None else labels:
        _label(one, base, base.sites.ids if names is None else np.where(names == "", base.sites.ids, names))
    return figure


def _label(ax: Any, base: Basemap, names: np.ndarray) -> None:
    """Write each name on the side of its station where it covers the least of the stations and the other names."""
    points = base.projected(ax, base.points)
    ax.figure.figure.draw_without_rendering()
    spots, frame = (pixels * 72 / ax.figure.dpi for pixels in (ax.transData.transform(points), ax.bbox.get_points()))
    # Boxes in typographic points: their centres, and half their width and height.
    centres, halves = spots, np.full(spots.shape, 4.0)
    sides = np.array([(1, 0), (-1, 0), (0, 1), (0, -1), (0.9, 0.9), (-0.9, 0.9), (0.9, -0.9), (-0.9, -0.9)])
    style = {"size": 8, "ha": "center", "va": "center", "path_effects": [withStroke(linewidth=2, foreground="white")]}
    for point, spot, name in zip(points, spots, names, strict=True):
        half = np.array([2.6 * len(name), 4.5])
        offsets = sides * (half + 6)
        overlap = np.maximum(half + halves - np.abs((spot + offsets)[:, None] - centres), 0)
        outside = np.maximum(np.abs(spot + offsets - frame.mean(axis=0)) + half - np.ptp(frame, axis=0) / 2, 0)
        offset = offsets[(overlap.prod(axis=2).sum(axis=1) + 100 * outside.sum(axis=1)).argmin()]
        centres, halves = np.vstack([centres, spot + offset]), np.vstack([halves, half])
        if name:
            ax.annotate(name, point, offset, textcoords="offset points", zorder=5, **style, **LITERAL)
