"""The climate of the stations: what turns values into standardised anomalies, and back."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stxr.climate.cycles import Cycles
from stxr.climate.transforms import Transform
from stxr.errors import StxrError
from stxr.stations.sites import Sites
from stxr.stations.stamps import show
from stxr.stations.timeline import Timeline

#: The fields of a `Climate` that are on (variable, station, ...).
BY_SERIES = ("mean", "log_std", "count", "borrowed", "resting")


@dataclass(frozen=True, eq=False)
class Climate:
    """A transformed value is ``mean(t) + exp(log_std(t)) * anomaly``, at each station."""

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
        shape = (len(variables), len(sites), 1)
        zero, never = np.zeros(shape), np.zeros(shape, dtype=bool)
        by_series = (zero, zero, zero[..., 0].astype(int), never[..., 0], never)
        return cls(
            "none", variables, transforms, sites, Cycles(), np.ones((len(variables), 1, 1)), *by_series, zero[:, 0, 0]
        )

    @property
    def known(self) -> np.ndarray:
        """Which series have a climate, on (variable, station)."""
        return np.isfinite(self.mean[..., 0])

    def take(self, index: Any) -> "Climate":
        """The climate of some of the stations."""
        fields = {name: getattr(self, name)[:, index] for name in BY_SERIES}
        return replace(self, sites=self.sites.take(index), **fields)

    def join(self, other: "Climate") -> "Climate":
        """The climate of these stations, and then of the others."""
        fields: dict[str, Any] = {
            name: np.concatenate([getattr(self, name), getattr(other, name)], axis=1) for name in BY_SERIES
        }
        return replace(self, sites=self.sites.join(other.sites), **fields)

    def standardise(self, values: np.ndarray, time: Timeline) -> None:
        """Turn values on (time, variable, station) into anomalies, in place."""
        transform_values(values, self.variables, self.transforms, self.sites, time)
        if self.mode == "none":
            values[:, ~self.known] = np.nan
            return
        basis, cells = self.cycles.basis(time), self.cycles.cells(time)
        for k in range(len(self.variables)):
            values[:, k] -= basis @ self.mean[k].T
            scale = basis @ -self.log_std[k].T
            values[:, k] *= np.exp(scale, out=scale)
            if self.resting[k].any():
                values[:, k][self.resting[k][:, cells].T] = np.nan

    def __str__(self) -> str:
        how = {"none": "none", "station": "by station", "auto": f"by station, {self.cycles}"}[self.mode]
        pairs = zip(self.variables, self.transforms, strict=True)
        return "; ".join([how, *(f"{transform} of {name}" for name, transform in pairs if transform.name != "none")])


def transform_values(
    values: np.ndarray, variables: tuple[str, ...], transforms: tuple[Transform, ...], sites: Sites, time: Timeline
) -> None:
    """Transform values on (time, variable, station) in place, and name any that cannot be."""
    for k, (name, transform) in enumerate(zip(variables, transforms, strict=True)):
        if (wrong := transform.outside(values[:, k]) | np.isinf(values[:, k])).any():
            row, station = np.argwhere(wrong)[0]
            value = values[row, k, station]
            cause, cure = "not finite", "Set such values to NaN."
            if np.isfinite(value):
                cause = f"outside the domain of the transform {transform}"
                cure = "Set such values to NaN, or choose wider bounds or another transform."
            raise StxrError(
                f"{name} is {value:g} at station {sites.ids[station]} on {show(time.stamps[[row]])[0]}, "
                f"which is {cause} ({wrong.sum()} such values in all). {cure}"
            )
        if transform.name != "none":
            values[:, k] = transform.forward(values[:, k])
