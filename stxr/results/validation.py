"""The result of a cross-validation."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr

from stxr.diagnostics import validation
from stxr.diagnostics.scores import covered
from stxr.prediction.applied_fit import Setting
from stxr.results.labels import Field, label, provenance, with_spread
from stxr.stations.layout import Layout
from stxr.stations.targets import Targets, station_rows


@dataclass(frozen=True, eq=False)
class Validation:
    """The result of ``ds.stcov.cross_validate``."""

    #: Like the result of ``predict``, at the stations that were left out.
    predictions: xr.Dataset
    #: A row for each variable in its own units, and a row ``"all"`` in standardised units.
    scores: pd.DataFrame
    #: ``x_error`` is the prediction of a variable ``x`` minus its reading, and ``x_pit`` is the predicted
    #: probability of a lower reading, which is uniform if the model is right.
    residuals: xr.Dataset
    #: ``x_rmse``, ``x_bias`` and ``x_coverage90`` of each variable ``x``, at each station.
    by_station: xr.Dataset

    def __repr__(self) -> str:
        return f"Cross-validation scores\n{self.scores.round(4)}"

    def _repr_html_(self) -> str:
        return self.scores.round(4).to_html(escape=True, border=0)


def validated(setting: Setting, layout: Layout, stations: Any, own_past: bool, offsets: np.ndarray) -> Validation:
    """Leave out the stations with these ids together, or without any, each in turn."""
    record, about = setting.record, provenance("cross-validation", setting.fit, layout.about)
    rows = None if stations is None else station_rows(stations, record.sites)
    outcome = validation.cross_validate(setting, rows, own_past, offsets)
    targets = Targets.of(None if rows is None else record.sites.ids[rows], record.sites, layout)

    def labelled(*fields: Field) -> xr.Dataset:
        return label(list(fields), record, layout, targets).assign_attrs(about)

    inside = np.where(np.isnan(outcome.z), np.nan, covered(outcome.z))
    means = labelled(
        Field("_rmse", outcome.error**2, "root mean square error of {}"),
        Field("_bias", outcome.error, "mean error of {}"),
        Field("_coverage90", inside, "share of {} inside the 90% interval", "1"),
    ).mean(layout.time.dims, keep_attrs=True)
    roots = {name: array.copy(data=np.sqrt(array.data)) for name, array in means.items() if str(name).endswith("_rmse")}
    return Validation(
        labelled(*with_spread(outcome.mean, outcome.std)),
        outcome.scores,
        labelled(Field("_error", outcome.error, "error of {}"), Field("_pit", ndtr(outcome.z), "PIT of {}", "1")),
        means.assign(roots),
    )
