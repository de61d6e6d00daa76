"""The covariances c of kriging: between the entries of a window of stations, and all variables at some targets."""

import numpy as np

from stxr.gaussian.maps import WORTH_COMPILED_LOOPS
from stxr.models.lag import lags_between
from stxr.models.map_terms import MapTerms, WindowEntries
from stxr.models.matrices import tabulate
from stxr.models.model import Model, complete, variable_count
from stxr.stations.places import Places


class CrossCovariance:
    """A model's c, for any entries of a window whose steps lie so many `steps_to_target` before the targets' time.

    `station_of_target` tells which of the stations each target is, or -1.
    """

    def __init__(
        self,
        model: Model,
        stations: Places,
        targets: Places,
        station_of_target: np.ndarray,
        steps_to_target: np.ndarray,
    ) -> None:
        self._model = model
        self._stations = stations
        self._targets = targets
        self._each_target = np.arange(len(targets))
        self._station_of_target = station_of_target
        self._steps_to_target = steps_to_target
        is_large_map = np.count_nonzero(station_of_target < 0) >= WORTH_COMPILED_LOOPS
        self._terms = MapTerms.of(model, stations, targets, steps_to_target) if is_large_map else None

    def __call__(self, entries: WindowEntries, targets: slice | np.ndarray = slice(None)) -> np.ndarray:
        """On (entry, variable × target), for some of the targets."""
        targets = self._each_target[targets]
        if not len(entries.station):
            return np.zeros((0, (variable_count(complete(self._model)) or 1) * len(targets)))
        cross = None
        if self._terms is not None and (self._station_of_target[targets] < 0).all():
            cross = self._terms.between(entries, targets)
        return self._from_lags(entries, targets) if cross is None else cross

    def _from_lags(self, entries: WindowEntries, targets: np.ndarray) -> np.ndarray:
        """The general way."""
        stations, station_of_entry = np.unique(entries.station, return_inverse=True)
        same_station = stations[:, None] == self._station_of_target[targets]
        steps = self._steps_to_target
        lag = lags_between(self._stations.take(stations), self._targets.take(targets), same_station, steps)
        by_pair = tabulate(self._model, lag)
        # On (station, step, variable of the entry, variable of the target, target).
        table = by_pair.reshape(len(stations), len(targets), *by_pair.shape[1:]).transpose(0, 2, 3, 4, 1)
        return table[station_of_entry, entries.step, entries.variable].reshape(len(entries.station), -1)
