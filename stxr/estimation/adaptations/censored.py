"""Fitting a model to censored readings, by stochastic EM (Celeux and Diebolt, 1985).

The likelihoods need exact values. So each round draws the censored ones from their distribution under the present
model, and then improves the model as if those had been read. A time's values are drawn together, given all exact
readings and the latest draws one step before and after. The seed is fixed, so the same call gives the same fit.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from stxr.estimation.adaptations.neighbourhoods import Series, neighbourhoods
from stxr.estimation.fitting import Estimator, Guess
from stxr.estimation.training import TrainingData
from stxr.gaussian.censoring import draw_censored
from stxr.gaussian.factors import Covariance
from stxr.gaussian.truncation import first_guess
from stxr.grouping import even_slices
from stxr.models.model import Model
from stxr.parallel import run, task
from stxr.progress import remark, showing
from stxr.stations.record import windows
from stxr.stations.timeline import Timeline

#: With a smaller share censored in every variable, taking those readings as exact changes no estimate that matters.
_WORTH_COMPLETING = 0.02
#: The draws are kept in memory from round to round. So a large record gives way to a sample of so many values or times.
_MOST_VALUES = 400_000
_MOST_TIMES = 4000
_LEAST_TIMES = 140
#: The series in a neighbourhood, and in a network that is taken whole.
_SERIES = 100
_WHOLE_SERIES = 180
#: The steps of the search in each round. The first begins far away.
_FIRST_STEPS = 8
_STEPS = 2
_TIMES_PER_TASK = 300
#: A window is the step before, the time itself, and the step after.
WINDOW = np.array([-1, 0, 1])


class Completion:
    """A record's anomalies, or a sample of them, with the latest draw of each censored one."""

    def __init__(self, estimator: Estimator) -> None:
        data = estimator.data
        record = data.record
        count = np.clip(_MOST_VALUES / data.present.sum(), _LEAST_TIMES, _MOST_TIMES)
        rows = record.time.sample(count)
        self._original = estimator
        self.is_sample = len(rows) < len(record.time)
        self.time = record.time.take(rows)
        (raw,) = run([replace(record, climate=None).read(rows)])
        self._limits = raw.copy()
        data.climate.standardise(self._limits, self.time)
        self._side = data.climate.sides(raw, self._limits)
        self._values = first_guess(self._limits, self._side)
        self._seeds = np.random.SeedSequence(0)

    @classmethod
    def of(cls, estimator: Estimator) -> "Completion | None":
        """None if there is next to nothing to complete."""
        sums = estimator.data.survey.by_cell
        if sums.below is None or sums.above is None:
            return None
        shares = (sums.below + sums.above).sum(axis=(1, 2)) / np.maximum(sums.count.sum(axis=(1, 2)), 1)
        return cls(estimator) if shares.max() >= _WORTH_COMPLETING else None

    @property
    def shares(self) -> dict[str, float]:
        """The share of each variable's anomalies that is censored."""
        counts = np.maximum(np.count_nonzero(~np.isnan(self._limits), axis=(0, 2)), 1)
        shares = np.count_nonzero(self._side, axis=(0, 2)) / counts
        return dict(zip(self._original.data.record.variables, shares.tolist(), strict=True))

    def estimator(self, model: Model) -> Estimator:
        """The user's method and window, on the values as they now are."""
        return self._original.on(self.data, [model])

    @property
    def data(self) -> TrainingData:
        """The values as they now are."""
        original = self._original.data
        record = replace(
            original.record,
            time=self.time,
            arrays=tuple(self._values.swapaxes(0, 1).copy()),
            rows=np.arange(len(self.time)),
            columns=np.arange(len(original.record.sites)),
            climate=None,
        )
        climate = replace(original.climate, count=np.count_nonzero(~np.isnan(self._values), axis=0))
        return replace(original, record=record, climate=climate)

    def improved(self, model: Model, unit_variance: bool | None, start: Any, rounds: int) -> Guess:
        """The model's values after some rounds. Each ends with a draw."""
        with showing("Completing censored readings"):
            for number in range(rounds):
                remark(f"round {number + 1} of {rounds}")
                steps = _STEPS if start is not None else _FIRST_STEPS
                start = self.estimator(model).improve(model, unit_variance, start, steps)
                self._draw(start.model, self._original.data)
        return start

    def _draw(self, model: Model, data: TrainingData) -> None:
        blocks = neighbourhoods(data.places.xyz, data.present, _SERIES, _WHOLE_SERIES)
        blocks = [series.take(series.of(data.present)) for series in blocks]
        matrices = [series.covariance(model, data.places, len(WINDOW)) for series in blocks]
        for rows in alternate_times(self.time):
            cells = []
            tasks = []
            for series, covariance in zip(blocks, matrices, strict=True):
                own = series.take(series.is_own)
                arrays = {name: series.of(getattr(self, f"_{name}")) for name in ("values", "limits", "side")}
                for some in even_slices(len(rows), _TIMES_PER_TASK):
                    (seed,) = self._seeds.spawn(1)
                    cells.append((rows[some, 1:2], own.variable, own.station))
                    tasks.append(
                        task(_redraw_own, covariance=covariance, series=series, rows=rows[some], seed=seed, **arrays)
                    )
            for where, drawn in zip(cells, run(tasks), strict=True):
                self._values[where] = drawn


def alternate_times(time: Timeline) -> list[np.ndarray]:
    """The rows of the even steps' windows and of the odd steps', on (time, step). Each half can be drawn at once."""
    rows = time.rows(time.steps[:, None] + WINDOW)
    return [half for parity in (0, 1) if len(half := rows[time.steps % 2 == parity])]


def redraw(
    covariance: Covariance, values: np.ndarray, limits: np.ndarray, side: np.ndarray, rows: np.ndarray, seed: Any
) -> np.ndarray:
    """The values of the windows' middle times, with new draws. The three arrays are on (time, series)."""
    now = rows[:, 1]
    data = windows(values, rows)
    data[:, 1] = np.where(side[now] != 0, limits[now], values[now])
    sides = np.zeros(data.shape, dtype=np.int8)
    sides[:, 1] = side[now]
    has_censored = side[now].any(axis=1)
    flat = (int(has_censored.sum()), data[0].size)
    rng = np.random.default_rng(seed)
    drawn = draw_censored(covariance, data[has_censored].reshape(flat), sides[has_censored].reshape(flat), rng)
    data[has_censored] = drawn.reshape(-1, *data.shape[1:])
    return data[:, 1]


def _redraw_own(series: Series, side: np.ndarray, **others: Any) -> np.ndarray:
    return redraw(side=side * series.is_own, **others)[:, series.is_own]


def widened(params: pd.DataFrame, shares: dict[str, float]) -> pd.DataFrame:
    """The estimates with standard errors for as many values as were read exactly, since draws are no readings."""

    def share_of(variables: str) -> float:
        own = [shares[name] for name in variables.split(", ") if name in shares]
        return max(own) if own else float(np.mean(list(shares.values())))

    exact = np.maximum(1 - params["variable"].map(share_of).astype(float), _WORTH_COMPLETING)
    return params.assign(std_error=params["std_error"] / np.sqrt(exact))
