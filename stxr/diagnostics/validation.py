"""Cross-validation: stations are left out, predicted from the rest (`left_out.py`), and scored."""

from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd
from dask.delayed import Delayed

from stxr.climate.distributions import Distribution, Verdict
from stxr.climate.new_sites import RegionalClimate
from stxr.climate.site_climate import SiteClimate
from stxr.climate.transforms import Transform
from stxr.diagnostics.left_out import LeftOutPredictions, Protocol, in_units, predict_left_out
from stxr.diagnostics.scores import COLUMNS, covered, mean_scores, pit
from stxr.errors import StxrError
from stxr.estimation.extrapolation import warn_of_extrapolation
from stxr.estimation.outputs import Outputs
from stxr.gaussian.tails import Tails
from stxr.grouping import even_slices
from stxr.parallel import after, run, task
from stxr.prediction.applied_fit import AppliedFit
from stxr.prediction.chunks import check_result, time_chunks
from stxr.prediction.observed import readings_around
from stxr.prediction.predict import Prediction, Wanted
from stxr.stations.sites import Sites

#: The arrays of the record's size that a validation holds at once.
_ARRAYS = 8
#: The stations whose climate one task finds from the others'.
_LEFT_OUT_PER_TASK = 100


@dataclass(frozen=True, eq=False)
class Outcome:
    """The predictions, and how they fared. The arrays are NaN where nothing is scored."""

    prediction: Prediction
    scores: pd.DataFrame
    #: On (variable, time, station): the prediction minus the reading, and the PIT.
    error: np.ndarray
    pit: np.ndarray
    #: On (variable, station).
    rmse: np.ndarray
    bias: np.ndarray
    coverage: np.ndarray


def cross_validate(
    applied: AppliedFit, left_out: np.ndarray | None, own_past: bool, offsets: np.ndarray, wanted: Wanted | None = None
) -> Outcome:
    """Leave out the stations of these rows together, or without any, each station in turn."""
    stations = np.arange(len(applied.record.sites)) if left_out is None else left_out
    result = _predict(applied, Protocol(stations, left_out is not None, own_past), offsets)
    is_scored_in_model = ~np.isnan(result.readings) & (result.std > 0) & (result.own_std > 0)
    if not is_scored_in_model.any():
        raise StxrError("The stations that are left out have no values to compare with. Choose others.")

    outputs = Outputs.of(applied.fit)
    spread = applied.fit.context.spread
    of_model = [
        Distribution(result.mean[k], result.std[k], transform, Tails() if spread is None else spread.tails(k))
        for k, transform in enumerate(outputs.transforms)
    ]
    distributions = outputs.distributions(of_model)
    prediction = Prediction.of(distributions, outputs, wanted or Wanted())
    readings = outputs.values(result.readings)
    outputs.clip(readings)

    is_scored = is_scored_in_model[[own[0] for own in outputs.parts]]
    tasks = [
        task(_verdict, distribution=d, readings=r, used=u)
        for d, r, u in zip(distributions, readings, is_scored, strict=True)
    ]
    tasks += [
        task(_standardised_verdict, distribution=distribution, result=result, k=k, used=is_scored_in_model[k])
        for k, distribution in enumerate(of_model)
    ]
    verdicts = run(tasks)
    error, pits, coverage = np.full((3, *readings.shape), np.nan)
    rows = []
    for k, (name, used) in enumerate(zip(outputs.variables, is_scored, strict=True)):
        verdict = verdicts[k]
        if name not in outputs.directions:
            # Putting the means in order may have moved them.
            verdict = replace(verdict, error=prediction.mean[k][used] - readings[k][used])
        error[k][used] = verdict.error
        pits[k][used] = pit(verdict)
        coverage[k][used] = covered(verdict)
        rows.append(mean_scores(verdict))

    standardised = verdicts[len(distributions) :]
    overall = mean_scores(
        Verdict(*(np.concatenate([getattr(v, f.name) for v in standardised]) for f in fields(Verdict)))
    )
    has_joint_score = ~np.isnan(result.joint_scores)
    overall["joint_logs"] = float(result.joint_scores[has_joint_score].mean()) if has_joint_score.any() else np.nan
    index = pd.Index([*outputs.variables, "all"], name="variable")
    return Outcome(
        prediction=prediction,
        scores=pd.DataFrame([*rows, overall], index, list(COLUMNS)).astype(float),
        error=error,
        pit=pits,
        rmse=np.sqrt(_mean_over_time(error**2, is_scored)),
        bias=_mean_over_time(error, is_scored),
        coverage=_mean_over_time(coverage, is_scored),
    )


def _verdict(distribution: Distribution, readings: np.ndarray, used: np.ndarray) -> Verdict:
    return distribution.take(used).verdict(readings[used])


def _standardised_verdict(distribution: Distribution, result: LeftOutPredictions, k: int, used: np.ndarray) -> Verdict:
    """That of the transformed variable k, in each station's own standard deviations."""
    transform = distribution.transform
    low, high = (None if np.isinf(threshold) else threshold for threshold in transform.thresholds)
    on_models_scale = replace(distribution.take(used), transform=Transform(low=low, high=high))
    verdict = on_models_scale.verdict(transform.forward(result.readings[k][used]))
    unit = result.own_std[k][used]
    has_density = verdict.below == verdict.at_most
    log_score = verdict.log_score - has_density * np.log(unit)
    return replace(verdict, error=verdict.error / unit, crps=verdict.crps / unit, log_score=log_score)


def _mean_over_time(values: np.ndarray, is_scored: np.ndarray) -> np.ndarray:
    count = is_scored.sum(axis=1)
    return values.sum(axis=1, where=is_scored) / np.where(count > 0, count, np.nan)


def _predict(applied: AppliedFit, protocol: Protocol, offsets: np.ndarray) -> LeftOutPredictions:
    record = applied.record
    time = record.time
    sites = record.sites.take(protocol.stations)
    check_result(_ARRAYS * len(record.variables) * len(time) * len(sites), "Validate on a part of the record.")
    warn_of_extrapolation(applied.fit, applied.record.sites, sites, time)

    by_time = time_chunks(record, time, np.arange(offsets[0], 1), are_all_tasks=True)
    anomalies = [
        task(
            predict_left_out,
            readings_around(record, time.take(times), offsets),
            applied.predictor,
            time=time.take(times),
            protocol=protocol,
        )
        for times in by_time
    ]
    regional = applied.regional_climate()
    is_each_kriged = not protocol.together and not protocol.own_past
    if is_each_kriged:
        regional = task(RegionalClimate.prepared, regional, sites=sites, each_left_out=True)
    own = task(RegionalClimate.at, regional, sites=sites)
    assumed = own
    if protocol.together and not protocol.own_past:
        assumed = task(RegionalClimate.at, applied.regional_climate(without=sites), sites=sites)
    elif is_each_kriged:
        # These tasks are short. If the long ones start first, the cores finish together.
        assumed = _each_left_out(after(anomalies[0], regional), sites)
    raw = replace(record, climate=None)
    chunks = run(
        task(in_units, of_chunk, raw.read(times), own, assumed, time=time.take(times), protocol=protocol)
        for times, of_chunk in zip(by_time, anomalies, strict=True)
    )
    names = [field.name for field in fields(LeftOutPredictions)]
    return LeftOutPredictions(*(np.concatenate([getattr(chunk, name) for chunk in chunks], axis=1) for name in names))


def _each_left_out(regional: Delayed, sites: Sites) -> Delayed:
    """The lazy climate of some stations, each kriged from the others. That is slow, so many make several tasks."""
    if len(sites) <= _LEFT_OUT_PER_TASK:
        return task(RegionalClimate.at, regional, sites=sites, each_left_out=True)
    parts = [
        task(RegionalClimate.at, regional, sites=sites.take(some), each_left_out=True)
        for some in even_slices(len(sites), at_most=_LEFT_OUT_PER_TASK)
    ]
    return task(SiteClimate.joined, *parts)
