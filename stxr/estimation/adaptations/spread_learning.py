"""Learning the `Spread` from a sample of the record.

The season is a regression of the stations' squared errors. The other numbers are chosen among a few, by how likely
they make the errors of some stations that are hidden, and so have no part in their own scale.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stxr.climate.cycles import Cycles
from stxr.climate.regression import fit_log_std, is_cycle
from stxr.estimation.adaptations.assessment import assess_network, folds
from stxr.estimation.adaptations.spread import LARGEST_SQUARE, NO_DAILY_SCALE, Evidence, Spread
from stxr.estimation.training import TrainingData
from stxr.gaussian.censoring import Assessment
from stxr.gaussian.tails import Tails
from stxr.models.model import Model
from stxr.parallel import one_blas_thread, run, task
from stxr.progress import showing
from stxr.stations.neighbours import neighbour_distance

#: The sample has about so many values, within these numbers of times, in pieces of so many steps.
_VALUES = 400_000
_TIMES = (100, 4000)
_PIECE = 10
#: One station in this many is hidden, and so many of their readings judge the candidates.
_HIDDEN_ONE_IN = 4
_JUDGING_VALUES = 20_000
#: A station's mean e² leans on the network's by this many readings, and the season on 1 by so many.
_TYPICAL_RIDGE = 30
_SEASON_RIDGE = 100
_HARMONICS = 2
#: The candidates. The radii are in units of the distance to a station's neighbour of this rank.
_PRIOR_WEIGHTS = (1, 2, 4, 8, 16, 32, 64)
_RADII = (1.5, 3, 8)
_RANK = 8
_HEAVINESSES = (0.0, 0.3, 0.45, 0.6, 0.75, 0.9)
#: Each addition must raise the log-likelihood by this much, and by so much for each reading. Tails are excused from
#: the second, since few readings are in them and those decide whether a wide interval holds.
_LEAST_GAIN = 6
_GAIN_PER_READING = 0.001
_OFFSETS = np.array([-1, 0])


@showing("Learning the spread")
def learn_spread(model: Model, data: TrainingData, demanded: bool, gaussian: Sequence[int]) -> Spread | None:
    """None if the errors are of one size, unless it is demanded. The variables in `gaussian` get no heavy tails."""
    record = data.record
    rows = record.time.scattered_sample(np.clip(_VALUES / max(data.present.sum(), 1), *_TIMES), _PIECE)
    time = record.time.take(rows)
    (raw,) = run([replace(record, climate=None).read(rows)])
    anomalies = raw.copy()
    data.climate.standardise(anomalies, time)
    side = data.climate.sides(raw, anomalies)
    xyz = data.places.xyz
    is_hidden = folds(xyz, _HIDDEN_ONE_IN) == 0
    shared = {"model": model, "places": data.places, "present": data.present, "anomalies": anomalies, "side": side}
    of_all, of_others = run(task(assess_network, hidden=mask, **shared) for mask in (is_hidden & False, is_hidden))

    own = data.climate.cycles
    cycles = Cycles(min(own.annual, _HARMONICS), min(own.daily, _HARMONICS), own.seasons)
    basis = cycles.basis(time)
    typical = _typical(of_all)
    evidence = Evidence.of(of_others, typical, time.rows(time.steps[:, None] + _OFFSETS), _OFFSETS)
    radii = max(neighbour_distance(xyz, _RANK), 1e-3) * np.array(_RADII) if len(xyz) > 1 else np.ones(1)
    chosen = []
    with one_blas_thread():
        for k in range(len(typical)):
            season = _season(of_all.weight[:, k], of_all.squared_error[:, k] / typical[k], basis)
            errors = of_all.error[:, k, is_hidden] / np.sqrt(typical[k, is_hidden])
            judge = _Judge(errors, side[:, k, is_hidden] != 0, of_all.weight[:, k, is_hidden] > 0, basis)
            around = {radius: evidence.around(k, xyz, xyz[is_hidden], radius) for radius in radii}
            chosen.append(_choose(judge, season, around, () if k in gaussian else _HEAVINESSES))

    spread = Spread(
        cycles=cycles,
        season=np.array([choice.season for choice in chosen]),
        prior_weight=np.array([choice.prior_weight for choice in chosen], dtype=float),
        radius=np.array([choice.radius for choice in chosen]),
        heaviness=np.array([choice.heaviness for choice in chosen]),
        typical=typical,
    )
    varies = spread.season.any() or (spread.prior_weight < NO_DAILY_SCALE).any() or spread.heaviness.any()
    return spread if varies or demanded else None


def _typical(found: Assessment) -> np.ndarray:
    """The mean e² on (variable, station)."""
    weight = found.weight.sum(axis=0)
    squares = np.minimum(found.squared_error, LARGEST_SQUARE).sum(axis=0)
    overall = (squares.sum(axis=1, keepdims=True) + 1) / (weight.sum(axis=1, keepdims=True) + 1)
    return (squares + _TYPICAL_RIDGE * overall) / (weight + _TYPICAL_RIDGE)


def _season(weight: np.ndarray, squares: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """The coefficients of ln s(t), from the weights and the e² on (time, station)."""
    flat = np.zeros((1, basis.shape[1]))
    if basis.shape[1] == 1 or not squares.any():
        return flat[0]
    count = weight.sum(axis=1)[None]
    summed = np.minimum(squares, LARGEST_SQUARE).sum(axis=1)[None]
    return 2 * fit_log_std(count, summed, basis, flat, _SEASON_RIDGE * is_cycle(basis))[0]


@dataclass(frozen=True, eq=False)
class _Choice:
    season: np.ndarray
    prior_weight: float
    radius: float
    heaviness: float


class _Judge:
    """The hidden stations' errors of one variable. The arrays are on (time, hidden station)."""

    def __init__(self, errors: np.ndarray, is_censored: np.ndarray, is_seen: np.ndarray, basis: np.ndarray) -> None:
        seen = np.flatnonzero(is_seen)
        self._used = seen[:: len(seen) // _JUDGING_VALUES + 1]
        self._errors = errors.take(self._used)
        self._is_censored = is_censored.take(self._used)
        self._basis = basis
        self.worth_keeping = _LEAST_GAIN + _GAIN_PER_READING * len(self._used)

    def log_likelihood(self, choice: _Choice, around: Evidence) -> float:
        scale = around.scale(np.exp(self._basis @ choice.season), choice.prior_weight)
        std = np.sqrt(scale.take(self._used))
        t = self._errors / std
        tails = Tails(choice.heaviness)
        exact = ~self._is_censored
        return float(tails.log_cdf(t[~exact]).sum() + (tails.log_density(t[exact]) - np.log(std[exact])).sum())


def _choose(judge: _Judge, season: np.ndarray, around: dict[float, Evidence], heavinesses: Sequence[float]) -> _Choice:
    """One addition after the other. Tails come first too, so that outliers do not decide on the rest."""

    def likelihood(choice: _Choice) -> float:
        return judge.log_likelihood(choice, around[choice.radius])

    def improved(present: _Choice, candidates: list[_Choice], margin: float = judge.worth_keeping) -> _Choice:
        gains = np.array([likelihood(candidate) for candidate in candidates]) - likelihood(present)
        return candidates[np.argmax(gains)] if np.any(gains > margin) else present

    def with_tails(present: _Choice) -> _Choice:
        candidates = [replace(present, heaviness=heaviness) for heaviness in heavinesses]
        return improved(replace(present, heaviness=0.0), candidates, _LEAST_GAIN)

    choice = with_tails(_Choice(np.zeros_like(season), NO_DAILY_SCALE, max(around), 0.0))
    choice = improved(choice, [replace(choice, season=season)])
    choice = improved(choice, [replace(choice, prior_weight=n, radius=r) for n in _PRIOR_WEIGHTS for r in around])
    return with_tails(choice)
