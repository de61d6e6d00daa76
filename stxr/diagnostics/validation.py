"""Cross-validation: stations are left out, predicted from the rest (`left_out.py`), and scored."""

from dataclasses import dataclass, fields

import numpy as np
import pandas as pd
from scipy.special import ndtr

from stxr.climate.new_sites import RegionalClimate
from stxr.climate.transforms import Transform
from stxr.diagnostics.left_out import LeftOutPredictions, Protocol, predict_left_out
from stxr.diagnostics.scores import COLUMNS, covered, scores
from stxr.errors import StxrError
from stxr.parallel import run, task
from stxr.prediction.applied_fit import AppliedFit
from stxr.prediction.chunks import check_result, time_chunks
from stxr.prediction.extrapolation import warn_of_extrapolation
from stxr.prediction.observed import observed_around
from stxr.prediction.predict import Prediction

#: The arrays of the record's size that a validation holds at once.
_ARRAYS = 8


@dataclass(frozen=True, eq=False)
class Outcome:
    """The predictions, and how they fared. The arrays are NaN where nothing is scored."""

    prediction: Prediction
    scores: pd.DataFrame
    #: On (variable, time, station): the prediction minus the reading, and the predicted probability of a lower one.
    error: np.ndarray
    pit: np.ndarray
    #: On (variable, station).
    rmse: np.ndarray
    bias: np.ndarray
    coverage: np.ndarray


def cross_validate(applied: AppliedFit, left_out: np.ndarray | None, own_past: bool, offsets: np.ndarray) -> Outcome:
    """Leave out the stations of these rows together, or without any, each station in turn."""
    stations = np.arange(len(applied.record.sites)) if left_out is None else left_out
    result = _predict(applied, Protocol(stations, left_out is not None, own_past), offsets)
    is_scored = ~np.isnan(result.readings) & (result.std > 0) & (result.own_std > 0)
    if not is_scored.any():
        raise StxrError("The stations that are left out have no values to compare with. Choose others.")

    transforms = applied.fit.context.climate.transforms
    transformed = np.empty_like(result.readings)
    prediction = Prediction(np.empty_like(result.mean), np.empty_like(result.std))
    rows = []
    for k, transform in enumerate(transforms):
        transformed[k] = transform.forward(result.readings[k])
        prediction.mean[k], prediction.std[k] = transform.moments(result.mean[k], result.std[k])
        used = is_scored[k]
        rows.append(scores(result.readings[k][used], result.mean[k][used], result.std[k][used], transform))
    unit = result.own_std[is_scored]
    reading, mean, std = (values[is_scored] / unit for values in (transformed, result.mean, result.std))
    overall = scores(reading, mean, std, Transform())
    overall["joint_logs"] = float(np.nanmean(result.joint_scores))
    index = pd.Index([*applied.fit.variables, "all"], name="variable")

    error = np.where(is_scored, prediction.mean - result.readings, np.nan)
    z = (transformed - result.mean) / np.where(is_scored, result.std, np.nan)
    return Outcome(
        prediction=prediction,
        scores=pd.DataFrame([*rows, overall], index, list(COLUMNS)).astype(float),
        error=error,
        pit=ndtr(z),
        rmse=np.sqrt(_mean_over_time(error**2, is_scored)),
        bias=_mean_over_time(error, is_scored),
        coverage=_mean_over_time(covered(z), is_scored),
    )


def _mean_over_time(values: np.ndarray, is_scored: np.ndarray) -> np.ndarray:
    count = is_scored.sum(axis=1)
    return values.sum(axis=1, where=is_scored) / np.where(count > 0, count, np.nan)


def _predict(applied: AppliedFit, protocol: Protocol, offsets: np.ndarray) -> LeftOutPredictions:
    record = applied.record
    time = record.time
    sites = record.sites.take(protocol.stations)
    check_result(_ARRAYS * len(record.variables) * len(time) * len(sites), "Validate on a part of the record.")
    warn_of_extrapolation(applied, sites, time)

    own = task(RegionalClimate.at, applied.regional_climate(), sites=sites)
    assumed = own
    if not protocol.own_past:
        others = applied.regional_climate(without=sites if protocol.together else None)
        assumed = task(RegionalClimate.at, others, sites=sites, each_left_out=not protocol.together)
    chunks = run(
        task(
            predict_left_out,
            observed_around(record, time.steps[times], offsets),
            applied.network,
            own,
            assumed,
            time=time.take(times),
            model=applied.fit.model,
            protocol=protocol,
        )
        for times in time_chunks(record, time, offsets)
    )
    names = [field.name for field in fields(LeftOutPredictions)]
    return LeftOutPredictions(*(np.concatenate([getattr(chunk, name) for chunk in chunks], axis=1) for name in names))
