"""The table of a fit's parameters: a row for each number, with its standard error or the reason for none."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from stxr.estimation.search.parameter_space import Space
from stxr.estimation.uncertainty import UNINFORMED
from stxr.models.matrices import colocated
from stxr.models.model import Model, Sum, nodes
from stxr.models.notation import numbered
from stxr.models.registry import name_of

ON_BOUND, AT_LIMIT, UNIDENTIFIED = "on a bound", "at the search limit", "not identified"
#: A part with less than this share of a variable's variance, in some direction, has none.
_NOTHING = 2e-5


class _Row(NamedTuple):
    node: int
    parameter: str
    variable: str
    entry: tuple[int, ...]


def _rows(model: Model, variables: tuple[str, ...]) -> Iterator[_Row]:
    for k, node in enumerate(nodes(model)):
        for name, parameter in node._parameters.items():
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
    values = [vars(node) for node in nodes(model)]
    return np.array([np.asarray(values[row.node][row.parameter])[row.entry] for row in rows])


def estimates(space: Space, x: np.ndarray, root: np.ndarray, variables: tuple[str, ...]) -> pd.DataFrame:
    """The table at a point whose coordinates have the sampling covariance ``root @ root.T``."""
    model, given = space.model(x), nodes(space.template)
    rows = list(_rows(model, variables))
    values, slopes = _numbers(model, rows), np.zeros((len(rows), len(x)))
    for k in range(len(x)):
        moved = x.copy()
        moved[k] += (step := 1e-7 if x[k] + 1e-7 <= space.upper[k] else -1e-7)
        slopes[:, k] = (_numbers(space.model(moved), rows) - values) / step
    errors = np.linalg.norm(slopes @ root, axis=1)
    sizes = np.linalg.norm(slopes, axis=1)
    # The unit-variance constraint leaves a single free sigma no freedom.
    fixed = [
        vars(given[row.node])[row.parameter] is not None or size < 1e-7 * abs(value)
        for row, size, value in zip(rows, sizes, values, strict=True)
    ]
    total = np.diag(colocated(model))
    notes = []
    for row, error, size, is_fixed in zip(rows, errors, sizes, fixed, strict=True):
        if is_fixed:
            notes.append("")
        elif row.parameter in ("sigma", "beta"):
            notes.append(_amplitude_note(nodes(model)[row.node], row, total, error > UNINFORMED * size))
        else:
            vanished = not _has_variance(nodes(model)[row.node], row, total)
            notes.append(UNIDENTIFIED if vanished else _shape_note(space, x, row, error > UNINFORMED * size))
    families = [k for k, node in enumerate(given) if not isinstance(node, Sum)]
    parts = dict(zip(families, numbered([name_of(type(given[k])) for k in families]), strict=True))
    return pd.DataFrame(
        {
            "part": [parts[row.node] for row in rows],
            "parameter": [row.parameter for row in rows],
            "variable": [row.variable for row in rows],
            "estimate": np.where(np.array(notes) == UNIDENTIFIED, np.nan, values),
            "std_error": np.where(np.array(fixed) | (np.array(notes) != ""), np.nan, errors),
            "units": [given[row.node]._parameters[row.parameter].units for row in rows],
            "fixed": np.array(fixed, dtype=bool),
            "note": notes,
        }
    )


def _has_variance(node: Model, row: _Row, total: np.ndarray) -> bool:
    """Whether the part that a parameter shapes is there at all."""
    own = node._parameters[row.parameter].per_variable and row.variable
    shares = sum(family.sigma**2 / total for family in nodes(node) if not family._children)
    return bool(np.max(np.asarray(shares)[row.entry] if own else shares) > _NOTHING)


def _amplitude_note(family: Model, row: _Row, total: np.ndarray, uninformed: bool) -> str:
    amplitude = family.amplitude / np.sqrt(np.outer(total, total))
    there = np.diag(amplitude) > _NOTHING
    if not there[list(row.entry)].all():
        return ON_BOUND if row.parameter == "sigma" else UNIDENTIFIED
    if row.parameter == "beta" and not uninformed:
        eigenvalues, vectors = np.linalg.eigh(amplitude + np.diag(~there))
        involved = np.linalg.norm(vectors[:, eigenvalues < _NOTHING], axis=1) > 0.01
        return f"{ON_BOUND} (singular)" if involved[list(row.entry)].all() else ""
    return UNIDENTIFIED if uninformed else ""


def _shape_note(space: Space, x: np.ndarray, row: _Row, uninformed: bool) -> str:
    axis = next(axis for axis in space.axes if (axis.node, axis.name) == (row.node, row.parameter))
    position = axis.span.start + (row.entry[0] if row.entry else 0)
    at = np.abs(x[position] - [space.lower[position], space.upper[position]]) < 1e-6
    if at.any():
        return ON_BOUND if space.legal[position][at].all() else AT_LIMIT
    return UNIDENTIFIED if uninformed else ""
