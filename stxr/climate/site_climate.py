"""The climate of some targets with its error, and what that makes of a predicted anomaly.

A transformed value is μ + σ Z. At a site without a record, μ has an error of variance e_μ, and ln σ one of variance
e_σ. Both are taken as independent of the anomaly Z, whose prediction has the mean z and the variance v. To first order,

    mean     = μ + σ z
    variance = σ² (v + e_σ (z² + v)) + e_μ
"""

from dataclasses import dataclass, replace
from functools import reduce
from typing import Literal

import numpy as np

from stxr.climate.station_climate import Climate
from stxr.grouping import starts
from stxr.stations.timeline import Timeline

#: What is kriged of a variable's climate. These are fields of `Climate`.
Feature = Literal["mean", "log_std"]
FEATURES: tuple[Feature, ...] = ("mean", "log_std")


@dataclass(frozen=True, eq=False)
class ClimateError:
    """One independent part of the error in the coefficients of a feature."""

    variable: int
    feature: Feature
    sites: np.ndarray
    #: At each of these sites, the error's covariance matrix is its `variance` times `scale`.
    variance: np.ndarray
    scale: np.ndarray


@dataclass(frozen=True, eq=False)
class ClimateCovariance:
    """Like a `ClimateError`, with the `covariance` between different sites in place of the variance at each."""

    variable: int
    feature: Feature
    covariance: np.ndarray
    scale: np.ndarray


@dataclass(frozen=True, eq=False)
class SiteClimate:
    """The climate of some sites. A series that has its own record has no error."""

    climate: Climate
    errors: list[ClimateError]

    @classmethod
    def joined(cls, *parts: "SiteClimate") -> "SiteClimate":
        """The sites of some parts, one after the other."""
        first_sites = starts(np.array([len(part.climate.sites) for part in parts]))
        errors = []
        for part, first in zip(parts, first_sites, strict=True):
            errors += [replace(error, sites=error.sites + first) for error in part.errors]
        return cls(reduce(Climate.join, [part.climate for part in parts]), errors)

    def restore(self, time: Timeline, k: int, anomaly: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, ...]:
        """The mean and the variance of the transformed variable k, from those of its anomaly on (time, site)."""
        if self.climate.mode == "none":
            return anomaly, variance
        mean, std = self.climate.mean_and_std(time, k)
        if not any(error.variable == k for error in self.errors):
            return mean + std * anomaly, variance * std**2
        relative = variance + self._error_variance(time, k, "log_std") * (anomaly**2 + variance)
        # Where a variable rests, it is known exactly.
        return mean + std * anomaly, relative * std**2 + self._error_variance(time, k, "mean") * (std > 0)

    def _error_variance(self, time: Timeline, k: int, feature: Feature) -> np.ndarray:
        """e_μ or e_σ, on (time, site)."""
        errors = [error for error in self.errors if (error.variable, error.feature) == (k, feature)]
        basis = self.climate.cycles.basis(time)
        by_time = np.empty((len(time), len(errors)))
        by_site = np.zeros((len(errors), len(self.climate.sites)))
        for part, error in enumerate(errors):
            by_time[:, part] = np.einsum("tf,tf->t", basis @ error.scale, basis)
            by_site[part, error.sites] = error.variance
        return by_time @ by_site
