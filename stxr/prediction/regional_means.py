"""The mean of a variable over a region, and its standard deviation: block kriging, for any distribution.

A region is some sites i with the weights a_i (`region_samples.py`), and x_i is the variable there. Given the data,

    mean     = Σ_i a_i E x_i
    variance = Σ_ij a_i a_j Cov(x_i, x_j)

Each x_i has the distribution that `predict` gives. This module cuts the work into tasks and takes the first sum, and
`region_variance.py` takes the second.
"""

import numpy as np
from dask.delayed import Delayed

from stxr.climate.distributions import Distribution
from stxr.climate.new_sites import RegionalClimate
from stxr.estimation.extrapolation import warn_of_extrapolation, warn_of_unknown_elevation
from stxr.estimation.outputs import Outputs
from stxr.grouping import members, starts, summing_matrix
from stxr.parallel import task
from stxr.prediction.applied_fit import AppliedFit
from stxr.prediction.chunks import in_chunks
from stxr.prediction.observed import Observed
from stxr.prediction.paired import Correction
from stxr.prediction.predict import Prediction, Wanted, distributions_at
from stxr.prediction.predictor import Predictor
from stxr.prediction.region_samples import Batch, Sample, samples_of
from stxr.prediction.region_variance import PredictedVariable, variance_of_means
from stxr.stations.regions import Regions
from stxr.stations.timeline import Timeline

#: A task takes whole regions with about this many sites. It factorises the data's covariance matrices anew.
_SITES_PER_TASK = 1000
#: Tells `Predictor.correction` that the targets are new sites, and not stations.
_NO_STATION = np.array([-1])


def average(applied: AppliedFit, regions: Regions, time: Timeline, offsets: np.ndarray) -> Prediction:
    """Each region's mean at each time, from the data at these `offsets` from it. It is lazy if the data are."""
    warn_of_extrapolation(applied.fit, applied.record.sites, regions.sites, time)
    warn_of_unknown_elevation(applied.fit, applied.record.sites, regions.sites)
    samples = samples_of(regions, applied)
    regional = applied.regional_climate(samples[0].sites)
    outputs = Outputs.of(applied.fit)
    # All chunks of the same regions share their batches.
    batches: dict[int, list[Batch]] = {}

    def chunk(observed: Delayed, times: slice, some: slice) -> Delayed:
        if some.start not in batches:
            batches[some.start] = _in_batches(samples[some], applied)
        correction = task(Predictor.correction, applied.predictor, observed, stations=_NO_STATION)
        inputs = (observed, applied.predictor, correction, regional)
        pieces = [
            task(_average_batch, *inputs, batch=batch, time=time.take(times), outputs=outputs)
            for batch in batches[some.start]
        ]
        return task(np.concatenate, pieces, axis=-1)

    wanted = Wanted()
    lead = (wanted.fields, len(outputs.variables))
    values = in_chunks(applied, time, offsets, targets=len(samples), row_length=1, lead=lead, chunk=chunk)
    return Prediction.from_fields(values, outputs.variables, wanted)


def _in_batches(samples: list[Sample], applied: AppliedFit) -> list[Batch]:
    first_site = starts(np.array([len(sample.sites) for sample in samples]))
    _, batch_of_region = np.unique(first_site // _SITES_PER_TASK, return_inverse=True)
    batches = members(batch_of_region)
    return [Batch.of([samples[region] for region in batch], applied) for batch in batches]


def _average_batch(
    observed: Observed,
    predictor: Predictor,
    correction: Correction | None,
    regional: RegionalClimate,
    batch: Batch,
    time: Timeline,
    outputs: Outputs,
) -> np.ndarray:
    """The mean and the standard deviation, on (field, variable, time, region)."""
    climate = regional.at(batch.sites)
    kriged = predictor.anomalies(observed, correction, batch.targets, time)
    distributions = distributions_at(predictor, climate, time, kriged)
    variables = [PredictedVariable.of(k, own, kriged, climate, time) for k, own in enumerate(distributions)]

    averaging = summing_matrix(batch.region, batch.region_count) * batch.weights
    variances = variance_of_means(variables, batch, observed, predictor, regional)
    of_model = []
    for distribution, variance in zip(distributions, variances, strict=True):
        site_means, _ = distribution.moments()
        std = np.sqrt(np.maximum(variance, 0))
        of_model.append(Distribution(site_means @ averaging.T, std))

    # The mean of a direction is that of its vector, and the regions' means are put in order as any others are.
    prediction = Prediction.of(outputs.distributions(of_model), outputs, Wanted())
    return np.array([prediction.mean, prediction.std])
