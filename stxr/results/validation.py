"""The result of a cross-validation."""

from dataclasses import dataclass, replace

import pandas as pd
import xarray as xr

from stxr.diagnostics.validation import Outcome
from stxr.estimation.fitted import FittedModel
from stxr.results.labels import Field, Frame, label, provenance
from stxr.results.predictions import prediction_fields


@dataclass(frozen=True, eq=False)
class Validation:
    """The result of ``ds.stcov.cross_validate``."""

    #: Like the result of ``predict``, at the stations that were left out.
    predictions: xr.Dataset
    #: A row for each variable in its own units, and a row ``"all"`` in standardised units.
    scores: pd.DataFrame
    #: ``x_error`` is the prediction of a variable ``x`` minus its reading, and ``x_pit`` is the predicted
    #: probability of a lower reading, which is uniform if the model is right. On a pile, such as a dry day, it is
    #: drawn from the pile's share of the probability.
    residuals: xr.Dataset
    #: ``x_rmse``, ``x_bias`` and ``x_coverage90`` of each variable ``x``, at each station.
    by_station: xr.Dataset

    def __repr__(self) -> str:
        return f"Cross-validation scores\n{self.scores.round(4)}"

    def _repr_html_(self) -> str:
        return self.scores.round(4).to_html(escape=True, border=0)


def validated(outcome: Outcome, frame: Frame, fit: FittedModel) -> Validation:
    """The outcome at the left-out stations, which are the frame's targets."""
    about = provenance("cross-validation", fit, frame.layout.about)
    residuals = [Field("_error", outcome.error, "error of {}"), Field("_pit", outcome.pit, "PIT of {}", "1")]
    # These are labelled as if for one time, which is then dropped.
    by_station = [
        Field("_rmse", outcome.rmse[:, None], "root mean square error of {}"),
        Field("_bias", outcome.bias[:, None], "mean error of {}"),
        Field("_coverage90", outcome.coverage[:, None], "share of {} inside the 90% interval", "1"),
    ]
    one_time = replace(frame, time=frame.time.take([0]), time_is_chosen=True, single=True)
    one_time = replace(one_time, layout=replace(frame.layout, time_bounds=None))
    return Validation(
        predictions=label(prediction_fields(outcome.prediction, fit), frame).assign_attrs(about),
        scores=outcome.scores,
        residuals=label(residuals, frame).assign_attrs(about),
        by_station=label(by_station, one_time).drop_vars([frame.layout.time.name]).assign_attrs(about),
    )
