"""The space that the optimiser searches: a convex set, every point of which is a valid model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from stxr.errors import StxrError
from stxr.estimation.likelihoods.table import Point
from stxr.estimation.search.amplitudes import Amplitudes
from stxr.models.model import Model, for_variables, nodes, terms, updated
from stxr.models.notation import as_text
from stxr.models.parameters import Parameter, Summary, frozen, interval

_STEP = 1e-7


@dataclass(frozen=True)
class _Axis:
    """The coordinates of one parameter other than sigma and beta. All are of the order of 1."""

    node: int
    name: str
    parameter: Parameter
    span: slice
    #: The length of the value, or None for a number.
    length: int | None
    #: What one unit of the coordinate is worth, where the interval is infinite.
    scale: float

    def value(self, x: Any, ends: tuple[float, float]) -> Any:
        lower, upper = ends
        if np.isfinite(lower) and np.isfinite(upper):
            return lower + x * (upper - lower)
        if np.isinf(lower) and np.isinf(upper):
            return x * self.scale
        end, sign = (lower, 1) if np.isfinite(lower) else (upper, -1)
        return end + sign * self.scale * (np.exp(x) if self.logarithmic else x)

    def coordinate(self, value: Any, ends: tuple[float, float]) -> Any:
        lower, upper = ends
        if np.isfinite(lower) and np.isfinite(upper):
            return (value - lower) / max(upper - lower, 1e-300)
        if np.isinf(lower) and np.isinf(upper):
            return value / self.scale
        distance = (value - lower if np.isfinite(lower) else upper - value) / self.scale
        return np.log(np.maximum(distance, 1e-300)) if self.logarithmic else distance

    @property
    def logarithmic(self) -> bool:
        """Whether the interval has one finite end, which is not itself legal."""
        finite = np.isfinite(self.parameter._ends)
        return finite.sum() == 1 and self.parameter.bounds[0 if finite[0] else -1] in "()"

    def box(self) -> tuple[np.ndarray, np.ndarray]:
        """The two ends of the search, and whether each is a legal bound and not just where we stop."""
        ends, bounds = self.parameter._ends, self.parameter.bounds
        closed = np.array([bounds[0] == "[", bounds[-1] == "]"])
        if self.parameter.periodic:
            box = np.array([-np.inf, np.inf])
        elif np.isfinite(ends).all():
            box = np.where(closed, [0, 1], [0.01, 0.99])
        elif self.logarithmic:
            box = np.log([1e-4, 1e4])
        else:
            box, closed = np.array([0 if np.isfinite(ends).any() else -1e4, 1e4]), np.array([closed.any(), False])
        if self.parameter.search is not None:
            own = np.sort(self.coordinate(np.array(self.parameter.search, dtype=float), ends))
            box, closed = own, closed & (own == box)
        return box, closed


class Space:
    """The free parameters of a model as one vector: first the `Amplitudes`, and then all others."""

    def __init__(
        self, model: Model, summary: Summary, dimensions: int, unit_variance: bool, start: Model | None = None
    ) -> None:
        count = len(summary.colocated)
        self.template = for_variables(model, count)
        self._nodes, self._count, self._dimensions = nodes(self.template), count, dimensions
        self._families = [k for k, node in enumerate(self._nodes) if not node._children]
        deviation = np.sqrt(np.diag(summary.colocated))
        self.amplitudes = Amplitudes([self._nodes[k] for k in self._families], deviation, unit_variance)
        hints = self._hints(start)
        #: Coordinates of the amplitudes that are well inside the legal set.
        self.centre = self._start_amplitudes(summary, self._hints(None))
        self.axes: list[_Axis] = []
        x, boxes = list(self._start_amplitudes(summary, hints)), []
        for k, node in enumerate(self._nodes):
            known = dict(vars(node))
            for name, parameter in node._parameters.items():
                if known[name] is not None or name in ("sigma", "beta"):
                    continue
                guess = np.asarray(parameter.start(summary) if callable(parameter.start) else parameter.start, float)
                length = len(parameter.components) or (count if parameter.per_variable else None)
                size = 1 if name in node.shared else length or 1
                offset = next((end for end in parameter._ends if np.isfinite(end)), 0)
                scale = float(np.abs(guess - offset).max()) or 1.0
                axis = _Axis(k, name, parameter, slice(len(x), len(x) + size), length, scale)
                box, ends = axis.box(), interval(parameter, known, dimensions)
                value = guess if hints[k].get(name) is None else hints[k][name]
                value = np.broadcast_to(value if size > 1 else np.mean(value), size)
                x += list(np.clip(axis.coordinate(value, ends), *box[0]))
                known[name] = self._value(axis, np.array(x), known)
                self.axes.append(axis)
                boxes += [box] * size
        self.start = np.array(x)
        self.lower = np.r_[np.full(self.amplitudes.size, -np.inf), [box[0] for box, _ in boxes]]
        self.upper = np.r_[np.full(self.amplitudes.size, np.inf), [box[1] for box, _ in boxes]]
        #: Whether the lower and the upper end of each coordinate are bounds of the model itself.
        self.legal = np.array([[True, True]] * self.amplitudes.size + [legal for _, legal in boxes]).reshape(-1, 2)

    def _hints(self, start: Model | None) -> list[dict[str, Any]]:
        if start is None:
            return [{} for _ in self._nodes]
        if [type(node) for node in nodes(start)] != [type(node) for node in self._nodes]:
            raise StxrError(
                f"start= is a {as_text(start)}, but the model is a {as_text(self.template)}. Give the same parts."
            )
        return [dict(vars(node)) for node in nodes(for_variables(start, self._count))]

    def _start_amplitudes(self, summary: Summary, hints: list[dict[str, Any]]) -> np.ndarray:
        deviation = np.sqrt(np.diag(summary.colocated))
        correlation = summary.colocated / np.outer(deviation, deviation)
        shares = np.array([self._nodes[k]._start_share for k in self._families])
        sigmas, betas = [], []
        for k, share in zip(self._families, shares / shares.sum(), strict=True):
            sigma, beta = hints[k].get("sigma"), hints[k].get("beta")
            sigmas.append(deviation * np.sqrt(share) if sigma is None else sigma)
            # Small parts begin nearly uncorrelated, which keeps the first matrices well conditioned.
            weight = 0.9 if share > 0.1 else 0.3
            betas.append(weight * correlation + (1 - weight) * np.eye(self._count) if beta is None else beta)
        return self.amplitudes.coordinates(sigmas, betas)

    def _value(self, axis: _Axis, x: np.ndarray, known: dict[str, Any]) -> Any:
        value = axis.value(x[axis.span], interval(axis.parameter, known, self._dimensions))
        if axis.parameter.periodic:
            lower, upper = axis.parameter._ends
            value = lower + (value - lower) % (upper - lower)
        return float(value[0]) if axis.length is None else frozen(np.broadcast_to(value, axis.length))

    def _node_values(self, k: int, x: np.ndarray) -> dict[str, Any]:
        known = {**vars(self._nodes[k]), "_size": self._count}
        for axis in self.axes:
            if axis.node == k:
                known[axis.name] = self._value(axis, x, known)
        known.pop("_children", None)
        return known

    def _head(self, x: np.ndarray) -> np.ndarray:
        return x[: self.amplitudes.size]

    def model(self, x: np.ndarray) -> Model:
        """The model at a point, with every value filled in."""
        changes = [self._node_values(k, x) for k in range(len(self._nodes))]
        for k, values in zip(self._families, self.amplitudes.values(self._head(x)), strict=True):
            changes[k].update({name: frozen(value) for name, value in values.items()})
        return updated(self.template, changes)

    def point(self, x: np.ndarray) -> Point:
        """What the objectives need in order to evaluate a point, with its derivatives."""
        unit = {"sigma": np.ones(self._count), "beta": np.ones((self._count, self._count))}

        def shape_values(k: int, x: np.ndarray) -> dict[str, Any]:
            return self._node_values(k, x) | (unit if k in self._families else {})

        changes = [shape_values(k, x) for k in range(len(self._nodes))]
        moves = []
        for axis in self.axes:
            inside = range(axis.node, axis.node + len(nodes(self._nodes[axis.node])))
            for position in range(axis.span.start, axis.span.stop):
                step, moved = _STEP if x[position] + _STEP <= self.upper[position] else -_STEP, x.copy()
                moved[position] += step
                others = [*changes[: axis.node], shape_values(axis.node, moved), *changes[axis.node + 1 :]]
                shapes = terms(updated(self.template, others))
                moves.append((step, {term: shapes[term] for term, k in enumerate(self._families) if k in inside}))
        shapes = terms(updated(self.template, changes))
        return Point(tuple(shapes), self.amplitudes(self._head(x)), tuple(self.amplitudes.free), tuple(moves))

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        """The derivative of the coordinates of a `Point` by those of the search."""
        return block_diag(self.amplitudes.jacobian(self._head(x)), np.eye(len(x) - self.amplitudes.size))
