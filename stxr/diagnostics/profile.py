"""The profile of a likelihood: its optimum with one parameter fixed at each of some values."""

from typing import Any

import numpy as np
import pandas as pd

from stxr.errors import StxrError
from stxr.estimation.fitting import Estimator
from stxr.models.model import Model, dimensions_of_nodes, nodes, parameters_of, updated, values_of
from stxr.models.notation import as_text
from stxr.models.parameters import checked, interval
from stxr.progress import progress

#: By default, the legal values are cut into this many parts.
_PARTS = 10


def fixed_at(model: Model, parameter: str, values: Any, dimensions: int) -> dict[float, Model]:
    """The model with its one free parameter of this name fixed at each value, or at steps across its interval."""
    is_owner = [parameter in values_of(node) and values_of(node)[parameter] is None for node in nodes(model)]
    if sum(is_owner) != 1 or parameter == "beta":
        raise StxrError(
            f"A profile needs a number that exactly one part estimates, and {as_text(model)} has {sum(is_owner)} "
            f"free {parameter!r}. Fix it in the other parts, or choose another parameter."
        )
    owner = nodes(model)[is_owner.index(True)]
    declared = parameters_of(owner)[parameter]
    if values is None:
        lower, upper = interval(
            declared, values_of(owner), dimensions_of_nodes(model, dimensions)[is_owner.index(True)]
        )
        if not np.isfinite(upper - lower):
            raise StxrError(f"{parameter} may be anything in {declared.bounds}. Give the values= to try.")
        lower_is_legal, upper_is_legal = declared.closed
        cuts = np.arange(0 if lower_is_legal else 1, _PARTS + upper_is_legal)
        values = lower + (upper - lower) * cuts / _PARTS
    models = {}
    for value in np.ravel(values).tolist():
        fixed = {parameter: checked(parameter, declared, value)}
        models[value] = updated(model, [fixed if owns else {} for owns in is_owner])
    if not models:
        raise StxrError("values= is empty. Give the values to try, or leave it out.")
    return models


def profile(
    estimator: Estimator, models: dict[float, Model], parameter: str, unit_variance: bool | None
) -> pd.DataFrame:
    """The minimised objective of each model. Each search begins where the last one ended."""
    rows = []
    fit = None
    for model in progress("Profiling", iterable=models.values()):
        fit = estimator.fit(model, unit_variance, start=fit)
        rows.append((fit.nll, fit.converged))
    return pd.DataFrame(rows, pd.Index(list(models), name=parameter), ["nll", "converged"])
