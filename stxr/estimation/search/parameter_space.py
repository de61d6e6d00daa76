"""The free parameters of a model as one vector x, in a convex set every point of which is a valid model.

The coordinates of all sigmas and betas come first (`amplitudes.py`), and those of the other parameters, which shape
the covariance, after them (`scales.py`). A model is a tree of sums, wrappers and families, and a *node* is counted
as `models.model.nodes` lists them.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from stxr.errors import StxrError
from stxr.estimation.likelihoods.table import Nudge, Trial
from stxr.estimation.search.amplitudes import Amplitudes
from stxr.estimation.search.scales import Scale
from stxr.models.adapting import counterparts
from stxr.models.model import (
    Model,
    children_of,
    dimensions_of_nodes,
    filled,
    for_variables,
    nodes,
    parameters_of,
    start_share,
    terms,
    values_of,
)
from stxr.models.notation import as_text
from stxr.models.parameters import Summary, frozen, interval

#: The step of a finite difference: about the square root of the rounding error, which balances that against curvature.
_NUDGE = 1e-7
#: A part that starts with more than this share of the variance starts with nearly the data's correlations.
#: A smaller one starts nearly uncorrelated, which keeps the first matrices well conditioned.
_LARGE_PART = 0.1
_CORRELATION_OF_LARGE = 0.9
_CORRELATION_OF_SMALL = 0.3

Values = dict[str, Any]


@dataclass(frozen=True)
class ShapeParameter:
    """A free parameter other than sigma and beta, and its place in x."""

    node: int
    name: str
    scale: Scale
    coordinates: slice
    #: The length of the value, or None for a number. A shared one has this length too, but one coordinate.
    length: int | None


class ParameterSpace:
    """All values that a search may give a model, on data with this `summary`. `start` has values to begin at."""

    def __init__(
        self, model: Model, summary: Summary, dimensions: int, unit_variance: bool, start: Model | None = None
    ) -> None:
        self._variables = len(summary.colocated)
        self._dimensions = dimensions_of_nodes(model, dimensions)
        #: The model, with None for each free value.
        self.template = for_variables(model, self._variables)
        self._nodes = nodes(self.template)
        self._family_nodes = [k for k, node in enumerate(self._nodes) if not children_of(node)]
        families = [self._nodes[k] for k in self._family_nodes]
        self.amplitudes = Amplitudes(families, np.sqrt(np.diag(summary.colocated)), unit_variance)

        #: Coordinates of the amplitudes that are well inside the legal set.
        self.centre = self._start_amplitudes(summary, self._hints(None))
        hints = self._hints(start)
        #: Where the search begins.
        self.start = self._start_amplitudes(summary, hints)
        self.shape_parameters: list[ShapeParameter] = []
        for k, node in enumerate(self._nodes):
            for name, value in values_of(node).items():
                if value is None and name not in ("sigma", "beta"):
                    self._add_shape_parameter(k, name, summary, hints[k].get(name))

        #: The limits of each coordinate. Those of the amplitudes are infinite, since their matrices bound them.
        self.lower = np.full(len(self.start), -np.inf)
        self.upper = np.full(len(self.start), np.inf)
        for parameter in self.shape_parameters:
            self.lower[parameter.coordinates], self.upper[parameter.coordinates] = parameter.scale.limits().coordinates

    def model(self, x: np.ndarray) -> Model:
        """The model at a point, with every value filled in."""
        values = [self._shape_values(k, x) for k in range(len(self._nodes))]
        for k, estimated in zip(self._family_nodes, self.amplitudes.values(x[: self.amplitudes.size]), strict=True):
            values[k] |= {name: frozen(value) for name, value in estimated.items()}
        return filled(self.template, values, self._variables)

    def trial(self, x: np.ndarray) -> Trial:
        """What a likelihood needs for its value and its derivatives at a point."""
        values = [self._with_unit_amplitude(k, x) for k in range(len(self._nodes))]
        nudges = []
        for parameter in self.shape_parameters:
            k = parameter.node
            # A wrapper's parameter changes all the families inside it.
            inside = range(k, k + len(nodes(self._nodes[k])))
            changed_terms = [term for term, node in enumerate(self._family_nodes) if node in inside]
            for coordinate in range(parameter.coordinates.start, parameter.coordinates.stop):
                step, moved = self.nudged(x, coordinate)
                shapes = self._terms([*values[:k], self._with_unit_amplitude(k, moved), *values[k + 1 :]])
                nudges.append(Nudge(step, {term: shapes[term] for term in changed_terms}))
        amplitudes = self.amplitudes(x[: self.amplitudes.size])
        return Trial(tuple(self._terms(values)), amplitudes, tuple(self.amplitudes.free_terms), tuple(nudges))

    def nudged(self, x: np.ndarray, coordinate: int) -> tuple[float, np.ndarray]:
        """A small step along one coordinate that stays within the limits, and the point that it leads to."""
        step = _NUDGE if x[coordinate] + _NUDGE <= self.upper[coordinate] else -_NUDGE
        moved = x.copy()
        moved[coordinate] += step
        return step, moved

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        """The derivative of the coordinates of a `Trial` by x."""
        size = self.amplitudes.size
        return block_diag(self.amplitudes.jacobian(x[:size]), np.eye(len(x) - size))

    def added_to(self, simpler: Model) -> np.ndarray | None:
        """The mask of a `Trial`'s coordinates that a simpler model lacks. None if it differs by more than terrain."""
        found = counterparts(self.template, simpler)
        if found is None:
            return None
        is_added = np.array([node is None for node in found])
        triangle = self._variables * (self._variables + 1) // 2
        owners = [self._family_nodes[term] for term in self.amplitudes.free_terms for _ in range(triangle)]
        for parameter in self.shape_parameters:
            owners += [parameter.node] * (parameter.coordinates.stop - parameter.coordinates.start)
        return is_added[owners]

    def _terms(self, values: list[Values]) -> list[Model]:
        return terms(filled(self.template, values, self._variables))

    def _with_unit_amplitude(self, k: int, x: np.ndarray) -> Values:
        values = self._shape_values(k, x)
        if k in self._family_nodes:
            values |= {"sigma": np.ones(self._variables), "beta": np.ones((self._variables, self._variables))}
        return values

    def _shape_values(self, k: int, x: np.ndarray) -> Values:
        """The values of node k, with its shape parameters filled in. Each may limit those that follow it."""
        values = values_of(self._nodes[k])
        for parameter in self.shape_parameters:
            if parameter.node == k:
                ends = interval(parameter.scale.parameter, values, self._dimensions[k])
                value = parameter.scale.value(x[parameter.coordinates], ends)
                is_number = parameter.length is None
                values[parameter.name] = frozen(
                    value[0] if is_number else np.broadcast_to(value, parameter.length or 1)
                )
        return values

    def _add_shape_parameter(self, k: int, name: str, summary: Summary, hint: Any) -> None:
        """Give one more parameter its coordinates, and add their start values to `start`."""
        node = self._nodes[k]
        declared = parameters_of(node)[name]
        guess = np.asarray(declared.start(summary) if callable(declared.start) else declared.start, dtype=float)
        scale = Scale.around(declared, guess)
        length = len(declared.components) or (self._variables if declared.per_variable else None)
        size = 1 if name in node.shared else length or 1

        value = guess if hint is None else hint
        value = np.broadcast_to(value if size > 1 else np.mean(value), size)
        ends = interval(declared, self._shape_values(k, self.start), self._dimensions[k])
        start = np.clip(scale.coordinate(value, ends), *scale.limits().coordinates)
        coordinates = slice(len(self.start), len(self.start) + size)
        self.shape_parameters.append(ShapeParameter(k, name, scale, coordinates, length))
        self.start = np.concatenate([self.start, start])

    def _hints(self, start: Model | None) -> list[Values]:
        """The values that a user's start has for each node."""
        if start is None:
            return [{} for _ in self._nodes]
        hints = counterparts(self.template, for_variables(start, self._variables))
        if hints is None:
            raise StxrError(
                f"start= is a {as_text(start)}, but the model is a {as_text(self.template)}. Give the same parts."
            )
        return [{} if node is None else values_of(node) for node in hints]

    def _start_amplitudes(self, summary: Summary, hints: list[Values]) -> np.ndarray:
        """The hinted sigmas and betas, and for the others each family's usual share of the data's covariance."""
        std = np.sqrt(np.diag(summary.colocated))
        correlation = summary.colocated / np.outer(std, std)
        shares = np.array([start_share(self._nodes[k]) for k in self._family_nodes])
        sigmas = []
        betas = []
        for k, share in zip(self._family_nodes, shares / shares.sum(), strict=True):
            weight = _CORRELATION_OF_LARGE if share > _LARGE_PART else _CORRELATION_OF_SMALL
            usual_beta = weight * correlation + (1 - weight) * np.eye(self._variables)
            sigma = hints[k].get("sigma")
            beta = hints[k].get("beta")
            sigmas.append(std * np.sqrt(share) if sigma is None else sigma)
            betas.append(usual_beta if beta is None else beta)
        return self.amplitudes.coordinates(sigmas, betas)
