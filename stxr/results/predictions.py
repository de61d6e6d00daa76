"""The results that lie on places and times: predictions, draws, parts and anomalies."""

from typing import Any

import numpy as np
import xarray as xr

from stxr.models.matrices import colocated
from stxr.models.model import parts_of
from stxr.models.notation import part_names
from stxr.prediction import predict, simulation
from stxr.prediction.applied_fit import Setting
from stxr.results.labels import Field, label, provenance, with_spread
from stxr.stations.layout import Layout
from stxr.stations.record import Record
from stxr.stations.targets import Targets
from stxr.stations.time_selection import select_times


def predicted(
    how: str,
    setting: Setting,
    layout: Layout,
    offsets: np.ndarray,
    at: Any = None,
    time: Any = None,
    quantiles: Any = None,
    meaning: str = "predicted {}",
) -> xr.Dataset:
    """Means, deviations and quantiles, from the steps `offsets` around each time."""
    record, levels = setting.record, predict.read_levels(quantiles)
    targets, (times, single) = Targets.of(at, record.sites, layout), select_times(record, time)
    values = predict.predict(setting, targets.sites, targets.row, times, offsets, levels)
    fields = with_spread(values[0], values[1], meaning)
    if levels:
        fields.append(Field("_quantile", values[2:], "quantile of the prediction of {}", extra=("quantile", levels)))
    about = provenance(f"{how} from the steps {offsets[0]} to {offsets[-1]}", setting.fit, layout.about)
    return label(fields, record, layout, targets, None if time is None else times, single).assign_attrs(about)


def simulated(
    setting: Setting, layout: Layout, offsets: np.ndarray, at: Any, time: Any, n: int, seed: Any
) -> xr.Dataset:
    """Conditional draws."""
    record, rng = setting.record, simulation.random_source(n, seed)
    targets, (times, single) = Targets.of(at, record.sites, layout), select_times(record, time)
    draws = simulation.conditional(setting, targets.sites, times, offsets, n, rng)
    fields = [Field("", draws, "simulated {}", extra=("realization", range(n)))]
    about = provenance("conditional simulation", setting.fit, layout.about)
    return label(fields, record, layout, targets, None if time is None else times, single).assign_attrs(about)


def decomposed(setting: Setting, layout: Layout, offsets: np.ndarray) -> xr.Dataset:
    """The expected value of each part of the model, with its covariances at one station and time."""
    fit, parts = setting.fit, predict.decompose(setting, offsets)
    fields = [Field("", parts, "part of the anomaly of {}", "1", ("component", part_names(fit.model)))]
    matrices = [colocated(part, fit._geometry.dimensions) for part in parts_of(fit.model)]
    result = label(fields, setting.record, layout).assign_coords(
        colocated=(("component", "variable_1", "variable_2"), matrices),
        variable_1=list(fit.variables),
        variable_2=list(fit.variables),
    )
    return result.assign_attrs(provenance("decomposition", fit, layout.about))


def anomalies(record: Record, layout: Layout) -> xr.Dataset:
    """The values of a record that has a climate."""
    result = label([Field("", record.as_array(), "standardised anomaly of {}", "1")], record, layout)
    return result.drop_dims("network").assign_attrs(provenance("standardisation", None, layout.about))
