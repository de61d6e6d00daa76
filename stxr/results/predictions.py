"""The results that lie on places and times: predictions, draws, parts and anomalies."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from stxr.estimation.fitted import FittedModel
from stxr.models.model import Model
from stxr.models.notation import part_names
from stxr.prediction.predict import Prediction
from stxr.results.conventions import following_cf
from stxr.results.labels import Field, Frame, label, provenance
from stxr.stations.targets import Targets, spread_over_cells
from stxr.stations.timeline import Timeline


def prediction_fields(prediction: Prediction, fit: FittedModel, meaning: str = "predicted {}") -> list[Field]:
    """The outputs ``x`` and ``x_std``, and those of ``x_quantile`` and ``x_exceedance`` that were asked for."""
    fields = [
        Field("", prediction.mean, meaning),
        Field("_std", prediction.std, "standard deviation of the prediction of {}"),
    ]
    if levels := prediction.wanted.levels:
        about = "quantile of the prediction of {}"
        fields.append(Field("_quantile", prediction.quantiles, about, extra="quantile", labels=levels))
    for name, thresholds in prediction.wanted.thresholds.items():
        units = fit.context.units[fit.variables.index(name)]
        fields.append(
            Field(
                "_exceedance",
                prediction.chances[name],
                "probability of {} at or above the threshold",
                units="1",
                extra=f"{name}_threshold",
                labels=thresholds,
                label_attrs={"long_name": f"threshold of {name}"} | ({"units": units} if units else {}),
                variable=name,
            )
        )
    return fields


def predicted(how: str, prediction: Prediction, frame: Frame, fit: FittedModel, meaning: str) -> xr.Dataset:
    """Means, standard deviations and quantiles."""
    return label(prediction_fields(prediction, fit, meaning), frame, fit).assign_attrs(
        provenance(how, fit, frame.layout.about)
    )


def averaged(how: str, prediction: Prediction, frame: Frame, fit: FittedModel) -> xr.Dataset:
    """The means over regions, and their standard deviations."""
    fields = [
        Field("", prediction.mean, "regional mean of {}"),
        Field("_std", prediction.std, "standard deviation of the regional mean of {}"),
    ]
    result = label(fields, frame, fit).assign_attrs(provenance(how, fit, frame.layout.about))
    for array in result.data_vars.values():
        array.attrs["cell_methods"] = f"{array.attrs.get('cell_methods', '')} area: mean".strip()
    return result


def simulated(draws: np.ndarray, frame: Frame, fit: FittedModel) -> xr.Dataset:
    """Conditional draws, from an array on (draw, variable, time, target)."""
    draws = spread_over_cells(draws, frame.targets.cells, frame.targets.size)
    field = Field("", draws, "simulated {}", extra="realization", labels=range(len(draws)))
    return label([field], frame, fit).assign_attrs(provenance("conditional simulation", fit, frame.layout.about))


def drawn_fields(draws: np.ndarray, names: Sequence[str], targets: Targets, time: Timeline, model: Model) -> xr.Dataset:
    """Unconditional draws, from an array on (draw, time, variable, target). They have no input to look like."""
    draws = spread_over_cells(draws, targets.cells, targets.size)
    dims = ("realization", "time", *targets.dims)
    shape = (len(draws), len(time), *targets.shape)
    result = xr.Dataset(
        {
            name: (dims, draws[:, :, k].reshape(shape), {"long_name": f"simulated {name}"})
            for k, name in enumerate(names)
        },
        {**targets.coords.variables, "realization": np.arange(len(draws)), "time": time.stamps},
        provenance("unconditional simulation") | {"stxr_model": repr(model)},
    )
    return following_cf(result)


def generated(draws: np.ndarray, targets: Targets, time: Timeline, fit: FittedModel) -> xr.Dataset:
    """Generated weather, from an array on (draw, variable, time, target)."""
    result = drawn_fields(draws.swapaxes(1, 2), fit.variables, targets, time, fit.model)
    for name, units in zip(fit.variables, fit.context.units, strict=True):
        result[name].attrs |= {"units": units} if units else {}
    return result.assign_attrs(provenance("generated weather, which never happened", fit))


def decomposed(parts: Any, colocated: np.ndarray, frame: Frame, fit: FittedModel) -> xr.Dataset:
    """The expected value of each part of the model, with its covariances at one station and time."""
    field = Field("", parts, "part of the anomaly of {}", "1", extra="component", labels=part_names(fit.model))
    result = label([field], frame).assign_coords(
        colocated=(("component", "variable_1", "variable_2"), colocated),
        variable_1=list(frame.record.variables),
        variable_2=list(frame.record.variables),
    )
    return following_cf(result).assign_attrs(provenance("decomposition", fit, frame.layout.about))


def anomalies(values: Any, frame: Frame) -> xr.Dataset:
    """Standardised values, from an array on (variable, time, station)."""
    result = label([Field("", values, "standardised anomaly of {}", "1")], frame)
    return result.assign_attrs(provenance("standardisation", None, frame.layout.about))
