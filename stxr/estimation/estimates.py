"""The table of a fit's parameters: a row for each number, with its standard error or the reason for none.

Standard errors go from the search's coordinates to the parameters by the delta method: if the coordinates have the
covariance R R', and a parameter has the gradient g by them, its standard error is |g' R|.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from math import ceil

import numpy as np
import pandas as pd

from stxr.estimation.fitted import FittedModel
from stxr.estimation.search.parameter_space import ParameterSpace
from stxr.estimation.uncertainty import UNINFORMED
from stxr.models.lag import lags_among
from stxr.models.matrices import tabulate, variances
from stxr.models.model import Model, Sum, families, filled, nodes, parameters_of, values_of
from stxr.models.notation import numbered
from stxr.models.parameters import frozen
from stxr.models.registry import name_of
from stxr.stations.places import Places, locate

ON_BOUND = "on a bound"
AT_LIMIT = "at the search limit"
UNIDENTIFIED = "not identified"
#: A part with less than this share of a variable's variance, in some direction, has none.
_NOTHING = 2e-5
#: A variable takes part in a direction if its weight there is above this.
_INVOLVED = 0.01
#: A coordinate this near to a limit is on it.
_ON_LIMIT = 1e-6
#: A number whose relative gradient is below this cannot move.
_IMMOBILE = 1e-7
#: A number tells if some correlation changes by this much for each unit of its logarithm. None does in a part with 5%
#: of the variance. That is tried by a small change, among so many stations and steps.
_TELLING_EFFECT = 0.05
_SHRINKING = 1e-3
_PROBED_STATIONS = 30
_PROBED_STEPS = np.arange(3)


@dataclass(frozen=True)
class _Row:
    """One number of a model."""

    node: int
    parameter: str
    #: The variables or the component that it belongs to, as text, and as an index into the value.
    variable: str
    entry: tuple[int, ...]


def estimates(
    space: ParameterSpace, x: np.ndarray, root: np.ndarray, variables: tuple[str, ...], stations: Places
) -> pd.DataFrame:
    """The table at a point whose coordinates have the sampling covariance ``root @ root.T``."""
    model = space.model(x)
    fitted = nodes(model)
    given = nodes(space.template)
    rows = list(_rows(model, variables))
    values = _numbers(model, rows)
    gradients = np.zeros((len(rows), len(x)))
    for coordinate in range(len(x)):
        step, moved = space.nudged(x, coordinate)
        gradients[:, coordinate] = (_numbers(space.model(moved), rows) - values) / step
    errors = np.linalg.norm(gradients @ root, axis=1)
    mobility = np.linalg.norm(gradients, axis=1)

    is_given = np.array([values_of(given[row.node])[row.parameter] is not None for row in rows], dtype=bool)
    # The unit-variance constraint leaves a single free sigma no freedom.
    is_fixed = is_given | (mobility < _IMMOBILE * np.abs(values))
    is_uninformed = errors > UNINFORMED * mobility
    total = variances(model, stations).mean(axis=1)
    notes = []
    for row, fixed, uninformed in zip(rows, is_fixed, is_uninformed, strict=True):
        if fixed:
            notes.append("")
        elif row.parameter in ("sigma", "beta"):
            notes.append(_amplitude_note(fitted[row.node], row, total, uninformed))
        elif not _has_variance(fitted[row.node], row, total):
            notes.append(UNIDENTIFIED)
        else:
            notes.append(_shape_note(space, x, row, uninformed))

    named = [k for k, node in enumerate(given) if not isinstance(node, Sum)]
    parts = dict(zip(named, numbered([name_of(type(given[k])) for k in named]), strict=True))
    return pd.DataFrame(
        {
            "part": [parts[row.node] for row in rows],
            "parameter": [row.parameter for row in rows],
            "variable": [row.variable for row in rows],
            "estimate": np.where(np.array(notes) == UNIDENTIFIED, np.nan, values),
            "std_error": np.where(is_fixed | (np.array(notes) != ""), np.nan, errors),
            "units": [parameters_of(given[row.node])[row.parameter].units for row in rows],
            "fixed": is_fixed,
            "note": notes,
        }
    )


def telling_limits(fit: FittedModel) -> pd.DataFrame:
    """The rows of a fit's table that are at a limit of the search, and on which its correlations depend."""
    params = fit.params
    is_telling = (params["note"] == AT_LIMIT).to_numpy(copy=True)
    if is_telling.any():
        stations = fit.context.climate.sites
        places = locate(stations, fit.context.geometry, stations)
        lag = lags_among(places.take(np.arange(len(places))[:: ceil(len(places) / _PROBED_STATIONS)]), _PROBED_STEPS)
        std = np.sqrt(variances(fit.model, places).mean(axis=1))
        table = tabulate(fit.model, lag)
        rows = list(_rows(fit.model, fit.context.climate.variables))
        for number in np.flatnonzero(is_telling):
            change = (tabulate(_shrunk(fit.model, rows[number], len(std)), lag) - table) / np.outer(std, std)
            is_telling[number] = np.abs(change).max() / _SHRINKING > _TELLING_EFFECT
    return params[is_telling]


def _shrunk(model: Model, row: _Row, variables: int) -> Model:
    """The model with one number a little nearer to 0."""
    values = [values_of(node) for node in nodes(model)]
    value = np.array(values[row.node][row.parameter])
    value[row.entry if row.variable else ()] *= 1 - _SHRINKING
    values[row.node][row.parameter] = frozen(value)
    return filled(model, values, variables)


def _rows(model: Model, variables: tuple[str, ...]) -> Iterator[_Row]:
    for k, node in enumerate(nodes(model)):
        for name, parameter in parameters_of(node).items():
            if name == "beta":
                for i, j in combinations(range(len(variables)), 2):
                    yield _Row(k, name, f"{variables[i]}, {variables[j]}", (i, j))
            elif parameter.per_variable and name in node.shared:
                yield _Row(k, name, "", (0,))
            elif labels := parameter.components or (variables if parameter.per_variable else ()):
                yield from (_Row(k, name, label, (i,)) for i, label in enumerate(labels))
            else:
                yield _Row(k, name, "", ())


def _numbers(model: Model, rows: list[_Row]) -> np.ndarray:
    values = [values_of(node) for node in nodes(model)]
    return np.array([np.asarray(values[row.node][row.parameter])[row.entry] for row in rows])


def _has_variance(node: Model, row: _Row, total: np.ndarray) -> bool:
    """Whether the part that a parameter shapes is there at all."""
    shares = np.sum([family.sigma**2 / total for family in families(node)], axis=0)
    is_of_one_variable = parameters_of(node)[row.parameter].per_variable and row.variable
    return bool((shares[row.entry] if is_of_one_variable else shares.max()) > _NOTHING)


def _amplitude_note(family: Model, row: _Row, total: np.ndarray, uninformed: bool) -> str:
    shares = family.amplitude / np.sqrt(np.outer(total, total))
    is_there = np.diag(shares) > _NOTHING
    if not is_there[list(row.entry)].all():
        return ON_BOUND if row.parameter == "sigma" else UNIDENTIFIED
    if uninformed:
        return UNIDENTIFIED
    if row.parameter == "beta":
        eigenvalues, vectors = np.linalg.eigh(shares + np.diag(~is_there))
        is_involved = np.linalg.norm(vectors[:, eigenvalues < _NOTHING], axis=1) > _INVOLVED
        if is_involved[list(row.entry)].all():
            return f"{ON_BOUND} (singular)"
    return ""


def _shape_note(space: ParameterSpace, x: np.ndarray, row: _Row, uninformed: bool) -> str:
    parameter = next(free for free in space.shape_parameters if (free.node, free.name) == (row.node, row.parameter))
    coordinate = x[parameter.coordinates][row.entry[0] if row.entry else 0]
    limits = parameter.scale.limits()
    is_reached = np.abs(coordinate - limits.coordinates) < _ON_LIMIT
    if is_reached.any():
        return ON_BOUND if limits.are_bounds[is_reached].all() else AT_LIMIT
    return UNIDENTIFIED if uninformed else ""
