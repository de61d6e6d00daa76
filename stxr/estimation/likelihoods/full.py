"""The exact likelihood, from the dense covariance matrix Σ of the values z of each replicate.

    nll = (n ln 2π + ln det Σ + z' Σ⁻¹ z) / 2          ∂nll / ∂Σ = (Σ⁻¹ - Σ⁻¹ z z' Σ⁻¹) / 2

The information is the average of the observed and the expected one, u_a' Σ⁻¹ u_b / 2 with u_a = (∂Σ / ∂θ_a) Σ⁻¹ z,
which needs no further product of matrices (Gilmour, Thompson and Cullis, Biometrics, 1995).
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import lapack

from stxr.errors import StxrError
from stxr.estimation.likelihoods.objective import Evaluation
from stxr.estimation.likelihoods.table import CovarianceTable, Trial
from stxr.estimation.training import TrainingData
from stxr.gaussian.factors import LOG_TWO_PI, log_determinant, whitener
from stxr.grouping import members
from stxr.models.lag import lags_among
from stxr.parallel import keep, run, task
from stxr.stations.places import Places
from stxr.stations.timeline import Timeline

#: The most values in one replicate, counting the missing ones within its span. Their matrix takes 0.5 GB.
MAX_VALUES = 8000


def check_size(steps: int, series: int) -> None:
    """Refuse a replicate whose matrix would not fit."""
    if steps * series > MAX_VALUES:
        raise StxrError(
            f"The full likelihood would need a matrix for {steps * series:,} values ({series} series over "
            f"{steps:,} steps), and the limit is {MAX_VALUES:,}. Use method='conditional', which is nearly exact."
        )


class FullObjective:
    """The negative log density of all values, which stay on a worker."""

    always_detailed = True

    def __init__(self, data: TrainingData) -> None:
        record = data.record
        check_size(record.time.longest_replicate, int(data.present.sum()))
        replicates = task(_Replicates, record.read(), time=record.time, places=data.places, ids=record.sites.ids)
        (self._replicates,) = keep([replicates])
        self.size = int(data.count.sum())

    def __call__(self, trial: Trial, detailed: bool = False, informed: bool = True) -> Evaluation:
        return run([task(_Replicates.evaluate, self._replicates, trial=trial)])[0]

    def information(self, trial: Trial) -> np.ndarray:
        return self(trial).information


@dataclass(frozen=True, eq=False)
class _Alike:
    """Replicates that have their values in the same places, and so share Σ."""

    #: For each value: its step from the replicate's start, its variable and its station.
    step: np.ndarray
    variable: np.ndarray
    station: np.ndarray
    vectors: list[np.ndarray] = field(default_factory=list)

    def table_index(self, stations: int, steps: int, variables: int) -> np.ndarray:
        """Where the flat table holds each entry of Σ."""
        pair = self.station[:, None] * stations + self.station
        lag = self.step - self.step[:, None]
        index = (pair * steps + lag) * variables**2
        index += self.variable[:, None] * variables + self.variable
        # The table has no negative lags, and Σ is symmetric.
        return np.where(lag >= 0, index, index.T).astype(np.intp)


class _Replicates:
    """The values of a record on (time, variable, station), sorted into replicates."""

    def __init__(self, values: np.ndarray, time: Timeline, places: Places, ids: np.ndarray) -> None:
        self._ids = ids
        self._steps = time.longest_replicate
        self._lag = lags_among(places, np.arange(self._steps))
        self._groups: dict[bytes, _Alike] = {}
        for rows in members(time.replicate):
            row, variable, station = np.nonzero(~np.isnan(values[rows]))
            step = time.steps[rows][row] - time.steps[rows[0]]
            layout = np.array([step, variable, station], dtype=np.int32)
            group = self._groups.setdefault(layout.tobytes(), _Alike(*layout))
            group.vectors.append(values[rows][row, variable, station])

    def evaluate(self, trial: Trial) -> Evaluation:
        table = CovarianceTable(trial, self._lag)
        slopes = table.derivatives(np.arange(table.value.size))
        nll = 0.0
        by_table = np.zeros(table.value.size)
        information = np.zeros((trial.size, trial.size))
        for group in self._groups.values():
            z = np.array(group.vectors).T
            index = group.table_index(len(self._ids), self._steps, trial.variables)
            white = whitener(table.value.ravel()[index], self._ids[group.station])
            residuals = white @ z
            nll += (
                z.size * LOG_TWO_PI + len(group.vectors) * log_determinant(white) + np.vdot(residuals, residuals)
            ) / 2

            weighted = white.T @ residuals
            white_u = np.array([white @ (slope[index] @ weighted) for slope in slopes]).reshape(trial.size, z.size)
            information += white_u @ white_u.T / 2

            by_covariance = (len(group.vectors) * _inverse_from(white) - weighted @ weighted.T) / 2
            by_table += np.bincount(index.ravel(), by_covariance.ravel(), len(by_table))
        return Evaluation(nll, (slopes @ by_table)[None], information)


def _inverse_from(white: np.ndarray) -> np.ndarray:
    """W' W, by LAPACK's routine for a triangle. The whitener is overwritten."""
    lower = lapack.dlauum(white.T, lower=False, overwrite_c=True)[0].T
    return lower + np.tril(lower, -1).T
