"""Empirical covariances and variograms as Datasets."""

from typing import Any

import numpy as np
import xarray as xr

from stxr.diagnostics.variograms import bin_edges, empirical
from stxr.estimation.fit import Fit
from stxr.results.labels import provenance
from stxr.stations.geometry import Geometry
from stxr.stations.layout import Layout
from stxr.stations.record import Record


def by_distance_and_lag(
    kind: str, record: Record, layout: Layout, fit: Fit | None, bins: Any, lags: Any, by_pair: bool, standardised: bool
) -> xr.Dataset:
    """The ``"variogram"`` or the ``"covariance"`` of a record that has a climate. A fit adds the model's values."""
    xyz = (fit._geometry if fit else Geometry.around(record.sites)).place(record.sites)
    edges, steps = None if by_pair else bin_edges(bins, xyz), record.time.step.count(lags)
    arrays = empirical(record, xyz, edges, steps, kind == "variogram", fit.model if fit else None)
    coords, count = _coordinates(record, edges, steps), len(record.variables)
    squared = {"units": f"({record.units[0]})^2"} if count == 1 and record.units[0] else {}
    units = {"units": "1"} if standardised else squared
    attrs = {
        "value": {"long_name": f"empirical {kind}", **units},
        "fitted": {"long_name": f"the model's {kind}, averaged over the same pairs", **units},
        "count": {"long_name": "number of pairs of values", "units": "1"},
        "mean_distance": {"long_name": "mean distance of the pairs", "units": "km"},
    }
    shape = (count, count, *([len(xyz), len(xyz)] if by_pair else [-1]), 2 * steps + 1)
    data = {name: (list(coords), arrays[name].reshape(shape), attrs[name]) for name in attrs if name in arrays}
    return xr.Dataset(data, coords, provenance(f"empirical {kind}", fit, layout.about)).rename(value=kind)


def _coordinates(record: Record, edges: np.ndarray | None, steps: int) -> dict[str, Any]:
    coords: dict[str, Any] = {"variable_1": list(record.variables), "variable_2": list(record.variables)}
    if edges is None:
        coords |= {"station_1": record.sites.ids, "station_2": record.sites.ids}
    else:
        about = {"units": "km", "long_name": "middle of the distance bin, and 0 for the same station"}
        coords["distance"] = ("distance", np.r_[0, (edges[1:] + edges[:-1]) / 2], about)
    about = {"long_name": f"steps of {record.time.step} by which the second value is later"}
    return coords | {"lag": ("lag", np.arange(-steps, steps + 1), about)}
