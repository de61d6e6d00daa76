"""The neighbourhoods in which readings are judged, each with the covariance matrix of three steps.

That is the pairs' K where the fit has one for a station, and else the model's.
"""

from dataclasses import dataclass, replace

import numpy as np

from stxr.estimation.adaptations.neighbourhoods import Series, neighbourhoods
from stxr.estimation.adaptations.pairs import Scatter
from stxr.gaussian.factors import Covariance
from stxr.models.model import Model
from stxr.prediction.paired import Paired
from stxr.stations.places import Places

#: The step before, the time itself, and the step after.
WINDOW = np.array([-1, 0, 1])
#: The series in a neighbourhood of the model, and in a network that is taken whole.
_SERIES = 80
_WHOLE_SERIES = 120


@dataclass(frozen=True, eq=False)
class Surroundings:
    """Some series of a record. The own ones are judged, and the others help."""

    series: Series
    #: The place of each among the series that the matrix was made for.
    place: np.ndarray
    model: Model
    #: The record's stations, or with pairs the fit's.
    places: Places
    scatter: Scatter | None = None
    #: The steps of the scatter's window, and the weight of the model in K.
    steps: int = len(WINDOW)
    weight: float = 0.0

    def take(self, is_kept: np.ndarray) -> "Surroundings":
        """Some of the series."""
        return replace(self, series=self.series.take(is_kept), place=self.place[is_kept])

    def covariance(self) -> Covariance:
        """Of a window, whose entries run over the steps and then the series."""
        if self.scatter is None:
            return self.series.covariance(self.model, self.places, len(WINDOW))
        prior = self.scatter.series.covariance(self.model, self.places, self.steps)
        matrix = self.scatter.shrunk(prior.matrix, self.weight)
        entries = (np.arange(len(WINDOW))[:, None] * len(self.scatter.series) + self.place).ravel()
        return Covariance(matrix[np.ix_(entries, entries)], np.tile(self.series.station, len(WINDOW)))


def surroundings_of(model: Model, places: Places, present: np.ndarray, paired: Paired | None) -> list[Surroundings]:
    """Neighbourhoods that serve each series that is `present`, on (variable, station), once."""
    result = []
    is_left = present.copy()
    if paired is not None:
        record_row = np.full(len(paired.fitted), -1)
        record_row[paired.fitted_row[paired.covers]] = np.flatnonzero(paired.covers)
        for scatter in paired.pairs.scatters:
            series = replace(scatter.series, station=record_row[scatter.series.station])
            pairs = paired.pairs
            whole = Surroundings(
                series, np.arange(len(series)), model, paired.fitted, scatter, pairs.steps, pairs.weight
            )
            result.append(whole.take((series.station >= 0) & series.of(present)))
        is_left &= ~paired.covers
    for series in neighbourhoods(places.xyz, present, _SERIES, _WHOLE_SERIES) if is_left.any() else []:
        series = replace(series, is_own=series.is_own & series.of(is_left))
        result.append(Surroundings(series, np.arange(len(series)), model, places).take(series.of(present)))
    return [own for own in result if own.series.is_own.any()]
