"""The reliability diagram: how often a threshold was reached, against the probability that was given for it."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from stxr.errors import StxrError
from stxr.plot.network import station_data
from stxr.plot.panels import Panels, legend, with_units, write
from stxr.plot.selection import EXCEEDANCE, at_times, chosen, pick, place_dims
from stxr.stations.layout import Variables
from stxr.stations.targets import sites_of

_EDGES = np.linspace(0, 1, 11)
#: A frequency among fewer cases than this is mostly chance, and is not drawn.
_FEWEST_CASES = 10


def reliability(ds: xr.Dataset, observed: Any, variables: Variables, ax: Any) -> Figure:
    """A row for each variable: the diagram with a line for each threshold, and the number of cases in each bin."""
    available = [str(name).removesuffix(EXCEEDANCE) for name in ds.data_vars if str(name).endswith(EXCEEDANCE)]
    if not available:
        raise StxrError("The result has no probabilities. Predict or forecast with exceed=, as in {'precip': [1, 20]}.")
    names = chosen(available, variables)
    predicted = _by_station(ds)
    measured = pick(_by_station(station_data(observed)), names)
    pairs = {name: _paired(predicted[name + EXCEEDANCE], measured[name]) for name in names}
    panels = Panels(ax, len(names), [None, None], (3.9, 3.8))
    for (left, right), name in zip(panels.axes, names, strict=True):
        probabilities, readings = pairs[name]
        left.plot([0, 1], [0, 1], color="0.1", linestyle="--", linewidth=1)
        dim = f"{name}_threshold"
        probabilities = probabilities if dim in probabilities.dims else probabilities.expand_dims(dim)
        for probability in probabilities.transpose(dim, "station", "time"):
            threshold = probability[dim].item()
            is_known = np.isfinite(probability.values) & np.isfinite(readings)
            given = probability.values[is_known]
            cases, _ = np.histogram(given, _EDGES)
            total, _ = np.histogram(given, _EDGES, weights=given)
            reached, _ = np.histogram(given[readings[is_known] >= threshold], _EDGES)
            shown = cases >= _FEWEST_CASES
            label = f"at least {threshold:g}"
            (line,) = left.plot(total[shown] / cases[shown], reached[shown] / cases[shown], "o-", ms=4, label=label)
            right.stairs(cases, _EDGES, color=line.get_color(), linewidth=1.5)
        left.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02), box_aspect=1)
        right.set(xlim=(-0.02, 1.02), yscale="log", box_aspect=1)
        title = with_units(name, measured[name].attrs.get("units"))
        write(left, title, "predicted probability", "observed frequency")
        write(right, "cases in each bin", "predicted probability")
        legend(left, loc="upper left")
    return panels.finish(ds.attrs)


def _by_station(ds: xr.Dataset) -> xr.Dataset:
    """The data on the dimensions ``station`` and ``time``, with the ids as text."""
    dims = place_dims(ds)
    if len(dims) != 1:
        raise StxrError("A reliability diagram compares with readings. Predict at stations, and not on a grid.")
    ids = sites_of(ds).ids
    ds = at_times(ds, None)[0].drop_vars([dims[0], "station"], errors="ignore")
    return ds.rename_dims({dims[0]: "station"} if dims[0] != "station" else {}).assign_coords(station=ids)


def _paired(probabilities: xr.DataArray, readings: xr.DataArray) -> tuple[xr.DataArray, np.ndarray]:
    """Both at the stations and times that they share, with the readings on (station, time)."""
    if set(probabilities["station"].values) & set(readings["station"].values) - {""}:
        probabilities, readings = xr.align(probabilities, readings, join="inner")
        if readings.count():
            return probabilities.compute(), readings.transpose("station", "time").values
    raise StxrError("observed= has no reading at the result's stations and times. Pass data with the same station ids.")
