"""The climate of some sites: what turns values into standardised anomalies, and back.

With a variable's transform g, and the basis functions f(t) of `cycles.py`, a value x at a site has the anomaly

    Z = (g(x) - m' f(t)) / exp(s' f(t))

where m and s are that site's coefficients `mean` and `log_std`. The covariance model describes Z.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stxr.climate.cycles import Cycles
from stxr.climate.transforms import Transform
from stxr.errors import StxrError
from stxr.grouping import slices
from stxr.stations.sites import Sites
from stxr.stations.stamps import show
from stxr.stations.timeline import Timeline

#: The fields of a `Climate` that are on (variable, station, ...).
_BY_SERIES = ("mean", "log_std", "count", "borrowed", "resting")
#: So many values are standardised at once, to stay in the cache, but no fewer times than this.
_VALUES_AT_ONCE = 100_000
_LEAST_TIMES_AT_ONCE = 16


@dataclass(frozen=True, eq=False)
class Climate:
    """The transforms, and each series' mean and standard deviation through the year and the day."""

    #: "none", "station" or "auto".
    mode: str
    variables: tuple[str, ...]
    transforms: tuple[Transform, ...]
    sites: Sites
    cycles: Cycles
    #: The mean of the products of the basis functions over the anomalies, on (variable, function, function).
    gram: np.ndarray
    #: The coefficients of the basis, on (variable, station, function). NaN for a series without a climate.
    mean: np.ndarray
    log_std: np.ndarray
    #: The number of values behind each series, on (variable, station).
    count: np.ndarray
    #: Whether a series was too short to stand alone, and leans on its neighbours.
    borrowed: np.ndarray
    #: Whether a series rests in a cell of the cycles, as radiation does at night, on (variable, station, cell).
    #: There its value is known, and it has no anomaly.
    resting: np.ndarray
    #: The transformed value at which each variable rests.
    rest: np.ndarray

    @classmethod
    def neutral(cls, variables: tuple[str, ...], transforms: tuple[Transform, ...], sites: Sites) -> "Climate":
        """The climate of data that are taken as they are."""
        series = (len(variables), len(sites))
        return cls(
            mode="none",
            variables=variables,
            transforms=transforms,
            sites=sites,
            cycles=Cycles(),
            gram=np.ones((len(variables), 1, 1)),
            mean=np.zeros((*series, 1)),
            log_std=np.zeros((*series, 1)),
            count=np.zeros(series, dtype=int),
            borrowed=np.zeros(series, dtype=bool),
            resting=np.zeros((*series, 1), dtype=bool),
            rest=np.zeros(len(variables)),
        )

    @property
    def known(self) -> np.ndarray:
        """Which series have a climate, on (variable, station)."""
        return np.isfinite(self.mean[..., 0])

    def take(self, index: Any) -> "Climate":
        """The climate of some of the stations."""
        rows = np.arange(len(self.sites))[index]
        fields = {name: getattr(self, name).take(rows, axis=1) for name in _BY_SERIES}
        return replace(self, sites=self.sites.take(index), **fields)

    def join(self, other: "Climate") -> "Climate":
        """The climate of these stations, and then of the others."""
        fields: dict[str, Any] = {
            name: np.concatenate([getattr(self, name), getattr(other, name)], axis=1) for name in _BY_SERIES
        }
        return replace(self, sites=self.sites.join(other.sites), **fields)

    def standardise(self, values: np.ndarray, time: Timeline) -> None:
        """Turn values on (time, variable, station) into anomalies, in place."""
        for k, (name, transform) in enumerate(zip(self.variables, self.transforms, strict=True)):
            transform_values(values[:, k], name, transform, self.sites, time)
        if self.mode == "none":
            values[:, ~self.known] = np.nan
            return
        basis = self.cycles.basis(time)
        minus_log_std = -self.log_std
        for k in range(len(self.variables)):
            for times in slices(len(time), max(_VALUES_AT_ONCE // len(self.sites), _LEAST_TIMES_AT_ONCE)):
                some = values[times, k]
                some -= basis[times] @ self.mean[k].T
                log_factor = basis[times] @ minus_log_std[k].T
                some *= np.exp(log_factor, out=log_factor)
            if self.resting[k].any():
                values[:, k][self._rests(time, k)] = np.nan

    def sides(self, values: np.ndarray, anomalies: np.ndarray) -> np.ndarray:
        """For values and their anomalies on (time, variable, station): -1 or +1 where one is censored, and else 0."""
        side = np.zeros(values.shape, dtype=np.int8)
        for k, transform in enumerate(self.transforms):
            if transform.is_limited:
                side[:, k] = transform.side(values[:, k]) * ~np.isnan(anomalies[:, k])
        return side

    def mean_and_std(self, time: Timeline, k: int) -> tuple[np.ndarray, np.ndarray]:
        """Those of the transformed variable k, on (time, site). Where it rests, the standard deviation is 0."""
        basis = self.cycles.basis(time)
        mean = basis @ self.mean[k].T
        std = np.exp(basis @ self.log_std[k].T)
        if self.resting[k].any():
            rests = self._rests(time, k)
            mean[rests] = self.rest[k]
            std[rests] = 0
        return mean, std

    def _rests(self, time: Timeline, k: int) -> np.ndarray:
        return self.resting[k][:, self.cycles.cells(time)].T

    def __str__(self) -> str:
        how = {"none": "none", "station": "by station", "auto": f"by station, {self.cycles}"}[self.mode]
        pairs = zip(self.variables, self.transforms, strict=True)
        return "; ".join([how, *(f"{transform} of {name}" for name, transform in pairs if transform.name != "none")])


def transform_values(values: np.ndarray, name: str, transform: Transform, sites: Sites, time: Timeline) -> None:
    """Transform one variable's values on (time, station) in place, and name any that cannot be."""
    if (wrong := transform.outside(values) | np.isinf(values)).any():
        row, station = np.argwhere(wrong)[0]
        value = values[row, station]
        if np.isfinite(value):
            cause = f"outside the domain of the transform {transform}"
            cure = "Set such values to NaN, or choose wider bounds or another transform."
        else:
            cause = "not finite"
            cure = "Set such values to NaN."
        raise StxrError(
            f"{name} is {value:g} at station {sites.ids[station]} on {show(time.stamps[[row]])[0]}, "
            f"which is {cause} ({wrong.sum()} such values in all). {cure}"
        )
    if transform.name != "none":
        values[:] = transform.forward(values)
