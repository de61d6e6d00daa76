"""Empirical covariances and variograms as Datasets."""

from typing import Any

import numpy as np
import xarray as xr

from stxr.diagnostics.variograms import Empirical
from stxr.estimation.fitted import FittedModel
from stxr.results.conventions import following_cf
from stxr.results.labels import provenance
from stxr.stations.layout import Layout
from stxr.stations.record import Record


def by_distance_and_lag(
    kind: str, result: Empirical, record: Record, layout: Layout, fit: FittedModel | None, standardised: bool
) -> xr.Dataset:
    """The ``"variogram"`` or the ``"covariance"`` of a record, with the values of a fit if there is one."""
    variables, _, groups, lags = result.count.shape
    coords = _coordinates(record, result.edges, steps=lags // 2)
    places = [len(record.sites)] * 2 if result.edges is None else [groups]
    squared = {"units": f"({record.units[0]})^2"} if variables == 1 and record.units[0] else {}
    units = {"units": "1"} if standardised else squared
    arrays = {
        kind: (result.value, {"long_name": f"empirical {kind}", **units}),
        "fitted": (result.fitted, {"long_name": f"the model's {kind}, averaged over the same pairs", **units}),
        "count": (result.count, {"long_name": "number of pairs of values", "units": "1"}),
        "mean_distance": (result.mean_distance, {"long_name": "mean distance of the pairs", "units": "km"}),
    }
    data = {
        name: (list(coords), values.reshape(variables, variables, *places, lags), attrs)
        for name, (values, attrs) in arrays.items()
        if values is not None
    }
    return following_cf(xr.Dataset(data, coords, provenance(f"empirical {kind}", fit, layout.about)))


def _coordinates(record: Record, edges: np.ndarray | None, steps: int) -> dict[str, Any]:
    coords: dict[str, Any] = {"variable_1": list(record.variables), "variable_2": list(record.variables)}
    if edges is None:
        coords |= {"station_1": record.sites.ids, "station_2": record.sites.ids}
    else:
        about = {"units": "km", "long_name": "middle of the distance bin, and 0 for the same station"}
        coords["distance"] = ("distance", np.r_[0, (edges[1:] + edges[:-1]) / 2], about)
    about = {"long_name": f"steps of {record.time.step} by which the second value is later"}
    return coords | {"lag": ("lag", np.arange(-steps, steps + 1), about)}
