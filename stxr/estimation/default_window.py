"""The window of a fit, where the user leaves it to the data and the models."""

from collections.abc import Iterable

import numpy as np

from stxr.estimation.likelihoods.table import Table
from stxr.estimation.search.parameter_space import Space
from stxr.estimation.training import Problem
from stxr.models.lag import lag_table
from stxr.stations.neighbours import diameter

_LEAST, _MOST = 2, 4
#: A combination of the parameters whose effect is this much weaker than their own has none but rounding.
_NO_EFFECT = 1e-5


def default_steps(problem: Problem, method: str, spaces: Iterable[Space]) -> int:
    """Two steps, as in the paper, or as many as it takes to tell each model's parameters apart.

    Conditioning gains from more, if the series are persistent or few.
    """
    steps = _LEAST
    if method == "conditional":
        steps = int(np.clip(170 // problem.present.sum() - 1, _LEAST + (problem.summary.autocorrelation > 0.85), _MOST))
    return steps if steps == _MOST else max([steps, *(_steps_to_identify(space, problem) for space in spaces)])


def _steps_to_identify(space: Space, problem: Problem) -> int:
    """The fewest steps at which the derivatives of the covariance have their full rank."""
    lengths = problem.summary.range * np.r_[0, np.geomspace(0.03, 3, 15)]
    offsets = lengths[:, None] * np.random.default_rng(0).normal(size=(len(lengths), problem.geometry.dimensions))
    table = Table(space.point(space.start), lag_table(offsets, lengths == 0, np.arange(_MOST + 1)))
    # On (step, pair, i, j, coordinate).
    slopes = table.derivatives(np.arange(table.value.size).reshape(table.value.shape)).transpose(2, 1, 3, 4, 0)
    if not slopes.size:
        return _LEAST
    slopes = slopes / np.maximum(np.sqrt((slopes**2).sum(axis=(0, 1, 2, 3))), 1e-300)
    ranks = [
        np.linalg.matrix_rank(slopes[: steps + 1].reshape(-1, slopes.shape[-1]), _NO_EFFECT)
        for steps in range(_LEAST, _MOST + 1)
    ]
    return _LEAST + int(np.argmax(ranks))


def default_km(problem: Problem) -> float:
    """Far enough for pairs to see the correlation fall, with between about 6 and 40 neighbours for each station."""
    km = np.clip(1.5 * problem.summary.range, problem.neighbour_distance(6), 1.5 * problem.neighbour_distance(20))
    return float(np.ceil(min(km, diameter(problem.xyz))))
