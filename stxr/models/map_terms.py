"""A model's covariances between some series and the cells of a large map, without a `Lag` for each pair.

A map has tens of millions of pairs, and `Model.lag_covariance` makes a dozen arrays of that size. But nearly all terms
of a model have one of two simple forms, which take one pass each:

- A *radial* term depends on the distance alone, after its wrappers have stretched the axes (`gaussian/radial.py`).
- A *separable* one is a number for the station, times a number for the cell, times a covariance in time.

A model with any other term, such as a drift, takes the general way. So does a cell that lies on a station.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stxr.gaussian.radial import RadialCurves
from stxr.models.interpolation import is_smooth
from stxr.models.lag import lag_along_east, lag_table
from stxr.models.model import Model, complete, terms
from stxr.models.temporal import Local, Nugget, Temporal
from stxr.models.terrain import LapseRate, Vertical, as_km, standardised_height
from stxr.models.wrappers import Anisotropic, lengthening
from stxr.stations.places import Places


@dataclass(frozen=True, eq=False)
class WindowEntries:
    """Some values of a network: the station, the step of the window and the variable of each."""

    station: np.ndarray
    step: np.ndarray
    variable: np.ndarray


@dataclass(frozen=True, eq=False)
class _Separable:
    stations: np.ndarray
    targets: np.ndarray
    #: On (step, variable of the entry, variable of the target).
    in_time: np.ndarray


@dataclass(frozen=True, eq=False)
class MapTerms:
    """The terms of a model, ready for some stations and targets."""

    variables: int
    #: The curves of each are on (step, variable of the entry, variable of the target).
    radial: list[RadialCurves]
    separable: list[_Separable]

    @classmethod
    def of(cls, model: Model, stations: Places, targets: Places, steps: np.ndarray) -> "MapTerms | None":
        """For a window whose steps lie so many before the targets'. None if the model needs the general way."""
        steps = np.asarray(steps, dtype=float)
        radial = []
        separable = []
        for term in terms(complete(model)):
            wrappers = []
            # A subclass may have changed anything, so only these very classes are seen through.
            while type(term) in (Vertical, Anisotropic):
                wrappers.append(term)
                term = term.model  # type: ignore[attr-defined]
            variables = len(term.amplitude)
            if type(term) is Temporal:
                at_one_site = term.lag_covariance(lag_along_east(np.zeros(len(steps)), steps)).transpose(2, 0, 1)
                separable.append(_Separable(np.ones(len(stations)), np.ones(len(targets)), at_one_site))
            elif type(term) is LapseRate:
                of_stations = standardised_height(term, stations.attributes["elevation"])
                of_targets = standardised_height(term, targets.attributes["elevation"])
                in_time = np.multiply.outer(term.rho ** np.abs(steps), term.amplitude)
                separable.append(_Separable(of_stations, of_targets, in_time))
            elif type(term).lag_covariance is Model.lag_covariance:
                if not is_smooth(term.covariance, steps):
                    return None
                of_stations = _stretched(stations, wrappers)
                of_targets = _stretched(targets, wrappers)
                radial.append(RadialCurves.of(_of_distance(term, steps), of_stations, of_targets))
            elif type(term) not in (Local, Nugget):
                return None
        return cls(variables, radial, separable) if radial else None

    def between(self, entries: WindowEntries, targets: np.ndarray) -> np.ndarray | None:
        """On (entry, variable × target), for targets that are no stations. None if one lies on an entry's."""
        # A row for each entry and each variable of the targets.
        station = entries.station.repeat(self.variables)
        first_curve = (entries.step * self.variables + entries.variable) * self.variables
        curve = (first_curve[:, None] + np.arange(self.variables)).ravel()

        of_rows = np.zeros((len(station), len(self.separable)))
        of_targets = np.zeros((len(self.separable), len(targets)))
        for k, separable in enumerate(self.separable):
            of_rows[:, k] = separable.stations[station] * separable.in_time.take(curve)
            of_targets[k] = separable.targets[targets]
        total = np.empty((len(station), len(targets)))
        for term in self.radial:
            start = (of_rows, of_targets) if term is self.radial[0] else None
            if not term.add_to(total, station, curve, targets, start):
                return None
        return total.reshape(len(entries.station), -1)


def _stretched(sites: Places, wrappers: list) -> np.ndarray:
    """Coordinates whose distances are those that the family inside these wrappers sees."""
    plane = sites.xyz
    heights = []
    for wrapper in wrappers:
        if isinstance(wrapper, Vertical):
            heights.append(as_km(wrapper, sites.attributes["elevation"]))
        else:
            plane = plane @ lengthening(wrapper).T
    return np.column_stack([plane, *heights])


def _of_distance(family: Model, steps: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Its covariances on (step, i, j, distance)."""

    def covariance(distance: np.ndarray) -> np.ndarray:
        lag = lag_table(distance[:, None], np.zeros(len(distance), dtype=bool), steps)
        return family.lag_covariance(lag).transpose(3, 0, 1, 2)

    return covariance
