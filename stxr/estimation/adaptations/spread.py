"""``adapt="spread"``: errors are larger in some seasons, and on days when the stations around disagree.

A prediction's variance is multiplied by

    scale = (n s(t) + Σ k e²) / (n + Σ k)

s(t) is the season's factor, and n the number of readings that it is worth. The sums are over the stations, whose
standardised errors e come from predicting each from the others (`assessment.py`). Their weights k fall to 0 with the
distance, and are lower for the steps before and after. That is the posterior mean of a variance with a conjugate prior.
The scale stays uncertain, which gives the errors heavier tails (`gaussian/tails.py`).

All of this is about errors in space. So where no station around has a reading, as in a forecast, the scale is 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from stxr.climate.cycles import Cycles
from stxr.gaussian.censoring import Assessment
from stxr.gaussian.tails import Tails
from stxr.grouping import slices
from stxr.stations.neighbours import outside_box
from stxr.stations.timeline import Timeline

#: The steps before and after count for this much.
_NEXT_STEP = 0.4
#: One wild reading must not decide a day's scale. An e² counts for no more than this.
LARGEST_SQUARE = 25
#: An n that no number of stations outweighs.
NO_DAILY_SCALE = 1e9
_TARGETS_AT_ONCE = 2000


@dataclass(frozen=True, eq=False)
class Evidence:
    """What each station says of the scale at some times, on (time, variable, station)."""

    #: The sums of k and of k e² over the steps, and whether it has a reading at the time itself.
    weight: np.ndarray
    squares: np.ndarray
    reports: np.ndarray

    @classmethod
    def of(cls, found: Assessment, typical: np.ndarray, rows: np.ndarray, offsets: np.ndarray) -> "Evidence":
        """From the `rows` on (time, step), at these `offsets`. `typical` is each series' mean e² under the model."""
        squares = np.minimum(found.squared_error / typical, LARGEST_SQUARE)
        shape = (len(rows), *typical.shape)
        result = cls(np.zeros(shape), np.zeros(shape), np.zeros(shape))
        for step in np.flatnonzero(np.abs(offsets) <= 1):
            own = rows[:, step]
            share = (own >= 0)[:, None, None] * (_NEXT_STEP if offsets[step] else 1)
            result.weight[:] += share * found.weight[own]
            result.squares[:] += share * squares[own]
            if not offsets[step]:
                result.reports[:] = share * (found.weight[own] > 0)
        return result

    def around(self, k: int, stations: np.ndarray, targets: np.ndarray, radius: float) -> "Evidence":
        """The sums over the stations for variable k, on (time, target). The positions are in km."""
        result = np.empty((3, len(self.weight), len(targets)))
        by_station = np.array([self.weight[:, k], self.squares[:, k], self.reports[:, k]])
        for some in slices(len(targets), _TARGETS_AT_ONCE):
            near = outside_box(stations, around=targets[some]) < radius
            squares = cdist(stations[near] / radius, targets[some] / radius, "sqeuclidean")
            closeness = (1 - np.minimum(squares, 1, out=squares)) ** 2
            result[..., some] = by_station.compress(near, axis=-1) @ closeness
        return Evidence(*result)

    def scale(self, season: np.ndarray, prior_weight: float) -> np.ndarray:
        """For sums on (time, target), and s(t)."""
        scale = (prior_weight * season[:, None] + self.squares) / (prior_weight + self.weight)
        return 1 + np.minimum(self.reports, 1) * (scale - 1)


@dataclass(frozen=True, eq=False)
class Spread:
    """How the size of each variable's errors varies. The arrays begin with the axis of the variables."""

    cycles: Cycles
    #: The coefficients of ln s(t).
    season: np.ndarray
    #: n, the distance in km at which k reaches 0, and the heaviness of the tails.
    prior_weight: np.ndarray
    radius: np.ndarray
    heaviness: np.ndarray
    #: The mean e² of each of the fit's stations, by which its own are divided.
    typical: np.ndarray

    def at_stations(self, rows: np.ndarray) -> "Spread":
        """For a network whose stations are these rows of the fit's. A new one, at -1, is like the others."""
        usual = np.median(self.typical, axis=1, keepdims=True)
        return replace(self, typical=np.where(rows >= 0, self.typical[:, rows], usual))

    def tails(self, k: int) -> Tails:
        """The distribution of variable k's standardised errors."""
        return Tails(float(self.heaviness[k]))

    def scale(self, evidence: Evidence, time: Timeline, stations: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """The factor of the variance, on (time, variable, target). The positions are in km."""
        seasons = np.exp(self.season @ self.cycles.basis(time).T)
        scales = [
            evidence.around(k, stations, targets, self.radius[k]).scale(season, self.prior_weight[k])
            for k, season in enumerate(seasons)
        ]
        return np.stack(scales, axis=1)

    def in_words(self, variables: Sequence[str]) -> str:
        """What it amounts to."""
        has = {
            "follows the season": self.season.any(axis=1),
            "follows the day's agreement": self.prior_weight < NO_DAILY_SCALE,
            "has heavy tails": self.heaviness > 0,
        }
        words = [
            what if among.all() else f"{what} for {', '.join(np.array(variables)[among])}"
            for what, among in has.items()
            if among.any()
        ]
        return "the error " + "; ".join(words) if words else "the errors are of one size"
