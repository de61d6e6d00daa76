"""Cokriging of anomalies: from a model and a network to the matrices of the kriging equations.

The equations themselves are in `gaussian/conditioning.py`. Here, their data vector z is a *window*: all variables
at all stations of a neighbourhood, over a few steps around the time that is wanted. `Neighbourhood` makes the
window's covariance matrix Σ, and its covariances c with the targets. A small network is one neighbourhood. On a
large one, the result is a weighted mean over overlapping patches. So is its variance, which is thus an upper bound
on the variance of that mean's error.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from stxr.errors import StxrError
from stxr.gaussian.conditioning import Conditioning
from stxr.gaussian.factors import Covariance, submatrix
from stxr.gaussian.leave_out import LeftOut, leave_out
from stxr.grouping import slices
from stxr.models.cross_covariance import CrossCovariance
from stxr.models.map_terms import WindowEntries
from stxr.models.matrices import variances, window_covariance
from stxr.models.model import Model
from stxr.prediction.observed import Windows, at_series
from stxr.stations.patches import OVERLAP, Patch, Patches
from stxr.stations.places import Places

#: Up to this many values in a window are used all at once. Past that, a patch has about `PATCH` values.
WHOLE = 3000
PATCH = 1000
_LEAST_PATCH_STATIONS = 25
#: With stand-ins for censored readings, each time needs a factorisation of its own. So their patches are smaller.
NOISY_WHOLE = 1500
_NOISY_PATCH_STATIONS = 32
_NOISY_OVERLAP = 3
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

    def patches(self, windows: Windows) -> Patches:
        """The neighbourhoods among the series that have data in some windows."""
        steps = windows.anomalies.shape[1]
        reporting = ~np.isnan(windows.anomalies).all(axis=(0, 1))
        values_per_station = len(self.present) * steps
        stations = max(PATCH // values_per_station, _LEAST_PATCH_STATIONS)
        whole = max(WHOLE // values_per_station, stations)
        overlap = OVERLAP
        if windows.noise is not None:
            stations = min(stations, _NOISY_PATCH_STATIONS)
            whole = max(NOISY_WHOLE // values_per_station, stations)
            overlap = _NOISY_OVERLAP
        check_window(min(stations, len(self.places)) * values_per_station, steps)
        return Patches(self.places.xyz, reporting, stations, whole, overlap)


@dataclass(frozen=True, eq=False)
class KrigingTargets:
    """The sites to predict at."""

    places: Places
    #: The station of the network that each is, or -1.
    station: np.ndarray

    def __len__(self) -> int:
        return len(self.station)

    @property
    def new_sites(self) -> int:
        """How many are no station."""
        return int(np.count_nonzero(self.station < 0))

    def take(self, index: Any) -> "KrigingTargets":
        """Some of them."""
        return KrigingTargets(self.places.take(index), self.station[index])


@dataclass(frozen=True)
class Quantity:
    """What is predicted at each target: the model's value or that of one of its parts, at one step."""

    part: Model
    #: Counted from the window's first step. For a forecast, it lies past the last.
    step: int

    def cross_covariance(self, network: Network, targets: KrigingTargets, steps: int) -> CrossCovariance:
        """Its c at some targets, for windows of so many steps."""
        return CrossCovariance(self.part, network.places, targets.places, targets.station, self.step - np.arange(steps))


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


class RememberedMatrix:
    """A `WindowMatrix` that is made once, for the cohorts of one set of series."""

    def __init__(self, make: WindowMatrix) -> None:
        self._make = make
        self._matrix: np.ndarray | None = None

    @classmethod
    def of_model(cls, model: Model, network: Network, windows: Windows) -> "RememberedMatrix":
        """With a model's covariances."""
        return cls(partial(window_covariance, model, network.places, steps=windows.anomalies.shape[1]))

    def __call__(self, station: np.ndarray, variable: np.ndarray) -> np.ndarray:
        if self._matrix is None:
            self._matrix = self._make(station, variable)
        return self._matrix


class Neighbourhood:
    """Some `series` of a network, a mask on (variable, station), with their data.

    An entry that is never observed is left out, unless it is `kept`, which is a mask on (step, station). Of the
    windows, only those in the rows `times` are used.
    """

    def __init__(
        self,
        covariance: WindowMatrix,
        network: Network,
        series: np.ndarray,
        windows: Windows,
        kept: np.ndarray | None = None,
        times: np.ndarray | None = None,
    ) -> None:
        self._network = network
        self._steps = windows.anomalies.shape[1]
        series_station, series_variable = np.nonzero(series.T)

        def vectors(array: np.ndarray) -> np.ndarray:
            of_series = at_series(array, series_variable, series_station)
            of_times = of_series if times is None else of_series[times]
            return of_times.reshape(len(of_times), self._steps * len(series_station))

        data = vectors(windows.anomalies)
        is_used = ~np.isnan(data).all(axis=0)
        if kept is not None:
            is_used |= kept[:, series_station].ravel()
        #: The step, the variable and the station of each entry.
        self.step = np.arange(self._steps).repeat(len(series_station))[is_used]
        self.variable = np.tile(series_variable, self._steps)[is_used]
        self.station = np.tile(series_station, self._steps)[is_used]

        self._covariance = partial(covariance, series_station, series_variable)
        self._is_used = is_used
        self._series = series

        matrix = np.zeros((0, 0))
        if is_used.any():
            matrix = self._covariance()
            matrix = matrix if is_used.all() else submatrix(matrix, np.flatnonzero(is_used))
        noise = None if windows.noise is None else vectors(windows.noise)[:, is_used]
        self.conditioning = Conditioning(Covariance(matrix, network.ids[self.station]), data[:, is_used], noise)

    @classmethod
    def of_model(cls, model: Model, network: Network, series: np.ndarray, windows: Windows) -> "Neighbourhood":
        """With a model's covariances."""
        return cls(RememberedMatrix.of_model(model, network, windows), network, series, windows)

    def rows_of(self, stations: np.ndarray) -> np.ndarray:
        """The rows in the window's whole matrix, on (station, step, variable). A series that it lacks has -1."""
        count = np.count_nonzero(self._series)
        place = np.cumsum(self._series.T).reshape(self._series.T.shape) - 1
        rows = place[stations, None, :] + count * np.arange(self._steps)[:, None]
        return np.where(self._series.T[stations, None, :], rows, -1)

    def leave_out(self, hidden: np.ndarray, wanted: np.ndarray) -> LeftOut:
        """Hide each group of values in turn, and predict some. Both are from `rows_of`, on (group, ...)."""
        return leave_out(self.conditioning, self._covariance(), self._is_used, hidden, wanted)

    def at_other_series(self, stations: np.ndarray, step: int) -> tuple[np.ndarray, np.ndarray]:
        """Krige stations that have all variables among the series, but no entry in use.

        The means are on (time, station, variable), and the variances on (pattern of gaps, station, variable).
        """
        wanted = self.rows_of(stations)[:, step].ravel()
        matrix = self._covariance()
        cross = matrix[wanted].compress(self._is_used, axis=1).T
        mean, variance = self.conditioning.krige(cross, np.diag(matrix)[wanted])
        return mean.reshape(len(mean), len(stations), -1), variance.reshape(len(variance), len(stations), -1)

    @property
    def entries(self) -> WindowEntries:
        """Those that are in use."""
        return WindowEntries(self.station, self.step, self.variable)

    def cross_covariance(self, quantity: Quantity, targets: KrigingTargets) -> np.ndarray:
        """c, on (entry, variable × target)."""
        return quantity.cross_covariance(self._network, targets, self._steps)(self.entries)


def krige(
    model: Model,
    network: Network,
    data: Windows,
    targets: KrigingTargets,
    quantities: Sequence[Quantity],
    with_variance: bool,
) -> KrigedAnomalies:
    """Predict some quantities at the targets."""
    windows, steps, variables, _ = data.anomalies.shape
    mean = np.zeros((len(quantities), windows, variables, len(targets)))
    variance = np.zeros_like(mean) if with_variance else None
    priors = [variances(quantity.part, targets.places) for quantity in quantities if with_variance]
    cross_covariances = [quantity.cross_covariance(network, targets, steps) for quantity in quantities]
    new_sites = targets.new_sites

    for patch in network.patches(data).covering(targets.places.xyz):
        covariance = RememberedMatrix.of_model(model, network, data)
        for times in data.cohorts(patch.series, variables * len(patch.targets) if with_variance else 0):
            near = Neighbourhood(covariance, network, patch.series, data, times=times)
            rows = slice(None) if len(times) == windows else times
            for columns, share in _portions(patch, len(targets), variables * max(len(near.station), len(times))):
                for k, cross_covariance in enumerate(cross_covariances):
                    cross = cross_covariance(near.entries, columns)
                    if variance is None:
                        by_time = near.conditioning.mean(cross)
                    else:
                        by_time, by_pattern = near.conditioning.krige(cross, priors[k][:, columns].ravel(), new_sites)
                        by_pattern = share * by_pattern.reshape(len(by_pattern), variables, -1)
                        _add(variance[k], rows, columns, by_pattern[near.conditioning.patterns.of_vector])
                    _add(mean[k], rows, columns, share * by_time.reshape(len(times), variables, -1))
    return KrigedAnomalies(mean, variance)


def _portions(patch: Patch, targets: int, covariances_per_target: int) -> Iterator[tuple[Any, np.ndarray]]:
    """The patch's targets, as many at a time as stay in the cache, with their weights."""
    at_once = max(_COVARIANCES_AT_ONCE // covariances_per_target, _LEAST_TARGETS_AT_ONCE)
    for some in slices(len(patch.targets), at_once):
        # Adding to a slice is several times as fast as adding to a list of columns.
        yield some if len(patch.targets) == targets else patch.targets[some], patch.weights[some]


def _add(total: np.ndarray, times: Any, columns: Any, part: np.ndarray) -> None:
    """Add to some times and targets of an array on (time, variable, target)."""
    for variable, of_variable in enumerate(total.swapaxes(0, 1)):
        are_lists = not isinstance(times, slice) and not isinstance(columns, slice)
        of_variable[np.ix_(times, columns) if are_lists else (times, columns)] += part[:, variable]


def krige_at_step(model: Model, network: Network, data: Windows, targets: KrigingTargets, step: int) -> Anomalies:
    """Predict the model's whole value at one step."""
    kriged = krige(model, network, data, targets, [Quantity(model, step)], with_variance=True)
    assert kriged.variance is not None
    return Anomalies(kriged.mean[0], kriged.variance[0])
