"""The choice of a window, by the summed variance of the estimates that it gives, as in the paper.

That is the trace of the inverse Godambe matrix (`estimation/uncertainty.py`). It is taken in the search's coordinates:
shares of the variance, logarithms of the parameters that are only positive, and fractions of their interval for the
bounded ones. So units do not matter.
"""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from stxr.errors import StxrError
from stxr.estimation.fitting import Estimator
from stxr.estimation.uncertainty import UNINFORMED
from stxr.estimation.window import read_distance
from stxr.grouping import members
from stxr.models.model import Model
from stxr.parallel import run, task
from stxr.progress import progress
from stxr.stations.record import Record


def select_window(
    pilot: Estimator,
    model: Model,
    distances: Sequence[Any],
    lags: Sequence[Any],
    method: str,
    unit_variance: bool | None,
) -> pd.DataFrame:
    """A row for each window, the best first. All are judged at the estimates of the `pilot`."""
    data = pilot.data
    kms = [read_distance(distance) for distance in _as_list(distances)]
    steps = [data.record.time.step.count(lag) for lag in _as_list(lags)]
    windows = list(product(kms, steps))
    if not windows or method not in ("pairwise", "conditional"):
        raise StxrError("Give at least one distance and one lag, and the method 'pairwise' or 'conditional'.")
    space = pilot.space(model, unit_variance, start=pilot.fit(model, unit_variance))
    variances = []
    pairs = []
    for window in progress("Trying windows", iterable=windows):
        pairwise = Estimator.of(data, "pairwise", *window)
        estimator = pairwise if method == "pairwise" else Estimator.of(data, method, *window)
        variances.append(np.sum(estimator.uncertainty(space, space.start).root ** 2, axis=1))
        pairs.append(pairwise.objectives[-1].size)
    # What no window determines says nothing about the choice between them.
    is_determined = np.min(variances, axis=0) < UNINFORMED**2
    table = pd.DataFrame(windows, columns=["km", "steps"]).assign(
        criterion=np.array(variances)[:, is_determined].sum(axis=1),
        pairs=pairs,
        share=np.array(pairs) / _all_pairs(data.record),
    )
    return table.sort_values("criterion", kind="stable", ignore_index=True)


def _as_list(values: Any) -> Sequence[Any]:
    return [values] if np.isscalar(values) else values


def _all_pairs(record: Record) -> float:
    """The number of unordered pairs of values within a replicate."""
    by_time = np.concatenate(run(task(_values_by_time, record.read(rows)) for rows in record.slabs()))
    by_replicate = np.array([by_time[rows].sum() for rows in members(record.time.replicate)], dtype=float)
    return np.sum(by_replicate * (by_replicate - 1) / 2)


def _values_by_time(values: np.ndarray) -> np.ndarray:
    return (~np.isnan(values)).sum(axis=(1, 2))
