"""A check: its findings on a map, and one station's series with its flags."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from stxr.errors import StxrError, listing
from stxr.plot.basemap import Basemap
from stxr.plot.panels import LITERAL, Panels, legend, with_units, write
from stxr.plot.selection import arrays, at_times, pick, values_on
from stxr.plot.series import abscissa, at_station, time_axis
from stxr.results import Check

#: The marker and the colour of each kind of finding. The markers are open, so that several show at one station.
_FINDINGS = {
    "stuck": ("s", "#7b3294"),
    "shifted": (">", "#0072b2"),
    "misplaced": ("D", "#d55e00"),
    "break": ("^", "#009e73"),
    "copy": ("p", "#8c510a"),
    "units": ("v", "#cc79a7"),
}
#: The same for each meaning of a flag.
_FLAGS = {
    "unlikely": ("o", "#d7191c"),
    "out_of_order": ("D", "#e69f00"),
    "out_of_bounds": ("X", "black"),
    "stuck": (".", "#7b3294"),
}
#: In inches: the side of the map, and the width of the series.
_MAP_SIDE = 4.2
_SERIES_WIDTH = 7.5
#: So many findings are spelled out above the series.
_MOST_DETAILS = 2
#: A series of up to so many times shows each reading as a dot.
_FEW_TIMES = 100


def check(ds: xr.Dataset, result: Any, station: Any, variable: str | None, time: Any, ax: Any) -> Figure:
    """Two panels: the map, and the series."""
    if not isinstance(result, Check):
        raise StxrError(f"This plot draws the result of ds.stcov.check(), and not a {type(result).__name__}.")
    if variable is not None and not isinstance(variable, str):
        raise StxrError(f"This plot draws one variable. Give one of {listing(arrays(result.flags))} as variable=.")
    base = Basemap(result.flags)
    flags = pick(result.flags, variable)
    counts = pd.DataFrame({name: _count(array, base) for name, array in flags.items()}, index=base.sites.ids)
    findings = result.stations.astype({"station": str})
    findings = findings[findings["variable"].isin(["", *flags])]
    place = _most_suspect(findings, counts) if station is None else at_station(result.flags, station)[1]
    own = findings[findings["station"] == place]
    name = next((name for name in own["variable"] if name), str(counts.loc[place].idxmax()))

    width, height = base.size(_MAP_SIDE)
    panels = Panels(ax, 1, [base.projection, None], ((width + _SERIES_WIDTH) / 2, height + 1))
    on_map, on_series = panels.axes[0]
    if ax is None:
        on_map.get_gridspec().set_width_ratios([width, _SERIES_WIDTH])
    _draw_map(on_map, base, findings, counts.sum(axis=1).to_numpy(), place)
    values, flagged = (_series(data, place, name, time) for data in (ds, result.flags))
    if not np.array_equal(values["time"], flagged["time"]):
        raise StxrError("These data have other times than the check. Draw it with the data that were checked.")
    _draw_series(on_series, values, flagged, own[own["variable"].isin(["", name])], place, name)
    return panels.finish(ds.attrs)


def _count(flags: xr.DataArray, base: Basemap) -> np.ndarray:
    """The number of flagged readings at each station."""
    return values_on((flags > 0).sum([dim for dim in flags.dims if dim not in base.dims]), base.dims).ravel()


def _most_suspect(findings: pd.DataFrame, counts: pd.DataFrame) -> str:
    """The station with most flags, among those with a finding if there are any."""
    total = counts.sum(axis=1)
    return str((total[total.index.isin(findings["station"])] if len(findings) else total).idxmax())


def _series(ds: xr.Dataset, place: str, name: str, time: Any) -> xr.DataArray:
    ds, _ = at_station(ds, place or None)
    ds, _ = at_times(ds, time)
    return pick(ds, name)[name].sortby("time").compute()


def _draw_map(ax: Any, base: Basemap, findings: pd.DataFrame, counts: np.ndarray, place: str) -> None:
    ids = base.sites.ids
    where = {"transform": base.on(ax), "zorder": 3}
    ax.scatter(*base.points.T, s=10 + 50 * counts / max(counts.max(), 1), c="0.45", linewidths=0, **where)
    for kind, (marker, colour) in _FINDINGS.items():
        points = base.points[np.isin(ids, findings["station"][findings["finding"] == kind])]
        if len(points):
            label = f"{kind} ({len(points)})"
            ax.scatter(*points.T, s=110, marker=marker, facecolors="none", edgecolors=colour, label=label, **where)
    base.frame(ax)
    (point,) = base.projected(ax, base.points[ids == place][:1])
    text = {"size": 9, "weight": "bold", "path_effects": [withStroke(linewidth=2.5, foreground="white")], **LITERAL}
    ax.annotate(place, point, (14, 14), textcoords="offset points", arrowprops={"arrowstyle": "-"}, zorder=5, **text)
    dots = f"The largest dot has {counts.max():,} flagged readings" if counts.any() else "No reading is flagged"
    write(ax, f"{'Findings' if len(findings) else 'No findings'} about stations\n{dots}")
    if len(findings):
        legend(ax, loc="upper center", bbox_to_anchor=(0.5, -0.08), ncols=3, frameon=False)


def _draw_series(
    ax: Any, array: xr.DataArray, flags: xr.DataArray, findings: pd.DataFrame, place: str, name: str
) -> None:
    stamps = array["time"].values
    x = abscissa(stamps, stamps[0])
    values = values_on(array, ["time"]).astype(float)
    codes = values_on(flags, ["time"])
    ax.plot(x, values, color="0.35", lw=0.6, marker="." if len(x) <= _FEW_TIMES else "", label="readings")
    for code, meaning in zip(flags.attrs["flag_values"], flags.attrs["flag_meanings"].split(), strict=True):
        if meaning in _FLAGS and (is_flagged := codes == code).any():
            marker, colour = _FLAGS[meaning]
            label = f"{meaning.replace('_', ' ')} ({is_flagged.sum():,})"
            ax.plot(x[is_flagged], values[is_flagged], marker, color=colour, ms=5, label=label)
    ax.margins(x=0.01)
    limits = ax.get_xlim()
    for kind, own in findings.groupby("finding", sort=False):
        for number, ends in enumerate(own[["start", "end"]].to_numpy()):
            label = "" if number else f"finding: {kind}"
            ax.axvspan(*abscissa(ends, stamps[0]), color=_FINDINGS[str(kind)][1], alpha=0.13, lw=0, label=label)
    ax.set_xlim(limits)
    time_axis(ax, stamps[0])
    details = [f"{row.finding}: {row.detail}" for row in findings.head(_MOST_DETAILS).itertuples()]
    more = [f"and {len(findings) - len(details)} more"] if len(findings) > len(details) else []
    label = with_units(name, array.attrs.get("units"))
    write(ax, "\n".join([f"Station {place}", *details, *more]), y=label, width=90, loc="left")
    legend(ax, loc="upper center", bbox_to_anchor=(0.5, -0.08), ncols=4, frameon=False)
