"""The window of a fit, where the user leaves it to the data and the models."""

from collections.abc import Iterable

import numpy as np

from stxr.estimation.likelihoods.table import CovarianceTable
from stxr.estimation.search.parameter_space import ParameterSpace
from stxr.estimation.training import TrainingData
from stxr.gaussian.factors import TINY
from stxr.models.lag import lag_table
from stxr.stations.neighbours import diameter, neighbour_distance

#: The paper has two steps. More than four add next to nothing.
_LEAST_STEPS = 2
_MOST_STEPS = 4
#: Conditioning takes more steps while a window has at most this many values, and one more if series are so persistent.
_CHEAP_WINDOW = 170
_PERSISTENT = 0.85
#: The distances at which a model's parameters are told apart, in units of the data's range.
_PROBE_DISTANCES = np.concatenate([[0], np.geomspace(0.03, 3, 15)])
#: A combination of the parameters whose effect is this much weaker than their own has none but rounding.
_NO_EFFECT = 1e-5
#: Pairs reach this many ranges: at least to a station's sixth neighbour, and at most as far again beyond its twentieth.
_REACH = 1.5
_LEAST_NEIGHBOURS = 6
_MOST_NEIGHBOURS = 20


def default_steps(data: TrainingData, method: str, spaces: Iterable[ParameterSpace]) -> int:
    """Two steps, or as many as it takes to tell each model's parameters apart.

    Conditioning gains from more, if the series are persistent or few.
    """
    steps = _LEAST_STEPS
    if method == "conditional":
        is_persistent = data.summary.autocorrelation > _PERSISTENT
        affordable = _CHEAP_WINDOW // data.present.sum() - 1
        steps = int(np.clip(affordable, _LEAST_STEPS + is_persistent, _MOST_STEPS))
    if steps == _MOST_STEPS:
        return steps
    return max([steps, *(_steps_to_identify(space, data) for space in spaces)])


def _steps_to_identify(space: ParameterSpace, data: TrainingData) -> int:
    """The fewest steps at which the derivatives of the covariance have their full rank."""
    distances = data.summary.range * _PROBE_DISTANCES
    directions = np.random.default_rng(0).normal(size=(len(distances), data.geometry.dimensions))
    lag = lag_table(distances[:, None] * directions, distances == 0, np.arange(_MOST_STEPS + 1))
    table = CovarianceTable(space.trial(space.start), lag)
    entries = np.arange(table.value.size).reshape(table.value.shape)
    # On (step, pair, i, j, coordinate).
    slopes = table.derivatives(entries).transpose(2, 1, 3, 4, 0)
    if not slopes.size:
        return _LEAST_STEPS
    slopes = slopes / np.maximum(np.sqrt((slopes**2).sum(axis=(0, 1, 2, 3))), TINY)
    ranks = [
        np.linalg.matrix_rank(slopes[: steps + 1].reshape(-1, slopes.shape[-1]), _NO_EFFECT)
        for steps in range(_LEAST_STEPS, _MOST_STEPS + 1)
    ]
    return _LEAST_STEPS + int(np.argmax(ranks))


def default_km(data: TrainingData) -> float:
    """Far enough for pairs to see the correlation fall, with between about 6 and 40 neighbours for each station."""
    xyz = data.places.xyz
    least = neighbour_distance(xyz, _LEAST_NEIGHBOURS)
    most = _REACH * neighbour_distance(xyz, _MOST_NEIGHBOURS)
    km = np.clip(_REACH * data.summary.range, least, most)
    return float(np.ceil(min(km, diameter(xyz))))
