"""The mean of a variable over a region, and its standard deviation: block kriging, for any distribution.

A region is some sites i with the weights a_i (`region_samples.py`), and x_i is the variable there. Given the data,

    mean     = Σ_i a_i E x_i
    variance = Σ_ij a_i a_j Cov(x_i, x_j)

Each x_i has the distribution that `predict` gives. On the model's scale it is μ + σ Z, and as in
`climate/site_climate.py` the errors of two sites have the covariance

    σ_i σ_j (C_ij + Eσ_ij (z_i z_j + C_ij)) + Eμ_ij

z is the predicted anomaly. C is the covariance of its errors, which has the correlations of the model's kriging
errors. Eμ and Eσ are the covariances of the errors in μ and in ln σ. `gaussian/hermite.py` carries all that through
the variable's transform.

A site stands for several cells. So all these matrices hold the covariances of *different* cells, also on their
diagonal. What a cell shares with no other, such as a nugget, is added with the squares of the cells' own weights.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import islice

import numpy as np
from dask.delayed import Delayed

from stxr.climate.distributions import Distribution
from stxr.climate.new_sites import RegionalClimate
from stxr.climate.site_climate import FEATURES, ClimateCovariance, SiteClimate
from stxr.climate.transforms import Transform
from stxr.estimation.extrapolation import warn_of_extrapolation, warn_of_unknown_elevation
from stxr.estimation.outputs import Outputs
from stxr.gaussian.factors import TINY
from stxr.gaussian.hermite import Expansion
from stxr.grouping import members, starts, summing_matrix
from stxr.models.lag import lags_between
from stxr.models.matrices import tabulate, variances
from stxr.models.model import Model
from stxr.parallel import task
from stxr.prediction.applied_fit import AppliedFit
from stxr.prediction.chunks import in_chunks
from stxr.prediction.kriging import Anomalies, KrigingTargets, Neighbourhood, Quantity
from stxr.prediction.observed import Observed, Windows
from stxr.prediction.paired import Correction
from stxr.prediction.predict import Prediction, Wanted, distributions_at
from stxr.prediction.predictor import Predictor
from stxr.prediction.region_samples import Sample, samples_of
from stxr.stations.regions import Regions
from stxr.stations.sites import Sites
from stxr.stations.timeline import Timeline

#: A task takes whole regions with about this many sites. It factorises the data's covariance matrices anew.
_SITES_PER_TASK = 1000
#: Covariances between sites are worked on so many at a time, to stay in the cache.
_COVARIANCES_AT_ONCE = 100_000


@dataclass(frozen=True, eq=False)
class _Batch:
    """The samples of some regions, laid end to end."""

    sites: Sites
    targets: KrigingTargets
    #: Each site's region, counted within the batch, and its weights as in `Sample`.
    region: np.ndarray
    weights: np.ndarray
    squared_weights: np.ndarray

    @classmethod
    def of(cls, samples: Sequence[Sample], applied: AppliedFit) -> "_Batch":
        sites = reduce(Sites.join, [sample.sites for sample in samples])
        region = np.repeat(np.arange(len(samples)), [len(sample.sites) for sample in samples])
        weights = np.concatenate([sample.weights for sample in samples])
        squared_weights = np.concatenate([sample.squared_weights for sample in samples])
        return cls(sites, applied.targets(sites), region, weights, squared_weights)


def average(applied: AppliedFit, regions: Regions, time: Timeline, offsets: np.ndarray) -> Prediction:
    """Each region's mean at each time, from the data at these `offsets` from it. It is lazy if the data are."""
    warn_of_extrapolation(applied.fit, applied.record.sites, regions.sites, time)
    warn_of_unknown_elevation(applied.fit, applied.record.sites, regions.sites)
    samples = samples_of(regions, applied)
    regional = applied.regional_climate(samples[0].sites)
    outputs = Outputs.of(applied.fit)
    # All chunks of the same regions share their batches.
    batches: dict[int, list[_Batch]] = {}

    def chunk(observed: Delayed, times: slice, some: slice) -> Delayed:
        if some.start not in batches:
            batches[some.start] = _in_batches(samples[some], applied)
        correction = task(Predictor.correction, applied.predictor, observed, stations=np.array([-1]))
        inputs = (observed, applied.predictor, correction, regional)
        pieces = [
            task(_average_batch, *inputs, batch=batch, time=time.take(times), outputs=outputs)
            for batch in batches[some.start]
        ]
        return task(np.concatenate, pieces, axis=-1)

    wanted = Wanted()
    values = in_chunks(applied, time, offsets, len(samples), 1, (wanted.fields, len(outputs.variables)), chunk)
    return Prediction.from_fields(values, outputs.variables, wanted)


def _in_batches(samples: list[Sample], applied: AppliedFit) -> list[_Batch]:
    first_site = starts(np.array([len(sample.sites) for sample in samples]))
    _, batch_of_region = np.unique(first_site // _SITES_PER_TASK, return_inverse=True)
    batches = members(batch_of_region)
    return [_Batch.of([samples[region] for region in batch], applied) for batch in batches]


def _average_batch(
    observed: Observed,
    predictor: Predictor,
    correction: Correction | None,
    regional: RegionalClimate,
    batch: _Batch,
    time: Timeline,
    outputs: Outputs,
) -> np.ndarray:
    """The mean and the standard deviation, on (field, variable, time, region)."""
    climate = regional.at(batch.sites)
    kriged = predictor.anomalies(observed, correction, batch.targets, time)
    distributions = distributions_at(predictor, climate, time, kriged)
    variables = [_Variable.of(k, own, kriged, climate, time) for k, own in enumerate(distributions)]

    regions = members(batch.region)
    averaging = summing_matrix(batch.region, len(regions)) * batch.weights
    means = [own.moments()[0] @ averaging.T for own in distributions]
    variance = np.zeros((len(variables), len(time), len(regions)))
    windows = _unscreened(observed)
    # On a large network, each neighbourhood gives the rows i of the double sum for the sites that it serves.
    for patch in predictor.network.patches(windows).covering(batch.targets.places.xyz, blend=False):
        near = Neighbourhood.of_model(predictor.model, predictor.network, patch.series, windows)
        for region in np.unique(batch.region[patch.targets]):
            sites = regions[region]
            block = _Block.of(predictor.model, near, observed.step, regional, batch, sites)
            is_served = np.isin(sites, patch.targets)
            for variable in variables:
                variance[variable.k, :, region] += _variance(variable, block, is_served)

    # The mean of a direction is that of its vector, and the regions' means are put in order as any others are.
    of_model = [Distribution(mean, std) for mean, std in zip(means, np.sqrt(np.maximum(variance, 0)), strict=True)]
    prediction = Prediction.of(outputs.distributions(of_model), outputs, Wanted())
    return np.array([prediction.mean, prediction.std])


def _unscreened(observed: Observed) -> Windows:
    """The data that shape the errors' correlations. A reading at the time itself screens its series' other steps.

    That is exact for a separable model without gaps. The means and the variances at the sites use all data.
    """
    anomalies = observed.windows.anomalies
    now = anomalies[:, [observed.step]]
    is_other_step = np.arange(anomalies.shape[1]) != observed.step
    is_screened = is_other_step[:, None, None] & ~np.isnan(now)
    return replace(observed.windows, anomalies=np.where(is_screened, np.nan, anomalies))


@dataclass(frozen=True, eq=False)
class _Variable:
    """The prediction of the model's variable k at the sites of a batch. The arrays are on (time, site)."""

    k: int
    distribution: Distribution
    #: z, the standard deviation of its error, and σ.
    anomaly: np.ndarray
    anomaly_std: np.ndarray
    climate_std: np.ndarray
    #: The functions of the climate's cycles, on (time, function).
    basis: np.ndarray

    @classmethod
    def of(
        cls, k: int, distribution: Distribution, kriged: Anomalies, site: SiteClimate, time: Timeline
    ) -> "_Variable":
        anomaly = kriged.mean[:, k]
        _, std = site.climate.mean_and_std(time, k)
        basis = site.climate.cycles.basis(time)
        return cls(k, distribution, anomaly, np.sqrt(kriged.variance[:, k]), np.broadcast_to(std, anomaly.shape), basis)


@dataclass(frozen=True, eq=False)
class _Block:
    """One region as seen from one neighbourhood of stations."""

    near: Neighbourhood
    #: Its rows in the batch, and their weights.
    sites: np.ndarray
    weights: np.ndarray
    squared_weights: np.ndarray
    #: The model's covariances: with the data on (entry, variable, site), between different cells on
    #: (variable, site, site), and what each cell has besides on (variable, site).
    cross: np.ndarray
    shared: np.ndarray
    unshared: np.ndarray
    climate_errors: list[ClimateCovariance]

    @classmethod
    def of(
        cls, model: Model, near: Neighbourhood, step: int, regional: RegionalClimate, batch: _Batch, sites: np.ndarray
    ) -> "_Block":
        targets = batch.targets.take(sites)
        count = len(sites)
        lag = lags_between(targets.places, targets.places, np.zeros((count, count), dtype=bool), np.zeros(1))
        shared = np.einsum("pii->ip", tabulate(model, lag)[:, 0]).reshape(-1, count, count)
        unshared = variances(model, targets.places) - np.einsum("kss->ks", shared)
        cross = near.cross_covariance(Quantity(model, step), targets).reshape(-1, len(shared), count)
        climate_errors = regional.error_covariances(batch.sites.take(sites))
        weights = batch.weights[sites]
        return cls(near, sites, weights, batch.squared_weights[sites], cross, shared, unshared, climate_errors)


def _variance(variable: _Variable, block: _Block, is_served: np.ndarray) -> np.ndarray:
    """The rows `is_served` of the double sum, for each time."""
    result = np.empty(len(variable.anomaly))
    for times, of_kriging in _kriging_covariances(block, variable.k):
        distribution = variable.distribution.take(np.ix_(times, block.sites))
        correlation = _error_covariance(variable, block, times, of_kriging)
        # Where a variable rests, it is known exactly.
        _scale(correlation, 1 / np.where(distribution.std > 0, distribution.std, np.inf))
        np.clip(correlation, -1, 1, out=correlation)

        expansion = _expansion(distribution)
        shared = expansion.covariance(block.weights * is_served, block.weights, correlation)
        twins = np.einsum("tss->ts", correlation)
        unshared = expansion.covariance_with_twin(np.ones_like(twins)) - expansion.covariance_with_twin(twins)
        result[times] = shared + unshared @ (block.squared_weights * is_served)
    return result


def _kriging_covariances(block: _Block, k: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """A few times at once, with the covariances of the model's kriging errors on (time, site, site)."""
    conditioning = block.near.conditioning
    by_pattern = conditioning.covariance_of_errors(block.cross[:, k], block.shared[k])
    patterns = zip(conditioning.patterns.vectors, by_pattern, strict=True)
    by_time = ((time, covariance) for times, covariance in patterns for time in times)
    at_once = max(_COVARIANCES_AT_ONCE // block.shared[k].size, 1)
    while some := list(islice(by_time, at_once)):
        times, covariances = zip(*some, strict=True)
        yield np.array(times), np.array(covariances)


def _error_covariance(variable: _Variable, block: _Block, times: np.ndarray, of_kriging: np.ndarray) -> np.ndarray:
    """The formula at the top, on (time, site, site). `of_kriging` is overwritten."""
    cells = np.ix_(times, block.sites)
    kriging_variance = np.einsum("tss->ts", of_kriging) + block.unshared[variable.k]
    covariance = of_kriging
    _scale(covariance, variable.anomaly_std[cells] / np.sqrt(np.maximum(kriging_variance, TINY)))

    basis = variable.basis[times]
    of_mean, of_log_std = (_climate_covariance(block, variable.k, feature, basis) for feature in FEATURES)
    anomaly = variable.anomaly[cells]
    covariance += of_log_std * (anomaly[:, :, None] * anomaly[:, None] + covariance)
    _scale(covariance, variable.climate_std[cells])
    covariance += of_mean
    return covariance


def _climate_covariance(block: _Block, k: int, feature: str, basis: np.ndarray) -> np.ndarray | float:
    """Eμ or Eσ, on (time, site, site)."""
    errors = [error for error in block.climate_errors if (error.variable, error.feature) == (k, feature)]
    if not errors:
        return 0.0
    by_time = np.array([np.einsum("tf,tf->t", basis @ error.scale, basis) for error in errors])
    return np.tensordot(by_time.T, [error.covariance for error in errors], axes=1)


def _scale(matrices: np.ndarray, factors: np.ndarray) -> None:
    """Multiply the rows and the columns of matrices on (time, site, site) by factors on (time, site), in place."""
    matrices *= factors[:, :, None]
    matrices *= factors[:, None]


def _expansion(distribution: Distribution) -> Expansion:
    if distribution.transform == Transform():
        return Expansion.of_linear(distribution.std)

    def in_units(errors: np.ndarray) -> np.ndarray:
        return distribution.transform.inverse(distribution.mean[..., None] + distribution.std[..., None] * errors)

    return Expansion.of(in_units, distribution.tails)
