"""The variance of a variable's mean over a region, given the data: Σ_ij a_i a_j Cov(x_i, x_j).

The a_i are the weights of the region's sites, and x_i is the variable there. On the model's scale x_i is μ + σ Z, and
as in `climate/site_climate.py` the errors of two sites have the covariance

    σ_i σ_j (C_ij + Eσ_ij (z_i z_j + C_ij)) + Eμ_ij

z is the predicted anomaly. C is the covariance of its errors, which has the correlations of the model's kriging
errors. Eμ and Eσ are the covariances of the errors in μ and in ln σ. `gaussian/hermite.py` carries all that through
the variable's transform.

A site stands for several cells. So all these matrices hold the covariances of *different* cells, also on their
diagonal. What a cell shares with no other, such as a nugget, is added with the squares of the cells' own weights.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from stxr.climate.distributions import Distribution
from stxr.climate.new_sites import RegionalClimate
from stxr.climate.site_climate import FEATURES, ClimateCovariance, SiteClimate
from stxr.climate.transforms import Transform
from stxr.gaussian.factors import TINY
from stxr.gaussian.hermite import Expansion
from stxr.grouping import members
from stxr.models.lag import lags_between
from stxr.models.matrices import tabulate, variances
from stxr.models.model import Model
from stxr.prediction.kriging import Anomalies, Neighbourhood, Quantity
from stxr.prediction.observed import Observed, Windows
from stxr.prediction.predictor import Predictor
from stxr.prediction.region_samples import Batch
from stxr.stations.timeline import Timeline

#: Covariances between sites are worked on so many at a time, to stay in the cache.
_COVARIANCES_AT_ONCE = 100_000


@dataclass(frozen=True, eq=False)
class PredictedVariable:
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
    ) -> "PredictedVariable":
        """From the kriging and the climate of all variables."""
        anomaly = kriged.mean[:, k]
        anomaly_std = np.sqrt(kriged.variance[:, k])
        _, climate_std = site.climate.mean_and_std(time, k)
        basis = site.climate.cycles.basis(time)
        return cls(k, distribution, anomaly, anomaly_std, np.broadcast_to(climate_std, anomaly.shape), basis)


def variance_of_means(
    variables: Sequence[PredictedVariable],
    batch: Batch,
    observed: Observed,
    predictor: Predictor,
    regional: RegionalClimate,
) -> np.ndarray:
    """The double sum, on (variable, time, region)."""
    sites_by_region = members(batch.region)
    times = len(variables[0].anomaly)
    variance = np.zeros((len(variables), times, batch.region_count))
    windows = _unscreened(observed)
    patches = predictor.network.patches(windows)
    # On a large network, each neighbourhood gives the rows i of the double sum for the sites that it serves.
    for patch in patches.covering(batch.targets.places.xyz, blend=False):
        near = Neighbourhood.of_model(predictor.model, predictor.network, patch.series, windows)
        for region in np.unique(batch.region[patch.targets]):
            sites = sites_by_region[region]
            block = _Block.of(predictor.model, near, observed.step, regional, batch, sites)
            is_served = np.isin(sites, patch.targets)
            for variable in variables:
                variance[variable.k, :, region] += _variance(variable, block, is_served)
    return variance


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
class _Block:
    """One region as seen from one neighbourhood of stations."""

    near: Neighbourhood
    #: Its rows in the batch, and their weights.
    sites: np.ndarray
    weights: np.ndarray
    squared_weights: np.ndarray
    #: The model's covariances with the data, on (entry, variable, site).
    cross: np.ndarray
    #: Its covariances between different cells, on (variable, site, site).
    shared: np.ndarray
    #: The variance that each cell has besides, on (variable, site).
    unshared: np.ndarray
    climate_errors: list[ClimateCovariance]

    @classmethod
    def of(
        cls, model: Model, near: Neighbourhood, step: int, regional: RegionalClimate, batch: Batch, sites: np.ndarray
    ) -> "_Block":
        targets = batch.targets.take(sites)
        count = len(sites)
        # No pair counts as the same site, not even on the diagonal. That keeps a nugget out of what is shared.
        is_same_site = np.zeros((count, count), dtype=bool)
        lag = lags_between(targets.places, targets.places, is_same_site, np.zeros(1))
        at_same_time = tabulate(model, lag)[:, 0]
        shared = np.einsum("pii->ip", at_same_time).reshape(-1, count, count)
        unshared = variances(model, targets.places) - np.einsum("kss->ks", shared)
        cross = near.cross_covariance(Quantity(model, step), targets).reshape(-1, len(shared), count)
        climate_errors = regional.error_covariances(batch.sites.take(sites))
        weights = batch.weights[sites]
        return cls(near, sites, weights, batch.squared_weights[sites], cross, shared, unshared, climate_errors)


def _variance(variable: PredictedVariable, block: _Block, is_served: np.ndarray) -> np.ndarray:
    """The rows `is_served` of the double sum, for each time."""
    result = np.empty(len(variable.anomaly))
    for times, of_kriging in _kriging_covariances(block, variable.k):
        distribution = variable.distribution.take(np.ix_(times, block.sites))
        covariance = _error_covariance(variable, block, times, of_kriging)
        correlation = _as_correlation(covariance, distribution.std)

        expansion = _expansion(distribution)
        shared = expansion.covariance(block.weights * is_served, block.weights, correlation)
        # Twins are two different cells of one site. A cell has more covariance with itself than with its twin.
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


def _error_covariance(
    variable: PredictedVariable, block: _Block, times: np.ndarray, of_kriging: np.ndarray
) -> np.ndarray:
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


def _as_correlation(covariance: np.ndarray, std: np.ndarray) -> np.ndarray:
    """Covariances on (time, site, site), which are overwritten, over the standard deviations on (time, site)."""
    # Where a variable rests, it is known exactly, and its correlations become 0.
    _scale(covariance, 1 / np.where(std > 0, std, np.inf))
    return np.clip(covariance, -1, 1, out=covariance)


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
    """The variable in the data's units, as a function of its standardised error."""
    if distribution.transform == Transform():
        return Expansion.of_linear(distribution.std)

    def in_units(errors: np.ndarray) -> np.ndarray:
        return distribution.transform.inverse(distribution.mean[..., None] + distribution.std[..., None] * errors)

    return Expansion.of(in_units, distribution.tails)
