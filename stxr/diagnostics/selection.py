"""Diagnostics that take many evaluations: the profile of an objective, and the choice of a window."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from stxr.errors import StxrError
from stxr.estimation.fitting import Estimator
from stxr.estimation.uncertainty import UNINFORMED
from stxr.estimation.window import read_distance
from stxr.gaussian.factors import members
from stxr.models.model import Model, nodes, updated
from stxr.models.notation import as_text
from stxr.models.parameters import checked, interval
from stxr.parallel import run, task
from stxr.progress import progress


def fixed_at(model: Model, parameter: str, values: Any, dimensions: int) -> dict[float, Model]:
    """The model with its one free parameter of this name fixed at each value, or at steps across its interval."""
    owners = [parameter in node._parameters and vars(node)[parameter] is None for node in nodes(model)]
    if sum(owners) != 1 or parameter == "beta":
        raise StxrError(
            f"A profile needs a number that exactly one part estimates, and {as_text(model)} has {sum(owners)} "
            f"free {parameter!r}. Fix it in the other parts, or choose another parameter."
        )
    node = nodes(model)[owners.index(True)]
    declared = node._parameters[parameter]
    if values is None:
        lower, upper = interval(declared, vars(node), dimensions)
        if not np.isfinite(upper - lower):
            raise StxrError(f"{parameter} may be anything in {declared.bounds}. Give the values= to try.")
        values = lower + (upper - lower) * np.arange(declared.bounds[0] == "(", 11 - (declared.bounds[-1] == ")")) / 10
    fixed = {value: checked(parameter, declared, value) for value in np.ravel(values).tolist()}
    if not fixed:
        raise StxrError("values= is empty. Give the values to try, or leave it out.")
    return {
        key: updated(model, [{parameter: value} if owner else {} for owner in owners]) for key, value in fixed.items()
    }


def profile(
    estimator: Estimator, models: dict[float, Model], parameter: str, unit_variance: bool | None
) -> pd.DataFrame:
    """The minimised objective of each model. Each search begins where the last one ended."""
    rows, fit = [], None
    for model in progress("Profiling", iterable=models.values()):
        fit = estimator.fit(model, unit_variance, start=fit)
        rows.append((fit.nll, fit.converged))
    return pd.DataFrame(rows, pd.Index(list(models), name=parameter), ["nll", "converged"])


def select_window(
    pilot: Estimator,
    model: Model,
    distances: Sequence[Any],
    lags: Sequence[Any],
    method: str,
    unit_variance: bool | None,
) -> pd.DataFrame:
    """The trace of the inverse Godambe matrix for each window, at the pilot's estimates.

    The trace is taken in the search's coordinates: shares of the variance, logarithms of the parameters that
    are only positive, and fractions of their interval for the bounded ones. So units do not matter.
    """
    problem = pilot.problem
    distances, lags = ([values] if np.isscalar(values) else values for values in (distances, lags))
    grid = list(product(map(read_distance, distances), map(problem.record.time.step.count, lags)))
    if not grid or method not in ("pairwise", "conditional"):
        raise StxrError("Give at least one distance and one lag, and the method 'pairwise' or 'conditional'.")
    space = pilot.space(model, unit_variance, start=pilot.fit(model, unit_variance))
    by_time = np.concatenate(run(task(_values_by_time, problem.record.read(rows)) for rows in problem.record.slabs()))
    per_replicate = np.array([by_time[rows].sum() for rows in members(problem.record.time.replicate)], dtype=float)
    variances, pairs = [], []
    for km, steps in progress("Trying windows", iterable=grid):
        paired = Estimator.of(problem, "pairwise", km, steps)
        estimator = paired if method == "pairwise" else Estimator.of(problem, method, km, steps)
        variances.append(np.sum(estimator.uncertainty(space, space.start).root ** 2, axis=1))
        pairs.append(paired.objectives[-1].size)
    # What no window determines says nothing about the choice between them.
    determined = np.min(variances, axis=0) < UNINFORMED**2
    table = pd.DataFrame(grid, columns=["km", "steps"]).assign(
        criterion=np.array(variances)[:, determined].sum(axis=1),
        pairs=pairs,
        share=np.array(pairs) / np.sum(per_replicate * (per_replicate - 1) / 2),
    )
    return table.sort_values("criterion", kind="stable", ignore_index=True)


def _values_by_time(values: np.ndarray) -> np.ndarray:
    return (~np.isnan(values)).sum(axis=(1, 2))
