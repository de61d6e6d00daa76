"""Empirical and fitted variograms and covariances, and the surface of a model."""

import re
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from stxr.errors import StxrError
from stxr.estimation.fit import Fit
from stxr.models.model import Model
from stxr.models.notation import as_model
from stxr.plot.panels import Panels, colour_bar, legend, with_units, write
from stxr.plot.selection import chosen
from stxr.stations.coordinates import read_sites
from stxr.stations.geometry import Geometry
from stxr.stations.layout import Variables
from stxr.stations.neighbours import diameter

_RULE: dict[str, Any] = {"color": "0.6", "linewidth": 0.7, "zorder": 0}
_DISTANCE = "distance (km)"


class _Table:
    """An empirical Dataset whose distance bins or station pairs lie on one dimension, ``group``."""

    def __init__(self, ds: xr.Dataset, kind: str, fit: Fit | None, variables: Variables, options: dict) -> None:
        if not {"count", "mean_distance"} <= ds.keys():
            ds = getattr(ds.stcov, kind)(fit, variables=variables, **options)
        elif kind not in ds or fit is not None or options:
            raise StxrError(
                f"These values are already computed. For the {kind} with a fit or with options, call "
                f"plot.{kind} on the station data, or on the result of ds.stcov.{kind}(fit)."
            )
        labels = ["variable_1", "variable_2", "lag", "distance", "station_1", "station_2"]
        ds = ds.expand_dims([name for name in labels if name in ds.coords and name not in ds.dims])
        if "distance" in ds.dims:
            same, ds = ds["distance"].values == 0, ds.rename(distance="group")
        else:
            ds = ds.stack(group=["station_1", "station_2"], create_index=False)
            same = ds["station_1"].values == ds["station_2"].values
        self.ds, self.units = (
            ds.assign_coords(same=("group", same)).rename({kind: "value"}),
            ds[kind].attrs.get("units"),
        )
        self.names = chosen([name for name in ds["variable_1"].values if name in ds["variable_2"]], variables)
        step = re.match(r"steps of (.+) by which", ds["lag"].attrs.get("long_name", ""))
        self.lag_label = _lag_label(step and step[1])

    def at_lag(self, lag: Any) -> xr.Dataset:
        """The values of every group at one lag."""
        lags = self.ds["lag"].values.tolist()
        if lag not in lags:
            raise StxrError(f"There is no lag {lag!r}. Give a number of steps from {min(lags)} to {max(lags)}.")
        return self.ds.sel(lag=lag)

    def at_distance(self, distance: float) -> tuple[xr.Dataset, str]:
        """The values at every lag for the same station, or for the nearest distance; and which that is."""
        if not (isinstance(distance, int | float | np.number) and 0 <= distance < np.inf):
            raise StxrError(f"distance= must be a number of km, or 0 for the same station, not {distance!r}.")
        apart = self.ds["mean_distance"].mean(["variable_1", "variable_2", "lag"]).values
        rows = np.flatnonzero(np.isfinite(apart) & (self.ds["same"].values == (distance == 0)))
        if not len(rows):
            raise StxrError(f"There are no pairs for distance={distance:g}. Keep all distances in the Dataset.")
        if distance == 0:
            return self.ds.isel(group=rows), "at the same station"
        row = rows[np.abs(apart[rows] - distance).argmin()]
        return self.ds.isel(group=[row]), f"at {float(f'{apart[row]:.3g}'):g} km"


def _lag_label(step: Any) -> str:
    if not step:
        return "lag (steps)"
    return f"lag ({str(step)[2:]}s)" if str(step).startswith("1 ") else f"lag (steps of {step})"


def _draw(ax: Any, values: xr.Dataset, along: str, colour: str, line: str, label: str) -> None:
    """The empirical values as points and the fitted ones as a line, along ``lag`` or ``mean_distance``."""
    flat = values.stack(point=list(values["count"].dims), create_index=False)
    flat = flat.isel(point=flat["count"].values > 0).sortby(along)
    x, count = flat[along].values, flat.sizes["point"]
    size, alpha = np.clip(40 / np.sqrt(count + 1), 1.5, 4.5), np.clip(30 / np.sqrt(count + 1), 0.15, 0.9)
    ax.plot(
        x, flat["value"].values, "o", color=colour, ms=size, mew=0, alpha=alpha, label=label, rasterized=count > 5000
    )
    if "fitted" in flat and count:
        # A model may jump at the same station, so along distance the line is not drawn to it.
        alone, fitted = flat["same"].values & (along != "lag"), flat["fitted"].values
        # Pair by pair, a model that depends on direction is no function of the distance.
        curve = np.abs(np.diff(fitted)).sum() <= 4 * np.ptp(fitted) + 1e-6
        ax.plot(x[~alone], fitted[~alone], "-" if curve else "+", color=line, lw=1.4, ms=3, zorder=3, gid="fitted")
        ax.plot(x[alone], fitted[alone], "_", color=line, ms=10, mew=1.4, zorder=3)
    if along == "lag":
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def _key(ax: Any, table: _Table, colour: str, **options: Any) -> None:
    if "fitted" in table.ds:
        ax.plot([], [], color=colour, label="model")
    # Thousands of pairs are drawn small and pale, which would not show in a legend.
    for handle in legend(ax, **options).legend_handles:
        handle.set(markersize=4.5, alpha=1)


def variogram(ds: xr.Dataset, fit: Fit | None, variables: Variables, ax: Any, options: dict) -> Figure:
    """Each variable's variogram in space at lag 0, and in time at the same station."""
    table = _Table(ds, "variogram", fit, variables, options)
    in_space, in_time = table.at_lag(0), table.at_distance(0)[0]
    in_time = in_time.isel(lag=in_time["lag"].values >= 0)
    panels = Panels(ax, 1, [None, None], (4.0, 3.3))
    space, time = panels.axes[0]
    for k, name in enumerate(table.names):
        for one, values, along in [(space, in_space, "mean_distance"), (time, in_time, "lag")]:
            _draw(one, values.sel(variable_1=name, variable_2=name), along, f"C{k}", f"C{k}", name)
    if table.units == "1":
        for one in (space, time):
            one.axhline(1, linestyle="--", label="variance", **_RULE)
    panels.share("y")
    write(space, "in space, at lag 0", _DISTANCE, with_units("variogram", table.units))
    write(time, "in time, at the same station", table.lag_label)
    _key(time, table, "0.2", loc="lower right")
    return panels.finish(ds.attrs)


def covariance(
    ds: xr.Dataset, fit: Fit | None, variables: Variables, lag: Any, distance: Any, ax: Any, options: dict
) -> Figure:
    """The matrix of direct and cross covariances, along distance at a lag or along the lag at a distance."""
    if lag is not None and distance is not None:
        raise StxrError("Give lag= to draw along distance, or distance= to draw along time, but not both.")
    if isinstance(lag, int | np.integer) and "mean_distance" not in ds:
        options = {"lags": abs(lag)} | options
    table = _Table(ds, "covariance", fit, variables, options)
    if distance is None:
        values, along, label = table.at_lag(lag or 0), "mean_distance", f"{_DISTANCE}\nat lag {lag or 0}"
    else:
        values, where = table.at_distance(distance)
        along, label = "lag", f"{table.lag_label}\n{where}"
    count = len(table.names)
    panels = Panels(ax, count, [None] * count, (2.6, 2.1) if count > 1 else (4.5, 3.5))
    for (i, j), one in np.ndenumerate(panels.axes):
        first, second = table.names[i], table.names[j]
        _draw(one, values.sel(variable_1=first, variable_2=second), along, "C0", "0.1", "empirical")
        one.axhline(0, **_RULE)
        x, y = label if i == count - 1 else None, with_units("covariance", table.units) if j == 0 else None
        write(one, first if i == j else f"{first}, {second}", x, y, width=30)
    panels.share("xy" if table.units else "x")
    _key(panels.axes[0, 0], table, "0.1")
    return panels.finish(ds.attrs)


def surface(
    ds: xr.Dataset, model: Fit | Model | str, variables: Variables, distance: float | None, lags: float, ax: Any
) -> Figure:
    """Contours of each variable's covariance over distance and lag."""
    if distance is None:
        try:
            sites = read_sites(ds).sites
        except StxrError:
            raise StxrError("These data have no stations to take the longest distance from. Give distance=.") from None
        distance = diameter(Geometry.around(sites).in_km(sites))
    if not all(isinstance(end, int | float | np.number) and 0 < end < np.inf for end in (distance, lags)):
        raise StxrError(f"distance= (km) and lags= (steps) must be positive numbers, not {distance!r} and {lags!r}.")
    fit = model if isinstance(model, Fit) else None
    # The nodes are closest near 0, where a covariance falls fastest.
    nodes = np.linspace(0, 1, 61) ** 2
    h, u = distance * nodes, lags * np.r_[-nodes[:0:-1], nodes]
    values = as_model(model.model if isinstance(model, Fit) else model).covariance(h, u[:, None])
    known = list(fit.context.climate.variables) if fit else [f"z{k + 1}" for k in range(len(values))]
    names = chosen(known, variables)
    direct = np.array([values[k, k] for k in map(known.index, names)])
    symmetric = np.allclose(direct, direct[:, ::-1])
    shown = u >= 0 if symmetric else slice(None)
    levels = MaxNLocator(12, steps=[1, 2, 5, 10]).tick_values(min(direct.min(), 0), direct.max())
    panels = Panels(ax, 1, [None] * len(names), (3.0 + 1 / len(names), 3.2))
    for k, one in enumerate(panels.axes[0]):
        filled = one.contourf(h, u[shown], direct[k, shown], levels)
        one.contour(filled, colors="white", linewidths=0.4)
        x, y = _DISTANCE if symmetric else "distance towards the east (km)", _lag_label(fit and fit.context.step)
        write(one, names[k], x, None if k else y, width=35)
    panels.share("y")
    colour_bar(filled, list(panels.axes[0]), "covariance")
    return panels.finish(ds.attrs if fit else {})
