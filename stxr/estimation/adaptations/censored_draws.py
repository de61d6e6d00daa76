"""Drawing censored readings from their distribution under a model, for what needs exact values.

A time's values are drawn together, given all exact readings and the latest draws one step before and after. The seed
is fixed, so the same call gives the same draws.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from stxr.climate.station_climate import Climate
from stxr.estimation.adaptations.neighbourhoods import Series, neighbourhoods
from stxr.gaussian.censoring import draw_censored
from stxr.gaussian.factors import Covariance
from stxr.gaussian.truncation import first_guess
from stxr.grouping import even_slices
from stxr.models.model import Model
from stxr.parallel import run, task
from stxr.stations.places import Places
from stxr.stations.record import Record, windows
from stxr.stations.timeline import Timeline

#: With a smaller share censored in every variable, taking those readings as exact changes no estimate that matters.
WORTH_DRAWING = 0.02
#: The draws are kept in memory from round to round. So a large record gives way to a sample of so many values or times.
_MOST_VALUES = 400_000
_MOST_TIMES = 4000
_LEAST_TIMES = 140
#: The series in a neighbourhood, and in a network that is taken whole.
_SERIES = 100
_WHOLE_SERIES = 180
_TIMES_PER_TASK = 300
#: A window is the step before, the time itself, and the step after.
WINDOW = np.array([-1, 0, 1])


class CensoredDraws:
    """A record's anomalies from a climate, or a sample of them, with the latest draw of each censored one.

    `present`, on (variable, station), tells which series are in use.
    """

    def __init__(self, record: Record, climate: Climate, places: Places, present: np.ndarray) -> None:
        count = np.clip(_MOST_VALUES / max(present.sum(), 1), _LEAST_TIMES, _MOST_TIMES)
        rows = record.time.sample(count)
        self._original = record
        self._places = places
        self._present = present
        self.is_sample = len(rows) < len(record.time)
        self.time = record.time.take(rows)
        (raw,) = run([replace(record, climate=None).read(rows)])
        self._limits = raw.copy()
        climate.standardise(self._limits, self.time)
        self._side = climate.sides(raw, self._limits)
        #: On (time, variable, station).
        self.values = first_guess(self._limits, self._side)
        self._seeds = np.random.SeedSequence(0)

    @property
    def shares(self) -> dict[str, float]:
        """The share of each variable's anomalies that is censored."""
        counts = np.maximum(np.count_nonzero(~np.isnan(self._limits), axis=(0, 2)), 1)
        shares = np.count_nonzero(self._side, axis=(0, 2)) / counts
        return dict(zip(self._original.variables, shares.tolist(), strict=True))

    @property
    def record(self) -> Record:
        """The values as they now are."""
        return replace(
            self._original,
            time=self.time,
            arrays=tuple(self.values.swapaxes(0, 1).copy()),
            rows=np.arange(len(self.time)),
            columns=np.arange(len(self._original.sites)),
            climate=None,
        )

    def draw(self, model: Model) -> None:
        """Draw each censored value anew."""
        blocks = neighbourhoods(self._places.xyz, self._present, _SERIES, _WHOLE_SERIES)
        blocks = [series.take(series.of(self._present)) for series in blocks]
        matrices = [series.covariance(model, self._places, len(WINDOW)) for series in blocks]
        arrays = {"values": self.values, "limits": self._limits, "side": self._side}
        for rows in alternate_times(self.time):
            cells = []
            tasks = []
            for series, covariance in zip(blocks, matrices, strict=True):
                own = series.take(series.is_own)
                of_series = {name: series.of(array) for name, array in arrays.items()}
                for some in even_slices(len(rows), _TIMES_PER_TASK):
                    (seed,) = self._seeds.spawn(1)
                    cells.append((rows[some, 1:2], own.variable, own.station))
                    tasks.append(
                        task(_redraw_own, covariance=covariance, series=series, rows=rows[some], seed=seed, **of_series)
                    )
            for where, drawn in zip(cells, run(tasks), strict=True):
                self.values[where] = drawn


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
