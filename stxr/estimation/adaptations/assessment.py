"""What the readings of each time say of each other: stand-ins for the censored ones, and how well they agree.

Each time is taken alone, with all its variables (`gaussian/censoring.py`). So a result depends on no other time, and
on nothing of a station that is hidden, as one is in a cross-validation.
"""

from dataclasses import fields

import numpy as np

from stxr.estimation.adaptations.neighbourhoods import neighbourhoods
from stxr.gaussian.censoring import Assessment, assess
from stxr.models.model import Model
from stxr.stations.neighbours import compact_groups
from stxr.stations.places import Places

#: The stations in a neighbourhood, and in a network that is taken whole; and the most series in each.
_STATIONS = 48
_WHOLE_STATIONS = 100
_SERIES = 120
_WHOLE_SERIES = 240


def assess_network(
    model: Model, places: Places, present: np.ndarray, anomalies: np.ndarray, side: np.ndarray, hidden: np.ndarray
) -> Assessment:
    """The `Assessment` on (time, variable, station), of anomalies and their sides. `hidden` is a mask of stations."""
    result = Assessment.blank(anomalies)
    reports = ~np.isnan(anomalies).all(axis=0)
    size = min(_STATIONS * len(present), _SERIES)
    whole = min(_WHOLE_STATIONS * len(present), _WHOLE_SERIES)
    for series in neighbourhoods(places.xyz, present, size, whole) if present.any() else []:
        series = series.take(series.of(reports))
        if not series.is_own.any():
            continue
        covariance = series.covariance(model, places, steps=1)
        found = assess(covariance, series.of(anomalies), series.of(side), hidden[series.station])
        own = series.take(series.is_own)
        for field in fields(Assessment):
            getattr(result, field.name)[:, own.variable, own.station] = getattr(found, field.name)[:, series.is_own]
    return result


def folds(xyz: np.ndarray, count: int) -> np.ndarray:
    """A number below `count` for each station, such that stations near each other have different ones."""
    fold = np.empty(len(xyz), dtype=int)
    fold[np.concatenate(compact_groups(xyz, 2))] = np.arange(len(xyz)) % count
    return fold
