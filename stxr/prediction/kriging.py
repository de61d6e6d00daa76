"""Cokriging of anomalies: from a model and a network to the matrices of the kriging equations.

The equations themselves are in `gaussian/conditioning.py`. Here, their data vector z is a *window*: all variables
at all stations of a neighbourhood, over a few steps around the time that is wanted. `Neighbourhood` makes the
window's covariance matrix Σ, and its covariances c with the targets. A small network is one neighbourhood. On a
large one, the result is a weighted mean over overlapping patches. So is its variance, which is thus an upper bound
on the variance of that mean's error.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from stxr.errors import StxrError
from stxr.gaussian.conditioning import Conditioning
from stxr.gaussian.factors import Covariance
from stxr.grouping import slices
from stxr.models.lag import lags_between
from stxr.models.matrices import tabulate, variances, window_covariance
from stxr.models.model import Model
from stxr.prediction.observed import Windows
from stxr.stations.patches import Patches
from stxr.stations.places import Places

#: Up to this many values in a window are used all at once. Past that, a patch has about `PATCH` values.
WHOLE = 3000
PATCH = 1000
_LEAST_PATCH_STATIONS = 25
MAX_WINDOW = 12_000
#: The covariances between data and targets are made this many at a time, to stay in the cache.
_COVARIANCES_AT_ONCE = 1_200_000
_LEAST_TARGETS_AT_ONCE = 16

#: Σ for a window of the series with these stations and variables.
WindowMatrix = Callable[[np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Network:
    """The stations whose data are conditioned on."""

    places: Places
    ids: np.ndarray
    #: Which series may have data, on (variable, station).
    present: np.ndarray

    def patches(self, data: np.ndarray) -> Patches:
        """The neighbourhoods among the series that have data, on (window, step, variable, station)."""
        steps = data.shape[1]
        reporting = ~np.isnan(data).all(axis=(0, 1))
        values_per_station = len(self.present) * steps
        stations = max(PATCH // values_per_station, _LEAST_PATCH_STATIONS)
        check_window(min(stations, len(self.places)) * values_per_station, steps)
        return Patches(self.places.xyz, reporting, stations, whole=max(WHOLE // values_per_station, stations))


@dataclass(frozen=True, eq=False)
class KrigingTargets:
    """The sites to predict at."""

    places: Places
    #: The station of the network that each is, or -1.
    station: np.ndarray

    def __len__(self) -> int:
        return len(self.station)

    def take(self, index: Any) -> "KrigingTargets":
        """Some of them."""
        return KrigingTargets(self.places.take(index), self.station[index])


@dataclass(frozen=True)
class Quantity:
    """What is predicted at each target: the model's value or that of one of its parts, at one step."""

    part: Model
    #: Counted from the window's first step. For a forecast, it lies past the last.
    step: int


@dataclass(frozen=True, eq=False)
class KrigedAnomalies:
    """The kriging means and, if they were asked for, variances, on (quantity, window, variable, target)."""

    mean: np.ndarray
    variance: np.ndarray | None


@dataclass(frozen=True, eq=False)
class Anomalies:
    """Predicted anomalies, on (time, variable, target)."""

    mean: np.ndarray
    variance: np.ndarray

    def take(self, times: slice) -> "Anomalies":
        """Some of the times."""
        return Anomalies(self.mean[times], self.variance[times])


def check_window(values: int, steps: int) -> None:
    """Refuse a window whose matrix would not fit."""
    if values > MAX_WINDOW:
        raise StxrError(
            f"A window of {steps:,} steps holds {values:,} values, and the limit is {MAX_WINDOW:,}. "
            "Lower past= or future=: steps further away add next to nothing."
        )


class Neighbourhood:
    """Some `series` of a network, a mask on (variable, station), with their data.

    An entry that is never observed is left out, unless it is `kept`, as those are that a cross-validation predicts.
    That is a mask on (step, station).
    """

    def __init__(
        self,
        covariance: WindowMatrix,
        network: Network,
        series: np.ndarray,
        windows: Windows,
        kept: np.ndarray | None = None,
    ) -> None:
        self._network = network
        times, self._steps, self._variables, _ = windows.anomalies.shape
        series_station, series_variable = np.nonzero(series.T)

        def vectors(array: np.ndarray) -> np.ndarray:
            return array[:, :, series_variable, series_station].reshape(times, self._steps * len(series_station))

        data = vectors(windows.anomalies)
        is_used = ~np.isnan(data).all(axis=0)
        if kept is not None:
            is_used |= kept[:, series_station].ravel()
        #: The step, the variable and the station of each entry.
        self.step = np.arange(self._steps).repeat(len(series_station))[is_used]
        self.variable = np.tile(series_variable, self._steps)[is_used]
        self.station = np.tile(series_station, self._steps)[is_used]

        matrix = np.zeros((0, 0))
        if is_used.any():
            matrix = covariance(series_station, series_variable)
            matrix = matrix if is_used.all() else matrix[np.ix_(is_used, is_used)]
        noise = None if windows.noise is None else vectors(windows.noise)[:, is_used]
        self.conditioning = Conditioning(Covariance(matrix, network.ids[self.station]), data[:, is_used], noise)

    @classmethod
    def of_model(
        cls, model: Model, network: Network, series: np.ndarray, windows: Windows, kept: np.ndarray | None = None
    ) -> "Neighbourhood":
        """With a model's covariances."""
        covariance = partial(window_covariance, model, network.places, steps=windows.anomalies.shape[1])
        return cls(covariance, network, series, windows, kept)

    def cross_covariance(self, quantity: Quantity, targets: KrigingTargets) -> np.ndarray:
        """c, on (entry, variable × target)."""
        if not len(self.station):
            return np.zeros((0, self._variables * len(targets)))
        stations, station_of_entry = np.unique(self.station, return_inverse=True)
        same_station = stations[:, None] == targets.station
        steps_to_target = quantity.step - np.arange(self._steps)
        lag = lags_between(self._network.places.take(stations), targets.places, same_station, steps_to_target)
        shape = (len(stations), len(targets), self._steps, self._variables, self._variables)
        # On (station, step, variable of the entry, variable of the target, target).
        table = tabulate(quantity.part, lag).reshape(shape).transpose(0, 2, 3, 4, 1)
        return table[station_of_entry, self.step, self.variable].reshape(len(self.station), -1)


def krige(
    model: Model,
    network: Network,
    data: Windows,
    targets: KrigingTargets,
    quantities: Sequence[Quantity],
    with_variance: bool,
) -> KrigedAnomalies:
    """Predict some quantities at the targets."""
    windows, _, variables, _ = data.anomalies.shape
    mean = np.zeros((len(quantities), windows, variables, len(targets)))
    variance = np.zeros_like(mean) if with_variance else None
    priors = [variances(quantity.part, targets.places) for quantity in quantities if with_variance]

    for patch in network.patches(data.anomalies).covering(targets.places.xyz):
        near = Neighbourhood.of_model(model, network, patch.series, data)
        serves_all = len(patch.targets) == len(targets)
        at_once = max(_COVARIANCES_AT_ONCE // (variables * max(len(near.station), windows)), _LEAST_TARGETS_AT_ONCE)
        for some in slices(len(patch.targets), at_once):
            # Adding to a slice is several times as fast as adding to a list of columns.
            columns = some if serves_all else patch.targets[some]
            share = patch.weights[some]
            for k, quantity in enumerate(quantities):
                cross = near.cross_covariance(quantity, targets.take(columns))
                mean[k][..., columns] += share * near.conditioning.mean(cross).reshape(windows, variables, -1)
                if variance is not None:
                    by_pattern = near.conditioning.variance(cross, priors[k][:, columns].ravel())
                    by_pattern = share * by_pattern.reshape(len(by_pattern), variables, -1)
                    variance[k][..., columns] += by_pattern[near.conditioning.patterns.of_vector]
    return KrigedAnomalies(mean, variance)


def krige_at_step(model: Model, network: Network, data: Windows, targets: KrigingTargets, step: int) -> Anomalies:
    """Predict the model's whole value at one step."""
    kriged = krige(model, network, data, targets, [Quantity(model, step)], with_variance=True)
    assert kriged.variance is not None
    return Anomalies(kriged.mean[0], kriged.variance[0])
