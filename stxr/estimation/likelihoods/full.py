"""The exact likelihood, from the dense covariance matrix of each replicate."""

import numpy as np
from scipy.linalg import lapack

from stxr.errors import StxrError
from stxr.estimation.likelihoods.objective import Evaluation
from stxr.estimation.likelihoods.table import Point, Table
from stxr.estimation.training import Problem
from stxr.gaussian.factors import members, whitener
from stxr.models.matrices import all_pairs
from stxr.parallel import keep, run, task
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

    detailed = True

    def __init__(self, problem: Problem) -> None:
        record = problem.record
        check_size(record.time.longest_stretch, int(problem.present.sum()))
        (self._replicates,) = keep(
            [task(_Replicates, record.read(), time=record.time, xyz=problem.xyz, ids=record.sites.ids)]
        )
        self.size = int(problem.count.sum())

    def __call__(self, point: Point, detailed: bool = False) -> Evaluation:
        return run([task(_Replicates.evaluate, self._replicates, point=point)])[0]


class _Replicates:
    """The values of each replicate. Those with the same gaps share a factorisation."""

    def __init__(self, values: np.ndarray, time: Timeline, xyz: np.ndarray, ids: np.ndarray) -> None:
        self._steps, self._ids = time.longest_stretch, ids
        self._lag = all_pairs(xyz, np.arange(self._steps))
        self._groups: dict[bytes, tuple[np.ndarray, list[np.ndarray]]] = {}
        for rows in members(time.replicate):
            row, variable, station = seen = np.nonzero(~np.isnan(values[rows]))
            slots = np.array([time.steps[rows][row] - time.steps[rows[0]], variable, station], np.int32)
            self._groups.setdefault(slots.tobytes(), (slots, []))[1].append(values[rows][seen])

    def evaluate(self, point: Point) -> Evaluation:
        table, count = Table(point, self._lag), point.amplitudes.shape[-1]
        nll, by_table, information = 0.0, np.zeros(table.value.size), np.zeros((point.size, point.size))
        slopes = table.derivatives(np.arange(table.value.size))
        for (step, variable, station), vectors in self._groups.values():
            data, lag = np.array(vectors).T, step - step[:, None]
            index = ((station[:, None] * len(self._ids) + station) * self._steps + lag) * count**2
            index += variable[:, None] * count + variable
            index = np.where(lag >= 0, index, index.T).astype(np.intp)
            white = whitener(table.value.ravel()[index], self._ids[station])
            residuals = white @ data
            nll += (np.vdot(residuals, residuals) + data.size * np.log(2 * np.pi)) / 2
            nll -= len(vectors) * np.log(np.diag(white)).sum()
            pulled = white.T @ residuals
            # The average of the observed and the expected information, which needs no further N³ product.
            change = np.array([white @ (slope[index] @ pulled) for slope in slopes]).reshape(point.size, data.size)
            information += change @ change.T / 2
            slope = lapack.dlauum(white.T, lower=False, overwrite_c=True)[0].T
            slope = len(vectors) * (slope + np.tril(slope, -1).T) - pulled @ pulled.T
            by_table += np.bincount(index.ravel(), slope.ravel() / 2, len(by_table))
        return Evaluation(nll, (slopes @ by_table)[None], information)
